"""Beams read from one view, and the stray path that is read with them.

A reading is y = S + b, with S the array's field and b whatever reaches the probe by another way.
Each view also gets two blank sets: states in which every element's responses sum to zero, so that
the mean of their readings is b. Elements are switched off for these if they can be.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power, ratio
from thzcal._core.outliers import outlier_ratio
from thzcal._methods.plans import ListedPlan

BLANKS = 8
_SET = BLANKS // 2
_MOST_CANDIDATES = 16  # states, which make 3,876 choices of four


def blank_states(rng: np.random.Generator, responses: Complexes) -> Indices:
    """(N, 8): two sets of four of each element's states (N, K) whose sum is nearest to zero.

    The second is the next best, if that is nearly as good. Their orders differ in any case.
    """
    spread = np.linspace(0, responses.shape[1] - 1, _MOST_CANDIDATES).round().astype(int)
    choices = np.array(list(combinations_with_replacement(np.unique(spread), _SET)))
    sets = []
    for row in responses:
        states = np.argsort(np.angle(row))[choices]  # so that the candidates lie all round
        sums = np.nan_to_num(np.abs(row[states].sum(1)), nan=np.inf)
        best, runner_up = np.argsort(sums, kind="stable")[:2]
        sets.append(states[[best, runner_up if sums[runner_up] < 2 * sums[best] else best]])
    return rng.permuted(np.array(sets), axis=2).reshape(-1, BLANKS)


def beam_plan(beams: int, elements: int, repeats: int, switch_off: bool) -> ListedPlan:
    """The beams, the blanks, and the beams again. The states are the beams, then the blanks."""
    each_side = np.tile(np.arange(beams), repeats)
    order = np.r_[each_side, beams + np.arange(BLANKS), each_side].astype(np.int16)
    states = np.tile(order[:, None], elements)
    return ListedPlan(states, (states < beams) | (not switch_off))


@dataclass(frozen=True, eq=False)
class BeamReadings:
    """The readings of `beam_plan` from M visits, at one frequency."""

    beams: Complexes
    """(M, repeats, B)."""
    blanks: Complexes
    """(M, 8)."""

    @classmethod
    def of(cls, values: Complexes, plan: ListedPlan) -> Self:
        count = int(plan.states.max()) + 1 - BLANKS
        blank = plan.states[:, 0] >= count
        repeats = int((~blank).sum()) // count
        return cls(values[:, ~blank].reshape(len(values), repeats, count), values[:, blank])

    @property
    def stray(self) -> Complexes:
        return np.asarray(self.blanks.mean(1))

    @property
    def stray_variance(self) -> Reals:
        """(M): the square of half the difference between the two sets."""
        return power(half_difference(self.blanks))

    @property
    def scatter(self) -> Reals:
        """(M, B): the variance of a beam's magnitude from one reading to the next."""
        return np.asarray(np.abs(self.beams).var(1, ddof=1))


def half_difference(blanks: Complexes) -> Complexes:
    """(M), between the means of the two sets (M, 8). It is as uncertain as the mean of both."""
    return np.asarray((blanks[:, :_SET].mean(1) - blanks[:, _SET:].mean(1)) / 2)


def stray_share(measured: Reals, doubt: Reals) -> Reals:
    """(M): how much of an estimate of b to subtract, given its power and its expected error power.

    Subtracting it whole could trade a faint stray path for a larger error. Wiener's share

        a = |b|^2 / (|b|^2 + doubt)

    leaves the least error. |b|^2 is the cut's median, or a view's own where that stands out.
    """
    usual = max(float(np.median(measured) - np.median(doubt)), 0.0)
    stray = np.maximum(usual, measured - outlier_ratio(len(measured), 2) * doubt)
    return ratio(stray, stray + doubt)


def offset_line(rows: Indices, lowest: Reals) -> Reals:
    """(M): a detector's drifting offset, from each visit's lowest power and its place in the run.

    No power is negative, and among many states and views some nearly cancel. So the offset is
    taken as the line that lies under them all, and is highest at their middle.
    """
    from scipy.optimize import linprog

    time = ratio(rows - rows.mean(), np.ptp(rows))
    floor, scale = lowest.min(), np.ptp(lowest) or 1.0
    lines = np.column_stack([np.ones(len(time)), time])
    fit = linprog([-1, 0], A_ub=lines, b_ub=(lowest - floor) / scale, bounds=(None, None))
    return np.asarray(floor + scale * lines @ fit.x)
