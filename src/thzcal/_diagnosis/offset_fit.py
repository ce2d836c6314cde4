"""The constant c that puts an element's deviations d on a curve s, up to a gain g.

    log((d_k + c) / s_k) = log g + r_k

The real part of r is the misfit in magnitude (nepers), and the imaginary part that in phase. Real
shifters differ far more in one than in the other, so c minimises

    sum_k (Re r_k)^2 / var(Re r) + (Im r_k)^2 / var(Im r)

with both variances taken from the array itself, and Huber's weights against bad states.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import (
    Complexes,
    Indices,
    Mask,
    Reals,
    power,
    quick_angle,
    ratio,
    row_median,
)
from thzcal._core.outliers import MEDIAN_OF_SQUARE

_HUBER = 3.0  # standard deviations; a residual past it is weighted down, not rejected
_SAMPLE_VALUES, _FEWEST_SAMPLE_ELEMENTS = 4096, 8  # ample for a median
_MOST_PASSES = 8
_INDEPENDENT_RESIDUALS = 4  # empirical: what is wrong with a smooth curve has few shapes
_MAGNITUDE_PASSES = 3  # one is exact if the loss is constant
# These are relative to the element's amplitude.
_LONGEST_STEP = 0.3  # the logarithm is near enough to linear over this
_LARGEST_OFFSET = 2.0  # keeps the circle through a nearly straight curve finite
_SETTLED_IF_FLAGGED = 0.01
_HOPELESS_VARIANCE = 0.01  # a flagged element that fits no better than this is not waited for
_LEAST_VARIANCE = 1e-8  # keeps the weights of exact data finite
_LEAST_HUBER_POWER = 1e-4  # a residual of 1% is never a bad state
_LEAST_POWER_IN_SLOPE, _LEAST_POWER_IN_LOG = 1e-3, 1e-6  # a value may pass through zero


@dataclass(frozen=True, eq=False, kw_only=True)
class OffsetFit:
    """Each is (F, N)."""

    offset: Complexes
    gain: Complexes
    variance: Reals
    """Of the offset."""


def linear_fit(deviations: Complexes, curve: Complexes) -> tuple[Complexes, Complexes]:
    """Gains g (F, N) by least squares of d = g (s - mean s), and mean s."""
    centre = curve.mean(-1, keepdims=True)
    swing = curve - centre
    gain = ratio(np.vecdot(swing.astype(deviations.dtype), deviations), power(swing).sum(-1))
    return gain, centre[..., 0]


def fit_offsets(
    deviations: Complexes,
    curve: Complexes,
    typical: Mask,
    settled: float,
    magnitudes_first: bool = False,
) -> OffsetFit:
    """For deviations (F, N, K) with K > 2, and a curve that broadcasts against them.

    It starts from the linear fit, or with `magnitudes_first` from one that ignores the phases. It
    ends when no typical element's step exceeds `settled`.
    """
    gain, centre = linear_fit(deviations, curve)
    # Relative to each element's gain, single precision is ample and twice as fast.
    scaled = np.multiply(deviations, ratio(1, gain)[..., None], dtype=np.complex64)
    inverse_curve = ratio(1, curve).astype(np.complex64)
    offset = np.broadcast_to(centre, gain.shape).astype(np.complex64)
    sample = sample_of(typical, deviations.shape[-1])
    if magnitudes_first:
        offset = offset_from_magnitudes(scaled, curve).astype(np.complex64)
    for _ in range(_MOST_PASSES):
        step, variance = gauss_newton_step(scaled + offset[..., None], inverse_curve, sample)
        length = np.abs(step)
        offset += step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))
        flagged_moving = (length > _SETTLED_IF_FLAGGED) & (variance < _HOPELESS_VARIANCE)
        if not np.where(typical, length >= settled, flagged_moving).any():
            break
    return OffsetFit(offset=gain * offset, gain=gain, variance=power(gain) * variance.clip(0, 1))


def offset_from_magnitudes(deviations: Complexes, curve: Complexes) -> Complexes:
    """The c = x + jy (F, N) for which |d + c|^2 = G |s|^2, by linear least squares:

        |d|^2 = -2 x Re d - 2 y Im d + G |s|^2 - |c|^2

    Over |s|^2, and less the mean over the states, G drops out. |c|^2 is taken from the pass before.
    """
    weight = ratio(1, power(curve))

    def centred(column: Reals) -> Reals:
        return np.asarray(column * weight - (column * weight).mean(-1, keepdims=True))

    dx, dy = centred(-2 * deviations.real), centred(-2 * deviations.imag)
    xx, xy, yy = np.vecdot(dx, dx), np.vecdot(dx, dy), np.vecdot(dy, dy)
    offset = np.broadcast_to(curve.mean(-1), deviations.shape[:2])
    for _ in range(_MAGNITUDE_PASSES):
        target = centred(power(deviations) + power(offset)[..., None])
        xr, yr = np.vecdot(dx, target), np.vecdot(dy, target)
        offset = ratio(yy * xr - xy * yr + 1j * (xx * yr - xy * xr), xx * yy - xy**2)
        offset = offset / np.maximum(np.abs(offset) / _LARGEST_OFFSET, 1)
    return offset


def scatter_product(values: Complexes, curve: Complexes) -> Reals:
    """var(Re r) var(Im r), (F). Of two fits, the one with the smaller product is the likelier."""
    relative = ratio(values, curve)
    relative = ratio(relative, relative.mean(-1, keepdims=True))
    parts = 0.5 * np.log(power(relative) + _LEAST_POWER_IN_LOG), np.angle(relative)
    magnitude, phase = (residual_scatter(r - r.mean(-1, keepdims=True))[0] for r in parts)
    return np.asarray(magnitude * phase)


def likelier_of(fits: Sequence[OffsetFit], products: Sequence[Reals]) -> tuple[Mask, Reals]:
    """Where (F) the second of two fits is the likelier, and the relative variance (F, N) to add.

    Moving a curve's origin crowds its phases to one side, much as moving its knee does. So the fit
    may have two optima, one with alike phases and one with alike magnitudes. With n independent
    residuals in each part, the odds of the other optimum are the ratio of their `scatter_product`
    to the power n / 2. Those odds weigh the squared distance to it.
    """
    odds = (np.minimum(*products) / np.maximum(*products)) ** (_INDEPENDENT_RESIDUALS / 2)
    distance = ratio(power(fits[0].offset - fits[1].offset), power(fits[0].gain))
    return np.asarray(products[1] < products[0]), np.asarray(odds[:, None] * distance)


def sample_of(typical: Mask, states: int) -> Indices:
    """Enough of the typical elements to learn from."""
    return np.flatnonzero(typical)[: max(_FEWEST_SAMPLE_ELEMENTS, _SAMPLE_VALUES // states)]


def gauss_newton_step(
    values: Complexes, inverse_curve: Complexes, sample: Indices
) -> tuple[Complexes, Reals]:
    """The step x + jy (F, N) to add to values v (F, N, K), and the variance of its result.

    d log v = (x + jy) / v. So with a + jb = v / |v|^2, the magnitude moves by a x + b y and the
    phase by a y - b x. With J those slopes less their mean (which the gain takes up), and W the
    weights, the step is -(J^T W J + I)^-1 J^T W r, and its variance is the trace of that inverse.
    The I says that an offset is never much larger than the response itself.
    """
    relative = values * inverse_curve
    reciprocal = 1 / (power(values) + _LEAST_POWER_IN_SLOPE)
    a, b = values.real * reciprocal, values.imag * reciprocal
    size = np.abs(relative)
    magnitude, phase = 0.5 * np.log(size**2 + _LEAST_POWER_IN_LOG), quick_angle(relative, size)
    xx, xy, yy, xr, yr = _normal_sums(magnitude, a, b, sample) + _normal_sums(phase, -b, a, sample)
    xx, yy = xx + 1, yy + 1
    determinant = np.maximum(xx * yy - xy**2, 1)
    step = (xy * yr - yy * xr + 1j * (xy * xr - xx * yr)) / determinant
    return step, (xx + yy) / determinant


def _normal_sums(residual: Reals, dx: Reals, dy: Reals, sample: Indices) -> Reals:
    """(5, F, N): the entries xx, xy and yy of J^T W J, then those of J^T W r."""
    ones = np.ones((residual.shape[-1], 1), residual.dtype)  # a product is the quickest sum
    residual -= residual @ ones / len(ones)
    variance, independent_share = residual_scatter(residual[:, sample])
    huber_power = (_HUBER**2 * variance + _LEAST_HUBER_POWER).astype(np.float32)[:, None, None]
    weight = huber_power / np.maximum(residual**2, huber_power)
    total = weight @ ones
    dx, dy = (slope - np.vecdot(weight, slope)[..., None] / total for slope in (dx, dy))
    wx, wy = weight * dx, weight * dy
    pairs = ((wx, dx), (wx, dy), (wy, dy), (wx, residual), (wy, residual))
    sums = np.array([np.vecdot(left, right) for left, right in pairs], float)
    return np.asarray(sums * (independent_share / variance)[:, None])


def residual_scatter(residual: Reals) -> tuple[Reals, Reals]:
    """The variance (F) of residuals (F, N, K), and the share of them that is independent.

    The gain and the offset take two of each K degrees of freedom. A smooth curve's residuals are
    alike: with a correlation rho between neighbours, a mean of K of them is only as good as one of
    K (1 - rho) / (1 + rho) independent ones, and that is never less than one.
    """
    count, squares = residual.shape[-1], residual**2
    variance = (
        row_median(squares.reshape(len(squares), -1)) / MEDIAN_OF_SQUARE * count / (count - 2)
    )
    rho = ratio(np.vecdot(residual[..., 1:], residual[..., :-1]).sum(1), squares.sum((1, 2)))
    rho = rho.clip(0, 1 - 2 / count)
    return variance + _LEAST_VARIANCE, (1 - rho) / (1 + rho)
