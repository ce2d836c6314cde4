"""One stage's readings with the drift removed.

A reading's number is repeat * plan rows + plan row. One that is taken again keeps its number.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power
from thzcal._core.stages import REFERENCE, Log, Stage
from thzcal._methods.drift import Drift


@dataclass(frozen=True, eq=False)
class Readings:
    stage: Stage
    frequency_hz: Reals
    raw: Complexes
    drift: Drift
    latest: Indices
    earlier: Indices
    """Rows of `raw`, (repeats, plan rows); `earlier` is -1 where there was no retake."""
    segment: Indices
    """Of each row of `raw`."""
    references: Indices
    """The rows of `raw` that are this stage's references."""

    @classmethod
    def of(cls, log: Log, stages: list[Stage], index: int, drift: Drift, band_hz: Reals) -> Self:
        stage = stages[index]
        latest, earlier = (rows.reshape(stage.repeats, -1) for rows in log.rows(stages, index))
        references = np.flatnonzero((log.stage == index) & (log.step == REFERENCE))
        return cls(stage, band_hz, log.values, drift, latest, earlier, log.segment, references)

    def values(self, band: slice = slice(None), precision: type = complex) -> Complexes:
        """(repeats, plan rows, F)."""
        values = self.drift.remove(self.raw, self.latest.ravel(), band, precision)
        return values.reshape(*self.latest.shape, -1)

    def seen_before(self, numbers: Indices, miss: float, magnitudes: bool = False) -> bool:
        """Whether these readings gave the same when taken before, which makes an outlier real.

        `miss` is the power, summed over frequency, by which their mean is out of line. The same
        means that it has moved by less than half of that distance.
        """
        if (self.earlier.flat[numbers] < 0).any():
            return False
        now, then = (
            self.drift.remove(self.raw, rows.flat[numbers]) for rows in (self.latest, self.earlier)
        )
        change = np.abs(now) - np.abs(then) if magnitudes else now - then
        return bool(power(change.mean(0)).sum() < miss / 4)

    def of_plan_row(self, row: int) -> Indices:
        """The numbers of its readings, one for each repeat."""
        return np.arange(row, self.latest.size, self.latest.shape[1])
