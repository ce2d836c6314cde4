"""Simulated elements with two controls. Neither is the product or the sum that a model may take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal_drivers._sim.options import Simulation

_IQ_SPREAD = 0.5  # of the stated skew and imbalance, from one element to the next
_RANGE_SPREAD = 0.04
_ANALOG_BEND = 0.3
_AM_TO_PM_RAD = 0.5  # for each neper of compression


def travel_of(settings: Reals, bits: int | None, volts: tuple[float, float]) -> Reals:
    """From 0 to 1."""
    low, high = (0, (1 << bits) - 1) if bits else volts
    return np.asarray((settings - low) / (high - low))


class _SecondControl:
    usual_feedthrough_db: float

    def __init__(self, options: Simulation, size: int) -> None:
        self._options, self._rng = options, np.random.default_rng([options.seed, 7])
        level_db = self.usual_feedthrough_db if options.feedthrough is None else options.feedthrough
        self._feedthrough = 10 ** (level_db / 20) * np.exp(2j * np.pi * self._rng.random(size))

    def _held(self, travel: Reals, elements: list[int]) -> Reals:
        """A stuck control stays a third of the way along."""
        travel = travel.copy()
        travel[elements] = 1 / 3
        return travel


class Attenuator(_SecondControl):
    """It follows the shifter, and a wave bounces between the two."""

    usual_feedthrough_db = -45.0

    def __init__(self, bench: Mapping[str, Any], options: Simulation, size: int) -> None:
        super().__init__(options, size)
        self._bits, self._volts = bench["gain_bits"], bench["gain_volts"]
        self._range_db = options.gain_range * (1 + _RANGE_SPREAD * self._rng.standard_normal(size))
        self._bounce = options.mismatch * np.exp(2j * np.pi * self._rng.random(size))
        self._step_db = options.state_gain * self._rng.standard_normal(
            (size, 1 << (self._bits or 0))
        )

    def after(self, shifter: Complexes, settings: Reals) -> Complexes:
        options = self._options
        travel = self._held(travel_of(settings, self._bits, self._volts), options.stuck_2)
        down = 1 - travel if options.gain_direction == "rises" else travel
        if self._bits:
            codes = np.rint(travel * ((1 << self._bits) - 1)).astype(int)
            loss_db = self._range_db * down + self._step_db[np.arange(len(codes)), codes]
        else:
            loss_db = self._range_db * down * (1 - _ANALOG_BEND * (1 - down))
        through = 10 ** (-loss_db / 20) * np.exp(-1j * options.gain_turn * loss_db)
        bounced = shifter * through / (1 - self._bounce * shifter**2 * down)
        return np.asarray(bounced + self._feedthrough)


class VectorModulator(_SecondControl):
    """Two paths nearly in quadrature, into one amplifier that compresses their sum."""

    usual_feedthrough_db = -30.0

    def __init__(self, bench: Mapping[str, Any], options: Simulation, size: int) -> None:
        super().__init__(options, size)
        self._bits, self._volts = bench["bits"], bench["volts"]
        skew, imbalance = 1 + _IQ_SPREAD * self._rng.standard_normal((2, size))
        quarter = np.pi / 2 if options.direction == "lead" else -np.pi / 2
        self._q_path = 10 ** (options.imbalance * imbalance / 20) * np.exp(
            1j * (quarter + options.skew * skew)
        )

    def response(self, settings: Reals) -> Complexes:
        options = self._options
        i, q = travel_of(settings, self._bits, self._volts).T
        i, q = self._held(i, options.stuck), self._held(q, [*options.stuck, *options.stuck_2])
        summed = (2 * i - 1) + self._q_path * (2 * q - 1)
        squeeze = 1 + (10 ** (options.iq_compression / 10) - 1) * np.abs(summed) ** 2
        return np.asarray(summed * squeeze ** (-(1 - 1j * _AM_TO_PM_RAD) / 2) + self._feedthrough)
