"""Readings that still hold the state before.

A shifter that settles slowly, or a running average in the analyzer, leaves a share s of each step
undone: y_t - x_t = s (y_(t-1) - x_t), where x_t is the settled reading. An analyzer that hands over
the sweep before has s = 1. A trial measures s. The two hints cost no readings, and say whether a
trial is worth taking.

Readings are (..., F), and are magnitudes where the phase is not steady.
"""

import math

import numpy as np
from scipy.special import stdtrit

from thzcal._base.arrays import Complexes, Mask, power, ratio
from thzcal._core.findings import Finding
from thzcal._core.outliers import FALSE_ALARM_RATE, MEDIAN_OF_POWER, median_dof, outlier_ratio

TOO_UNSETTLED = 0.25  # the error is then 12 dB under the signal, and no table is worth making
_LEAST_UNSETTLED = 0.005  # 0.3 deg: too little to act on
_TRIAL_FALSE_ALARMS = 0.01  # a fault also needs an earlier sign, and a large share

# Hints below these shares may be drift. Both are empirical.
_LEAST_IN_SURVEY, _LEAST_IN_REFERENCES = 0.2, 0.02
_WEAK_STEP = 0.2  # of the median power: a share of a smaller step is mostly noise
_FEWEST_STEPS, _FEWEST_REPEATS = 4, 6
_MOST_SWEEPS_LATE = 3


def mean_share(steps: Complexes, parts: Complexes, false_alarms: float = FALSE_ALARM_RATE) -> float:
    """The mean of Re(part step*) / |step|^2 over (steps, F), if it is positive beyond doubt.

    That is by Student's two-sided test at this rate of false alarms. Otherwise it is zero.
    """
    weight = power(steps).sum(1)
    shares = ratio(np.vecdot(steps, parts).real, weight)[weight > _WEAK_STEP * np.median(weight)]
    if len(shares) < _FEWEST_STEPS:
        return 0.0
    least_t = stdtrit(len(shares) - 1, 1 - false_alarms / 2)
    doubt = least_t * shares.std(ddof=1) / math.sqrt(len(shares))
    return float(shares.mean()) if shares.mean() > max(doubt, _LEAST_UNSETTLED) else 0.0


def unsettled_share(held: Complexes) -> float:
    """s, from states that were each held for H >= 3 readings, (states, H, F).

    With D the last reading before a change less x, the H readings are x + s D ... x + s^H D. So
    (first - last) / (the one before the change - last but one) = (s - s^H) / (1 - s^(H-1)) = s,
    and the two differences share no noise.
    """
    steps, undone = held[:-1, -1] - held[1:, -2], held[1:, 0] - held[1:, -1]
    return mean_share(steps, undone, _TRIAL_FALSE_ALARMS)


def survey_hints_at_lag(states: Complexes, repeats: Complexes, chosen: int) -> bool:
    """Whether the state `chosen` read otherwise straight after a change than in its last repeat.

    The noise comes from the later repeats' second differences, of 6 times its variance, which a
    slow approach hardly enters.
    """
    if len(repeats) < _FEWEST_REPEATS:
        return False
    bends = power(np.diff(repeats[len(repeats) // 2 - 1 :], 2, axis=0)).mean(1) / 6
    variance = 2 * np.median(bends) / MEDIAN_OF_POWER
    limit = outlier_ratio(2, 2, median_dof(len(bends), 2)) * variance
    floor = _LEAST_IN_SURVEY**2 * power(np.diff(states, axis=0)).mean()
    departure = power(np.stack([states[chosen], repeats[0]]) - repeats[-1]).mean(1).max()
    return bool(departure > limit + floor)


def references_hint_at_lag(values: Complexes, is_reference: Mask) -> bool:
    """Whether references follow the readings before them, or show up some readings late.

    `values` are consecutive. Changes from one reference to the next keep drift out of it.
    """
    rows = np.flatnonzero(is_reference[1:-_MOST_SWEEPS_LATE]) + 1
    rows = rows[~is_reference[rows - 1] & ~is_reference[rows + 1]]
    if len(rows) <= _FEWEST_STEPS:
        return False

    def changes(shift: int) -> Complexes:
        return np.diff(values[rows + shift], axis=0)

    if mean_share(changes(-1), changes(0)) > _LEAST_IN_REFERENCES:
        return True
    on_time, *late = (np.median(power(changes(n)).sum(1)) for n in range(_MOST_SWEEPS_LATE + 1))
    dof = median_dof(len(rows) - 1, 2)
    return bool(on_time > outlier_ratio(len(late), dof, dof) * min(late))


def unsettled_warning(share: float) -> Finding:
    return Finding(
        "warning",
        "unsettled",
        f"The first reading after a change still holds {100 * share:.1f}% of the old state. "
        "Raise board.settle, or look for averaging in the analyzer.",
    )


def lag_fault(share: float) -> str:
    return (
        f"the readings lag the settings: the first one after a change still holds "
        f"{100 * share:.0f}% of the old state. Check that the analyzer's trigger starts a fresh "
        "sweep for each reading, that its averaging is off or restarts with each, and that "
        "board.settle gives the array time for settling"
    )
