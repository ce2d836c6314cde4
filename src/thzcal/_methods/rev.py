"""Method rev: the rotating-element field vector method (Mano and Katagi), from power alone.

One element steps along a known curve T_k while the rest stay at a baseline. With the rest's field
a taken as real, and the element's gain x relative to it,

    |y_k|^2 = |a + x T_k|^2 = a^2 + |x|^2 |T_k|^2 + 2 a Re(x T_k).

The whole baseline field a + x T_baseline is the same for every element, which ties their phases
together. Of the state errors only their size is seen, in what the fit leaves.

Shapes: F frequencies, N elements, K states. In the code a is `rest` and x is `own`, both (F, N).
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio, unit
from thzcal._base.text import listing
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.findings import Finding
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution, Traits
from thzcal._methods.readings import Readings

_UNKNOWNS = 3  # for each element: a, and the two parts of x
_RIPPLE_PASSES = 4  # each cuts the error by about |x| / a times the curve's relative ripple
_USUAL_STATE_ERROR_RAD = math.radians(5)  # empirical, for the forecast only

_LEAST_ROUNDNESS = 1e-9  # keeps the variance finite for states that lie exactly on a line
_LEAST_OUTLIER = 0.1  # of a response: usual shifters' own states are off by as much
_STATES_TO_FIND_OUTLIER = 5  # one spare reading shows a misfit, but not which reading it is

# All empirical.
_DOF_PER_SPARE_READING = 1 / 3  # the residuals are shared among noise and two state variances
_MOST_STRONGER = 4.0  # than the median element, for the other root to be believed
_CLEARLY_BETTER = 3.0  # times nearer to adding up, for the other root to be taken
_CLOSE_ROOTS = 0.6  # |x T| / a, past which noise could exchange the roots
_USUAL_SHORTFALL, _SHORTFALL_SIGMAS = 0.15, 3.0  # a usual background explains the first
_POOR_FIT = 0.3  # relative RMS state error, or 17 deg

_ASSUMED_CURVE = Finding(
    "main assumption",
    "rev-curve",
    "rev saw power only: each element follows the stated shifter curve and direction, and "
    "state errors are counted by their size but not corrected",
)
_UNSETTLED_ROOTS = Finding(
    "warning",
    "rev-roots-unsettled",
    "rev: some elements have two solutions, and those that were taken do not add up to the whole "
    "field, so their phases may be far out. Measure again with method power, or with "
    "method.repeats = 2, which leaves room to find a stronger reference state.",
)
UNSOUND = (_UNSETTLED_ROOTS.code,)
"""The codes of the findings that forbid a pass."""


@dataclass(frozen=True, eq=False)
class RevPlan:
    """All elements on at a baseline, and one of them stepped through its states."""

    baseline: Indices
    state_count: int

    STORED_FIELDS: ClassVar = {"baseline": "baseline", "level_count": "state_count"}

    @property
    def rows(self) -> int:
        return len(self.baseline) * self.state_count

    def state(self, row: int) -> tuple[Indices, Mask]:
        states = self.baseline.copy()
        states[row // self.state_count] = row % self.state_count
        return states, np.ones(len(states), bool)


def obstacle(hardware: Hardware) -> str | None:
    shifter = hardware.shifter
    if hardware.states < 3 or shifter.controls.useful_bits == 1:
        return "rev needs at least 3 settings: with 2 phases, power cannot tell lead from lag"
    if not shifter.curve and shifter.controls.continuous:
        return "rev needs shifter.curve for an analog shifter, since power cannot show its phase"
    if not shifter.curve and not shifter.direction:
        return 'power cannot tell lead from lag, so rev needs shifter.direction = "lead" or "lag"'
    if hardware.elements < 2:
        return "rev needs at least 2 elements"
    return None


def forecast(hardware: Hardware) -> Forecast:
    """One gain is fitted to K readings, each of which shows half of it. State errors stay."""
    return Forecast(
        readings_per_state=hardware.elements,
        averaging=hardware.states / 2,
        unseen_rad=_USUAL_STATE_ERROR_RAD,
    )


def make_plan(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> RevPlan:
    """The baseline is the reference state, whose field is strong."""
    wanted = reference.settings if reference else settings[:, 0]
    return RevPlan(np.abs(settings - wanted[:, None]).argmin(1), settings.shape[1])


def _assumed_curve(readings: Readings, prior: Prior) -> Complexes:
    """What each element's responses are a multiple of. It broadcasts to (F, N, K)."""
    shifter, settings = prior.shifter, readings.stage.settings[0]
    if prior.expected is not None:
        return ratio(prior.expected, np.sqrt(power(prior.expected).mean(-1, keepdims=True)))
    if shifter.curve:
        return shifter.known_curve(readings.frequency_hz, settings)[:, None]
    return shifter.controls.nominal(settings, shifter.direction or 1)


def solve(readings: Readings, prior: Prior) -> Solution:
    """The responses are x T, turned so that the whole baseline field has the phase zero."""
    plan, repeats = readings.stage.plan, readings.stage.repeats
    assert isinstance(plan, RevPlan)
    elements, states = len(plan.baseline), plan.state_count
    amplitude = np.abs(readings.values()).mean(0).T.reshape(-1, elements, states)
    curve = np.broadcast_to(_assumed_curve(readings, prior), amplitude.shape)
    at_baseline = curve[:, np.arange(elements), plan.baseline]
    rest, own = likelier_roots(*weaker_roots(amplitude, curve), at_baseline)
    whole = rest + own * at_baseline
    values = (own * unit(whole).conj())[..., None] * curve

    field = rest[..., None] + own[..., None] * curve
    miss = (amplitude - np.abs(field)) ** 2 * states / max(states - _UNKNOWNS, 1)
    outlying = outlying_elements(miss, power(values))
    noise = np.zeros((len(miss), 1, 1))
    if readings.drift.noise:
        noise = readings.drift.noise.radial[:, None, None] / repeats
    alignment = (unit(own[..., None] * curve) * unit(field).conj()).real ** 2
    radial, tangential = state_variances(miss - noise, alignment, power(values))
    pooled = np.maximum(miss.mean((1, 2), keepdims=True), noise)
    amplitude_variance = np.where(outlying[:, None], miss.mean(2, keepdims=True), pooled)
    of_gain = gain_variance(amplitude_variance, curve)
    errors = ErrorTerms(
        residual_radial=radial * power(values),
        residual_tangential=tangential * power(values),
        element_gain=of_gain * tie_factor(rest, whole)[..., None],
        dof=elements * (states - _UNKNOWNS) * _DOF_PER_SPARE_READING,
    )
    scatter = float(np.median(radial + tangential))
    doubts = _doubts(rest, own, at_baseline, scatter, of_gain.sum(1)[:, 0])
    return Solution(
        Responses(readings.frequency_hz, values, errors),
        _outlying_readings(readings, miss, outlying),
        [*doubts, _ASSUMED_CURVE],
    )


def weaker_roots(amplitude: Reals, curve: Complexes) -> tuple[Reals, Complexes]:
    """a and x from amplitudes (F, N, K), taking the element to be weaker than the rest.

    With P the mean of |T|^2, the power less its ripple |x|^2 (|T_k|^2 - P) is m + Re(c T_k), which
    is linear in m = a^2 + |x|^2 P and c = 2 a x. Eliminating x gives

        a^2 = (m +- sqrt(m^2 - |c|^2 P)) / 2,

    of which this is the upper sign. The ripple is known only once x is, so the fit is repeated.
    """
    fit = np.linalg.pinv(np.stack([np.ones(curve.shape), curve.real, -curve.imag], -1))
    curve_power = power(curve).mean(-1)
    own = np.zeros(curve_power.shape, complex)
    for _ in range(_RIPPLE_PASSES):
        ripple = power(own)[..., None] * (power(curve) - curve_power[..., None])
        mean, real, imag = np.moveaxis((fit @ (amplitude**2 - ripple)[..., None])[..., 0], -1, 0)
        beat = real + 1j * imag
        discriminant = (mean**2 - power(beat) * curve_power).clip(0)
        rest = np.sqrt((mean + np.sqrt(discriminant)).clip(0) / 2)
        own = ratio(beat, 2 * rest)
    return rest, own


def shortfall(rest: Reals, own: Complexes, at_baseline: Complexes) -> Reals:
    """|sum_n x T / (a + x T) - 1| (F): how far the elements are from adding up to the whole."""
    return np.asarray(np.abs(ratio(own * at_baseline, rest + own * at_baseline).sum(1) - 1))


def likelier_roots(rest: Reals, own: Complexes, at_baseline: Complexes) -> tuple[Reals, Complexes]:
    """Power is the same if a and |x T| change places. Only the strongest element can outweigh
    the rest, so its roots are exchanged if the elements then add up clearly better."""
    closeness = ratio(np.abs(own * at_baseline), rest)
    swap = (closeness == closeness.max(1, keepdims=True)) & (closeness > 1 / own.shape[1])
    # A strong background would fit the sum as well, as an element of absurd strength.
    swap &= closeness * _MOST_STRONGER * np.median(np.abs(own), 1, keepdims=True) > np.abs(own)
    other_rest = np.where(swap, np.abs(own * at_baseline), rest)
    other_own = np.where(swap, unit(own) * ratio(rest, np.abs(at_baseline)), own)
    to_beat = shortfall(rest, own, at_baseline) / _CLEARLY_BETTER
    better = (shortfall(other_rest, other_own, at_baseline) < to_beat)[:, None]
    return np.where(better, other_rest, rest), np.where(better, other_own, own)


def state_variances(excess: Reals, alignment: Reals, response_power: Reals) -> Reals:
    """The relative state variances (2, F, 1, 1), radial r^2 and tangential t^2.

    An amplitude shows only the part of an error that lies along the whole field. With `alignment`
    the squared cosine between the response h and that field, the squared misses beyond noise are

        excess = |h|^2 (r^2 alignment + t^2 (1 - alignment)),

    all (F, N, K), which is solved by least squares. A negative part becomes zero, and the sum,
    which is known better, is kept.
    """
    basis = np.stack([alignment * response_power, (1 - alignment) * response_power], -1)
    fit = np.linalg.pinv(basis.reshape(len(excess), -1, 2))
    parts = (fit @ excess.reshape(len(excess), -1, 1))[..., 0].T
    kept = parts.clip(0)
    return np.asarray(kept * ratio(parts.sum(0).clip(0), kept.sum(0)))[..., None, None]


def gain_variance(amplitude_variance: Reals, curve: Complexes) -> Reals:
    """The variance (F, N, 1) that the error of x gives to the responses x T.

    For a weak element the amplitude is a + Re(x T_k). With D_k = T_k - mean T, the normal matrix of
    x's two parts has the eigenvalues (L +- Q) / 2, where L = sum |D_k|^2 and Q = |sum D_k^2|. So
    amplitudes of variance s^2 give

        var x = 4 s^2 / (L (1 - Q^2 / L^2)).

    Q is zero for even steps round a circle. It nears L for an arc, or for the few states of some
    beams, since states along a line show only one part of x.
    """
    swing = curve - curve.mean(-1, keepdims=True)
    lever = power(swing).sum(-1, keepdims=True)
    roundness = 1 - ratio(power((swing**2).sum(-1, keepdims=True)), lever**2)
    of_gain = ratio(4 * amplitude_variance, lever * np.maximum(roundness, _LEAST_ROUNDNESS))
    return np.asarray(of_gain * power(curve).mean(-1, keepdims=True))


def tie_factor(rest: Reals, whole: Complexes) -> Reals:
    """What a weak baseline field E = a + x T multiplies the variance of x by, (F, N).

    The response's phase is arg x - arg E, which an error dx moves by Im(dx a / (x E)). So the half
    of the variance that lies across x grows by a^2 / |E|^2. No credit is taken for a strong field.
    """
    return np.asarray((1 + np.maximum(ratio(rest**2, power(whole)), 1)) / 2)


def outlying_elements(miss: Reals, response_power: Reals) -> Mask:
    """(N): which elements have an outlier among their squared amplitude misses (F, N, K)."""
    _, elements, states = miss.shape
    if states < _STATES_TO_FIND_OUTLIER:
        return np.zeros(elements, bool)
    variance = np.median(miss, (1, 2), keepdims=True) / MEDIAN_OF_SQUARE
    limit = outlier_ratio(miss.size, 1, median_dof(elements * (states - _UNKNOWNS))) * variance
    floor = _LEAST_OUTLIER**2 * np.median(response_power, (1, 2), keepdims=True)
    return np.asarray((miss > limit + floor).any((0, 2)))


def _outlying_readings(readings: Readings, miss: Reals, outlying: Mask) -> list[Indices]:
    """An outlier pulls its element's whole fit, so only the worst state is suspected."""
    outliers = []
    for element in np.flatnonzero(outlying).tolist():
        by_state = miss[:, element].sum(0)
        members = readings.of_plan_row(element * len(by_state) + int(by_state.argmax()))
        if not readings.seen_before(members, float(by_state.max()), magnitudes=True):
            outliers.append(members)
    return outliers


def _doubts(
    rest: Reals, own: Complexes, at_baseline: Complexes, scatter: float, noise: Reals
) -> list[Finding]:
    """`scatter` is the relative state variance, and `noise` (F) the summed variance of gains."""
    doubts = []
    closeness = np.median(ratio(np.abs(own * at_baseline), rest), 0)
    if (close := np.flatnonzero(closeness > _CLOSE_ROOTS)).size:
        doubts.append(
            Finding(
                "warning",
                "rev-two-roots",
                f"rev needs each element to be much weaker than all the others together. Elements "
                f"{listing(close)} are not, so their phases may be the wrong one of two solutions.",
            )
        )
    total = np.median(power(rest + own * at_baseline), 1)
    expected = np.sqrt(ratio(noise + scatter * power(own).sum(1), total))
    missed = float(np.median(shortfall(rest, own, at_baseline)))
    adds_up = missed <= _USUAL_SHORTFALL + _SHORTFALL_SIGMAS * np.median(expected)
    if close.size and not adds_up:  # the sum is the only test of the roots
        doubts.append(_UNSETTLED_ROOTS)
    elif not adds_up:
        doubts.append(
            Finding(
                "warning",
                "rev-sum",
                f"rev: the elements miss adding up to the whole field by {100 * missed:.0f}%. A "
                "strong background, stuck elements or compression would do that; only the last "
                "harms.",
            )
        )
    if scatter > _POOR_FIT**2:
        doubts.append(
            Finding(
                "warning",
                "rev-poor-fit",
                f"rev: power does not follow the assumed shifter curve (states are off by about "
                f"{np.degrees(np.sqrt(scatter)):.0f} deg). Supply shifter.curve, or use coded.",
            )
        )
    return doubts


METHOD = Method(
    name="rev",
    traits=Traits(all_on=True, power_only=True, verifies=False),
    obstacle=obstacle,
    forecast=forecast,
    plan_type=RevPlan,
    plan=make_plan,
    solve=solve,
)
