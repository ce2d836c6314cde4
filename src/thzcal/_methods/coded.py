"""Responses from readings with all elements on, less each element's unseen constant."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from thzcal._base.arrays import Complexes, Indices, Reals, batches, complex_median, power, ratio
from thzcal._core.responses import Responses
from thzcal._methods.drift import Drift
from thzcal._methods.orthogonal import Coded
from thzcal._methods.readings import Solution, Takes

_LEAST_NONADDITIVITY = 0.005


@dataclass(frozen=True, eq=False)
class Trials:
    """Fresh random states (R, N) and their readings (R, F), with the drift removed."""

    levels: Indices
    values: Complexes


def solve_coded(takes: Takes, trials: Trials | None = None) -> Solution:
    design, (repeats, cells) = takes.stage.design, takes.latest.shape
    assert isinstance(design, Coded)
    count = len(takes.frequency_hz)
    values = np.empty((count, *design.level_of_slot.shape), complex)
    constant, (left_over, strength) = np.empty(count, complex), np.empty((2, count))
    block_means = [
        np.empty((repeats * len(design.blocks), count), complex) for _ in design.plan_sizes
    ]
    for band in batches(count, repeats * cells, 600_000):
        readings = takes.values(band)
        mean = readings[0] if repeats == 1 else readings.mean(0)
        values[band], constant[band], left_over[band] = design.solve(mean)
        if repeats > 1:
            left_over[band] = repeats * left_over[band] + power(readings - mean).sum((0, 1))
        strength[band] = power(mean[:: 1 + cells // 2048]).mean(0)
        for means, (part, slots) in zip(block_means, design.plans(), strict=True):
            means[:, band] = readings[:, part].reshape(len(means), len(slots), -1).mean(1)
    variance, dof = _reading_variance(takes, left_over, repeats * cells - design.unknowns, strength)
    half = variance[:, None, None] * design.noise_gain / repeats / 2
    responses = Responses(takes.frequency_hz, values, half, half, dof=dof)
    wild = _wild_blocks(takes, design, block_means, strength)
    if trials is None or takes.drift.noise is None:
        return Solution(responses, wild)
    leverage = len(design.masks) * float(design.noise_gain.mean()) / repeats
    predicted = constant + values[:, np.arange(len(design.masks)), trials.levels].sum(-1).T
    miss = _nonadditivity(trials.values, predicted, leverage, takes.drift, strength)
    warnings = []
    if miss and not wild:
        warnings.append(
            f"The elements do not simply add: fresh random settings miss their prediction by "
            f"{100 * miss:.1f}% of the signal beyond the noise. Look for compression (lower the "
            "power), crosstalk between channels, or too short a settling time."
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
    takes: Takes, left_over: Reals, spare: int, strength: Reals
) -> tuple[Reals, float]:
    """What the fit leaves holds every kind of noise; the references add to it if they agree."""
    dof = 2.0 * max(spare, 0)
    own = ratio(2 * left_over, dof)
    if takes.drift.noise is None:
        return own, dof
    other, other_dof = _from_references(takes.drift, strength), 2 * takes.drift.noise.dof
    if not dof:
        return other, other_dof
    excess = float(ratio(own.sum(), other.sum()))
    low, high = fdtri(dof, other_dof, [0.03, 0.97])
    if excess > high or (excess < low and dof >= 14):
        return own, dof
    return (dof * own + other_dof * other) / (dof + other_dof), dof + other_dof


def _wild_blocks(
    takes: Takes, design: Coded, block_means: list[Complexes], strength: Reals
) -> list[Indices]:
    """Every block holds each symbol of each element once, so all their means should agree."""
    wild = []
    for means, (part, slots) in zip(block_means, design.plans(), strict=True):
        count, size = len(means), len(slots)
        miss = power(means - complex_median(means, (0,)))
        usual = np.median(miss, 0) / np.log(2) * (count >= 8)
        if takes.drift.noise is not None:
            usual = np.maximum(usual, _from_references(takes.drift, strength) / size)
        elif count < 8:
            continue
        limit = (14 + np.log(miss.size)) * (1 + 8 / count + 1 / size) * usual
        for block in np.flatnonzero((miss > limit + 1e-4 * strength / size**2).any(1)):
            repeat, index = divmod(int(block), len(design.blocks))
            members = repeat * design.cells + part.start + index * size + np.arange(size)
            if not takes.seen_before(members, float(miss[block].sum())):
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
