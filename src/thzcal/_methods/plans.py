"""Which level each element takes in each reading.

A level is a column of a stage's settings table, and a cell is one distinct state of the array.
Every field is an array or an integer, so that a run file can hold a plan as it is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Indices, Mask


def shuffled_levels(rng: np.random.Generator, elements: int, levels: int) -> Indices:
    return rng.permuted(np.tile(np.arange(levels, dtype=np.int16), (elements, 1)), axis=1)


@dataclass(frozen=True, eq=False)
class ListedPlan:
    """States given one by one, (cells, N)."""

    levels: Indices
    enabled: Mask

    @classmethod
    def random(cls, rng: np.random.Generator, count: int, shape: Indices, alone: bool) -> Self:
        elements, levels = shape
        enabled = np.full((count, elements), not alone)
        enabled[np.arange(count), np.resize(rng.permutation(elements), count)] = True
        return cls(rng.integers(levels, size=(count, elements)), enabled)

    @property
    def rows(self) -> int:
        return len(self.levels)

    def state(self, cell: int) -> tuple[Indices, Mask]:
        return self.levels[cell], self.enabled[cell]


@dataclass(frozen=True, eq=False)
class SinglePlan:
    """In each round the levels stand still, so what leaks is the same in its all-off readings."""

    level_in_round: Indices
    backgrounds: int

    @property
    def round_size(self) -> int:
        return len(self.level_in_round) + self.backgrounds

    @property
    def rows(self) -> int:
        return int(self.level_in_round.shape[1] * self.round_size)

    def state(self, cell: int) -> tuple[Indices, Mask]:
        round_, element = divmod(cell, self.round_size)
        return self.level_in_round[:, round_], np.arange(len(self.level_in_round)) == element


@dataclass(frozen=True, eq=False)
class RevPlan:
    """All elements on at a baseline, and one of them stepped through its levels."""

    baseline: Indices
    level_count: int

    @property
    def rows(self) -> int:
        return len(self.baseline) * self.level_count

    def state(self, cell: int) -> tuple[Indices, Mask]:
        levels = self.baseline.copy()
        levels[cell // self.level_count] = cell % self.level_count
        return levels, np.ones(len(levels), bool)
