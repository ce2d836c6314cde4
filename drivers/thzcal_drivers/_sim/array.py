"""A simulated array: the truth, which tests may read and the analysis never does.

It shares no physics with the analysis, so that a mistake cannot cancel between the two.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.options import validated
from thzcal_drivers._sim.dipoles import CoupledDipoles
from thzcal_drivers._sim.options import Simulation
from thzcal_drivers._sim.second_control import Attenuator, VectorModulator

_ELEMENT_LEVEL = 0.01
_WEAK = 0.25
_RIPPLES = np.arange(1, 5)


def from_db(level_db: Any) -> Any:
    return 10 ** (level_db / 20)


class SimulatedArray:
    level = _ELEMENT_LEVEL

    def __init__(self, bench: Mapping[str, Any]) -> None:
        self.options = options = validated(Simulation, bench["simulation"], "simulation")
        self.control = np.asarray(bench.get("controls", range(len(bench["positions_m"]))))
        """Each element's. All else here is of the controls, which may be fewer."""
        self.size = size = int(self.control.max()) + 1
        self._multiplier = bench.get("multiplier", 1)
        self._bits, self._volts, self._centre_hz = (
            bench["bits"],
            bench["volts"],
            bench["frequency_hz"],
        )
        kind = bench.get("kind")
        self.settings_shape = (size, 2) if kind else (size,)
        self._attenuator = Attenuator(bench, options, size) if kind == "gain" else None
        self._modulator = VectorModulator(bench, options, size) if kind == "iq" else None
        self._check()
        self.dipoles: CoupledDipoles | None = None
        if options.antenna == "dipoles":
            self.dipoles = CoupledDipoles(bench["positions_m"], self._centre_hz)
        self._sign = 1 if options.direction == "lead" else -1
        rng = np.random.default_rng([options.seed, 0])
        element = np.arange(size)
        static = rng.uniform(-np.pi, np.pi, size)
        if options.static != "uniform":
            static = options.static * rng.standard_normal(size)
        columns = bench["shape"][1] if bench["shape"] else size
        static += options.row * rng.standard_normal(size)[element // columns]
        static += options.chip * rng.standard_normal(size)[element // options.chip_size]
        static += options.aged * rng.standard_normal(size) + rng.uniform(-np.pi, np.pi)
        self._gain = (
            self.level
            * from_db(options.gain * rng.standard_normal(size))
            * self._multiplied(static)
        )
        apart = np.random.default_rng([options.seed, 14]).standard_normal(len(self.control))
        self.within = np.exp(1j * options.within * apart)
        """Each element's own error, apart from its control's."""
        self._gain[options.weak] *= _WEAK
        self._gain[options.dead] = 0
        self.delay_s = options.delay_spread * rng.standard_normal(size)
        self._range_rad = options.range * (1 + options.range_spread * rng.standard_normal(size))
        self._stuck_at = rng.random(size)
        if self._bits:
            self._states = self._digital_states(rng)
            self._with_gain = self._gain[:, None] * self._states
            self._row_starts = element << self._bits
        else:
            self._ripple = rng.standard_normal((2, size, len(_RIPPLES))) * np.sqrt(
                2 / len(_RIPPLES)
            )
            self._ripple_phase = rng.uniform(0, 2 * np.pi, self._ripple.shape)

    def response(self, settings: Reals, frequency_hz: float | None = None) -> Complexes:
        """Each control's true response at its port, with no probe, cable or noise."""
        offset_hz = (frequency_hz or self._centre_hz) - self._centre_hz
        if self._modulator:
            at_centre = self._gain * self._modulator.response(settings)
        elif self._attenuator:
            shape = self._attenuator.after(self._shifter(settings[:, 0]), settings[:, 1])
            at_centre = self._gain * shape
        elif self._bits:
            at_centre = self._with_gain.take(self._places(settings))
        else:
            at_centre = self._gain * self._shifter(settings)
        if not offset_hz:
            return np.asarray(at_centre)
        return np.asarray(at_centre * np.exp(-2j * np.pi * offset_hz * self.delay_s))

    def _multiplied(self, phase_rad: Reals) -> Complexes:
        """The Mth harmonic of cos(wt + phase) is cos(M wt + M phase)."""
        return np.asarray(np.exp(1j * self._multiplier * phase_rad))

    def _shifter(self, settings: Reals) -> Complexes:
        if self._bits:
            return np.asarray(self._states.take(self._places(settings)))
        return self._analog(self.travel(settings))

    def _places(self, settings: Reals) -> Indices:
        """Of each element's code, in a table of all their states."""
        codes = np.asarray(settings, int)
        if np.bitwise_or.reduce(codes, None) >> self._bits:
            raise IndexError(f"a code does not fit in {self._bits} bits")
        return np.asarray(self._row_starts + codes)

    def travel(self, settings: Reals) -> Reals:
        """Each element's first setting as a share of its range."""
        settings = settings[:, 0] if np.ndim(settings) == 2 else settings
        low, high = (0, 1 << self._bits) if self._bits else self._volts
        return np.asarray((settings - low) / (high - low))

    def _check(self) -> None:
        options = self.options
        coded = [*options.bad_states, *options.dead_bits, *options.swapped_bits]
        named = [*options.dead, *options.stuck, *options.weak, *(entry[0] for entry in coded)]
        named += options.stuck_2
        if options.stuck_2 and not (self._attenuator or self._modulator):
            raise InputError("simulation.stuck_2: these elements have no second control")
        if coded and self._modulator:
            raise InputError("simulation: bad states and bits are for phase shifters, not I and Q")
        if any(not 0 <= element < self.size for element in named):
            kind = "controls" if self.size < len(self.control) else "elements"
            raise InputError(f"simulation: {kind} count from 0 to {self.size - 1}")
        bits = [bit for entry in (*options.dead_bits, *options.swapped_bits) for bit in entry[1:]]
        count = self._bits or 0
        if any(not 0 <= b < count for b in bits) or any(
            not count or not 0 <= c < 1 << count for _, c in options.bad_states
        ):
            raise InputError("simulation: a bad state or bit names one that the shifter lacks")

    def _digital_states(self, rng: np.random.Generator) -> Complexes:
        options, count = self.options, 1 << self._bits
        phase_error, gain_error = rng.standard_normal((2, self.size, count))
        nominal = 2 * np.pi * np.arange(count) / count
        level_db = (
            options.state_gain * gain_error - options.loss_variation * np.sin(nominal / 2) ** 2
        )
        states = from_db(level_db) * self._multiplied(
            self._sign * nominal + options.state * phase_error
        )
        codes = np.arange(count)
        for element, code in options.bad_states:
            states[element, code] *= 1j
        for element, bit in options.dead_bits:
            states[element] = states[element, codes & ~(1 << bit)]
        for element, a, b in options.swapped_bits:
            unlike = (codes >> a & 1) != (codes >> b & 1)
            states[element] = states[element, np.where(unlike, codes ^ (1 << a) ^ (1 << b), codes)]
        for element in options.stuck:
            states[element] = states[element, int(self._stuck_at[element] * count)]
        return np.asarray(states)

    def _analog(self, travel: Reals) -> Complexes:
        options = self.options
        travel = travel.copy()
        travel[options.stuck] = self._stuck_at[options.stuck]
        waves = np.cos(np.pi * _RIPPLES * travel[:, None] + self._ripple_phase)
        phase_error, gain_error = (self._ripple * waves).sum(-1)
        if options.curve:
            volts, level_db, phase_deg = np.array(sorted(options.curve)).T
            at = self._volts[0] + travel * (self._volts[1] - self._volts[0])
            phase = np.interp(at, volts, np.unwrap(np.radians(phase_deg)))
            level_db = np.interp(at, volts, level_db - level_db.mean())
        else:
            bent = travel - options.nonlinearity * np.sin(2 * np.pi * travel) / (2 * np.pi)
            phase = self._sign * self._range_rad * bent
            level_db = -options.loss_variation * np.sin(np.pi * bent) ** 2
        level_db = level_db + options.state_gain * gain_error
        return np.asarray(from_db(level_db) * self._multiplied(phase + options.state * phase_error))
