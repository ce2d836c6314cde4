"""Array aliases and the few helpers that all the mathematics needs."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The names document intent; numpy's stubs lose dtypes too often to enforce them.
Reals: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]

_CACHE_SIZED = 200_000
_ARCTANGENT = (0.23738977, 2.46505145, 3.97957684, -1.35317655, 1.81104673)
_SIGN_BIT = np.uint32(1 << 31)


def power(values: Complexes) -> Reals:
    """Squared magnitude."""
    return np.asarray(values.real**2 + values.imag**2)


def row_power(values: Complexes) -> Reals:
    """The sum of squared magnitudes along the last axis, with no copy of the values."""
    return np.asarray(np.vecdot(values, values).real)


def quick_angle(values: Complexes, size: Reals | None = None) -> Reals:
    """np.angle in single precision, good to 1e-6 rad, and about six times as fast.

    By the half-angle formula, |arg z| = pi/2 - 2 atan(t), with t = x / (|z| + |y|) in [-1, 1].
    There Gauss's continued fraction is cut short, and its constants fitted to an error of 2e-7:

        atan(t) = t (a + b / (t^2 + c + d / (t^2 + e)))

    `size` is |z|, if the caller has it.
    """
    values = np.asarray(values, np.complex64)
    size = np.asarray(np.abs(values) if size is None else size, np.float32)
    tiny, y = np.finfo(np.float32).tiny, values.imag.copy()  # with it, zero has an angle of zero
    t = (values.real + tiny) / (size + np.abs(y) + tiny)
    (a, b, c, d, e), square = _ARCTANGENT, t * t
    angle = np.asarray(np.pi / 2 - t * (2 * a + 2 * b / (square + c + d / (square + e))))
    # np.copysign(angle, y), which would take as long as the fraction
    return np.asarray(angle.view(np.uint32) ^ (y.view(np.uint32) & _SIGN_BIT)).view(np.float32)


def phasor(phase_rad: Reals) -> Complexes:
    return np.asarray(np.exp(1j * phase_rad))


def unit(values: Complexes) -> Complexes:
    """Values scaled to magnitude one; zero stays zero."""
    return np.asarray(values * ratio(1, np.abs(values)))


def ratio(numerator: Any, denominator: Any) -> NDArray[Any]:
    """Quotient that is zero where the denominator is."""
    with np.errstate(invalid="ignore"):  # NaN marks what was not measured, and passes through
        return np.asarray(numerator / np.where(denominator == 0, np.inf, denominator))


def wrap(phase_rad: Reals) -> Reals:
    return np.asarray(phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi)))


def known_mean(values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
    """Mean of the entries that are not NaN; zero where there are none."""
    known = ~np.isnan(values)
    if known.all():
        return np.asarray(values.mean(axis))
    return ratio(np.where(known, values, 0).sum(axis), known.sum(axis))


def one_of_each_row(table: NDArray[Any], columns: Indices) -> NDArray[Any]:
    """table[n, columns[n]], for columns that are in range. It is taken for every reading."""
    if not table.flags.c_contiguous:
        return np.asarray(table[np.arange(len(table)), columns])
    return np.asarray(table.take(_row_starts(*table.shape) + columns))


@lru_cache(maxsize=8)
def _row_starts(rows: int, columns: int) -> Indices:
    return np.arange(0, rows * columns, columns)


def next_power_of_two(count: int) -> int:
    return 1 << max(count - 1, 0).bit_length()


def batches(count: int, item_size: int, batch_size: int = _CACHE_SIZED) -> Iterator[slice]:
    """Slices of `count` items that hold about `batch_size` numbers each."""
    step = max(1, batch_size // max(item_size, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def complex_median(values: Complexes, axis: tuple[int, ...]) -> Complexes:
    """Part by part, keeping the axes."""
    real, imag = (np.median(part, axis, keepdims=True) for part in (values.real, values.imag))
    return np.asarray(real + 1j * imag)


def row_median(values: Reals) -> Reals:
    """Along the last axis, for values with no NaN. It is several times as fast as np.median."""
    count = values.shape[-1]
    parted = np.partition(values, count // 2)
    return np.asarray((parted[..., count // 2] + parted[..., : (count + 1) // 2].max(-1)) / 2)
