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
_ARCTANGENT = (
    *(1.0, -0.3333314528, 0.1999355085, -0.1420889944, 0.1065626393),
    *(-0.0752896400, 0.0429096138, -0.0161657367, 0.0028662257),
)


def power(values: Complexes) -> Reals:
    """Squared magnitude."""
    return np.asarray(values.real**2 + values.imag**2)


def row_power(values: Complexes) -> Reals:
    """The sum of squared magnitudes along the last axis, with no copy of the values."""
    return np.asarray(np.vecdot(values, values).real)


def quick_angle(values: Complexes) -> Reals:
    """np.angle in single precision, good to 1e-6 rad, and about seven times as fast.

    By the half-angle formula, |arg z| = pi/2 - 2 atan(t), with t = x / (|z| + |y|) in [-1, 1].
    There atan(t) is an odd polynomial (Abramowitz and Stegun, 4.4.49).
    """
    values = np.asarray(values, np.complex64)
    tiny, y = np.finfo(np.float32).tiny, values.imag.copy()  # with it, zero has an angle of zero
    t = (values.real + tiny) / (np.abs(values) + np.abs(y) + tiny)
    square, angle = t * t, np.full_like(t, -2 * _ARCTANGENT[-1])
    for coefficient in _ARCTANGENT[-2::-1]:
        angle *= square
        angle -= 2 * coefficient
    angle *= t
    angle += np.pi / 2
    return np.asarray(np.copysign(angle, y))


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
