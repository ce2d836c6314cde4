"""What an analyzer sees of a simulated array: through the air, with drift and noise."""

import cmath
from collections.abc import Mapping
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals
from thzcal._base.units import SPEED_OF_LIGHT_M_S
from thzcal_drivers._sim.array import SimulatedArray, from_db
from thzcal_drivers._sim.detector import SimulatedDetector
from thzcal_drivers._sim.feed import SimulatedFeed

_DRIFT_READINGS = 1000
_STRAY_TURN_RAD = np.array([70.0, 40.0, 25.0])  # of the stray path, per unit of direction cosine


def _toward(direction_deg: tuple[float, float]) -> Reals:
    theta, phi = np.radians(direction_deg)
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


class SimulatedBench:
    def __init__(self, bench: Mapping[str, Any]) -> None:
        self.array = SimulatedArray(bench)
        self._bench, self._options = bench, self.array.options
        self._rng = np.random.default_rng([self._options.seed, 1])
        turns = np.exp(2j * np.pi * self._rng.random(self.array.size + 1))
        self._background = self.array.level * from_db(self._options.background) * turns[0]
        self._leak = from_db(self._options.leakage) * turns[1:]
        self.settings: Reals = np.zeros(self.array.settings_shape)
        self.enabled: Mask = np.zeros(self.array.size, bool)
        self.readings = 0
        self._detector = SimulatedDetector(self._options, self.array.level)
        self._wandered = 0.0
        self._frequency_hz: Reals = np.zeros(0)
        self._paths: Complexes = np.zeros(0)
        self._reflected: Complexes = np.zeros(0)
        self._cable: Complexes = np.zeros(0)
        self._previous: Complexes | None = None
        self.direction_deg: tuple[float, float] = bench["probe_direction_deg"]
        self._moves_rng = np.random.default_rng([self._options.seed, 2])
        self._move_phase_rad = 0.0
        self.feed = SimulatedFeed(bench, self._options, self.array.level)

    def look_from(self, direction_deg: tuple[float, float]) -> None:
        """Move the probe. Cables bend, and the stray path changes its length."""
        shift = _toward(direction_deg) - _toward(self.direction_deg)
        self._background *= np.exp(1j * shift @ _STRAY_TURN_RAD)
        self.direction_deg, self._frequency_hz = direction_deg, np.zeros(0)
        if self._options.move_phase == "uniform":
            self._move_phase_rad = self._moves_rng.uniform(-np.pi, np.pi)
        else:
            self._move_phase_rad = self._options.move_phase * self._moves_rng.standard_normal()

    def read(self, tuned_hz: Reals) -> Complexes:
        """What an analyzer shows at its own frequencies.

        A mixer leaves e^{j(w - w_lo)t}. Where that turns backward, the analyzer locks to its twin
        at the positive frequency, which is the conjugate.
        """
        lo_hz = self._bench.get("lo_hz", 0)
        if lo_hz < self._bench["frequency_hz"]:
            return self._field(lo_hz + tuned_hz)
        return self._field(lo_hz - tuned_hz).conj()

    def _tune(self, frequency_hz: Reals) -> None:
        """Work out what no setting changes: each control's paths, fixed reflections, the cable."""
        paths = self._path_matrix(frequency_hz) * self.feed.light(frequency_hz)
        self._paths = np.zeros((len(frequency_hz), self.array.size), complex)
        np.add.at(self._paths.T, self.array.control, (paths * self.array.within).T)
        self._reflected = self.feed.fixed_reflection * paths.sum(1)
        offset_hz = frequency_hz - self._bench["frequency_hz"]
        self._cable = np.exp(-2j * np.pi * self._options.delay * offset_hz)
        self._frequency_hz, self._previous = frequency_hz.copy(), None

    def _field(self, frequency_hz: Reals) -> Complexes:
        options, rng = self._options, self._rng
        if frequency_hz.tobytes() != self._frequency_hz.tobytes():
            self._tune(frequency_hz)
        weights = self.array.response(self.settings)
        if np.count_nonzero(self.enabled) < len(self.enabled):
            weights *= np.where(self.enabled, 1, self._leak)
        if options.crosstalk:
            weights *= np.exp(1j * options.crosstalk * np.roll(self.array.travel(self.settings), 1))
        field = settled = self._paths @ weights + self._reflected + self._background
        if options.unsettled and self._previous is not None:
            field = field + options.unsettled * (self._previous - field)
        self._previous = settled
        if options.compression:
            usual = self.array.level * np.sqrt(len(self.array.control))
            field = field / (1 + options.compression * np.abs(field / usual) ** 2)

        along = self.readings / _DRIFT_READINGS
        step, shake, flicker = rng.standard_normal(3).tolist()
        self._wandered += options.wander * step / _DRIFT_READINGS**0.5
        phase = options.drift * along + self._wandered + options.jitter * shake
        phase += self._move_phase_rad
        if options.random_phase:
            phase = rng.uniform(0, 2 * np.pi)
        gain = from_db(options.gain_drift * along + options.gain_jitter * flicker)
        noise = rng.standard_normal(2 * len(field)).view(complex)
        each_part = self.array.level * from_db(-options.snr) / 2**0.5
        field = field * self._cable * cmath.rect(gain, phase) + each_part * noise
        if self.readings in options.wild:
            field = field + 3 * max(np.abs(field).max(), self.array.level) * np.exp(
                2j * np.pi * rng.random()
            )
        self.readings += 1
        return np.asarray(field)

    def read_power(self, frequency_hz: Reals) -> Reals:
        return self._detector.read(self.read(frequency_hz))

    def _path_matrix(self, frequency_hz: Reals) -> Complexes:
        """(F, N): each element's own delay, and its way to the probe."""
        positions, distance = self._bench["positions_m"], self._bench["probe_distance_m"]
        toward = _toward(self.direction_deg)
        extra_m, spreading, rays = -(positions @ toward), 1.0, toward
        if distance:
            probe = distance * toward + [*self._options.probe_offset, 0]
            way_m = np.sqrt(((probe - positions) ** 2).sum(1))
            extra_m, spreading = way_m - distance, distance / way_m
            rays = (probe - positions) / way_m[:, None]
        in_air = np.outer(frequency_hz, extra_m / SPEED_OF_LIGHT_M_S)
        in_feed = np.outer(
            frequency_hz - self._bench["frequency_hz"], self.array.delay_s[self.array.control]
        )
        dipoles = self.array.dipoles
        if dipoles is None:
            return np.asarray(spreading * np.exp(-2j * np.pi * (in_air + in_feed)))
        paths = spreading * np.exp(-2j * np.pi * in_air)
        seen = [dipoles.seen(f, rays, path) for f, path in zip(frequency_hz, paths, strict=True)]
        return np.asarray(seen * np.exp(-2j * np.pi * in_feed))
