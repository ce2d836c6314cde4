"""The settings that each element can be given, and the nearest one to a phase."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, wrap
from thzcal._core.interpolation import interpolate

_ANALOG_CHOICES = 256  # steps of about 1.4 deg round a circle, which lose under 0.01%
_SETTING_DIGITS = 6  # significant ones of the span, so that text files hold a setting exactly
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
            fine = _subdivided(settings, parts)
            values = interpolate(settings, values[None], np.tile(fine, (len(values), 1)))[0]
            settings = fine
        # An element that was never measured radiates nothing that can be counted on.
        unmeasured = np.isnan(values).all(1, keepdims=True) & (np.arange(len(settings)) == 0)
        return cls(settings, np.where(unmeasured, 0, values))

    @cached_property
    def usable(self) -> Mask:
        size = np.abs(self.values)
        return np.asarray(size >= _FAINT * known_mean(size)[:, None])

    @cached_property
    def stand_ins(self) -> Indices:
        """(N, C): each state itself, or a usable one in its place."""
        first_usable = self.usable.argmax(1)[:, None]
        return np.where(self.usable, np.arange(len(self.settings)), first_usable)

    def nearest(self, wanted_rad: Reals) -> Indices:
        """The usable state whose phase is nearest round the circle, for wanted phases (..., N)."""
        states, starts_rad = self._sectors
        first_rad = starts_rad[:, 0]
        wanted_rad = first_rad + (wanted_rad - first_rad) % (2 * np.pi)
        # With the elements' sectors laid two turns apart, one sorted search serves them all.
        apart_rad = 4 * np.pi * np.arange(len(states))
        in_a_row = (starts_rad + apart_rad[:, None]).ravel()
        sector = np.searchsorted(in_a_row, wanted_rad + apart_rad, "right") - 1
        return np.asarray(states.ravel()[sector])

    def picked(self, states: Indices) -> Complexes:
        """The values of one state (..., N) for each element."""
        return self.values[np.arange(len(self.values)), states]

    @cached_property
    def _sectors(self) -> tuple[Indices, Reals]:
        """Each element's states in order of phase, and the phase from which each is the nearest.

        That is halfway from the one before.
        """
        states = self.stand_ins
        phases = np.angle(np.take_along_axis(self.values, states, 1))
        order = np.argsort(phases, axis=1, kind="stable")
        phases = np.take_along_axis(phases, order, 1)
        before = np.hstack([phases[:, -1:] - 2 * np.pi, phases[:, :-1]])
        return np.take_along_axis(states, order, 1), (before + phases) / 2


def _subdivided(settings: Reals, parts: int) -> Reals:
    """The settings themselves, and rounded ones that cut each step into equal parts."""
    place = np.arange((len(settings) - 1) * parts + 1) / parts
    fine = np.interp(place, np.arange(len(settings)), settings)
    decimals = _SETTING_DIGITS - 1 - int(np.floor(np.log10(np.ptp(settings))))
    fine = np.where(place % 1 == 0, fine, fine.round(decimals))
    return np.unique(fine.clip(settings[0], settings[-1]))


@dataclass(frozen=True, eq=False)
class PhaseTable:
    """Wanted phase (T) to setting (N, T)."""

    target_rad: Reals
    settings: Reals
    achieved_rad: Reals

    @classmethod
    def of(cls, choices: Choices, count: int) -> Self:
        target = 2 * np.pi * np.arange(count) / count
        states = choices.nearest(np.repeat(target[:, None], len(choices.values), 1))
        return cls(target, choices.settings[states.T], np.angle(choices.picked(states)).T)

    @property
    def residual_rad(self) -> Reals:
        return wrap(self.achieved_rad - self.target_rad)
