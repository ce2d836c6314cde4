"""Whole beams that were read as powers, against the responses that were verified.

For R states of the array, with y_r the sum of the responses and the background, they should read

    P_r = g |y_r|^2 + o + noise,

where the detector's gain g and offset o are fitted afresh. A power shows only the part of a miss
that lies along the field, which is on average half of it.
"""

import numpy as np

from thzcal._base.arrays import Reals, power, ratio
from thzcal._core.outliers import outlier_ratio
from thzcal._core.stages import Stage
from thzcal._diagnosis.additivity import RECEIVER_LINEARITY, Additivity, judged, left_out_misses
from thzcal._methods.method import Solution
from thzcal._methods.plans import ListedPlan
from thzcal._methods.readings import Readings

_FEWEST_SOUND = 3  # readings, to fit a gain and an offset with one to spare


def compare_powers(whole: Readings, verified: Stage, solution: Solution, row: int) -> Additivity:
    """At the frequency `row`. `solution` is the verification's, as the probe saw it."""
    plan, detected = whole.stage.plan, solution.detected[row]
    assert isinstance(plan, ListedPlan)
    assert verified.codebook
    swings = solution.responses.at(row).take(plan.states.T).as_beams().values[0]
    weights = swings + detected.constant / swings.shape[1]
    predicted, incoherent = power(weights.sum(1)), power(swings).sum(1).mean()
    # A steady drift over T readings has the variance (step T)^2 / 12.
    drifted = (detected.offset_step * len(whole.stage.steps)) ** 2 / 12
    of_reading = detected.noise.variance(predicted) + drifted
    in_field = detected.field_variance + RECEIVER_LINEARITY**2 * (predicted + incoherent)
    variance = of_reading + 2 * predicted * in_field + in_field**2

    measured = _without_wild(whole.raw[whole.latest, row].real, predicted, of_reading)
    miss, miss_variance = left_out_misses(measured, predicted, variance)
    # |y + m|^2 - |y|^2 = m (|y| + |y + m|), for a miss m along the field.
    lever = np.sqrt(predicted) + np.sqrt((predicted + miss).clip(0))
    found = judged(
        np.sqrt(2) * ratio(miss, lever),
        2 * ratio(miss_variance, lever**2),
        ratio(variance, miss_variance),
        weights,
        dof=detected.dof,
        beams=len(verified.codebook.settings),
        parts=1,
    )
    # The verification's own readings are random states too, and far more of them.
    in_fit = (solution.nonadditivity or 0.0) ** 2
    return Additivity(max(found.variance, in_fit), np.maximum(found.most_loss, in_fit))


def _without_wild(both: Reals, predicted: Reals, variance: Reals) -> Reals:
    """The mean of two powers (2, R); where they disagree, the one that fits the others."""
    apart = (both[0] - both[-1]) ** 2 > outlier_ratio(len(predicted)) * 2 * variance
    mean = both.mean(0)
    if not apart.any() or (~apart).sum() < _FEWEST_SOUND:
        return np.asarray(mean)
    line = np.polyval(np.polyfit(predicted[~apart], mean[~apart], 1), predicted)
    nearer = np.abs(both - line).argmin(0)
    return np.asarray(np.where(apart, both[nearer, np.arange(len(mean))], mean))
