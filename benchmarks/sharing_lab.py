"""A lab's own drivers on an array with shared controls, a multiplier or a converter.

The truth here uses nothing of thzcal or its simulator. Every element has its own response, the
converter mixes real waveforms, and directivity is integrated over a grid of angles.
"""

import csv
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tomli_w

LIGHT_M_S = 299_792_458.0
FREQUENCY_HZ = 300e9
PITCH_M = LIGHT_M_S / FREQUENCY_HZ / 2
MOST_VOLTS = 10.0
_CABLE_S = 0.3e-9
_LEAKAGE = 0.01

rig = SimpleNamespace()


def toward(theta_deg, phi_deg):
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.stack(
        np.broadcast_arrays(
            np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
        ),
        -1,
    )


@dataclass
class Unit:
    """Errors are those of the shifters themselves, before any multiplier."""

    shape: tuple = (16, 16)
    shared_by: object = None
    """'column', 'row', or each element's control."""
    bits: int | None = 4
    steps: int = 32
    range_deg: float = 340.0
    multiplier: int = 1
    lead: bool = False
    lo_hz: float | None = None
    feed: tuple | None = None
    """Distance in m (None for a plane wave), theta, phi, and the exponent of its power pattern."""
    probe: tuple = (None, 0.0, 0.0)
    static_rad: float = 0.5
    state_rad: float = 0.03
    within_rad: float = 0.0
    """Of each element, apart from its control's."""
    dead: tuple = ()
    dead_bits: dict = field(default_factory=dict)
    snr_db: float = 30.0
    seed: int = 0

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        row, column = np.indices(self.shape).reshape(2, -1)
        places = np.stack([column, row, 0 * row], 1) * PITCH_M
        self.places = places - places.mean(0)
        self.control = np.arange(row.size)
        if isinstance(self.shared_by, str):
            self.control = {"column": column, "row": row}[self.shared_by]
        elif self.shared_by is not None:
            self.control = np.asarray(self.shared_by)
        count = self.count = self.control.max() + 1
        self.static = self.static_rad * rng.standard_normal(count)
        self.gain = 10 ** (0.4 * rng.standard_normal(count) / 20)
        self.gain[list(self.dead)] = 0
        self.state = self.state_rad * rng.standard_normal((count, 2 ** (self.bits or 1)))
        self.span = np.radians(self.range_deg) * (1 + 0.02 * rng.standard_normal(count))
        self.within = np.exp(1j * self.within_rad * rng.standard_normal(row.size))

    def cells(self, settings):
        """Each element's response to its control's setting."""
        settings = np.array(settings)
        if self.bits:
            for control, bit in self.dead_bits.items():
                settings[control] &= ~(1 << bit)
            phase = 2 * np.pi * settings / 2**self.bits + self.state[range(self.count), settings]
            level = 1.0
        else:
            travel = (1 + np.tanh(2 * (settings / MOST_VOLTS - 0.5)) / np.tanh(1)) / 2
            phase, level = self.span * travel, 1 - 0.15 * np.sin(np.pi * travel) ** 2
        phase = (phase if self.lead else -phase) + self.static
        return (self.gain * level * np.exp(1j * self.multiplier * phase))[
            self.control
        ] * self.within

    def way(self, distance_m, theta_deg, phi_deg, frequency_hz):
        """From each element to a point, against the array's centre."""
        k, direction = 2 * np.pi * frequency_hz / LIGHT_M_S, toward(theta_deg, phi_deg)
        if distance_m is None:
            return np.exp(1j * k * self.places @ direction)
        length = np.linalg.norm(distance_m * direction - self.places, axis=1)
        return np.exp(-1j * k * (length - distance_m)) * distance_m / length

    def lit(self, frequency_hz=FREQUENCY_HZ):
        if self.feed is None:
            return np.ones(len(self.places))
        distance_m, theta, phi, exponent = self.feed
        wave = self.way(distance_m, theta, phi, frequency_hz)
        if distance_m is None:
            return wave
        rays = distance_m * toward(theta, phi) - self.places
        cosine = rays @ toward(theta, phi) / np.linalg.norm(rays, axis=1)
        return wave * cosine ** (exponent / 2)

    @cached_property
    def _sky(self):
        count = 8 + 2 * max(self.shape)
        heights, shares = np.polynomial.legendre.leggauss(count)
        theta_deg = np.degrees(np.arccos((heights + 1) / 2))
        sky = toward(theta_deg[:, None], np.arange(3 * count) * 120 / count)
        return shares, np.exp(2j * np.pi * FREQUENCY_HZ / LIGHT_M_S * (sky @ self.places.T))

    def directivity(self, weights, beam_deg):
        """Of isotropic elements, by Gauss's rule in cos(theta). Both halves radiate alike."""
        shares, fields = self._sky
        mean = shares / 2 @ (np.abs(fields @ weights) ** 2).mean(1)
        return abs(self.way(None, *beam_deg, FREQUENCY_HZ) @ weights) ** 2 / mean

    def ideal(self, beam_deg):
        """Faultless elements, with each control at the phase that brings its sum into line."""
        sums = np.zeros(self.count, complex)
        np.add.at(sums, self.control, self.lit() * self.way(None, *beam_deg, FREQUENCY_HZ))
        return self.lit() * np.exp(-1j * np.angle(sums))[self.control]

    def loss_pct(self, settings, beam_deg):
        real = self.directivity(self.lit() * self.cells(settings), beam_deg)
        return 100 * (1 - real / self.directivity(self.ideal(beam_deg), beam_deg))

    def bench(self, folder, **sections):
        """Puts the unit on the rig, and writes its bench file. `sections` add keys."""
        rig.unit, rig.asked_hz, rig.applied = self, None, []
        shifter = {"bits": self.bits}
        if not self.bits:
            shifter = {"volts": {"min": 0, "max": MOST_VOLTS, "steps": self.steps}}
        if isinstance(self.shared_by, str):
            shifter["shared_by"] = self.shared_by
        elif self.shared_by is not None:
            rows = [f"{element},{control}" for element, control in enumerate(self.control)]
            Path(folder, "controls.csv").write_text("\n".join(["element,control", *rows]))
            shifter["shared_by"] = "controls.csv"
        shape = "{}x{}".format(*self.shape)
        document = {
            "unit": {"serial": f"U{self.seed}"},
            "array": {"shape": shape, "frequency": "300GHz", "element": "isotropic"},
            "shifter": shifter | {"multiplier": self.multiplier},
            "probe": {"direction": list(self.probe[1:])},
            "analyzer": {"driver": f"{__name__}:Analyzer"},
            "board": {"driver": f"{__name__}:Board"},
        }
        if self.probe[0]:
            document["probe"]["distance"] = f"{self.probe[0]}m"
        if self.lo_hz:
            document["converter"] = {"lo": f"{self.lo_hz}Hz"}
        if self.feed:
            document["feed"] = {"direction": list(self.feed[1:3])}
            if self.feed[0]:
                document["feed"] |= {
                    "distance": f"{self.feed[0]}m",
                    "pattern": f"cos^{self.feed[3]}",
                }
        for name, keys in sections.items():
            merged = document.get(name, {}) | keys
            document[name] = {key: value for key, value in merged.items() if value is not None}
        path = Path(folder, "bench.toml")
        path.write_text(tomli_w.dumps(document), encoding="utf-8")
        return path

    def true_losses_pct(self, folder):
        """Of each beam in a folder's beams.csv."""
        beams = {}
        with Path(folder, "beams.csv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                beam = float(row["theta_deg"]), float(row["phi_deg"])
                settings = beams.setdefault(beam, np.zeros(self.count, int if self.bits else float))
                settings[self.control[int(row["element"])]] = float(row["setting"])
        return [self.loss_pct(settings, beam) for beam, settings in beams.items()]

    def read(self, settings, enabled, tuned_hz):
        """What an analyzer shows at one point of its sweep."""
        frequency_hz = tuned_hz
        if self.lo_hz:
            frequency_hz = self.lo_hz + np.sign(FREQUENCY_HZ - self.lo_hz) * tuned_hz
        waves = self.cells(settings) * np.where(enabled, 1, _LEAKAGE)[self.control]
        at_probe = (waves * self.lit(frequency_hz)) @ self.way(*self.probe, frequency_hz) + 0.3j
        at_probe *= np.exp(-2j * np.pi * frequency_hz * _CABLE_S)
        if self.lo_hz:
            at_probe = mixed(at_probe, frequency_hz, self.lo_hz, tuned_hz)
        return at_probe + complex(*self.rng.standard_normal(2)) * 10 ** (-self.snr_db / 20) / 2**0.5


def mixed(wave, frequency_hz, lo_hz, tuned_hz):
    """The real signal times the real LO, and the Fourier coefficient of that at the IF.

    Every frequency is a whole number of GHz, so one nanosecond holds whole periods.
    """
    of_cosine, of_sine = _mixed_parts(frequency_hz, lo_hz, tuned_hz)
    return wave.real * of_cosine - wave.imag * of_sine


@cache
def _mixed_parts(frequency_hz, lo_hz, tuned_hz):
    turns = 2 * np.pi * np.arange(2048) / 2048 * 1e-9
    signals = np.stack([np.cos(frequency_hz * turns), np.sin(frequency_hz * turns)])
    return 4 * np.mean(signals * np.cos(lo_hz * turns) * np.exp(-1j * tuned_hz * turns), 1)


class Board:
    def apply(self, settings, enabled):
        if not settings.shape == enabled.shape == (rig.unit.count,):
            raise ValueError("one setting is needed for each control")
        rig.applied = [settings.copy(), enabled.copy()]

    def close(self):
        pass


class Analyzer:
    def configure(self, frequencies_hz):
        if (np.diff(frequencies_hz) <= 0).any() or (rig.unit.lo_hz and max(frequencies_hz) > 50e9):
            raise ValueError("this analyzer sweeps upward, and through a converter to 50 GHz")
        rig.asked_hz = list(frequencies_hz)
        return frequencies_hz

    def measure(self):
        return [rig.unit.read(*rig.applied, tuned_hz) for tuned_hz in rig.asked_hz]

    def close(self):
        pass


class Solved(Unit):
    """A full-wave solution from fullwave/library.py, read from far off at broadside."""

    def __init__(self, solution, **keys):
        super().__init__(solution.shape, **keys)
        self.solution, self._seen = solution, solution.toward_probe()

    def way(self, *_):
        return self._seen / np.abs(self._seen).mean()

    def loss_pct(self, settings, beam_deg):
        return 100 * self.solution.loss(self.cells(settings), beam_deg)

    def bench(self, folder, **sections):
        array = {"spacing": f"{self.solution.pitch}lambda", "element": None}
        return super().bench(folder, **sections | {"array": array | sections.get("array", {})})
