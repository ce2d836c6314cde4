"""The constant of each element that readings with all elements on cannot see.

The elements' mean curve is placed first: on the user's measured curve, on the nominal states, or
round the centre of a circle. Each element is then fitted to it in log magnitude and phase, each
weighted by how much the elements are seen to scatter in it.
"""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._base.arrays import Complexes, Mask, Reals, batches, power, ratio
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import MEDIAN_OF_SQUARE
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.faults import STUCK_HEADROOM, Diagnosis

ONE_BIT_OFFSET = 0.1  # a step 11 deg off, or states 1.7 dB apart
_FAR_FROM_NOMINAL = 0.2
_LEAST_SCATTER = 1e-8
_HUBER = 3.0
_MOST_PASSES = 8


@dataclass(frozen=True, eq=False)
class _Template:
    values: Complexes
    """(F, K), of mean power one."""
    bound: Reals
    """(F): how far its origin may be from the true one."""
    assumption: str


def with_constants(
    deviations: Responses, settings: Reals, shifter: Shifter, diagnosis: Diagnosis
) -> tuple[Responses, str]:
    """Add the constants to the values, in place. Also says what was assumed."""
    values, silent = deviations.values, diagnosis.silent
    typical = np.flatnonzero(diagnosis.typical)
    parts = list(batches(len(values), values[0].size))
    every = slice(None) if typical.size == len(silent) else typical
    shape = np.concatenate([mean_shape(values[part, every]) for part in parts])
    template = _template(shape, deviations.frequency_hz, settings, shifter)
    variance, gain = np.zeros(values.shape[:2]), np.zeros(values.shape[:2], complex)
    for part in parts:
        curve = template.values[part, None, :]
        if diagnosis.behaves_as is not None:
            curve = template.values[part][:, diagnosis.behaves_as]
        constant, gain[part], variance[part] = _fit(values[part], curve, diagnosis.typical, shifter)
        values[part] += np.where(silent, 0, constant)[..., None]
    amplitude = STUCK_HEADROOM * np.median(np.abs(gain[:, typical]), axis=1, keepdims=True)
    filled = deviations.with_errors(
        hidden_offset=np.where(silent, 0, variance)[..., None],
        shared_offset=np.where(silent, 0, gain * template.bound[:, None])[..., None],
        stuck_amplitude=(silent * amplitude)[..., None],
    )
    return filled, template.assumption


def _template(
    shape: Complexes, frequency_hz: Reals, settings: Reals, shifter: Shifter
) -> _Template:
    if shifter.curve:
        return _placed_on(shape, shifter.known_curve(frequency_hz, settings), shifter)
    if not shifter.controls.continuous:
        nominal = shifter.controls.nominal(settings, shifter.measured_direction(settings, shape))
        if power(ratio(shape, gains(shape, nominal)) - nominal).mean() < _FAR_FROM_NOMINAL:
            return _placed_on(shape, np.broadcast_to(nominal, shape.shape), shifter)
    return _round_a_circle(shape, shifter)


def _placed_on(shape: Complexes, curve: Complexes, shifter: Shifter) -> _Template:
    constant, gain, variance = _fit(shape[:, None], curve[:, None], np.ones(1, bool), shifter)
    values = ratio(shape + constant, gain)
    bound = 2 * np.sqrt(ratio(variance, power(gain)))[:, 0]
    if shifter.curve:
        return _Template(values, bound, "each shifter follows the supplied curve on average")
    if shape.shape[1] == 2:
        assumption = "the two states are opposite and equally strong, to within 11 deg and 1.7 dB"
        return _Template(values, np.full(len(shape), ONE_BIT_OFFSET), assumption)
    # A phase error that shifts the mean also makes a second harmonic as large, which is seen.
    mirror = np.abs((values * curve.conj() ** 2).mean(1))
    return _Template(values, mirror, "each shifter's states lie round zero, as nominal ones do")


def _round_a_circle(shape: Complexes, shifter: Shifter) -> _Template:
    shape = ratio(shape, np.sqrt(power(shape).mean(1, keepdims=True)))
    ones = np.ones(shape.shape)
    basis = np.stack([2 * shape.real, 2 * shape.imag, ones], -1)
    x, y, _ = (np.linalg.pinv(basis) @ power(shape)[..., None])[..., 0].T
    values = shape - (x + 1j * y)[:, None]
    for _ in range(6):
        outward = np.exp(1j * np.angle(values))
        response = np.linalg.pinv(np.stack([outward.real, outward.imag, ones], -1))[:, :2]
        x, y = (response @ np.abs(values)[..., None])[..., 0].T
        values = values - (x + 1j * y)[:, None]
    values = ratio(values, np.sqrt(power(values).mean(1, keepdims=True)))
    # The worst that a loss varying smoothly by the stated amount can pull the centre.
    swing = np.maximum(shifter.loss_variation_db * NEPERS_PER_DB / 2, 2 * np.abs(values).std(1))
    bound = swing * np.linalg.norm(response, 2, axis=(1, 2)) * np.sqrt(shape.shape[1] / 2)
    assumption = (
        "each shifter's curve is a circle round zero, its loss varying by at most "
        f"{shifter.loss_variation_db:g} dB (shifter.loss_variation; shifter.curve settles it)"
    )
    return _Template(values, bound.clip(0, 1), assumption)


def _fit(
    deviations: Complexes, curve: Complexes, typical: Mask, shifter: Shifter
) -> tuple[Complexes, Complexes, Reals]:
    """Constants, gains and the constants' variances (F, N) for deviations (F, N, K)."""
    count = deviations.shape[-1]
    centre = curve.mean(-1, keepdims=True)
    gain = ratio(np.vecdot(curve - centre, deviations), power(curve - centre).sum(-1))
    constant = gain * centre[..., 0]
    if count == 2:
        return constant, gain, power(gain) * ONE_BIT_OFFSET**2 / 4 * (not shifter.curve)
    # Relative to each element's gain, single precision is ample and twice as fast.
    scaled = deviations.astype(np.complex64) * ratio(1, gain).astype(np.complex64)[..., None]
    inverse = ratio(1, curve).astype(np.complex64)
    shift = np.broadcast_to(centre[..., 0], gain.shape).astype(np.complex64)
    sample = np.flatnonzero(typical)[: max(8, 4096 // count)]
    for _ in range(_MOST_PASSES):
        step, variance = _step(scaled + shift[..., None], inverse, sample)
        shift += step * np.minimum(1, 0.3 / (np.abs(step) + 1e-9))
        if np.abs(step[:, typical]).max() < (0.05 if not shifter.controls.continuous else 0.002):
            odd = np.abs(step[:, ~typical])
            if not ((odd > 0.01) & (variance[:, ~typical] < 0.01)).any():
                break
    return gain * shift, gain, power(gain) * variance.clip(0, 1)


def _step(values: Complexes, inverse: Complexes, sample: Reals) -> tuple[Complexes, Reals]:
    """One robust Gauss-Newton step for the constants, and their variance."""
    count = values.shape[-1]
    relative = values * inverse
    reciprocal = 1 / (power(values) + 1e-3)
    real, imag = values.real * reciprocal, values.imag * reciprocal
    magnitude = 0.5 * np.log(power(relative) + 1e-6)
    phase = np.arctan2(relative.imag.copy(), relative.real.copy())
    xx, xy, yy, pull_x, pull_y = np.zeros((5, *values.shape[:2]))
    for residual, dx, dy in ((magnitude, real, imag), (phase, -imag, real)):
        residual -= residual.mean(-1, keepdims=True)
        seen = residual[:, sample]
        scatter = (
            np.median(seen**2, axis=(1, 2)) / MEDIAN_OF_SQUARE * count / (count - 2)
            + _LEAST_SCATTER
        )
        reach = (_HUBER**2 * scatter + 1e-4).astype(np.float32)[:, None, None]
        weight = reach / np.maximum(residual**2, reach)
        # Smooth residuals hold fewer independent errors than there are settings.
        likeness = ratio((seen[..., 1:] * seen[..., :-1]).sum((1, 2)), (seen**2).sum((1, 2)))
        likeness = likeness.clip(0, 1 - 2 / count)
        precision = ((1 - likeness) / (1 + likeness) / scatter)[:, None]
        total = weight.sum(-1, keepdims=True)
        dx, dy = (d - np.vecdot(weight, d)[..., None] / total for d in (dx, dy))
        weighted_x, weighted_y = weight * dx, weight * dy
        xx += precision * np.vecdot(weighted_x, dx)
        xy += precision * np.vecdot(weighted_x, dy)
        yy += precision * np.vecdot(weighted_y, dy)
        pull_x += precision * np.vecdot(weighted_x, residual)
        pull_y += precision * np.vecdot(weighted_y, residual)
    xx, yy = xx + 1, yy + 1  # a constant is never much larger than the response itself
    determinant = np.maximum(xx * yy - xy**2, 1)
    step = (xy * pull_y - yy * pull_x + 1j * (xy * pull_x - xx * pull_y)) / determinant
    return step, (xx + yy) / determinant
