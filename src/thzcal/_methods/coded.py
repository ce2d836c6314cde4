"""Method coded: responses from readings with all elements on.

With element n in state k(r, n) in plan row r, and the drift removed, a reading is

    y_r = b + sum_n h[n, k(r, n)] + noise

for a background b. A constant added to all of one element's responses cannot be told from b. So
least squares (orthogonal.py) gives each element's responses less their mean, and one constant
that holds b and those means.

Shapes: F frequencies, N elements, K states.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from thzcal._base.arrays import (
    Complexes,
    Indices,
    Reals,
    batches,
    complex_median,
    power,
    ratio,
    unit,
)
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.findings import Finding
from thzcal._core.outliers import FEWEST_VARIANCE_DOF, MEDIAN_OF_POWER, median_dof, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods.drift import Drift
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution, Traits, Trials
from thzcal._methods.orthogonal import CodedPlan
from thzcal._methods.planning import Budget
from thzcal._methods.readings import Readings

# Empirical, for the forecast only: a usual shifter's state error, and the error of a hidden
# offset that rests on a circle's centre or on two states.
_USUAL_STATE_ERROR_RAD = math.radians(5)
_LOOSE_OFFSET_RAD = math.radians(8)
_USUAL_FEEDTHROUGH = 0.035  # -26 dB, half of it across the response

_READINGS_PER_SPARE = 50  # one in so many is left for references, however tight the room
_VALUES_PER_BATCH = 600_000  # about 10 MB, so that a long sweep is never copied whole
_WIDER_IN_PLACE = 6  # one transform in single precision needs so much less room
_MOST_IN_DOUBLE_PRECISION = 2_000_000  # single is twice as fast, and its rounding is 130 dB down
_ROWS_FOR_MEAN_POWER = 2048  # enough to know it to a few percent

# Two estimates of the noise are pooled if their ratio lies between these quantiles of Fisher's F.
_AGREEMENT_QUANTILES = (0.03, 0.97)
_DOF_TO_STAND_ALONE = 14  # empirical: with fewer, a small residual may be mere luck

_FEWEST_BLOCKS_FOR_MEDIAN = 8
# Jitter scales with the readings, so it differs from block to block and is not circular. By
# simulation, a variance 1 + 8 / size times as large keeps the false alarms at the stated rate.
_JITTER_ALLOWANCE = 8.0
_LEAST_OUTLIER = 0.01  # of the RMS reading; a smaller error in one reading harms no table

_NONADDITIVITY_CONFIDENCE = 0.999
_LEAST_NONADDITIVITY = 0.005  # of the signal, or 0.3 deg: too little to act on
_READINGS_TO_SHOW_SLIPS = 64  # read twice, they miss a slip rate of 5% once in 700


def obstacle(hardware: Hardware) -> str | None:
    shifter = hardware.shifter
    if hardware.states < 3 and shifter.controls.continuous and not shifter.curve:
        return (
            "with all elements on, an analog shifter needs at least 3 steps or a shifter.curve. "
            "Raise shifter.volts.steps, or use method single."
        )
    return None


def forecast(hardware: Hardware) -> Forecast:
    """The hidden offset averages K state errors."""
    shifter, layout = hardware.shifter, Budget(hardware.elements, hardware.states).coded_layout
    unseen_rad = _USUAL_STATE_ERROR_RAD / math.sqrt(hardware.states)
    if hardware.states == 2 or (shifter.controls.continuous and not shifter.curve):
        unseen_rad = _LOOSE_OFFSET_RAD
    if shifter.controls.pair and shifter.feedthrough_db is None:
        unseen_rad = max(unseen_rad, _USUAL_FEEDTHROUGH)
    return Forecast(
        readings_per_state=math.ceil(layout.rows / hardware.states),
        averaging=1 / layout.noise_gain,
        unseen_rad=unseen_rad,
    )


def make_plan(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> CodedPlan:
    elements, states = settings.shape
    most = room - room // _READINGS_PER_SPARE if room else Budget(elements, states).whole_coded_plan
    return CodedPlan.within(rng, elements, states, most)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    values: Complexes
    """(F, N, K): the responses less each element's mean."""
    constant: Complexes
    """(F): the background plus those means."""
    residual_power: Reals
    """(F): the sum of |reading - model|^2 over all repeats."""
    mean_power: Reals
    """(F): of a reading."""
    block_means: list[Complexes]
    """For each part of the plan, (repeats * blocks, F)."""

    def predict(self, states: Indices) -> Complexes:
        """The readings (R, F) for the elements' states (R, N)."""
        places = self.values.shape[2] * np.arange(states.shape[1])[:, None] + states.T
        sums = [np.ones(len(places), at.dtype) @ at.take(places) for at in self.values]
        return np.asarray(self.constant + np.array(sums).T)


def solve(readings: Readings, prior: Prior) -> Solution:
    """A response's variance is a reading's, times the plan's noise gain, over the repeats.

    It sums the noise of many readings of all phases, so half is radial and half tangential.
    """
    plan, repeats, drift = readings.stage.plan, readings.stage.repeats, readings.drift
    assert isinstance(plan, CodedPlan)
    fit = least_squares(readings, plan)
    spare = repeats * plan.rows - plan.unknowns
    variance, dof = reading_variance(fit.residual_power, spare, fit.mean_power, drift)
    half = variance[:, None, None] * plan.noise_gain / repeats / 2
    errors = ErrorTerms(noise_radial=half, noise_tangential=half, dof=dof)
    responses = Responses(readings.frequency_hz, fit.values, errors)
    outliers = _outlying_blocks(readings, plan, fit)
    if prior.trials is None or drift.noise is None:
        return Solution(responses, outliers)
    leverage = len(plan.masks) * float(plan.noise_gain.mean()) / repeats
    share = nonadditivity(prior.trials, fit, leverage, drift)
    if not share or outliers:
        return Solution(responses, outliers, nonadditivity=share)
    # Slips in most of the blocks would look the same.
    doubtful = np.arange(min(plan.rows, _READINGS_TO_SHOW_SLIPS))
    return Solution(responses, [], [_not_additive(share)], nonadditivity=share, doubtful=doubtful)


def least_squares(readings: Readings, plan: CodedPlan) -> Fit:
    """The fit to R repeats is the fit to their mean m, and its residual is

    sum |y - model|^2 = R sum |m - model|^2 + sum |y - m|^2.
    """
    repeats, count = readings.stage.repeats, len(readings.frequency_hz)
    single = plan.is_one_transform and count * repeats * plan.rows > _MOST_IN_DOUBLE_PRECISION
    precision = np.complex64 if single else complex
    values: Complexes = np.empty((count, *plan.state_of_slot.shape), precision)
    constant, (residual, mean_power) = np.empty(count, complex), np.empty((2, count))
    block_means = [np.empty((repeats * len(plan.blocks), count), complex) for _ in plan.plan_sizes]
    at_once = _VALUES_PER_BATCH * (_WIDER_IN_PLACE if single else 1)
    for band in batches(count, repeats * plan.rows, at_once):
        measured = readings.values(band, precision)
        mean = measured[0] if repeats == 1 else measured.mean(0)
        scatter = power(measured - mean).sum((0, 1)) if repeats > 1 else 0
        mean_power[band] = power(mean[:: 1 + plan.rows // _ROWS_FOR_MEAN_POWER]).mean(0)
        for means, (rows, slots) in zip(block_means, plan.parts(), strict=True):
            blocks = measured[:, rows].reshape(len(means), len(slots), -1)
            means[:, band] = np.ones(len(slots), precision) @ blocks / len(slots)
        if plan.is_one_transform:
            constant[band], of_mean = plan.transform(mean, values[band])
        else:
            values[band], constant[band], of_mean = plan.solve(mean)
        residual[band] = repeats * of_mean + scatter
        del measured, mean, blocks  # so that the next band can have their memory
    return Fit(
        values=values,
        constant=constant,
        residual_power=residual,
        mean_power=mean_power,
        block_means=block_means,
    )


def reading_variance(
    residual_power: Reals, spare: int, mean_power: Reals, drift: Drift
) -> tuple[Reals, float]:
    """The variance (F) of one complex reading, and its degrees of freedom.

    The fit gives residual / spare, with two degrees of freedom for each spare reading. That holds
    every kind of error, so the references' estimate is pooled with it only where the two agree.
    """
    dof = 2.0 * max(spare, 0)
    from_fit = ratio(2 * residual_power, dof)
    if drift.noise is None:
        return from_fit, dof
    from_references, reference_dof = drift.reading_variance(mean_power), 2 * drift.noise.dof
    if not dof:
        return from_references, reference_dof
    excess = float(ratio(from_fit.sum(), from_references.sum()))
    low, high = fdtri(dof, reference_dof, _AGREEMENT_QUANTILES)
    if excess > high or (excess < low and dof >= _DOF_TO_STAND_ALONE):
        return from_fit, dof
    pooled_dof = dof + reference_dof
    return (dof * from_fit + reference_dof * from_references) / pooled_dof, pooled_dof


def _outlying_blocks(readings: Readings, plan: CodedPlan, fit: Fit) -> list[Indices]:
    """The readings of each block that stands out, unless it did the same when read before."""
    outliers = []
    for means, (rows, slots) in zip(fit.block_means, plan.parts(), strict=True):
        size = len(slots)
        miss = block_misses(means, size, fit.mean_power, readings.drift)
        for block in np.flatnonzero(miss):
            repeat, index = divmod(int(block), len(plan.blocks))
            members = repeat * plan.rows + rows.start + index * size + np.arange(size)
            if not readings.seen_before(members, float(miss[block])):
                outliers.append(members)
    return outliers


def block_misses(means: Complexes, size: int, mean_power: Reals, drift: Drift) -> Reals:
    """For the means (blocks, F) of `size` readings: sum |mean - median|^2 of each outlier, else 0.

    Every block holds each symbol of each element once, so all their means should agree. A mean's
    variance comes from the median miss or from the references, whichever gives more. The median
    that it is held against adds pi / (2 blocks) of that.
    """
    count = len(means)
    miss = power(means - complex_median(means, (0,)))
    variances, dof, jitter_share = [], 0.0, np.ones(1)
    if count >= _FEWEST_BLOCKS_FOR_MEDIAN:
        variances.append(np.median(miss, 0) / MEDIAN_OF_POWER)
        dof += median_dof(count, 2)
    if drift.noise:
        total = drift.reading_variance(mean_power)
        jitter_share = ratio(total - drift.reading_variance(0 * mean_power), total)
        variances.append(total / size)
        dof += 2 * drift.noise.dof
    if not variances:
        return np.zeros(count)
    variance = np.max(variances, 0) * (1 + np.pi / (2 * count))
    variance *= 1 + jitter_share * _JITTER_ALLOWANCE / size
    limit = outlier_ratio(miss.size, 2, max(dof, FEWEST_VARIANCE_DOF)) * variance
    floor = (_LEAST_OUTLIER / size) ** 2 * mean_power
    return np.where((miss > limit + floor).any(1), miss.sum(1), 0.0)


def nonadditivity(trials: Trials, fit: Fit, leverage: float, drift: Drift) -> float:
    """RMS by which fresh states miss their prediction beyond the noise, over the RMS signal.

    If the elements add, the miss has the variance s^2 (1 + leverage): the reading's own, and that
    of the N responses in its prediction. The result is zero unless an F test rejects that.
    """
    assert drift.noise
    predicted = fit.predict(trials.states)
    measured = trials.values
    if trials.may_have_slipped:  # only the magnitude and the shape over frequency can be judged
        measured = measured * unit(np.vecdot(measured, predicted))[:, None]
    miss = np.sort(power(measured - predicted).mean(1))[:-1]  # the worst may be an outlier
    expected = drift.largest_reading_variance(fit.mean_power).mean() * (1 + leverage)
    allowed = fdtri(2 * miss.size, 2 * drift.noise.dof, _NONADDITIVITY_CONFIDENCE)
    if miss.mean() <= allowed * expected:
        return 0.0
    signal = power(predicted - predicted.mean(0)).mean()
    share = float(np.sqrt(ratio(miss.mean() - expected, signal)))
    return share if share > _LEAST_NONADDITIVITY else 0.0


def _not_additive(share: float) -> Finding:
    return Finding(
        "warning",
        "not-additive",
        f"The elements do not simply add: fresh random settings miss their prediction by "
        f"{100 * share:.1f}% of the signal beyond the noise. Look for compression (lower "
        "the power), crosstalk between channels, or too short a settling time.",
    )


METHOD = Method(
    name="coded",
    traits=Traits(all_on=True, hides_offset=True),
    obstacle=obstacle,
    forecast=forecast,
    plan_type=CodedPlan,
    plan=make_plan,
    solve=solve,
)
