"""From powers to responses with no knowledge of the elements' phases.

Least squares on powers has false minima, so the model is freed in steps, each of which has many
readings for every unknown that it adds:

1. h[n, k] = x_n T_k for a given curve T. The gains x start from an eigenvector.
2. The curve that the elements share is fitted too.
3. Every response is free.
"""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, phasor, power, ratio, unit
from thzcal._methods.cyclic import CyclicPlan
from thzcal._methods.detector import Knots, PowerNoise
from thzcal._methods.mirror import straight
from thzcal._methods.power_fit import PowerFit, Projection, centred

# All empirical.
_OFFSET_SPACING, _GAIN_SPACING = 100.0, 400.0  # readings between knots, to begin with
_STRONGEST = 3.0  # usual signals; a stronger reading counts as this in the start
_POWER_ITERATIONS = 40
_GAIN_STEPS, _CURVE_STEPS, _FREE_STEPS = 12, 8, 40
_QUARTILES_OF_EXPONENTIAL = np.log(3)  # their distance, over the mean


def usual_signal(powers: Reals, segment: Indices) -> float:
    """The mean power of random states, whatever the offset: their powers are about exponential."""
    low, high = np.quantile(about_local_mean(powers, segment), [0.25, 0.75])
    return float((high - low) / _QUARTILES_OF_EXPONENTIAL)


def about_local_mean(powers: Reals, segment: Indices) -> Reals:
    """The mean is taken twice, so that the second is spared any wild readings."""
    knots = Knots.over(segment, _OFFSET_SPACING)
    rest = powers - knots.fitted(powers)
    return np.asarray(rest - knots.fitted(rest.clip(*np.quantile(rest, [0.01, 0.99]))))


def starts(
    plan: CyclicPlan,
    rows: Indices,
    powers: Reals,
    segment: Indices,
    curves: list[Complexes],
    known: Complexes | None,
) -> list[tuple[PowerFit, Complexes]]:
    """A start for each curve (N, K), and one from any `known` responses, the likeliest first.

    Each comes with its curve.
    """
    swings = about_local_mean(powers, segment)
    emphasis = np.bincount(rows, swings.clip(-_STRONGEST, _STRONGEST), plan.rows)
    emphasis -= emphasis.mean()
    guesses = [(leading_responses(plan, emphasis, curve), curve) for curve in curves]
    if known is not None:
        guesses.append((with_background(plan, rows, swings, known), curves[0]))
    found = []
    for responses, curve in guesses:
        signal = power(plan.fields(responses))[rows]
        scale = 1 / max(float(signal.std()), 1e-300)
        fit = PowerFit(
            plan=plan,
            rows=rows,
            powers=powers,
            responses=responses * np.sqrt(scale),
            offset=powers - swings - scale * signal.mean(),
            log_gain=np.zeros(len(rows)),
            offset_knots=Knots.over(segment, _OFFSET_SPACING),
            gain_knots=Knots.over(segment, _GAIN_SPACING),
            noise=PowerNoise(added=1.0, beat=1.0),
            kept=np.ones(len(rows), bool),
        )
        found.append((fit, curve))
    return sorted(found, key=lambda start: float(np.abs(start[0].miss).mean()))


def leading_responses(plan: CyclicPlan, emphasis: Reals, curve: Complexes) -> Complexes:
    """The x_n T_k + c / N whose powers go best with the rows' `emphasis` e, to a factor.

    With a_r = (T[k(r, 1)], ..., T[k(r, N)], 1) and z = (x, c), a power is |a_r . z|^2. The entries
    of a are uncorrelated, so sum_r e_r conj(a_r) a_r' has z_m conj(z_n) off its diagonal, and z is
    near its leading eigenvector. The iteration is shifted, so as to find the most positive one.

    If T is real, so is the matrix, and it holds Re(z_m conj(z_n)). The real and imaginary parts of
    z are then its two leading eigenvectors, each times the root of its eigenvalue.
    """
    elements, flat = len(curve), straight(curve)
    if flat:
        curve = (curve * np.sqrt(unit((curve**2).sum(1, keepdims=True))).conj()).real + 0j
    vector = phasor(np.random.default_rng(0).uniform(0, 2 * np.pi, elements + 1))
    for _ in range(_POWER_ITERATIONS):
        weighted = emphasis * (plan.fields(vector[:-1, None] * curve) + vector[-1])
        image = np.r_[np.vecdot(curve, plan.summed_by_state(weighted)), weighted.sum()]
        vector = _of_unit_length(_of_unit_length(image) + _of_unit_length(vector) / 2)
        if flat:
            parts = np.linalg.qr(np.stack([vector.real, vector.imag], 1))[0]
            vector = parts @ [1, 1j]
    if flat:
        vector = parts @ (
            np.sqrt([np.linalg.norm(image.real), np.linalg.norm(image.imag)]) * [1, 1j]
        )
    return np.asarray(vector[:-1, None] * curve + vector[-1] / elements)


def with_background(plan: CyclicPlan, rows: Indices, swings: Reals, known: Complexes) -> Complexes:
    """`known` responses, less their means, with the constant c that the powers' swings show.

    g |y + c|^2 = g |y|^2 + 2 g Re(c) Re(y) + 2 g Im(c) Im(y) + const is linear in g and g c.
    """
    swing = centred(known)
    swing = ratio(swing, np.sqrt(power(swing).mean(1).sum()))
    field = plan.fields(swing)[rows]
    basis = np.stack([power(field), 2 * field.real, 2 * field.imag, np.ones(len(rows))], 1)
    gain, real, imag, _ = np.linalg.lstsq(basis, swings)[0]
    return np.asarray(swing + ratio(real + 1j * imag, abs(gain)) / len(swing))


def retrieved(start: PowerFit, curve: Complexes, shared_curve: bool) -> PowerFit:
    """`curve` (N, K) has rows of mean zero and mean power one."""
    fit = start.reweighted().settled(_GAIN_STEPS, lambda _: _gains_only(curve))
    if shared_curve:
        fit = fit.settled(_CURVE_STEPS, _gains_and_curve)
    fit = fit.settled(_FREE_STEPS, _everything)
    while (closer := fit.with_closer_knots()) is not fit:
        fit = closer.settled(_FREE_STEPS, _everything)
    usual = fit.log_gain.mean()  # the responses are those at the mean gain
    return replace(fit, responses=fit.responses * np.exp(usual / 2), log_gain=fit.log_gain - usual)


def _gains_only(curve: Complexes) -> tuple[Projection, int]:
    def project(change: Complexes) -> Complexes:
        gains = np.vecdot(curve, change)[:, None] / curve.shape[1]
        return np.asarray(gains * curve + change.mean())

    return project, 2 * len(curve)


def _gains_and_curve(responses: Complexes) -> tuple[Projection, int]:
    """The changes dx T + x dT, where x T is the nearest such product to the responses."""
    left, _, right = np.linalg.svd(centred(responses), full_matrices=False)
    gains, curve = left[:, 0], right[0]

    def project(change: Complexes) -> Complexes:
        swing = centred(change)
        of_gains = np.outer(swing @ curve.conj(), curve)
        of_curve = np.outer(gains, gains.conj() @ (swing - of_gains))
        return np.asarray(of_gains + of_curve + change.mean())

    return project, 2 * (sum(responses.shape) - 2)


def _everything(responses: Complexes) -> tuple[Projection, int]:
    """The elements' means are one constant; a common phase and size are not fitted."""
    elements, states = responses.shape
    return (lambda change: change), 2 * elements * (states - 1)


def _of_unit_length(vector: Complexes) -> Complexes:
    return ratio(vector, np.linalg.norm(vector))
