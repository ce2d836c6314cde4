"""What to subtract from the readings of each view of a scan's cuts. Lists go by cut."""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power
from thzcal._core.responses import Weights
from thzcal._methods.blank_fit import MOST_ELEMENTS, VIEWS_PER_ELEMENT, array_part, view_gains
from thzcal._methods.stray import BLANKS, BeamReadings, half_difference, stray_share

_DEVIATIONS_IN_A_BOUND = 2


def strays_switched_off(reads: list[BeamReadings]) -> list[Complexes]:
    return [
        _believed(read.stray, np.full(len(read.stray), read.stray_variance.mean()))
        for read in reads
    ]


def strays_all_on(
    reads: list[BeamReadings], weights: list[Weights], fields: list[Complexes]
) -> list[Complexes]:
    """`weights` are the tables', of a cut's beams and then of the blanks, which all cuts share.

    `fields` (M, N) are what the probe should read of each element.
    """
    gains, lefts, misses, scatters = [], [], [], []
    deviation, bound = _unknowns(weights[0])
    for read, states, seen in zip(reads, weights, fields, strict=True):
        predicted = seen @ states.values[0].T
        gain, missed = view_gains(np.hstack([read.beams.mean(1), read.blanks]), predicted)
        unexplained = read.blanks - gain[:, None] * predicted[:, -BLANKS:]
        gains.append(gain)
        lefts.append(unexplained.mean(1))
        misses.append(np.full(len(gain), missed))
        scatters.append(np.full(len(gain), power(half_difference(unexplained)).mean()))
    gain, left, missed_share, scatter = map(np.concatenate, (gains, lefts, misses, scatters))
    seen = gain[:, None] * np.vstack(fields)
    ways = np.column_stack([seen * deviation, seen @ bound])
    doubt = power(ways).sum(1)
    if len(deviation) <= min(MOST_ELEMENTS, len(left) / VIEWS_PER_ELEMENT - 1):
        own, variance = array_part(left, ways, gain)
        left, doubt = left - own, variance + missed_share * doubt
    ends = np.cumsum([len(each) for each in gains])[:-1]
    by_cut = zip(np.split(left, ends), np.split(doubt + scatter, ends), strict=True)
    return [_believed(*each) for each in by_cut]


def _unknowns(weights: Weights) -> tuple[Reals, Complexes]:
    """Standard deviations (N) of the blanks' mean: each element's own, and what all share.

    They are the constants that the tables could only assume, and the tables' noise.
    """
    errors = weights.errors
    hidden, noise, bound = (
        weights.full(term)[0, -BLANKS:].mean(0)
        for term in (errors.hidden_offset, errors.random, errors.shared_offset)
    )
    return np.sqrt(hidden + noise / BLANKS), bound / _DEVIATIONS_IN_A_BOUND


def _believed(stray: Complexes, doubt: Reals) -> Complexes:
    return np.asarray(stray_share(power(stray), doubt) * stray)
