"""The curve that the elements share, and each one's gain against it."""

import numpy as np

from thzcal._base.arrays import Complexes, power, ratio, unit


def mean_shape(values: Complexes) -> Complexes:
    """The curve (..., K) that the rows of (..., N, K) share, each with a gain of its own."""
    known = ~np.isnan(values)
    whole = known.all()
    if not whole:
        values = np.where(known, values, 0)
    counts = values.shape[-2] if whole else known.sum(-2)
    score = known.sum(-1) if not whole else np.abs(values[..., 0] - values[..., -1])
    start = np.argsort(score, axis=-1)[..., [score.shape[-1] // 2 if whole else -1], None]
    shape = np.take_along_axis(values, start, -2)[..., 0, :]
    for _ in range(3):
        turn = unit(values @ shape.conj()[..., None]).conj()
        shape = ratio((np.swapaxes(turn, -1, -2) @ values)[..., 0, :], counts)
    return shape


def gains(values: Complexes, shape: Complexes) -> Complexes:
    """Least-squares factors (..., N, 1) from `shape` to each row, skipping what is NaN."""
    product = values * shape.conj()
    weight = np.where(np.isnan(product), 0, power(shape)).sum(-1, keepdims=True)
    return ratio(np.nansum(product, -1, keepdims=True), weight)
