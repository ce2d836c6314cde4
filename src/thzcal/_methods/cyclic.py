"""A plan of random all-on states whose fields take one FFT, however many elements there are.

Its rows are B blocks of K. With one random sequence s (B) for the whole array, and a random order
of the K states for each element, element n in row j of block i is in the state

    order[n, (j + s[(i + n) mod B]) mod K].

Write u[n, slot] for its responses in that order, and U[n, q] for their transform over the slots.
The field y[i, j] = sum_n u[n, j + s[i + n]] then has the transform over j

    Y[i, q] = sum_n U[n, q] exp(2 pi j q s[i + n] / K),

which for each q is a circular correlation over n.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, phasor
from thzcal._methods.plans import shuffled_states


@dataclass(frozen=True, eq=False)
class CyclicPlan:
    order: Indices
    """(N, K)."""
    shifts: Indices
    """s, (B), with B at least N."""

    STORED_FIELDS: ClassVar = {"order": "order", "shifts": "shifts"}

    @classmethod
    def random(cls, rng: np.random.Generator, elements: int, states: int, blocks: int) -> Self:
        return cls(shuffled_states(rng, elements, states), rng.integers(states, size=blocks))

    @property
    def rows(self) -> int:
        return len(self.shifts) * int(self.order.shape[1])

    def state(self, row: int) -> tuple[Indices, Mask]:
        elements, states = self.order.shape
        block, slot = divmod(row, states)
        element = np.arange(elements)
        slots = (slot + self.shifts[(block + element) % len(self.shifts)]) % states
        return self.order[element, slots], np.ones(elements, bool)

    def fields(self, responses: Complexes) -> Complexes:
        """A h: the sum of the responses (N, K) in each row."""
        by_slot = np.fft.fft(responses.take(self._flat_order))
        spectrum = np.fft.ifft(by_slot, len(self.shifts), axis=0, norm="forward")
        return np.fft.ifft2(spectrum * self._kernel).ravel()

    def summed_by_state(self, values: Complexes) -> Complexes:
        """A' y, (N, K): the sum of the rows' values over the rows in which each state occurs."""
        spectrum = np.fft.fft2(values.reshape(len(self.shifts), -1)) * self._kernel.conj()
        by_slot = np.fft.ifft(np.fft.fft(spectrum, axis=0, norm="forward")[: len(self.order)])
        sums = np.empty(self.order.size, complex)
        sums[self._flat_order] = by_slot
        return sums.reshape(self.order.shape)

    @cached_property
    def _flat_order(self) -> Indices:
        elements, states = self.order.shape
        return np.asarray(self.order + states * np.arange(elements)[:, None])

    @cached_property
    def _kernel(self) -> Complexes:
        states = self.order.shape[1]
        turns = np.outer(self.shifts, np.arange(states)) / states
        return np.fft.fft(phasor(2 * np.pi * turns), axis=0)
