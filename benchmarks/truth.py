"""Simulated units run through thzcal, and what is really true of them.

The true figures are worked out here from their definitions, with none of thzcal's mathematics.
The tests use this too.
"""

import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import tomli_w

from thzcal._acquire.drivers import description
from thzcal._acquire.opening import recording
from thzcal._bench.bench import load_bench
from thzcal._jobs.live import take_readings
from thzcal._pipeline.analysing import analyse
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.result import result_of
from thzcal._store.run_file import read_run
from thzcal_drivers._sim.array import SimulatedArray

LIGHT_M_S = 299_792_458.0
SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

OVER_THE_AIR = {
    "probe": {"distance": "40mm"},
    "simulation": {
        "static": "uniform",
        "state": "5deg",
        "snr": "20dB",
        "drift": "25deg",
        "jitter": "0.3deg",
    },
}
ANALOG = {"shifter": {"bits": None, "volts": {"min": 0, "max": 10, "steps": 16}}}
SINGLE = {"shifter": {"can_switch_off": True}, "method": {"name": "single"}}
CODED = {"method": {"name": "coded"}}
REV = {"shifter": {"direction": "lag"}, "method": {"name": "rev"}}
POWER = {"shifter": {"direction": "lag"}, "simulation": {"power_only": True}}


def write_bench(path, *changes, **simulation):
    """A simulated 8x8 4-bit bench of ideal elements, with sections changed. None removes a key."""
    sections = {
        "unit": {"serial": "A001"},
        "array": {"shape": "8x8", "frequency": "300GHz", "element": "isotropic"},
        "shifter": {"bits": 4},
        "analyzer": {"driver": "sim"},
        "board": {"driver": "sim"},
    }
    for change in (*changes, {"simulation": simulation}):
        for name, keys in change.items():
            merged = sections.get(name, {}) | keys
            sections[name] = {key: value for key, value in merged.items() if value is not None}
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(sections), encoding="utf-8")
    return path


def toward(theta_deg, phi_deg):
    theta, phi = np.radians([theta_deg, phi_deg])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def directivity(weights, positions_m, frequency_hz, direction):
    """For isotropic elements; weights are (..., N)."""
    k = 2 * np.pi * frequency_hz / LIGHT_M_S
    apart = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
    radiated = (weights.conj() * (weights @ np.sinc(k * apart / np.pi))).sum(-1).real
    return np.abs(weights @ np.exp(1j * k * positions_m @ direction)) ** 2 / radiated


def phase_error_deg(estimated, true):
    """RMS, with the phase that all share taken out."""
    turn = estimated * true.conj()
    return np.degrees(np.sqrt(np.mean(np.angle(turn * turn.sum().conj()) ** 2)))


class Truth:
    def __init__(self, bench_path):
        self.bench = load_bench(Path(bench_path))
        self.array = SimulatedArray(description(self.bench))
        self.positions_m = self.bench.setup.geometry.positions_m
        self.frequency_hz = self.bench.setup.frequency_hz

    @cached_property
    def responses(self):
        each = [self.array.response(np.full(self.array.size, s)) for s in self.bench.settings]
        return np.stack(each, 1)

    def ideal(self, beam_deg):
        k = 2 * np.pi * self.frequency_hz / LIGHT_M_S
        return np.exp(-1j * k * self.positions_m @ toward(*beam_deg))

    def loss_pct(self, beam_deg, weights, frequency_hz=None):
        seen = (self.positions_m, frequency_hz or self.frequency_hz, toward(*beam_deg))
        return 100 * (1 - directivity(weights, *seen) / directivity(self.ideal(beam_deg), *seen))

    def worst_loss_pct(self, beams_deg, settings):
        return max(
            self.loss_pct(beam, self.array.response(row, frequency_hz), frequency_hz)
            for beam, row in zip(beams_deg, settings, strict=True)
            for frequency_hz in self.bench.frequency_hz
        )

    def sigma_rad(self, without=()):
        sign = 1 if self.array.options.direction == "lead" else -1
        codes = self.bench.settings
        phasors = np.exp(1j * (np.angle(self.responses) - sign * 2 * np.pi * codes / len(codes)))
        phasors = np.delete(phasors, list(without), 0)
        errors = np.angle(phasors * phasors.sum().conj())
        return np.sqrt((errors**2).sum() / (errors.size - 1))


@dataclass
class Trial:
    truth: Truth
    analysis: Analysis

    @cached_property
    def result(self):
        return result_of(self.analysis, "")

    @property
    def estimated(self):
        return self.analysis.estimate.at_table.values[0]

    @property
    def calibration_readings(self):
        run = self.analysis.run
        verifying = [
            i for i, stage in enumerate(run.stages) if stage.purpose in ("verification", "beams")
        ]
        return int((~np.isin(run.log.stage, verifying)).sum())

    @cached_property
    def true_loss_pct(self):
        codebook = self.analysis.tables.codebook
        return self.truth.worst_loss_pct(codebook.directions_deg, codebook.settings)

    @property
    def covered(self):
        after = self.result["after"]
        return abs(after["loss_pct"] - self.true_loss_pct) <= after["loss_uncertainty_pct"]

    def error_deg(self, constants_aside=False):
        sound = self.analysis.estimate.diagnosis.healthy
        estimated, true = self.estimated[sound], self.truth.responses[sound]
        if constants_aside:
            seen, real = (x - x.mean(1, keepdims=True) for x in (estimated, true))
            estimated = seen * np.vdot(real, real) / np.vdot(real, seen) + (true - real)
        return phase_error_deg(estimated, true)


def calibrated(*changes, unverified=False, **simulation):
    """All of a calibration but its output files."""
    with tempfile.TemporaryDirectory() as folder:
        truth = Truth(write_bench(Path(folder, "bench.toml"), *changes, **simulation))
        with recording(truth.bench, Path(folder, "run.h5"), False, None) as recorder:
            take_readings(recorder, truth.bench)
        run = read_run(Path(folder, "run.h5"))
    if unverified:
        run.stages = [replace(stage, codebook=None) for stage in run.stages]
    return Trial(truth, analyse(run, run.setup))
