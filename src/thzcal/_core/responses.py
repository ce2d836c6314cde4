"""What each element gives in each state, and what it radiates in each beam."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thzcal._base.arrays import Complexes, Indices, Mask, Reals
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.frequency import locate, polar_between


@dataclass(frozen=True, eq=False)
class _OverFrequency:
    """Complex values on three axes, of which frequency is the first. NaN where not measured.

    A long sweep may be held in single precision. What is picked from it is always in double.
    """

    frequency_hz: Reals
    values: Complexes
    errors: ErrorTerms = field(default_factory=ErrorTerms)

    def full(self, array: NDArray[Any]) -> NDArray[Any]:
        """An error term, in the shape of the values."""
        return np.broadcast_to(array, self.values.shape)

    def with_errors(self, **terms: Any) -> Self:
        return replace(self, errors=replace(self.errors, **terms))

    def after_correction(self) -> Self:
        return replace(self, errors=self.errors.after_correction())

    def band(self, part: slice | Indices) -> Self:
        cut = self._map(lambda array: array[part] if len(array) > 1 else array)
        return replace(cut, frequency_hz=self.frequency_hz[part])

    def at(self, index: int) -> Self:
        return self.band(slice(index, index + 1))._in_double()

    def where(self, mask: Mask, other: Self) -> Self:
        """These values where `mask` holds, and the others elsewhere."""
        theirs = other.errors.arrays()
        mixed = {
            name: np.where(mask, ours, theirs[name]) if ours.any() or theirs[name].any() else ours
            for name, ours in self.errors.arrays().items()
        }
        return replace(self, values=np.where(mask, self.values, other.values)).with_errors(**mixed)

    def scaled(self, factor: Complexes, in_place: bool = False) -> Self:
        """Times a factor that broadcasts. In place spares a copy of a large array."""
        values = self.values
        if in_place:
            values *= np.asarray(factor, values.dtype)
        else:
            values = values * factor
        return replace(self, values=values, errors=self.errors.scaled(factor))

    def _in_double(self) -> Self:
        return replace(self, values=np.asarray(self.values, complex))

    def _map(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        return replace(self, values=change(self.values), errors=self.errors.map(change))


class Weights(_OverFrequency):
    """Values (F, B, N): what each of N elements radiates in each of B beams."""


class Responses(_OverFrequency):
    """Values (F, N, K): what each of N elements gives in each of K states."""

    def take(self, states: Indices) -> Self:
        """Each element's own choice of states, (N, K')."""

        def pick(array: NDArray[Any]) -> NDArray[Any]:
            """With the elements side by side in memory, as the beams will need them."""
            if array.shape[2] == 1 and array is not self.values:
                return array
            places = np.arange(array[0].size).reshape(array.shape[1:])
            chosen = places[np.arange(len(places)), states.T]
            return array.reshape(len(array), -1).take(chosen, 1).swapaxes(1, 2)

        return self._map(pick)._in_double()

    def with_row(self, index: int, other: Self) -> Self:
        """With `other`, which has one frequency, in place of this row.

        The values change in place, and errors that only `other` has take no memory in other rows.
        """

        def merged(ours: NDArray[Any], theirs: NDArray[Any]) -> NDArray[Any]:
            if not (ours.any() or theirs.any()):
                return ours
            _, elements, states = np.broadcast_shapes(ours.shape, theirs.shape)
            rows = np.zeros((len(self.values), states, elements), np.result_type(ours, theirs))
            rows = rows.swapaxes(1, 2)  # laid out as by `take`
            if ours.any():
                rows[:] = ours
            rows[index] = theirs[0]
            return rows

        self.values[index] = other.values[0]
        ours, theirs = self.errors.arrays(), other.errors.arrays()
        return self.with_errors(**{name: merged(ours[name], theirs[name]) for name in ours})

    def as_beams(self) -> Weights:
        """Beam b puts every element in its state b."""
        turned = self._map(lambda array: array.swapaxes(1, 2))
        return Weights(self.frequency_hz, turned.values, turned.errors)

    def including(self, frequency_hz: float) -> tuple[Self, int]:
        """With a row at this frequency, made from its neighbours if need be, and its index."""
        nearest, exact = locate(self.frequency_hz, frequency_hz)
        if exact:
            return self, nearest
        index = int(np.searchsorted(self.frequency_hz, frequency_hz))
        grown = self.band(np.insert(np.arange(len(self.frequency_hz)), index, nearest))
        along = float(np.interp(frequency_hz, self.frequency_hz[index - 1 : index + 1], [0, 1]))
        below, above = self.values[index - 1], self.values[index]
        # A cable turns all values alike, so they must all go round the same way.
        common_turn_rad = float(np.angle(np.nansum(above * below.conj())))
        grown.values[index] = polar_between(below, above, along, common_turn_rad)
        return replace(grown, frequency_hz=np.insert(self.frequency_hz, index, frequency_hz)), index
