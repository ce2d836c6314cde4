"""The curve that the elements share, and each one's gain against it.

v_nk = g_n s_k + (what is element n's own), for N elements in K states
"""

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio, unit

_ALIGNMENTS = 3  # empirical: rows that resemble each other are aligned after the first


def mean_shape(values: Complexes) -> Complexes:
    """The curve s (..., K) that the rows of (..., N, K) share; zero where none was measured.

    Each row is turned onto the curve, and the curve is the mean of the turned rows:

        u_n = unit(sum_k v_nk conj(s_k))        s_k = mean_n conj(u_n) v_nk

    Each half lowers sum |v_nk - u_n s_k|^2. The curve keeps the rows' mean amplitude, and its
    common phase is arbitrary. A state that only strong rows have would stand out of it, so where
    there are gaps, each row counts in the mean's divisor by its own relative gain.
    """
    whole = not np.isnan(values.sum())
    if whole:
        counts = np.asarray(values.shape[-2], values.real.dtype)
        # A row of middling swing is unlikely to be a dead or a stuck one.
        swing = np.abs(values[..., 0] - values[..., -1])
        start = np.argsort(swing, axis=-1)[..., [swing.shape[-1] // 2], None]
    else:
        known = ~np.isnan(values)
        values = np.where(known, values, 0)
        start = np.argsort(known.sum(-1), axis=-1)[..., [-1], None]
    shape = np.take_along_axis(values, start, -2)[..., 0, :]
    for _ in range(_ALIGNMENTS):
        turn_back = unit(values @ shape.conj()[..., None]).conj()
        if not whole:
            counts = (_relative_gains(values, known, shape) * known).sum(-2)
        shape = ratio((np.swapaxes(turn_back, -1, -2) @ values)[..., 0, :], counts)
    return shape


def _relative_gains(values: Complexes, known: Mask, shape: Complexes) -> Reals:
    """(..., N, 1), of mean one. A row that shares no state with the shape yet has none."""
    size = np.abs(gains(np.where(known, values, np.nan), shape[..., None, :]))
    return ratio(size * (size > 0).sum(-2, keepdims=True), size.sum(-2, keepdims=True))


def gains(values: Complexes, shape: Complexes) -> Complexes:
    """Least squares, (..., N, 1): g_n = sum_k v_nk conj(s_k) / sum_k |s_k|^2, skipping NaN."""
    product = values * shape.conj()
    weight = np.where(np.isnan(product), 0, power(shape)).sum(-1, keepdims=True)
    return ratio(np.nansum(product, -1, keepdims=True), weight)
