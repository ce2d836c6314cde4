"""A solved array on a stage, behind a lab's own three classes. Each move adds an unknown phase."""

import csv
import tempfile
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tomli_w

import thzcal
from fullwave.bench import SNR_DB
from fullwave.solution import Solution, frame
from undrawn import without_report

_LEAKAGE = 0.018
_BACKGROUND = 0.3


@dataclass
class Rig:
    solution: Solution
    responses: np.ndarray
    """(N, settings): the waves that each element's shifter sends."""
    rng: np.random.Generator
    wiring: np.ndarray | None = None
    """Entry n is the index of the setting that drives element n."""
    inverted: bool = False
    power_only: bool = False
    snr_db: float = SNR_DB
    jitter_deg: float = 0.0
    distance: float | None = None
    """Of the probe, in wavelengths."""
    reaches: object = lambda theta_deg, phi_deg: True
    spoil: object = lambda rig, field: field
    """Stands between the field and the receiver."""
    direction_deg: tuple = (0.0, 0.0)
    readings: int = 0
    moves: list = field(default_factory=list)

    def look_from(self, direction_deg):
        solution = self.solution
        toward = solution.toward_probe(direction_deg) / np.abs(solution.toward_probe()).mean()
        if self.distance:
            out = frame(*direction_deg)[0]
            way = np.linalg.norm(self.distance * out - solution.positions, axis=1)
            extra = way - self.distance + solution.positions @ out
            toward = toward * np.exp(-2j * np.pi * extra) * self.distance / way
        turn, stray = np.exp(2j * np.pi * self.rng.random(2))
        self.toward, self.background = toward * turn, _BACKGROUND * stray
        self.direction_deg = direction_deg

    def waves(self, settings):
        """For the settings that the board is given."""
        return self.responses[np.arange(self.solution.size), self.to_elements(settings)]

    def to_elements(self, values):
        return values if self.wiring is None else values[self.wiring]

    def read(self):
        on = np.where(self.to_elements(self.enabled), 1, _LEAKAGE)
        value = self.spoil(self, (self.waves(self.settings) * on) @ self.toward + self.background)
        value *= np.exp(1j * np.radians(self.jitter_deg) * self.rng.standard_normal())
        value += complex(*self.rng.standard_normal(2)) * 10 ** (-self.snr_db / 20) / np.sqrt(2)
        self.readings += 1
        if self.power_only:
            return abs(value) ** 2
        return 0.01 * (np.conj(value) if self.inverted else value)


_in_use = []


class Board:
    def apply(self, settings, enabled):
        _in_use[-1].settings, _in_use[-1].enabled = settings, enabled

    def close(self):
        pass


class Analyzer:
    def __init__(self):
        self.power_only = _in_use[-1].power_only

    def configure(self, frequencies_hz):
        return frequencies_hz

    def measure(self):
        return [_in_use[-1].read()]

    def close(self):
        pass


class Stage:
    def reaches(self, theta_deg, phi_deg):
        return _in_use[-1].reaches(theta_deg, phi_deg)

    def move(self, theta_deg, phi_deg):
        _in_use[-1].moves.append((theta_deg, phi_deg))
        _in_use[-1].look_from((theta_deg, phi_deg))

    def close(self):
        pass


def write_bench(rig, path, staged=True, **changes):
    """`changes` are further keys, by section. The rig is then the one that the classes drive."""
    solution = rig.solution
    array = {"shape": "{}x{}".format(*solution.shape), "spacing": f"{solution.pitch}lambda"}
    sections = {
        "array": array | {"frequency": "300GHz"},
        "shifter": {"bits": rig.responses.shape[1].bit_length() - 1},
        "analyzer": {"driver": f"{__name__}:Analyzer"},
        "board": {"driver": f"{__name__}:Board"},
    }
    if staged:
        sections["positioner"] = {"driver": f"{__name__}:Stage"}
    for name, keys in changes.items():
        sections[name] = sections.get(name, {}) | keys
    path.write_text(tomli_w.dumps(sections), encoding="utf-8")
    _in_use[:] = [rig]
    rig.look_from((0.0, 0.0))
    return path


def calibrated(rig, folder=None, staged=True, **changes):
    """The result, with the worst beam's true loss added as `true_pct`. No report is drawn."""
    with (
        nullcontext(folder) if folder else tempfile.TemporaryDirectory() as place,
        without_report(),
    ):
        bench = write_bench(rig, Path(place, "bench.toml"), staged, **changes)
        result = thzcal.calibrate(bench, Path(place, "out"), overwrite=True)
        with Path(place, "out", "beams.csv").open(encoding="utf-8") as file:
            settings = np.array([int(row["setting"]) for row in csv.DictReader(file)])
    settings = settings.reshape(-1, rig.solution.size)
    if stated := changes.get("array", {}).get("wiring"):
        settings = settings[:, np.argsort(stated)]
    losses = [
        rig.solution.loss(rig.waves(codes), (beam["theta_deg"], beam["phi_deg"]))
        for beam, codes in zip(result["beams"], settings, strict=True)
    ]
    return result | {"true_pct": 100 * max(losses)}


def snaked(shape):
    order = np.arange(shape[0] * shape[1]).reshape(shape)
    order[1::2] = order[1::2, ::-1]
    return order.ravel()


def swapped(rng, size):
    order, pair = np.arange(size), rng.choice(size, 2, replace=False)
    order[pair] = pair[::-1]
    return order
