"""A whole calibration of a solved array, through a lab's own drivers, and the truth about it."""

import csv
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tomli_w

import thzcal
from fullwave import units
from undrawn import without_report

SNR_DB = 35  # against one element
_BACKGROUND = 0.3j
_LEAKAGE = 0.018

_rig = SimpleNamespace()


class Board:
    def apply(self, settings, enabled):
        each = _rig.seen[np.arange(len(settings)), settings]
        _rig.field = each @ np.where(enabled, 1, _LEAKAGE) + _BACKGROUND

    def close(self):
        pass


class Analyzer:
    def configure(self, frequencies_hz):
        return frequencies_hz

    def measure(self):
        noise = complex(*_rig.rng.standard_normal(2)) * 10 ** (-SNR_DB / 20) / np.sqrt(2)
        return [0.01 * (_rig.field + noise)]

    def close(self):
        pass


@dataclass(frozen=True)
class Trial:
    """Losses are the worst beam's, in percent."""

    result: dict
    true_pct: float
    nearest_pct: float
    """What plain rounding of the exact responses toward the probe would truly lose."""
    directivity_miss_db: float
    """The largest of any beam."""
    settings: np.ndarray

    @property
    def miss_pct(self):
        return abs(self.result["after"]["loss_pct"] - self.true_pct)

    @property
    def u_pct(self):
        return self.result["after"]["loss_uncertainty_pct"]


def calibrated(solution, responses, antenna, rng, *, can_switch_off=True, report=True):
    """`antenna` holds further keys of [array]. Without `report`, report.html is left empty."""
    toward = solution.toward_probe()
    _rig.seen, _rig.rng = responses * toward[:, None] / np.abs(toward).mean(), rng
    array = {"shape": "{}x{}".format(*solution.shape), "spacing": f"{solution.pitch}lambda"}
    sections = {
        "array": array | {"frequency": "300GHz"} | antenna,
        "shifter": {"bits": responses.shape[1].bit_length() - 1, "can_switch_off": can_switch_off},
        "analyzer": {"driver": f"{__name__}:Analyzer"},
        "board": {"driver": f"{__name__}:Board"},
    }
    with tempfile.TemporaryDirectory() as folder, without_report(not report):
        Path(folder, "bench.toml").write_text(tomli_w.dumps(sections), encoding="utf-8")
        result = thzcal.calibrate(Path(folder, "bench.toml"), Path(folder, "out"))
        with Path(folder, "out", "beams.csv").open(encoding="utf-8") as file:
            settings = np.array([int(row["setting"]) for row in csv.DictReader(file)])
    return _judged(solution, responses, result, settings.reshape(-1, solution.size))


def _judged(solution, responses, result, settings):
    every, ours, rounded, misses_db = np.arange(solution.size), [], [], []
    for beam, codes in zip(result["beams"], settings, strict=True):
        beam_deg, waves = (beam["theta_deg"], beam["phi_deg"]), responses[every, codes]
        nearest = units.nearest(solution, _rig.seen, beam_deg)
        ours.append(solution.loss(waves, beam_deg))
        rounded.append(solution.loss(responses[every, nearest], beam_deg))
        true_dbi = 10 * np.log10(solution.directivity(waves, beam_deg))
        misses_db.append(abs(beam["directivity_dbi"] - true_dbi))
    return Trial(result, 100 * max(ours), 100 * max(rounded), max(misses_db), settings)
