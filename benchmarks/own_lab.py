"""A made-up unit behind a lab's own driver classes, and what is really true of it.

It shares nothing with thzcal or its simulator. The tests use this too.
"""

import csv
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tomli_w

import thzcal
from truth import LIGHT_M_S, directivity, toward
from undrawn import without_report

FREQUENCY_HZ = 300e9
_BACKGROUND, _LEAKAGE = 0.3j, 0.018
_DRIFT_RAD, _JITTER_RAD = np.radians(0.01), np.radians(0.3)  # for each reading
_present = []


@dataclass
class Unit:
    """A square array at half a wavelength. With `bits` None it is analog, from 0 to 10 V."""

    side: int = 16
    bits: int | None = 6
    seed: int = 0
    static_rad: float | None = None
    """None is all round the circle."""
    state_deg: float = 5.0
    gain_db: float = 0.5
    state_db: float = 0.3
    """Both RMS: of each element's level, and of each state's."""
    snr_db: float = 25.0
    turns: float = -1.0
    """Of phase over the whole range; a negative count lags."""
    bend: float = 0.0
    dip_db: float = 0.0
    pace: float = 0.0
    """The RMS share by which the elements' ranges differ."""
    wiring: Callable = lambda codes: codes
    """The codes (N) that the shifters really get."""
    scale: dict = field(default_factory=dict)
    """Factors on some elements."""
    wild: tuple = ()
    """The numbers of readings that are far out."""
    breaks_at: int | None = None
    readings: int = 0

    def __post_init__(self):
        self.size, self.rng = self.side**2, np.random.default_rng([self.seed, 15])
        normal = self.rng.standard_normal
        static = self.rng.uniform(-np.pi, np.pi, self.size)
        if self.static_rad is not None:
            static = self.static_rad * normal(self.size)
        self.gain = 10 ** (self.gain_db * normal(self.size) / 20) * np.exp(1j * static)
        self.gain[list(self.scale)] *= list(self.scale.values())
        self.range_rad = 2 * np.pi * self.turns * (1 + self.pace * normal(self.size))
        # Each code errs by itself. A voltage's errors are waves of up to two periods.
        count = 1 << self.bits if self.bits else 8
        self.errors = np.radians(self.state_deg) * (1j * normal((self.size, count)))
        self.errors += self.state_db / 8.686 * normal((self.size, count))

    def response(self, settings):
        if self.bits:
            codes = self.wiring(np.asarray(settings, int))
            travel, error = codes / (1 << self.bits), self.errors[np.arange(self.size), codes]
        else:
            travel = np.asarray(settings) / 10
            angles = np.pi * travel[:, None] * np.arange(1, 5)
            error = (self.errors * np.hstack([np.cos(angles), np.sin(angles)])).sum(1) / 2
        travel = travel - self.bend * np.sin(2 * np.pi * travel) / (2 * np.pi)
        level = 10 ** (-self.dip_db * np.sin(np.pi * travel) ** 2 / 20)
        return self.gain * level * np.exp(1j * self.range_rad * travel + error)

    def loss_pct(self, beam_deg, settings):
        """Of isotropic elements."""
        row, column = np.divmod(np.arange(self.size), self.side)
        half_waves = np.stack([column, row, 0 * row], 1)
        seen = (half_waves * LIGHT_M_S / FREQUENCY_HZ / 2, FREQUENCY_HZ, toward(*beam_deg))
        ideal = np.exp(-1j * np.pi * half_waves @ seen[2])
        return 100 * (1 - directivity(self.response(settings), *seen) / directivity(ideal, *seen))

    def sigma_rad(self, without=()):
        """Of a digital unit."""
        codes = np.arange(1 << self.bits)
        each = np.stack([self.response(np.full(self.size, code)) for code in codes], 1)
        nominal = np.sign(self.turns) * 2 * np.pi * codes / len(codes)
        phasors = np.delete(np.exp(1j * (np.angle(each) - nominal)), list(without), 0)
        errors = np.angle(phasors * phasors.sum().conj())
        return np.sqrt((errors**2).sum() / (errors.size - 1))

    def reading(self, field):
        self.readings += 1
        if self.readings == self.breaks_at:
            raise KeyboardInterrupt
        noise = complex(*self.rng.standard_normal(2)) * 10 ** (-self.snr_db / 20) / np.sqrt(2)
        turn = _DRIFT_RAD * self.readings + _JITTER_RAD * self.rng.standard_normal()
        wild = 3 * self.side * (self.readings in self.wild)
        return 0.01 * ((field + _BACKGROUND) * np.exp(1j * turn) + noise + wild)


class Board:
    def apply(self, settings, enabled):
        unit = _present[0]
        unit.field = unit.response(settings) @ np.where(enabled, 1, _LEAKAGE)

    def close(self):
        pass


class Analyzer:
    def configure(self, frequencies_hz):
        return frequencies_hz

    def measure(self):
        return [_present[0].reading(_present[0].field)]

    def close(self):
        pass


class PowerMeter(Analyzer):
    power_only = True

    def measure(self):
        return np.abs(super().measure()) ** 2


def put_on_bench(unit, path, *changes):
    """Write a bench file for it, with sections changed. None removes a key."""
    _present[:] = [unit]
    shape, volts = f"{unit.side}x{unit.side}", {"min": 0, "max": 10, "steps": 32}
    sections = {
        "array": {"shape": shape, "frequency": "300GHz", "element": "isotropic"},
        "shifter": {"bits": unit.bits} if unit.bits else {"volts": volts},
        "analyzer": {"driver": f"{__name__}:Analyzer"},
        "board": {"driver": f"{__name__}:Board"},
        "method": {"name": "quick"},
    }
    for change in changes:
        for name, keys in change.items():
            merged = sections.get(name, {}) | keys
            sections[name] = {key: value for key, value in merged.items() if value is not None}
    Path(path).write_text(tomli_w.dumps(sections), encoding="utf-8")
    return path


def true_loss_pct(unit, folder):
    """Of the worst beam in a results folder's beams.csv."""
    beams = {}
    with Path(folder, "beams.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            beam_deg = (float(row["theta_deg"]), float(row["phi_deg"]))
            beams.setdefault(beam_deg, []).append(float(row["setting"]))
    return max(unit.loss_pct(beam_deg, settings) for beam_deg, settings in beams.items())


def calibrated(unit, *changes):
    """The result, and the true loss."""
    with tempfile.TemporaryDirectory() as folder, without_report():
        bench = put_on_bench(unit, Path(folder, "bench.toml"), *changes)
        return thzcal.calibrate(bench, Path(folder, "out")), true_loss_pct(
            unit, Path(folder, "out")
        )
