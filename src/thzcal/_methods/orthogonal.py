"""Orthogonal arrays over GF(2^m), and their least-squares inversion.

The readings come in blocks. In reading k of block i, bit b of element n's symbol is

    parity(i & n x^b) XOR bit b of k,

where n x^b is a product in the field. A Walsh function t of that symbol is therefore
(-1)^(i . n t) (-1)^(k . t): harmonic t of element n lands at (n t, t) in the two-dimensional
Walsh-Hadamard transform of the readings. For t != 0 no two elements share n t, so the plan is
orthogonal. Harmonic 0, each element's mean, is not seen.

A symbol stands for a slot, and each element has its own shuffle from slots to states. layouts.py
chooses the field, which may be an odd one (paley.py), and may deal the slots among several parts.
Where no layout fits the room, one part repeats some slots and leaves out some blocks ("thinned").

With A the matrix from responses (N, K) to readings less their blocks' means, the estimate solves
A'A h = A'y. C counts the columns that are solved at once, such as frequencies.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from thzcal._base.arrays import (
    Complexes,
    Indices,
    Mask,
    Reals,
    batches,
    next_power_of_two,
    one_of_each_row,
    power,
    ratio,
)
from thzcal._methods import paley
from thzcal._methods.layouts import Layout, best_layout
from thzcal._methods.plans import shuffled_states
from thzcal._methods.walsh import field_masks, walsh

_THINNING_ATTEMPTS = 12
_GOOD_THINNING_COST = 3.0  # empirical: further attempts seldom do much better
_NOISE_SAMPLES = 20_000  # to find a thinned plan's noise gain to a few percent
_RECOVERED = 1e-8  # the squared error below which responses of unit size count as found
_LOW_BLOCKS = 64  # a block's number is looked up in two digits, and this is their base
_MOST_ITERATIONS = 300
_VALUES_AT_ONCE = 200_000  # they stay in the processor's cache
_CONVERGED = 1e-22  # the squared residual over the first one: close to rounding


@dataclass(frozen=True, eq=False)
class CodedPlan:
    masks: Indices
    """(N, bits): n x^b in a binary field. An odd field has no bits."""
    field_size: int
    blocks: Indices
    """The values of i that are measured."""
    plan_sizes: Indices
    """For each part, its number of symbols, which is that of the readings in a block."""
    slot_of_symbol: Indices
    """For each part in turn, the slot that each of its symbols stands for."""
    state_of_slot: Indices
    """(N, K), shuffled so that no reading is special."""
    renamed: Indices
    """(N, symbols) if blocks are left out, else empty: a shuffle of each element's symbols. Were
    the same ones repeated for every element, the missing blocks would hide whole harmonics."""
    logarithms: Indices = field(default_factory=lambda: np.zeros(0, int))
    """Of the members of an odd field; empty for a binary one."""

    STORED_FIELDS: ClassVar = {
        "masks": "masks",
        "field_size": "field_size",
        "blocks": "blocks",
        "plan_sizes": "plan_sizes",
        "slot_of_symbol": "slot_of_symbol",
        "level_of_slot": "state_of_slot",
        "renamed": "renamed",
        "logarithms": "logarithms",
    }

    @classmethod
    def within(
        cls, rng: np.random.Generator, elements: int, states: int, most_rows: int
    ) -> "CodedPlan":
        """The best plan with at most `most_rows`, or else the shortest whole one."""
        layout = best_layout(elements, states, most_rows)
        best = cls.laid_out(layout, shuffled_states(rng, elements, states))
        field_size, whole = next_power_of_two(max(elements, states)), next_power_of_two(states)
        kept_blocks = most_rows // whole
        if best.rows <= most_rows or most_rows <= elements * states:
            return best
        full = cls.laid_out(Layout(states, field_size, (whole,), (states - 1,)), best.state_of_slot)
        least_cost = np.inf
        for _ in range(_THINNING_ATTEMPTS):
            kept = np.sort(rng.permutation(field_size)[:kept_blocks])
            thinned = replace(full, blocks=kept, renamed=shuffled_states(rng, elements, whole))
            if thinned._noise_factor < least_cost:
                best, least_cost = thinned, thinned._noise_factor
            if least_cost < _GOOD_THINNING_COST:
                break
        return best

    @classmethod
    def laid_out(cls, layout: Layout, state_of_slot: Indices) -> "CodedPlan":
        elements = len(state_of_slot)
        nothing = np.zeros((elements, 0), int)
        blocks, sizes = np.arange(layout.blocks), np.array(layout.sizes)
        plan = cls(nothing, layout.field_size, blocks, sizes, layout.slots, state_of_slot, nothing)
        if odd := paley.as_odd_prime_power(layout.field_size):
            return replace(plan, logarithms=paley.logarithms(*odd))
        bits = max(layout.sizes).bit_length() - 1
        return replace(plan, masks=field_masks(elements, bits, layout.field_size))

    @property
    def thinned(self) -> bool:
        return len(self.blocks) < self.field_size

    @cached_property
    def rows(self) -> int:
        return int(len(self.blocks) * self.plan_sizes.sum())

    @property
    def unknowns(self) -> int:
        """K - 1 differences for each element, and a constant for each part."""
        elements, states = self.state_of_slot.shape
        return int(elements * (states - 1) + len(self.plan_sizes))

    def parts(self) -> Iterator[tuple[slice, Indices]]:
        """Each part's plan rows, block after block, and its symbols' slots."""
        start = 0
        for size in map(int, self.plan_sizes):
            rows = slice(start * len(self.blocks), (start + size) * len(self.blocks))
            yield rows, self.slot_of_symbol[start : start + size]
            start += size

    def state(self, row: int) -> tuple[Indices, Mask]:
        """It is asked for every reading, so its tables are of the smallest types."""
        rows, state_of_symbol = next(part for part in self._states_by_part if row < part[0].stop)
        size = state_of_symbol.shape[1]
        block, k = divmod(row - rows.start, size)
        if self.logarithms.size:
            symbols = (paley.shifts(self.logarithms, block, len(self.masks)) + k) % size
        else:
            high, low = divmod(int(self.blocks[block]), _LOW_BLOCKS)
            of_high, of_low = self._symbols_by_digit
            symbols = (of_high[high] ^ of_low[low] ^ k) & size - 1
        return one_of_each_row(state_of_symbol, symbols), self._all_on

    def solve(self, readings: Complexes) -> tuple[Complexes, Complexes, Reals]:
        """Least squares for readings (rows, C).

        Gives each element's responses less their mean (C, N, K), the sum of all that stays
        constant (C), and the residual power (C), which is |y - mean y|^2 - h'A'y.
        """
        if self.is_one_transform:
            responses = np.empty((readings.shape[1], *self.state_of_slot.shape), readings.dtype)
            return responses, *self.transform(readings.copy(), responses)
        sums = self._symbol_sums(readings)
        fit = self._invert(sums)
        if self.logarithms.size:  # the fit is not quite the least-squares one
            left, explained = readings - self._readings(fit), np.zeros(readings.shape[1])
        else:
            left, explained = readings, _inner(fit, sums)
        total = np.zeros(readings.shape[1])
        for rows, _ in self.parts():
            part = left[rows] - left[rows].mean(0)
            total += _inner(part, part)
        rows, slots = next(self.parts())
        share = np.bincount(slots, minlength=fit.shape[1]) / len(slots)
        constant = readings[rows].mean(0) - share @ fit.sum(0)
        by_state = fit[np.arange(len(fit))[:, None], self._slot_of_state]
        residual = (total - explained).clip(0)
        return np.moveaxis(by_state, -1, 0), constant, residual

    @property
    def is_one_transform(self) -> bool:
        """Whether it is a whole orthogonal array, with one symbol for each state."""
        states = self.state_of_slot.shape[1]
        plain = np.array_equal(self.slot_of_symbol, np.arange(states))
        return plain and not (self.thinned or self.logarithms.size)

    def transform(self, readings: Complexes, responses: Complexes) -> tuple[Complexes, Reals]:
        """`solve` where it `is_one_transform`. It fills `responses`, and uses the readings up.

        The residual is the power of the harmonics that no element has, so it is no small
        difference of large sums, and single precision will do.
        """
        states, columns = self.state_of_slot.shape[1], readings.shape[1]
        spectrum = walsh(readings.reshape(-1, states, columns), 0, 1, in_place=True)
        spectrum = spectrum.reshape(-1, columns)
        places = self._products[:, :states] * states + np.arange(states)
        spare = np.ones(self.rows, bool)
        spare[0] = spare[places[:, 1:]] = False
        residual = power(spectrum[spare].astype(complex)).sum(0) / self.rows
        for some in batches(len(places), states * columns, _VALUES_AT_ONCE):
            harmonics = spectrum.take(places[some], 0)
            harmonics[:, 0] = 0
            by_slot = walsh(harmonics, 1, scale=1 / self.rows, in_place=True)
            by_state = by_slot[np.arange(len(by_slot))[:, None], self._slot_of_state[some]]
            responses[:, some] = np.moveaxis(by_state, -1, 0)
        return spectrum[0] / self.rows, residual

    @cached_property
    def noise_gain(self) -> Reals:
        """Variance of a response over that of a reading, to broadcast against (N, K).

        The inverse normal matrix gives that of a response less its element's mean: (1 - 1/K) / B
        for B whole blocks. Restoring the mean from those K values is taken to add 1 / (K - 1) of
        their mean variance, which makes it 1 / B.
        """
        diagonal = np.diag(self._inverse)
        gain = (diagonal + diagonal.mean() / (len(diagonal) - 1)) * self._noise_factor
        if np.allclose(gain, gain[0], rtol=1e-9, atol=0):
            return np.asarray(gain[None, :1])
        return np.asarray(gain[self._slot_of_state])

    @cached_property
    def _all_on(self) -> Mask:
        return np.ones(len(self.masks), bool)

    @cached_property
    def _slot_of_state(self) -> Indices:
        return np.argsort(self.state_of_slot, axis=1)

    @cached_property
    def _symbols_by_digit(self) -> tuple[Indices, Indices]:
        """What the high and the low bits of i each add to the symbols: two tables of (values, N).

        Parity is linear, so a block's symbols are the XOR of the two.
        """
        weights = 1 << np.arange(self.masks.shape[1])
        smallest = np.min_scalar_type(weights.sum())

        def table(blocks: range) -> Indices:
            rows = ((np.bitwise_count(self.masks & i) & 1) @ weights for i in blocks)
            return np.array([row.astype(smallest) for row in rows])

        count = int(self.field_size)
        return table(range(0, count, _LOW_BLOCKS)), table(range(min(count, _LOW_BLOCKS)))

    @cached_property
    def _states_by_part(self) -> list[tuple[slice, Indices]]:
        """Each part's plan rows, and the state (N, symbols) behind each symbol."""
        found = []
        for rows, slots in self.parts():
            states = self.state_of_slot[:, slots]
            if self.renamed.size:
                states = np.take_along_axis(states, self.renamed, 1)
            found.append((rows, np.ascontiguousarray(states, np.min_scalar_type(states.max()))))
        return found

    @cached_property
    def _products(self) -> Indices:
        """n t in the field, (N, symbols)."""
        products = np.zeros((len(self.masks), 1), np.int64)
        for mask in self.masks.T:
            products = np.hstack([products, products ^ mask[:, None]])
        return products

    @cached_property
    def _inverse(self) -> Reals:
        """The pseudo-inverse (K, K) of one element's A'A. It is exact for orthogonal blocks.

        A block of s readings that holds the slots c times adds diag(c) - c c' / s. The constant
        vector is the null space, so it is added before inverting and taken off afterwards.
        """
        states = self.state_of_slot.shape[1]
        normal = np.zeros((states, states))
        for _, slots in self.parts():
            counts = np.bincount(slots, minlength=states)
            normal += len(self.blocks) * (np.diag(counts) - np.outer(counts, counts) / len(slots))
        return np.asarray(np.linalg.inv(normal + 1 / states) - 1 / states)

    @cached_property
    def _noise_factor(self) -> float:
        """The noise over that of as many orthogonal blocks; infinite if a response is hidden.

        For a thinned plan it is found by trial: solve made-up responses, and then made-up noise.
        """
        if self.logarithms.size:
            return paley.noise_factor(self.logarithms, int(self.plan_sizes[0]))
        if not self.thinned:
            return 1.0
        rng = np.random.default_rng(0)
        truth = rng.standard_normal((*self.state_of_slot.shape, 1)) + 0j
        truth -= truth.mean(1, keepdims=True)
        if power(self._invert(self._symbol_sums(self._readings(truth))) - truth).max() > _RECOVERED:
            return np.inf
        noise = rng.standard_normal((self.rows, 2 + _NOISE_SAMPLES // self.rows)) + 0j
        spread = power(self._invert(self._symbol_sums(noise))).mean()
        return float(spread / np.diag(self._inverse).mean())

    def _symbol_sums(self, readings: Complexes) -> Complexes:
        """A'y (N, K, C): the sum of the readings, less their blocks' means, in each slot."""
        sums = np.zeros((*self.state_of_slot.shape, readings.shape[1]), complex)
        for rows, slots in self.parts():
            by_symbol = self._sums_of_part(readings[rows].reshape(len(self.blocks), len(slots), -1))
            if np.array_equal(self.slot_of_symbol, np.arange(sums.shape[1])):
                return by_symbol
            for symbol, slot in enumerate(slots):
                sums[:, slot] += by_symbol[:, symbol]
        return sums

    def _sums_of_part(self, measured: Complexes) -> Complexes:
        """(N, symbols, C). For an odd field, they are those that orthogonal blocks would give."""
        if self.logarithms.size:
            return len(self.blocks) * paley.responses(self.logarithms, measured, len(self.masks))
        grid, size = measured, measured.shape[1]
        if self.thinned:
            grid = np.zeros((self.field_size, *measured.shape[1:]), complex)
            grid[self.blocks] = measured
        harmonics = walsh(grid, 0, 1)[self._products[:, :size], np.arange(size)]
        harmonics[:, 0] = 0
        by_symbol = walsh(harmonics, 1, scale=1 / size)
        if self.renamed.size:
            return np.take_along_axis(by_symbol, self.renamed.argsort(1)[..., None], 1)
        return by_symbol

    def _readings(self, responses: Complexes) -> Complexes:
        """A h (rows, C). In a binary field, it is the adjoint of `_symbol_sums`."""
        if self.logarithms.size:
            each = (paley.readings(self.logarithms, responses[:, s]) for _, s in self.parts())
            return np.concatenate([part.reshape(-1, responses.shape[2]) for part in each])
        parts = []
        for _, slots in self.parts():
            size = len(slots)
            grid = np.zeros((self.field_size, size, responses.shape[2]), complex)
            by_symbol = responses[:, slots]
            if self.renamed.size:
                by_symbol = np.take_along_axis(by_symbol, self.renamed[..., None], 1)
            harmonics = walsh(by_symbol, 1, scale=1 / size)
            grid[self._products[:, 1:size], np.arange(1, size)] = harmonics[:, 1:]
            parts.append(walsh(grid, 0, 1)[self.blocks].reshape(-1, responses.shape[2]))
        return np.concatenate(parts)

    def _precondition(self, sums: Complexes) -> Complexes:
        if len(self.slot_of_symbol) == sums.shape[1]:  # A'A is B times the identity
            return sums * (1 / len(self.blocks))
        return np.asarray((self._inverse @ sums.view(float)).view(complex))

    def _invert(self, sums: Complexes) -> Complexes:
        """(A'A)^-1 sums, by conjugate gradients. A whole plan needs only the preconditioner."""
        direction = self._precondition(sums)
        if not self.thinned:
            return direction
        fit, residual = np.zeros_like(sums), sums.copy()
        size = first_size = _inner(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            pushed = self._symbol_sums(self._readings(direction))
            unconverged = size > _CONVERGED * first_size
            step = np.where(unconverged, ratio(size, _inner(direction, pushed)), 0.0)
            if not step.any():
                break
            fit += step * direction
            residual -= step * pushed
            steepest = self._precondition(residual)
            size, previous = _inner(residual, steepest), size
            direction = steepest + ratio(size, previous) * direction
        return fit


def _inner(a: Complexes, b: Complexes) -> Reals:
    """Re(sum(conj(a) b)) over all but the last axis."""
    left, right = (np.ascontiguousarray(x).reshape(-1, x.shape[-1]).view(float) for x in (a, b))
    return np.asarray(np.einsum("ij,ij->j", left, right).reshape(-1, 2).sum(1))
