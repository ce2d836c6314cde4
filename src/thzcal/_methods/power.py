"""Method power: every state's response, from the power of random states with all elements on.

The powers hold the responses up to three things. A phase that all share does not matter. The
mirror image is settled in mirror.py. A constant in each element's responses cannot be told from
the background, just as for method coded, and is assumed later in the same way. Method
power-switched measures it; see switched.py.

cyclic.py has the plan, retrieval.py the way to a start, and power_fit.py the least squares. The
references take no part in the fit. They show the noise of a state that does not change, and so
whether the fit left anything else.

Shapes: F frequencies, N elements, K states.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power, ratio, unit
from thzcal._base.exceptions import BenchFault
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.findings import Finding
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._methods import power_plans, retrieval, switched
from thzcal._methods.cyclic import CyclicPlan
from thzcal._methods.detector import Detected
from thzcal._methods.drift import Drift, ReadingNoise
from thzcal._methods.known import Known
from thzcal._methods.method import Method, Prior, Solution, Traits
from thzcal._methods.power_fit import PowerFit, centred
from thzcal._methods.readings import Readings

_DOF_PER_SPARE_READING = 1 / 3  # they are shared among three kinds of noise
_DOF_PER_SECOND_DIFFERENCE = 0.55  # neighbouring ones are correlated
_LEAST_NONADDITIVITY = 0.005  # of the signal, or 0.3 deg: too little to act on
_TRY_ANOTHER_START, _NO_FIT = 0.08, 0.2  # empirical; false minima leave 0.3 or more
_MOST_STARTS = 3
_LEAST_SKEW, _SKEW_SIGMAS = 0.2, 5.0  # powers have a skew of up to +2, and their decibels of -1.1
_OFFSET_STRETCH = 32  # readings, about as many as the whole beams take

UNSOUND = ("power-no-fit", "power-mirror-unclear")
"""The codes of the findings that forbid a pass."""

_MIRROR_ASSUMED = Finding(
    "main assumption",
    "power-mirror",
    "the readings are powers, so shifter.direction or shifter.curve is taken on trust: were it "
    "wrong, every phase and every steered beam would be mirrored",
)
_MIRROR_BY_FEED = Finding(
    "main assumption",
    "power-mirror",
    "the readings are powers and the states lie along a line, so the phases of the feed and the "
    "probe are taken on trust: were they reversed, every steered beam would be mirrored",
)
_MIRROR_UNCLEAR = Finding(
    "warning",
    "power-mirror-unclear",
    "The responses fit their mirror image about as well as the stated shifter or feed, so power "
    "cannot tell which way the beams steer. Check the wiring of the bits, shifter.curve and any "
    "[feed], or use an analyzer that measures phase.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _AtOneFrequency:
    fit: PowerFit
    scale: float
    """The readings' unit over the fit's."""
    responses: Complexes
    """(N, slots), the right way round, and in the readings' unit."""
    mirror_clear: bool
    by_feed: bool
    """The states lie along a line, so known gains settled the mirror image."""
    steady: ReadingNoise | None
    """Of the references, in the fit's unit. `radial` is the variance of their power."""

    @property
    def excess(self) -> float:
        """The fit's variance over the references', at their power; one unless an F test says so."""
        if not self.steady:
            return 1.0
        fitted = self.fit.noise.variance(self.steady.reference_power)[0]
        excess = float(fitted / max(self.steady.radial[0], 1e-300))
        return excess if excess > outlier_ratio(1, self.dof, self.steady.dof) else 1.0

    @property
    def dof(self) -> float:
        return max(_DOF_PER_SPARE_READING * self.fit.spare, 1.0)

    @property
    def nonadditivity(self) -> float:
        """An error of variance v in the field gives a power p the variance 2 p v."""
        if not self.steady:
            return 0.0
        level = self.steady.reference_power
        in_field = ratio(self.fit.noise.variance(level) * (1 - 1 / self.excess), 2 * level)[0]
        share = math.sqrt(ratio(in_field, power(centred(self.fit.responses)).mean(1).sum()))
        return share if share > _LEAST_NONADDITIVITY else 0.0


def solve(readings: Readings, prior: Prior) -> Solution:
    """`readings.raw` holds powers, with the drift still in them."""
    numbers = np.argsort(readings.latest, axis=None)
    each = [_retrieve(readings, numbers, prior, f) for f in range(len(readings.frequency_hz))]
    values = np.array([found.responses for found in each])
    for f in range(1, len(values)):  # the phase that all share is free, so it is kept smooth
        values[f] *= unit(np.asarray(np.vdot(centred(values[f]), centred(values[f - 1]))))
    elements, slots = values.shape[1:]
    variance = np.array([found.scale * found.fit.response_variance() for found in each])
    # As for coded, the variance is that of a response whose element's mean is known.
    of_slot = variance * slots / (slots - 1)
    responses, of_zero = centred(values), np.zeros((1, 1, 1))
    if isinstance(readings.stage.plan, switched.SwitchedPlan):
        responses, of_zero = switched.from_off(values, of_slot)
    half = of_slot[:, None, None] / 2
    errors = ErrorTerms(
        noise_radial=half, noise_tangential=half, hidden_offset=of_zero, dof=each[0].dof
    )
    constants = (values[..., 0] - responses[..., 0]).sum(1)
    outliers, repeated = _outliers(readings, numbers, each)
    share = max(found.nonadditivity for found in each)
    return Solution(
        Responses(readings.frequency_hz, responses, errors),
        outliers,
        _findings(each, prior, share, repeated),
        nonadditivity=share,
        drift=_drift(readings, numbers, each),
        detected=[
            _detected(found, constant, elements * of_each)
            for found, constant, of_each in zip(each, constants, variance, strict=True)
        ],
    )


def _retrieve(readings: Readings, numbers: Indices, prior: Prior, f: int) -> _AtOneFrequency:
    """`numbers` are the readings in the order taken, and `f` is the frequency's index."""
    plan = readings.stage.plan
    assert isinstance(plan, CyclicPlan)
    taken = readings.latest.flat[numbers]
    powers, segment = readings.raw[taken, f].real, readings.segment[taken]
    _check_powers(retrieval.about_local_mean(powers, segment))
    scale = retrieval.usual_signal(powers, segment)
    known = Known.of(prior, readings.stage, readings.frequency_hz, f)

    tried = []
    starts = retrieval.starts(
        plan, numbers % plan.rows, powers / scale, segment, known.curves, known.responses
    )
    for start, curve in starts[:_MOST_STARTS]:
        fit = retrieval.retrieved(start, curve, shared_curve=prior.expected is None)
        clearness = known.clearness(fit.responses)
        responses = fit.responses if clearness >= 0 else fit.responses.conj()
        rows = readings.references
        references = readings.raw[rows, f].real / scale - np.interp(rows, taken, fit.offset)
        found = _AtOneFrequency(
            fit=fit,
            scale=scale,
            responses=responses * np.sqrt(scale),
            mirror_clear=abs(clearness) >= 1,
            by_feed=known.straight,
            steady=steadiness(references, readings.segment[rows]),
        )
        tried.append(found)
        if found.nonadditivity < _TRY_ANOTHER_START:
            break
    return min(tried, key=lambda found: found.nonadditivity)


def _check_powers(swings: Reals) -> None:
    """Random states give many weak readings and a few strong ones, never the other way round."""
    low, high = np.quantile(swings, [0.25, 0.75])
    if low == high:
        raise BenchFault(
            "the detector's readings hardly change with the settings. Check that the array is "
            "powered, and that the detector's range is fine enough for its signal"
        )
    tamed = swings.clip(*np.quantile(swings, [0.01, 0.99]))
    skew = np.mean((tamed - tamed.mean()) ** 3) / tamed.std() ** 3
    if skew < -_LEAST_SKEW - _SKEW_SIGMAS * math.sqrt(6 / len(swings)):
        raise BenchFault(
            "the readings do not rise in proportion to power: they look like decibels, or like "
            "those of a detector whose voltage falls as power rises. Check the analyzer's unit "
            "and sign"
        )


def steadiness(references: Reals, segment: Indices) -> ReadingNoise | None:
    """From second differences of one state's powers, which have six times a reading's variance."""
    squares = (np.diff(references, 2) ** 2 / 6)[segment[2:] == segment[:-2]]
    if squares.size < 2:
        return None
    limit = outlier_ratio(squares.size, 1, median_dof(squares.size))
    sound = squares[squares <= limit * np.median(squares) / MEDIAN_OF_SQUARE]
    return ReadingNoise(
        radial=np.array([sound.mean()]),
        tangential=np.zeros(1),
        reference_power=np.array([max(np.median(references), 0.0)]),
        dof=_DOF_PER_SECOND_DIFFERENCE * sound.size,
    )


def _outliers(
    readings: Readings, numbers: Indices, each: list[_AtOneFrequency]
) -> tuple[list[Indices], int]:
    """Those to take again, and how many others missed in the same way when read before."""
    taken, earlier = readings.latest.flat[numbers], readings.earlier.flat[numbers]
    doubted, repeated = np.zeros((2, len(numbers)), bool)
    for f, found in enumerate(each):
        fit = found.fit
        then = readings.raw[earlier, f].real / found.scale - np.interp(earlier, taken, fit.offset)
        same = (earlier >= 0) & (np.abs(then - fit.signal - fit.miss) < np.abs(fit.miss) / 2)
        doubted |= ~fit.kept & ~same
        repeated |= ~fit.kept & same
    return list(numbers[doubted, None]), int(repeated.sum())


def _findings(
    each: list[_AtOneFrequency], prior: Prior, share: float, repeated: int
) -> list[Finding]:
    findings = [_MIRROR_BY_FEED if each[0].by_feed else _MIRROR_ASSUMED]
    if share > _NO_FIT:
        text = (
            f"No responses were found that explain the powers: {100 * share:.0f}% of the signal "
            "is left beyond the noise. Check that the analyzer gives power and not amplitude, that "
            "it has settled, and that the shifter is as stated."
        )
        return [*findings, Finding("warning", "power-no-fit", text)]
    if not all(found.mirror_clear for found in each):
        findings.append(_MIRROR_UNCLEAR)
    if share:
        text = (
            f"The elements do not simply add: the powers miss their fit by {100 * share:.1f}% of "
            "the signal beyond the noise. Look for a detector in compression (lower the power), "
            "crosstalk between channels, or too short a settling time."
        )
        findings.append(Finding("warning", "not-additive", text))
    if repeated:
        text = (
            f"{repeated} states read far from the sum of their elements twice, and were left out."
        )
        findings.append(Finding("warning", "power-misfits", text))
    if prior.expected is None:
        moved = max(ratio(np.ptp(found.fit.offset), found.fit.signal.mean()) for found in each)
        text = (
            f"the detector's offset is fitted as a slow drift, and moved by {100 * moved:.2f}% of "
            "the mean signal"
        )
        findings.append(Finding("assumption", "power-offset", text))
    return findings


def _detected(found: _AtOneFrequency, constant: complex, field_variance: float) -> Detected:
    offset = found.scale * found.fit.offset
    stretch = min(_OFFSET_STRETCH, len(offset) - 1)
    changes = offset[stretch:] - offset[:-stretch]
    steady = found.steady if found.excess > 1 else None
    return Detected(
        constant=constant,
        noise=found.fit.noise.times(1 / found.excess, unit=found.scale),
        dof=steady.dof if steady else found.dof,
        field_variance=field_variance / found.excess,
        offset_step=math.sqrt(np.median(changes**2) / MEDIAN_OF_SQUARE) / stretch,
    )


def _drift(readings: Readings, numbers: Indices, each: list[_AtOneFrequency]) -> Drift | None:
    """The fitted gain at mid band, as one of amplitude, beside what the references show of it."""
    middle = len(each) // 2
    found, rows, taken = each[middle], readings.references, readings.latest.flat[numbers]
    if not (found.steady and found.steady.reference_power.all()):
        return None
    fit, level = found.fit, found.steady.reference_power
    seen = readings.raw[rows, middle].real / found.scale - np.interp(rows, taken, fit.offset)
    log_gain = np.zeros((len(readings.raw), 2), complex)
    log_gain[:, 0] = np.interp(np.arange(len(log_gain)), taken, fit.log_gain) / 2
    return Drift(
        log_gain=log_gain,
        abscissa=np.zeros(len(each)),
        unsure=np.zeros(len(log_gain), bool),
        reference_rows=rows[seen > 0],
        reference_log=(np.log(seen[seen > 0] / level) + np.median(fit.log_gain)) / 2 + 0j,
        noise=ReadingNoise(found.steady.radial / (4 * level), 0 * level, level, found.steady.dof),
        tracked=True,
    )


METHOD = Method(
    name="power",
    traits=Traits(all_on=True, hides_offset=True, power_only=True, fits_powers=True),
    obstacle=power_plans.obstacle,
    forecast=power_plans.forecast,
    plan_type=CyclicPlan,
    plan=power_plans.all_on,
    solve=solve,
)
SWITCHED = Method(
    name="power-switched",
    traits=Traits(power_only=True, fits_powers=True),
    obstacle=power_plans.obstacle_to_switching,
    forecast=partial(power_plans.forecast, off_slots=switched.OFF_SLOTS),
    plan_type=switched.SwitchedPlan,
    plan=power_plans.switching,
    solve=solve,
)
