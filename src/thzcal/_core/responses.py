"""Estimated responses, and how well they are known."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, phasor, power, wrap
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz

VARIANCES = ("radial", "tangential", "gain", "constant", "unseen")
FIELDS = ("values", *VARIANCES, "offset", "reach", "sign")
SAME_FREQUENCY = 1e-6


def _zero() -> Reals:
    return np.zeros((1, 1, 1))


@dataclass(frozen=True, eq=False)
class Responses:
    """Values (F, N, K), NaN where not measured. The other arrays broadcast against them."""

    frequency_hz: Reals
    values: Complexes
    radial: Reals = field(default_factory=_zero)
    tangential: Reals = field(default_factory=_zero)
    """Variances of each value's own noise, along it and across it."""
    gain: Reals = field(default_factory=_zero)
    """Variance of the noise that all of one element's values share as a factor."""
    constant: Reals = field(default_factory=_zero)
    """Variance of the constant that was assumed for each element."""
    unseen: Reals = field(default_factory=_zero)
    """Variance of real errors that the values lack."""
    offset: Complexes = field(default_factory=_zero)
    """A bound on a constant that all elements may share, turned to each element's phase."""
    reach: Reals = field(default_factory=_zero)
    """The amplitude that an element has if it is stuck rather than dead."""
    sign: Reals = field(default_factory=lambda: np.ones((1, 1, 1)))
    """+1 where the noise lies on top of the truth, -1 where the values are shrunk instead."""
    dof: float = 0.0
    """Degrees of freedom of the noise estimate; zero if there is none."""

    @property
    def lasting(self) -> Reals:
        """The variance that more readings would not shrink."""
        return np.asarray(self.gain + self.constant + self.unseen)

    @property
    def variance(self) -> Reals:
        return np.asarray(self.radial + self.tangential + self.lasting)

    @property
    def excess_power(self) -> Reals:
        """The incoherent power that the values hold over the truth."""
        return np.asarray(
            self.sign * (self.radial + self.tangential) + self.gain - self.constant - self.unseen
        )

    def corrected_for(self) -> Self:
        """Tables undo an error of `gain` as if it were real, and so lay it on the truth."""
        return replace(self, gain=_zero(), unseen=self.unseen + self.gain)

    def full(self, array: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(array, self.values.shape)

    def each(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in FIELDS}
        return replace(self, **changed)

    def band(self, part: slice | Indices) -> Self:
        cut = self.each(lambda array: array[part] if len(array) > 1 else array)
        return replace(cut, frequency_hz=self.frequency_hz[part])

    def at(self, index: int) -> Self:
        return self.band(slice(index, index + 1))

    def take(self, columns: Indices) -> Self:
        """Each element's own choice of columns, (N, B)."""
        element = np.arange(len(columns))[:, None]

        def pick(array: NDArray[Any]) -> NDArray[Any]:
            if array.shape[2] == 1 and array is not self.values:
                return array
            return array[:, element if array.shape[1] > 1 else 0, columns]

        return self.each(pick)

    def where(self, mask: Mask, other: Self) -> Self:
        """These responses where `mask` holds, and the others elsewhere."""
        mixed: dict[str, Any] = {
            name: np.where(mask, getattr(self, name), getattr(other, name)) for name in FIELDS
        }
        return replace(self, **mixed)

    def scaled(self, factor: Complexes, in_place: bool = False) -> Self:
        """Times a factor that broadcasts. In place spares a copy of a large array."""
        variances: dict[str, Any] = {
            name: getattr(self, name) * power(factor) for name in VARIANCES
        }
        values = np.multiply(self.values, factor, out=self.values if in_place else None)
        offset, reach = self.offset * factor, self.reach * np.abs(factor)
        return replace(self, values=values, offset=offset, reach=reach, **variances)

    def including(self, frequency_hz: float) -> tuple[Self, int]:
        """With a row at this frequency, made from its neighbours if need be, and its index."""
        nearest, exact = locate(self.frequency_hz, frequency_hz)
        if exact:
            return self, nearest
        above = int(np.searchsorted(self.frequency_hz, frequency_hz))
        order = np.insert(np.arange(len(self.frequency_hz)), above, nearest)
        grown = self.band(order)
        along = np.interp(frequency_hz, self.frequency_hz[above - 1 : above + 1], [0.0, 1.0])
        grown.values[above] = between(self.values[above - 1], self.values[above], float(along))
        return replace(grown, frequency_hz=np.insert(self.frequency_hz, above, frequency_hz)), above


def locate(grid_hz: Reals, frequency_hz: float) -> tuple[int, bool]:
    """The nearest point of a grid, and whether it is the frequency itself."""
    nearest = int(np.abs(grid_hz - frequency_hz).argmin())
    exact = bool(abs(grid_hz[nearest] - frequency_hz) <= SAME_FREQUENCY * frequency_hz)
    if not exact and not grid_hz[0] < frequency_hz < grid_hz[-1]:
        span = " to ".join(dict.fromkeys((hertz(grid_hz[0]), hertz(grid_hz[-1]))))
        raise InputError(f"{hertz(frequency_hz)} lies outside the frequencies on hand ({span})")
    return nearest, exact


def same_axis(a: Reals, b: Reals) -> bool:
    return a.shape == b.shape and bool(np.allclose(a, b, rtol=SAME_FREQUENCY / 10, atol=0))


def between(below: Complexes, above: Complexes, along: float) -> Complexes:
    """In magnitude and phase. A cable turns all values alike, so they go round the same way."""
    turn = above * below.conj()
    common = np.angle(np.nansum(turn))
    phase = np.angle(below) + along * (common + wrap(np.angle(turn) - common))
    return np.asarray(((1 - along) * np.abs(below) + along * np.abs(above)) * phasor(phase))
