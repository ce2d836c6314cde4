"""A scan's readings, visit by visit.

A visit is a stage's whole plan read from one view without a break, so all its readings share one
unknown phase. An anchor is a visit to the probe's own direction, which shows the bench's gain.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, ratio
from thzcal._core.outliers import median_dof, outlier_ratio
from thzcal._core.stages import Log, Stage

_LEAST_WILD = 0.03**2  # of a visit's power; a smaller misfit is not worth a move


@dataclass(frozen=True, eq=False)
class Visits:
    row: Indices
    """(M), rising: where each begins in the log."""
    view: Indices
    direction_deg: Reals
    """(M, 2), as read back."""
    values: Complexes
    """(M, plan rows, F)."""

    def __getitem__(self, chosen: Indices | Mask | slice) -> Self:
        parts = self.row, self.view, self.direction_deg, self.values
        return type(self)(*(part[chosen] for part in parts))

    def best(self, misfit: Reals, wild: Mask) -> Indices:
        """For each view that was visited: its last visit that is not wild, or the least wild."""
        order = np.lexsort((self.row, np.where(wild, -misfit, 0), ~wild, self.view))
        return np.asarray(order[np.diff(self.view[order], append=-1) != 0])


def visits_of(log: Log, stages: list[Stage]) -> list[Visits]:
    """One entry for each stage. A visit that was cut short, or broken by a new link, is none."""
    assert log.direction_deg is not None
    lengths = np.array([stage.plan.rows for stage in stages], int)[log.stage]
    first = np.flatnonzero(log.step % lengths == 0)
    first = first[first + lengths[first] <= len(log.step)]
    last = first + lengths[first] - 1
    unbroken = (log.stage[first] == log.stage[last]) & (log.segment[first] == log.segment[last])
    first = first[unbroken & (log.step[last] - log.step[first] == last - first)]
    found = []
    for index, stage in enumerate(stages):
        rows = first[log.stage[first] == index]
        values = log.values[rows[:, None] + np.arange(stage.plan.rows)]
        found.append(Visits(rows, stage.view_of(log.step[rows]), log.direction_deg[rows], values))
    return found


def wild_visits(misfit: Reals, level: Reals, dof: float) -> Mask:
    """Which visits' readings disagree by more than the others' do.

    `misfit` (M) is a variance with `dof` degrees of freedom, and `level` the readings' power. Noise
    is partly additive and partly in proportion, so a misfit must stand out in both ways.
    """
    if not misfit.size:
        return np.zeros(0, bool)
    median_over_mean = chdtri(dof, 0.5) / dof
    most = outlier_ratio(len(misfit), dof, median_dof(len(misfit), dof)) / median_over_mean
    relative = ratio(misfit, level)
    limit = max(most * np.median(relative), _LEAST_WILD)
    return np.asarray((misfit > most * np.median(misfit)) & (relative > limit))


def strength(values: Complexes, powers: bool) -> Reals:
    """(..., F) for readings (..., plan rows, F): the power by which the states differ.

    It goes as the bench's power gain, whatever the phase, the stray path or a detector's offset.
    """
    return np.asarray(values.real.std(-2) if powers else values.var(-2))


def gain_at(rows: Indices, anchor_rows: Indices, strengths: Reals, sittings: Indices) -> Reals:
    """(M, F): the power gain against the first anchor's, straight from one anchor to the next.

    The gain may have jumped at each of the rows `sittings`, where the run was resumed.
    """
    gain = np.ones((len(rows), strengths.shape[1]))
    ours, theirs = (np.searchsorted(sittings, each, "right") for each in (rows, anchor_rows))
    for sitting in np.unique(ours):
        used = theirs == sitting if sitting in theirs else slice(None)
        for column, series in enumerate(ratio(strengths, strengths[0]).T):
            here = ours == sitting
            gain[here, column] = np.interp(rows[here], anchor_rows[used], series[used])
    return gain
