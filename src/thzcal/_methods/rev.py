"""The rotating-element field vector method (Mano and Katagi), which needs only power.

With one element x stepped along a known curve T against the rest a, the amplitude is |a + x T|.
That gives each element's gain. Of its state errors only their size is seen, in what the fit leaves.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio, unit
from thzcal._base.text import listing
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.findings import Finding
from thzcal._core.outliers import MEDIAN_OF_SQUARE
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution, Traits
from thzcal._methods.readings import Readings

_OUTLIER = 7.0
_CLOSE_ROOTS = 0.6
_POOR_FIT = 0.3
_MOST_STRONGER = 4.0


@dataclass(frozen=True, eq=False)
class RevPlan:
    """All elements on at a baseline, and one of them stepped through its states."""

    baseline: Indices
    state_count: int

    STORED_FIELDS: ClassVar = {"baseline": "baseline", "level_count": "state_count"}

    @property
    def rows(self) -> int:
        return len(self.baseline) * self.state_count

    def state(self, cell: int) -> tuple[Indices, Mask]:
        states = self.baseline.copy()
        states[cell // self.state_count] = cell % self.state_count
        return states, np.ones(len(states), bool)


def obstacle(hardware: Hardware) -> str | None:
    shifter = hardware.shifter
    if hardware.states < 3:
        return "rev needs at least 3 settings: with 2, power cannot tell lead from lag"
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
        unseen_rad=math.radians(5),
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
    plan, repeats = readings.stage.plan, readings.stage.repeats
    assert isinstance(plan, RevPlan)
    elements, states = len(plan.baseline), plan.state_count
    amplitude = np.abs(readings.values()).mean(0).T.reshape(-1, elements, states)
    curve = np.broadcast_to(_assumed_curve(readings, prior), amplitude.shape)
    at_baseline = curve[:, np.arange(elements), plan.baseline]
    rest, own = _roots(amplitude, curve)
    rest, own = _resolve(rest, own, at_baseline)
    field = rest[..., None] + own[..., None] * curve
    values = (own * unit(rest + own * at_baseline).conj())[..., None] * curve
    miss = (amplitude - np.abs(field)) ** 2 * states / max(states - 3, 1)
    usual = np.median(miss, (1, 2), keepdims=True) / MEDIAN_OF_SQUARE
    strength = np.median(power(values), (1, 2), keepdims=True)

    wild = []
    odd = (miss > _OUTLIER**2 * usual + 0.01 * strength).any(0) & (states > 4)
    for element in np.flatnonzero(odd.any(1)).tolist():
        level = int(miss[:, element].sum(0).argmax())
        members = readings.of_plan_row(element * states + level)
        if not readings.seen_before(members, float(miss[:, element, level].sum()), magnitudes=True):
            wild.append(members)

    noise = (
        readings.drift.noise.radial[:, None, None] / repeats if readings.drift.noise else 0 * usual
    )
    along = (unit(own[..., None] * curve) * unit(field).conj()).real ** 2
    radial, tangential = _state_variances(miss - noise, along, power(values))
    left = np.maximum(miss.mean((1, 2), keepdims=True), noise)
    lever = power(curve - curve.mean(-1, keepdims=True)).sum(-1, keepdims=True)
    gain = ratio(4 * np.where(odd.any(1)[:, None], miss.mean(2, keepdims=True), left), lever)
    errors = ErrorTerms(
        residual_radial=radial * power(values),
        residual_tangential=tangential * power(values),
        element_gain=gain * power(curve).mean(-1, keepdims=True),
        dof=elements * (states - 3) / 3,
    )
    responses = Responses(readings.frequency_hz, values, errors)
    assumption = (
        "rev saw power only: each element follows the stated shifter curve and direction, and "
        "state errors are counted by their size but not corrected"
    )
    scatter = float(np.median(radial + tangential))
    doubts = _doubts(rest, own, at_baseline, scatter, errors.element_gain.sum(1)[:, 0])
    return Solution(responses, wild, [*doubts, Finding("main assumption", "rev-curve", assumption)])


def _roots(amplitude: Reals, curve: Complexes) -> tuple[Reals, Complexes]:
    """a and x, (F, N), taking the element to be the weaker of the two."""
    fit = np.linalg.pinv(np.stack([np.ones(curve.shape), curve.real, -curve.imag], -1))
    size = power(curve).mean(-1)
    own = np.zeros(size.shape, complex)
    for _ in range(4):  # the curve's own ripple in power is known only once x is
        ripple = power(own)[..., None] * (power(curve) - size[..., None])
        mean, real, imag = np.moveaxis((fit @ (amplitude**2 - ripple)[..., None])[..., 0], -1, 0)
        beat = real + 1j * imag
        rest = np.sqrt((mean + np.sqrt((mean**2 - power(beat) * size).clip(0))).clip(0) / 2)
        own = ratio(beat, 2 * rest)
    return rest, own


def _shortfall(rest: Reals, own: Complexes, at_baseline: Complexes) -> Reals:
    """How far the elements are from adding up to the baseline field, as a share of it."""
    return np.asarray(np.abs(ratio(own * at_baseline, rest + own * at_baseline).sum(1) - 1))


def _resolve(rest: Reals, own: Complexes, at_baseline: Complexes) -> tuple[Reals, Complexes]:
    """Power cannot tell the element from the rest. Swap the likeliest if the sum then fits."""
    closeness = ratio(np.abs(own * at_baseline), rest)
    swap = (closeness == closeness.max(1, keepdims=True)) & (closeness > 1 / own.shape[1])
    # A strong background would fit the sum as well, as an element of absurd strength.
    swap &= closeness * _MOST_STRONGER * np.median(np.abs(own), 1, keepdims=True) > np.abs(own)
    other_rest = np.where(swap, np.abs(own * at_baseline), rest)
    other_own = np.where(swap, unit(own) * ratio(rest, np.abs(at_baseline)), own)
    better = _shortfall(other_rest, other_own, at_baseline) < _shortfall(rest, own, at_baseline) / 3
    return np.where(better[:, None], other_rest, rest), np.where(better[:, None], other_own, own)


def _state_variances(excess: Reals, along: Reals, strength: Reals) -> Reals:
    """Relative radial and tangential variance (2, F, 1, 1), from how each shows in amplitude."""
    basis = np.stack([along * strength, (1 - along) * strength], -1).reshape(len(excess), -1, 2)
    parts = (np.linalg.pinv(basis) @ excess.reshape(len(excess), -1, 1))[..., 0].T
    kept = parts.clip(0)
    return np.asarray(kept * ratio(parts.sum(0).clip(0), kept.sum(0)))[..., None, None]


def _doubts(
    rest: Reals, own: Complexes, at_baseline: Complexes, scatter: float, noise: Reals
) -> list[Finding]:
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
    shortfall = float(np.median(_shortfall(rest, own, at_baseline)))
    if shortfall > 0.15 + 3 * np.median(expected):
        doubts.append(
            Finding(
                "warning",
                "rev-sum",
                f"rev: the elements miss adding up to the whole field by {100 * shortfall:.0f}%. A "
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
