"""The settings that each element can be given, and the nearest one to a phase."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, wrap
from thzcal._core.interpolation import interpolate

_ANALOG_CHOICES = 256
_FAINT = 0.25  # of the element's mean amplitude; such a state's phase is of no use


@dataclass(frozen=True, eq=False)
class Choices:
    settings: Reals
    values: Complexes
    """(N, C), NaN for a setting that must not be chosen."""

    @classmethod
    def of(cls, settings: Reals, values: Complexes, analog: bool) -> Self:
        """An analog shifter may also be set between its measured settings, never beyond them."""
        parts = _ANALOG_CHOICES // len(settings)
        if analog and parts > 1 and len(settings) > 2:
            place = np.arange((len(settings) - 1) * parts + 1) / parts
            fine = np.interp(place, np.arange(len(settings)), settings)
            digits = 5 - int(np.floor(np.log10(np.ptp(settings))))
            fine = np.where(place % 1 == 0, fine, fine.round(digits)).clip(*settings[[0, -1]])
            fine = np.unique(fine)
            values = interpolate(settings, values[None], np.tile(fine, (len(values), 1)))[0]
            settings = fine
        # An element that was never measured radiates nothing that can be counted on.
        unmeasured = np.isnan(values).all(1, keepdims=True) & (np.arange(len(settings)) == 0)
        return cls(settings, np.where(unmeasured, 0, values))

    @cached_property
    def usable(self) -> Mask:
        size = np.abs(self.values)
        return np.asarray(size >= _FAINT * known_mean(size)[:, None])

    def nearest(self, wanted_rad: Reals) -> Indices:
        """The column whose phase is nearest, for wanted phases (..., N)."""
        columns, edges = self._sectors
        turn = 4 * np.pi * np.arange(len(columns))
        lowest = edges[:, 0]
        wanted = lowest + (wanted_rad - lowest) % (2 * np.pi)
        found = np.searchsorted((edges + turn[:, None]).ravel(), wanted + turn, "right") - 1
        return np.asarray(columns.ravel()[found])

    def picked(self, columns: Indices) -> Complexes:
        return self.values[np.arange(len(self.values)), columns]

    @cached_property
    def _sectors(self) -> tuple[Indices, Reals]:
        """Each element's columns in order of phase, and where the sector of each begins."""
        stand_in = self.usable.argmax(1)[:, None]
        columns = np.where(self.usable, np.arange(len(self.settings)), stand_in)
        phases = np.angle(np.take_along_axis(self.values, columns, 1))
        order = np.argsort(phases, axis=1, kind="stable")
        phases = np.take_along_axis(phases, order, 1)
        below = np.hstack([phases[:, -1:] - 2 * np.pi, phases[:, :-1]])
        return np.take_along_axis(columns, order, 1), (below + phases) / 2


@dataclass(frozen=True, eq=False)
class PhaseTable:
    """Wanted phase (T) to setting (N, T)."""

    target_rad: Reals
    settings: Reals
    achieved_rad: Reals

    @classmethod
    def of(cls, choices: Choices, count: int) -> Self:
        target = 2 * np.pi * np.arange(count) / count
        columns = choices.nearest(np.repeat(target[:, None], len(choices.values), 1))
        return cls(target, choices.settings[columns.T], np.angle(choices.picked(columns)).T)

    @property
    def residual_rad(self) -> Reals:
        return wrap(self.achieved_rad - self.target_rad)
