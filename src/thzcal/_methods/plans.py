"""A plan of listed states, and the shuffle that every plan starts from."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from thzcal._base.arrays import Indices, Mask


def shuffled_states(rng: np.random.Generator, elements: int, states: int) -> Indices:
    """(N, K): every state once, in an order of each element's own."""
    return rng.permuted(np.tile(np.arange(states, dtype=np.int16), (elements, 1)), axis=1)


@dataclass(frozen=True, eq=False)
class ListedPlan:
    """States given one by one, (rows, N)."""

    states: Indices
    enabled: Mask

    STORED_FIELDS: ClassVar = {"levels": "states", "enabled": "enabled"}

    @classmethod
    def random(cls, rng: np.random.Generator, count: int, shape: Indices, alone: bool) -> Self:
        """`shape` is (N, K). If `alone`, the elements take turns to be the only one on."""
        elements, states = shape
        enabled = np.full((count, elements), not alone)
        enabled[np.arange(count), np.resize(rng.permutation(elements), count)] = True
        return cls(rng.integers(states, size=(count, elements)), enabled)

    @property
    def rows(self) -> int:
        return len(self.states)

    def state(self, row: int) -> tuple[Indices, Mask]:
        return self.states[row], self.enabled[row]
