"""Responses from readings with all elements on, less each element's unseen constant."""

import math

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
)
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.findings import Finding
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods.drift import Drift
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution, Traits
from thzcal._methods.orthogonal import CodedPlan
from thzcal._methods.planning import Budget
from thzcal._methods.readings import Readings

_LEAST_NONADDITIVITY = 0.005


def obstacle(hardware: Hardware) -> str | None:
    shifter = hardware.shifter
    if hardware.states < 3 and shifter.controls.continuous and not shifter.curve:
        return (
            "with all elements on, an analog shifter needs at least 3 steps or a shifter.curve. "
            "Raise shifter.volts.steps, or use method single."
        )
    return None


def forecast(hardware: Hardware) -> Forecast:
    """Every reading holds every element. The hidden offset is the mean of K state errors of about
    5 deg, or about 8 deg where it rests on a circle's centre or on two states."""
    shifter, blocks = hardware.shifter, Budget(hardware.elements, hardware.states).blocks
    unseen_rad = math.radians(5) / math.sqrt(hardware.states)
    if hardware.states == 2 or (shifter.controls.continuous and not shifter.curve):
        unseen_rad = math.radians(8)
    return Forecast(readings_per_state=blocks, averaging=blocks, unseen_rad=unseen_rad)


def make_plan(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> CodedPlan:
    """A fiftieth of the `room` is left for references."""
    elements, states = settings.shape
    most = room - room // 50 if room else Budget(elements, states).whole_coded_plan
    return CodedPlan.within(rng, elements, states, most)


def solve(readings: Readings, prior: Prior) -> Solution:
    trials = prior.trials
    plan, (repeats, cells) = readings.stage.plan, readings.latest.shape
    assert isinstance(plan, CodedPlan)
    count = len(readings.frequency_hz)
    values = np.empty((count, *plan.state_of_slot.shape), complex)
    constant, (left_over, strength) = np.empty(count, complex), np.empty((2, count))
    block_means = [np.empty((repeats * len(plan.blocks), count), complex) for _ in plan.plan_sizes]
    for band in batches(count, repeats * cells, 600_000):
        measured = readings.values(band)
        mean = measured[0] if repeats == 1 else measured.mean(0)
        values[band], constant[band], left_over[band] = plan.solve(mean)
        if repeats > 1:
            left_over[band] = repeats * left_over[band] + power(measured - mean).sum((0, 1))
        strength[band] = power(mean[:: 1 + cells // 2048]).mean(0)
        for means, (part, slots) in zip(block_means, plan.plans(), strict=True):
            means[:, band] = measured[:, part].reshape(len(means), len(slots), -1).mean(1)
    variance, dof = _reading_variance(
        readings, left_over, repeats * cells - plan.unknowns, strength
    )
    half = variance[:, None, None] * plan.noise_gain / repeats / 2
    responses = Responses(
        readings.frequency_hz, values, ErrorTerms(noise_radial=half, noise_tangential=half, dof=dof)
    )
    wild = _wild_blocks(readings, plan, block_means, strength)
    if trials is None or readings.drift.noise is None:
        return Solution(responses, wild)
    leverage = len(plan.masks) * float(plan.noise_gain.mean()) / repeats
    predicted = constant + values[:, np.arange(len(plan.masks)), trials.states].sum(-1).T
    miss = _nonadditivity(trials.values, predicted, leverage, readings.drift, strength)
    warnings = []
    if miss and not wild:
        warnings.append(
            Finding(
                "warning",
                "not-additive",
                f"The elements do not simply add: fresh random settings miss their prediction by "
                f"{100 * miss:.1f}% of the signal beyond the noise. Look for compression (lower "
                "the power), crosstalk between channels, or too short a settling time.",
            )
        )
    return Solution(responses, wild, warnings, nonadditivity=miss)


def _from_references(drift: Drift, strength: Reals, upper: bool = False) -> Reals:
    """The variance of readings of this power. Only noise across the reference is known to scale."""
    noise = drift.noise
    assert noise
    scale = ratio(strength, noise.reference_power)
    total = noise.radial + noise.tangential
    additive = np.minimum(2 * noise.radial, total)
    variance = total * np.maximum(scale, 1) if upper else additive + (total - additive) * scale
    return np.asarray(variance + sum(drift.error_variance) * strength)


def _reading_variance(
    readings: Readings, left_over: Reals, spare: int, strength: Reals
) -> tuple[Reals, float]:
    """What the fit leaves holds every kind of noise; the references add to it if they agree."""
    dof = 2.0 * max(spare, 0)
    own = ratio(2 * left_over, dof)
    if readings.drift.noise is None:
        return own, dof
    other, other_dof = _from_references(readings.drift, strength), 2 * readings.drift.noise.dof
    if not dof:
        return other, other_dof
    excess = float(ratio(own.sum(), other.sum()))
    low, high = fdtri(dof, other_dof, [0.03, 0.97])
    if excess > high or (excess < low and dof >= 14):
        return own, dof
    return (dof * own + other_dof * other) / (dof + other_dof), dof + other_dof


def _wild_blocks(
    readings: Readings, plan: CodedPlan, block_means: list[Complexes], strength: Reals
) -> list[Indices]:
    """Every block holds each symbol of each element once, so all their means should agree."""
    wild = []
    for means, (part, slots) in zip(block_means, plan.plans(), strict=True):
        count, size = len(means), len(slots)
        miss = power(means - complex_median(means, (0,)))
        usual = np.median(miss, 0) / np.log(2) * (count >= 8)
        if readings.drift.noise is not None:
            usual = np.maximum(usual, _from_references(readings.drift, strength) / size)
        elif count < 8:
            continue
        limit = (14 + np.log(miss.size)) * (1 + 8 / count + 1 / size) * usual
        for block in np.flatnonzero((miss > limit + 1e-4 * strength / size**2).any(1)):
            repeat, index = divmod(int(block), len(plan.blocks))
            members = repeat * plan.rows + part.start + index * size + np.arange(size)
            if not readings.seen_before(members, float(miss[block].sum())):
                wild.append(members)
    return wild


def _nonadditivity(
    measured: Complexes, predicted: Complexes, leverage: float, drift: Drift, strength: Reals
) -> float:
    assert drift.noise
    miss = np.sort(power(measured - predicted).mean(1))[:-1]  # one of them may be wild
    expected = _from_references(drift, strength, upper=True).mean() * (1 + leverage)
    if miss.mean() <= expected * fdtri(2 * miss.size, 2 * drift.noise.dof, 0.999):
        return 0.0
    signal = power(predicted - predicted.mean(0)).mean()
    share = float(np.sqrt(ratio(miss.mean() - expected, signal)))
    return share if share > _LEAST_NONADDITIVITY else 0.0


METHOD = Method(
    name="coded",
    traits=Traits(all_on=True, hides_offset=True),
    obstacle=obstacle,
    forecast=forecast,
    plan_type=CodedPlan,
    plan=make_plan,
    solve=solve,
)
