"""One stage's readings with the drift removed, and what a method makes of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power
from thzcal._core.stages import Log, Stage
from thzcal._methods.drift import Drift


@dataclass(frozen=True, eq=False)
class Readings:
    stage: Stage
    frequency_hz: Reals
    raw: Complexes
    drift: Drift
    latest: Indices
    earlier: Indices
    """Rows of `raw`, (repeats, cells); -1 where a cell was taken only once."""

    @classmethod
    def of(cls, log: Log, stages: list[Stage], index: int, drift: Drift, band_hz: Reals) -> Self:
        stage = stages[index]
        latest, earlier = (rows.reshape(stage.repeats, -1) for rows in log.rows(stages, index))
        return cls(stage, band_hz, log.values, drift, latest, earlier)

    def values(self, band: slice = slice(None)) -> Complexes:
        """(repeats, cells, F)."""
        values = self.drift.remove(self.raw, self.latest.ravel(), band)
        return values.reshape(*self.latest.shape, -1)

    def seen_before(self, takes: Indices, oddness: float, magnitudes: bool = False) -> bool:
        """Whether an earlier take of these gave the same, which makes an odd result real.

        `oddness` is the power, summed over frequency, by which their mean is out of line.
        """
        if (self.earlier.flat[takes] < 0).any():
            return False
        now, then = (
            self.drift.remove(self.raw, r.flat[takes]) for r in (self.latest, self.earlier)
        )
        change = np.abs(now) - np.abs(then) if magnitudes else now - then
        return bool(power(change.mean(0)).sum() < oddness / 4)

    def of_plan_row(self, cell: int) -> Indices:
        return np.arange(cell, self.latest.size, self.latest.shape[1])
