"""Readings that a receiver gave with its phase turned, most often by half a turn.

A slip keeps the magnitude, so it shows only against other readings of the same state: the
neighbouring references, or retakes. Once one has shown, no reading can be trusted alone. Each is
then taken until the readings that agree lead the others by VOTES_TO_CONFIRM. If a share p slips,
the wrong side gets that far first with the probability (p / (1 - p))^3, or 1.5e-4 for p = 5%, and
the solver's own outlier test is there for those.

Distances and powers are summed over frequency. A row is a reading's place in the run's log.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, row_power
from thzcal._core.findings import Finding
from thzcal._core.outliers import MEDIAN_OF_POWER, median_dof, outlier_ratio

VOTES_TO_CONFIRM = 3
VOTES_TO_BELIEVE_OUTLIER = 5  # it may be the rare slip that was confirmed

_LEAST_SLIP = 0.5  # the distance over the magnitude, for 29 deg
_SAME_MAGNITUDE = 0.2  # the most that the magnitudes may differ, over the distance
_FOLDED = 4.0  # counts against a half turn, so that mere noise seldom passes for one
_NEIGHBOURS = 3  # on each side. A turn that lasts for more references than this is a jump.


@dataclass(frozen=True, eq=False)
class Slips:
    turns_rad: list[float] = field(default_factory=list)
    """One for each slip that was seen."""
    left_out: list[int] = field(default_factory=list)
    """Rows that others outvote."""

    def __bool__(self) -> bool:
        return bool(self.turns_rad)

    def __add__(self, other: Self) -> "Slips":
        return Slips(self.turns_rad + other.turns_rad, self.left_out + other.left_out)

    @property
    def finding(self) -> Finding:
        turn_deg = np.degrees(np.median(np.abs(self.turns_rad)))
        size = "half a turn" if turn_deg > 165 else f"about {turn_deg:.0f} deg"
        return Finding(
            "warning",
            "phase-slips",
            f"The receiver's phase slips: {len(self.turns_rad)} of the readings came back {size} "
            "off, and were left out. Check its phase lock, and the reference and LO signals.",
        )


def noise_distance(references: Complexes, rows: Indices, segment: Indices) -> float:
    """The largest |a - b|^2 that noise and drift put between two readings of one state.

    It comes from the median change between references (J, F), or between spaced ones if larger.
    Each slip spoils two changes, and could soon carry the median, so half turns are taken out.
    """
    joined = np.diff(segment) == 0
    levels, changes = row_power(references), _distances(references[1:], references[:-1])
    sums = 2 * (levels[:-1] + levels[1:]) - changes  # |a + b|^2, by the parallelogram law
    changes = np.minimum(changes, _FOLDED * np.abs(sums))
    groups = (changes[joined], changes[joined & (np.diff(rows) > 1)])
    median = max((float(np.median(group)) for group in groups if group.size), default=np.inf)
    count = int(joined.sum())
    return outlier_ratio(count, 2, median_dof(count, 2)) * median / MEDIAN_OF_POWER


def agree(a: Complexes, b: Complexes, noise: float) -> Mask:
    """For readings (..., F), given their `noise_distance`."""
    stronger = np.maximum(row_power(a), row_power(b))
    return np.asarray(_distances(a, b) <= np.maximum(noise, _LEAST_SLIP**2 * stronger))


def _distances(a: Complexes, b: Complexes) -> Reals:
    """|a - b|^2, summed over frequency, with no copy of a long run's references."""
    return np.asarray(abs(row_power(a) + row_power(b) - 2 * np.vecdot(a, b).real))


def _turn_rad(a: Complexes, b: Complexes) -> list[float]:
    """The angle between two readings that disagree, if their magnitudes are the same."""
    if power(np.abs(a) - np.abs(b)).sum() > _SAME_MAGNITUDE**2 * power(a - b).sum():
        return []
    return [float(np.angle(np.vdot(b, a)))]


def among_references(references: Complexes, rows: Indices, segment: Indices, noise: float) -> Slips:
    """References that are turned against most of their neighbours in the same segment."""
    if (agree(references[1:], references[:-1], noise) | (np.diff(segment) != 0)).all():
        return Slips()
    order = np.arange(len(rows))
    first = np.maximum(order - _NEIGHBOURS, np.searchsorted(segment, segment, "left"))
    stop = np.minimum(order + _NEIGHBOURS + 1, np.searchsorted(segment, segment, "right"))
    windows = [slice(*ends) for ends in zip(first, stop, strict=True)]
    support = np.array([agree(references[windows[j]], references[j], noise).mean() for j in order])
    found = Slips()
    for j in np.flatnonzero(support < 0.5):
        best = first[j] + support[windows[j]].argmax()
        outvoted = support[best] > 0.5 and not agree(references[j], references[best], noise)
        if outvoted and (turn := _turn_rad(references[j], references[best])):
            found += Slips(turn, [int(rows[j])])
    return found


def among_retakes(
    values: Complexes, rows: Indices, reading: Indices, noise: float
) -> tuple[Slips, Reals]:
    """A vote among `values` (rows, F), free of drift, wherever they are of the same `reading`.

    Also gives each row's lead: how many more are on the winning side than are not. The latest
    wins a tie.
    """
    _, group, counts = np.unique(reading, return_inverse=True, return_counts=True)
    latest = np.zeros(len(counts), int)
    np.maximum.at(latest, group, np.arange(len(rows)))
    found, lead = Slips(), counts[group]
    for disputed in np.unique(group[~agree(values, values[latest[group]], noise)]):
        members = np.flatnonzero(group == disputed)[::-1]
        agreement = agree(values[members, None], values[members], noise)
        best = agreement.sum(1).argmax()
        losers = members[~agreement[best]]
        turns = [turn for j in losers for turn in _turn_rad(values[j], values[members[best]])]
        found += Slips(turns, rows[losers].tolist())
        lead[members] = len(members) - 2 * len(losers)
    return found, lead
