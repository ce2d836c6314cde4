"""A lab's drivers for an all-on analog 8x8, with curves that the simulator does not have."""

from types import SimpleNamespace

import numpy as np
from scipy.special import erf

import truth

# The course of the phase over volts v, for a standard normal z of each element's own.
FAMILIES = {
    "tanh": lambda v, z: np.tanh((v - 5 - 0.4 * z) / 3),
    "arctan": lambda v, z: np.arctan((v - 4 - 0.5 * z) / 2),
    "varactor": lambda v, z: -((1 + v / (3 * np.exp(0.25 * z))) ** -0.5),
    "steepness": lambda v, z: erf((v - 5) / (4 * np.exp(0.2 * z))),
    "threshold": lambda v, z: 1 - np.exp(-np.logaddexp(0, 2 * (v - 2 - 0.5 * z)) / 8),
    "two knees": lambda v, z: np.tanh((v - 2.5 - 0.4 * z) / 1.5) + np.tanh((v - 7 + 0.3 * z) / 2),
}
rig = SimpleNamespace()


class Board:
    def apply(self, settings, enabled):
        rig.field = rig.response(settings).sum() + 0.5 - 2j

    def close(self):
        pass


class Analyzer:
    def configure(self, frequencies_hz):
        return list(frequencies_hz)

    def measure(self):
        return [rig.field + rig.noise * complex(*rig.rng.standard_normal(2))]

    def close(self):
        pass


def build(family, seed, range_deg=290, loss_db=0.0, snr_db=25):
    """The loss, if it varies, peaks in the middle of each element's own range."""
    rig.rng = rng = np.random.default_rng(seed)
    course, z = FAMILIES[family], rng.standard_normal(64)
    gain = 10 ** (rng.normal(0, 0.5, 64) / 20) * np.exp(2j * np.pi * rng.random(64))
    low, high = course(0.0, 0.0), course(10.0, 0.0)

    def response(volts):
        share = (course(volts, z) - low) / (high - low)
        size = 10 ** (-loss_db * np.sin(np.pi * share) ** 2 / 20)
        return gain * size * np.exp(-1j * np.radians(range_deg) * share)

    rig.response, rig.noise = response, 10 ** (-snr_db / 20) / np.sqrt(2)


def calibrated(*changes):
    """The result for the unit that was built, and the true loss of its worst beam."""
    lab = {"analyzer": {"driver": "analog_lab:Analyzer"}, "board": {"driver": "analog_lab:Board"}}
    array = {"array": {"element": "isotropic"}}
    trial = truth.calibrated(truth.ANALOG, truth.CODED, array, lab, *changes)
    codebook = trial.analysis.tables.codebook
    weights = map(rig.response, codebook.settings)
    return trial.result, max(map(trial.truth.loss_pct, codebook.directions_deg, weights))
