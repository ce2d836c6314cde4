"""A solved array on a positioner, as a lab's own drivers would show it. Nothing here uses thzcal.

Each move adds an unknown phase to all that is read, and turns the stray path by another.
"""

import csv
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tomli_w

from fullwave.solution import Solution, frame

FREQUENCY_HZ = 300e9
_WAVELENGTH_MM = 299.792458 / 300


def front_half(theta_deg, phi_deg):
    return theta_deg <= 90


def one_axis(theta_deg, phi_deg):
    return theta_deg <= 80 and (theta_deg == 0 or phi_deg in (0, 180))


def cone(most_deg):
    return lambda theta_deg, phi_deg: theta_deg <= most_deg


@dataclass(eq=False)
class Chamber:
    solution: Solution
    responses: np.ndarray
    """(N, settings): the waves sent to the ports."""
    rng: np.random.Generator
    reaches: object = front_half
    can_switch_off: bool = False
    snr_db: float = 35
    stray_db: float = -25
    """Both against one element toward broadside."""
    stray_turn: float | None = None
    """With a value, the stray path keeps step with the array, and its phase is this many times the
    probe's angle from broadside in the plane of x."""
    distance_mm: float | None = None
    drift_db: float = 0.0
    """Of the gain, for each 1,000 readings."""
    miss_deg: float = 0.0
    """By how much the stage may stop aside. It reports where it is."""
    power_offset: float | None = None
    """With a value, a power meter reads, and adds this many times one element's power."""
    spoil: object = None
    """Given the count of readings and a reading, it gives the reading to report."""

    def __post_init__(self):
        self.readings, self.path = 0, []
        broadside = self._ludwig(0, 0)
        self._probe = np.linalg.svd(broadside, full_matrices=False)[0][:, 0].conj()
        self._level = np.abs(self._probe @ broadside).mean()
        self._leakage = 0.018 * np.exp(2j * np.pi * self.rng.random(self.solution.size))
        self._arrive(0, 0)

    def turn_probe(self):
        """To the polarisation that it did not take."""
        self._probe = np.array([-self._probe[1], self._probe[0]]).conj()

    def _ludwig(self, theta_deg, phi_deg):
        """(2, N): the x and y components of Ludwig's third definition."""
        cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        return np.array([[cos, -sin], [sin, cos]]) @ self.solution.patterns(theta_deg, phi_deg)

    def toward(self, theta_deg, phi_deg):
        """(N): what the probe reads of each port. Each element sees a near probe its own way."""
        if self.distance_mm is None:
            return self._probe @ self._ludwig(theta_deg, phi_deg) / self._level
        distance, places = self.distance_mm / _WAVELENGTH_MM, self.solution.positions
        rays = distance * frame(theta_deg, phi_deg)[0] - places
        ways = np.linalg.norm(rays, axis=1)
        rays /= ways[:, None]
        angles = np.degrees([np.arccos(rays[:, 2].clip(-1, 1)), np.arctan2(rays[:, 1], rays[:, 0])])
        far = np.array([self._probe @ self._ludwig(*a)[:, n] for n, a in enumerate(angles.T)])
        path = np.exp(-2j * np.pi * (ways + (rays * places).sum(1))) * distance / ways
        return far * path / self._level

    def _arrive(self, theta_deg, phi_deg):
        self._fields = self.toward(theta_deg, phi_deg)
        self._common, self._stray = np.exp(2j * np.pi * self.rng.random(2))
        if self.stray_turn is not None:
            angle_rad = np.arcsin(frame(theta_deg, phi_deg)[0][0])
            self._stray = np.exp(1j * (1 + self.stray_turn * angle_rad))

    def move(self, theta_deg, phi_deg):
        assert self.reaches(theta_deg, phi_deg)
        self.path.append((theta_deg, phi_deg))
        theta_deg = min(theta_deg + self.miss_deg * self.rng.uniform(-1, 1), 90)
        self._arrive(theta_deg, phi_deg)
        return theta_deg, phi_deg

    def apply(self, settings, enabled):
        self._waves = self.waves(settings) * np.where(enabled, 1, self._leakage)

    def waves(self, settings):
        return self.responses[np.arange(len(settings)), settings]

    def measure(self):
        field = self._waves @ self._fields + 10 ** (self.stray_db / 20) * self._stray
        field *= self._common * 10 ** (self.drift_db * self.readings / 1000 / 20)
        field += complex(*self.rng.standard_normal(2)) * 10 ** (-self.snr_db / 20) / np.sqrt(2)
        self.readings += 1
        if self.spoil:
            field = self.spoil(self.readings, field)
        return [
            0.01 * (field if self.power_offset is None else abs(field) ** 2 + self.power_offset)
        ]

    @property
    def drivers(self):
        """As keywords of a live job."""
        closing = {"close": lambda: None}
        return {
            "analyzer": SimpleNamespace(
                configure=lambda frequencies_hz: frequencies_hz,
                measure=self.measure,
                power_only=self.power_offset is not None,
                **closing,
            ),
            "board": SimpleNamespace(apply=self.apply, **closing),
            "positioner": SimpleNamespace(move=self.move, reaches=self.reaches, **closing),
        }

    def write_bench(self, path, **changes):
        """`changes` are further keys, by section."""
        shape, bits = self.solution.shape, self.responses.shape[1].bit_length() - 1
        sections = {
            "array": {
                "shape": "{}x{}".format(*shape),
                "spacing": f"{self.solution.pitch}lambda",
                "frequency": f"{FREQUENCY_HZ:g}Hz",
            },
            "shifter": {"bits": bits, "can_switch_off": self.can_switch_off},
            "probe": {"distance": f"{self.distance_mm}mm"} if self.distance_mm else {},
            "analyzer": {"driver": "sim"},
            "board": {"driver": "sim"},
        }
        for name, keys in changes.items():
            sections[name] = sections.get(name, {}) | keys
        Path(path).write_text(tomli_w.dumps(sections), encoding="utf-8")
        return path

    def beam_waves(self, folder):
        """By direction: the waves that the tables in a folder truly send."""
        with Path(folder, "beams.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        each = np.reshape(rows, (-1, self.solution.size))
        return {
            (float(beam[0]["theta_deg"]), float(beam[0]["phi_deg"])): self.waves(
                [int(row["setting"]) for row in beam]
            )
            for beam in each
        }

    def cut_errors_db(self, tables, sheet, down_to_db=-15, column="measured_db"):
        """A column of cuts.csv less the truth, wherever that is this near to its peak."""
        rows, errors = np.genfromtxt(sheet, delimiter=",", names=True), []
        for (theta, phi), waves in self.beam_waves(tables).items():
            cut = rows[(rows["beam_theta_deg"] == theta) & (rows["beam_phi_deg"] == phi)]
            if cut.size:
                fields = [self.toward(row["theta_deg"], row["phi_deg"]) @ waves for row in cut]
                true_db = 20 * np.log10(np.abs(fields) / np.abs(fields).max() + 1e-9)
                errors += list((cut[column] - true_db)[true_db >= down_to_db])
        return np.array(errors)

    def beam_errors(self, tables, result):
        """For each beam of a calibration, how far its directivity (dB) and loss (%) are out."""
        waves, errors = self.beam_waves(tables), []
        for beam in result["beams"]:
            toward = beam["theta_deg"], beam["phi_deg"]
            true_dbi = 10 * np.log10(self.solution.directivity(waves[toward], toward))
            true_pct = 100 * self.solution.loss(waves[toward], toward)
            errors.append((beam["directivity_dbi"] - true_dbi, beam["loss_pct"] - true_pct))
        return np.array(errors).T
