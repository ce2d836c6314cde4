"""Arrays with two controls, calibrated through a lab's own drivers and held against the truth.

    python benchmarks/two_controls.py [units]

The truth is a table of every pair, from circuits that are neither a product nor a sum. Its loss and
sidelobes are integrated here over the sphere, with nothing of thzcal's.
"""

import csv
import logging
import sys
import tempfile
import time
import tracemalloc
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tomli_w
from scipy.signal.windows import taylor

import thzcal
from undrawn import without_report

rig = SimpleNamespace()
_BACKGROUND, _OFF_LEAKAGE, _DRIFT_RAD_PER_READING = 0.4 - 0.3j, 0.01, 3e-5


class Board:
    def apply(self, settings, enabled):
        assert settings.shape == (len(enabled), 2)
        rig.field = rig.response(settings) @ np.where(enabled, 1, _OFF_LEAKAGE) + _BACKGROUND

    def close(self):
        pass


class Analyzer:
    def configure(self, frequencies_hz):
        return frequencies_hz

    def measure(self):
        rig.readings += 1
        noise = complex(*rig.rng.standard_normal(2)) * 10 ** (-rig.snr_db / 20) / np.sqrt(2)
        return [0.01 * (rig.field * np.exp(1j * _DRIFT_RAD_PER_READING * rig.readings) + noise)]

    def close(self):
        pass


def _errors(rng, shape, level_db, phase_deg):
    level, phase = rng.normal(0, level_db, shape), rng.normal(0, phase_deg, shape)
    return 10 ** (level / 20) * np.exp(1j * np.radians(phase))


def _ladder(rng, size, bits, error):
    """(N, codes): the sum of binary weights, each off by a share `error`."""
    weights = 2.0 ** np.arange(bits) * (1 + rng.normal(0, error, (size, bits)))
    return weights @ (np.arange(1 << bits) >> np.arange(bits)[:, None] & 1)


def phase_and_gain(rng, size, bits=(6, 4), step_db=1.25, rises=False):
    """(N, phases, gains): a shifter, then an attenuator that turns by 1.5 deg a dB.

    A wave bounces between the two, a little passes both by, and each pair has an error of its own.
    """
    turn = np.exp(-2j * np.pi * np.arange(1 << bits[0]) / (1 << bits[0]))
    shifter = (turn * _errors(rng, (size, len(turn)), 0.3, 4))[:, :, None]
    loss_db = step_db * _ladder(rng, size, bits[1], 0.04)[:, None, :: -1 if rises else 1]
    through = 10 ** (-loss_db / 20) * np.exp(1j * np.radians(1.5 * loss_db))
    bounce = 0.04 * _errors(rng, (size, 1, 1), 0, 180) * shifter**2 * (1 - np.abs(through))
    table = shifter * through / (1 - bounce)
    table = table * _errors(rng, table.shape, 0.1, 1) + 0.005 * _errors(rng, (size, 1, 1), 0, 180)
    return table * _errors(rng, (size, 1, 1), 1.0, 30)


def i_and_q(rng, size, bits=(6, 6), feedthrough_db=-30):
    """(N, I, Q): two converters into one amplifier, which compresses their sum (Rapp's model)."""
    i, q = (2 * _ladder(rng, size, bits[0], 0.005) / ((1 << bits[0]) - 1) - 1 for _ in "iq")
    q_path = 1j * _errors(rng, (size, 1, 1), 0.7, 5) * np.exp(0.07j) * 0.95
    summed = i[:, :, None] + q_path * q[:, None, :]
    drive = np.abs(summed) / rng.normal(1.1, 0.05, (size, 1, 1))
    table = summed / (1 + drive**4) ** 0.25 * np.exp(0.15j * drive**2)
    table = table + 10 ** (feedthrough_db / 20) * _errors(rng, (size, 1, 1), 0, 180)
    return table * _errors(rng, (size, 1, 1), 1.0, 30)


def put_on_the_bench(table, snr_db=25, seed=0):
    rig.response = lambda settings: table[np.arange(len(table)), settings[:, 0], settings[:, 1]]
    rig.rng, rig.snr_db, rig.readings = np.random.default_rng(seed), snr_db, 0


def bench_file(folder, side, shifter, **sections):
    bench = {
        "unit": {"serial": "PAIRS"},
        "array": {"shape": f"{side}x{side}", "frequency": "300GHz", "element": "isotropic"},
        "shifter": shifter,
        "analyzer": {"driver": "two_controls:Analyzer"},
        "board": {"driver": "two_controls:Board"},
    }
    path = Path(folder, "bench.toml")
    path.write_text(tomli_w.dumps(bench | sections))
    return path


def beams_in(folder):
    """Settings (N, 2) by direction, from beams.csv."""
    beams = {}
    with Path(folder, "beams.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            beam = beams.setdefault((float(row["theta_deg"]), float(row["phi_deg"])), [])
            beam.append([float(row["setting"]), float(row["setting_2"])])
    return {toward: np.array(settings) for toward, settings in beams.items()}


class Sky:
    """A square of isotropic elements half a wavelength apart."""

    def __init__(self, side):
        self.side, self.places = side, np.pi * np.arange(side)
        cosines, self.shares = np.polynomial.legendre.leggauss(6 * side)
        sines, phi = np.sqrt(1 - cosines**2)[:, None], np.arange(8 * side) * np.pi / (4 * side)
        self.sphere = sines * np.cos(phi), sines * np.sin(phi)

    def power(self, weights, u, v):
        along_x, along_y = (np.exp(1j * np.multiply.outer(c, self.places)) for c in (u, v))
        return np.abs(((along_y @ weights.reshape(self.side, -1)) * along_x).sum(-1)) ** 2

    @staticmethod
    def cosines(toward_deg):
        theta, phi = np.radians(toward_deg)
        return np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)

    def loss_pct(self, weights, toward_deg, amplitudes):
        u, v = self.cosines(toward_deg)
        ideal = amplitudes * np.exp(-1j * np.add.outer(v * self.places, u * self.places)).ravel()
        ours, best = (
            self.power(w, u, v) / (self.shares @ self.power(w, *self.sphere)).sum()
            for w in (weights, ideal)
        )
        return 100 * float(1 - ours / best)

    def sidelobe_db(self, weights, toward_deg):
        """The highest local peak in view but the beam's own."""
        u, v = np.meshgrid(*2 * [np.linspace(-1.02, 1.02, 205)])
        level = self.power(weights, u, v)
        around = [np.roll(level, (a, b), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)]
        peaks = np.sort(level[(level >= np.max(around, 0)) & (u**2 + v**2 <= 1)])
        return 10 * float(np.log10(peaks[-2] / self.power(weights, *self.cosines(toward_deg))))


@dataclass(frozen=True)
class Trial:
    result: dict
    loss_pct: float
    sidelobe_db: float
    amplitude: float
    """The true ones of the worst beam; the amplitude is the mean over the elements."""

    @property
    def covered(self):
        after = self.result["after"]
        return abs(after["loss_pct"] - self.loss_pct) <= after["loss_uncertainty_pct"]


def judged(result, folder, amplitudes=1.0):
    beams = beams_in(folder)
    whole = all((settings % 1 == 0).all() for settings in beams.values())
    weights = {t: rig.response(s.astype(int) if whole else s) for t, s in beams.items()}
    sky = Sky(round(np.sqrt(result["elements"])))
    return Trial(
        result,
        max(sky.loss_pct(w, toward, amplitudes) for toward, w in weights.items()),
        max(sky.sidelobe_db(w, toward) for toward, w in weights.items()),
        min(np.abs(w).mean() for w in weights.values()),
    )


def calibrated(side, shifter, amplitudes=1.0, folder=None, **sections):
    """Of whatever was put on the bench."""
    with (
        nullcontext(folder) if folder else tempfile.TemporaryDirectory() as place,
        without_report(),
    ):
        result = thzcal.calibrate(bench_file(place, side, shifter, **sections), Path(place, "cal"))
        return judged(result, Path(place, "cal"), amplitudes)


def taylor_25(side):
    return np.outer(*2 * [taylor(side, 4, 25)]).ravel()


def gain_trial(seed, method):
    rng = np.random.default_rng([seed, 1])
    put_on_the_bench(phase_and_gain(rng, 64, rises=seed % 2), seed=seed)
    shifter = {"bits": 6, "can_switch_off": method == "single"}
    more = {"gain": {"bits": 4}, "tolerance": {"taper": "taylor 25dB"}, "method": {"name": method}}
    return calibrated(8, shifter, taylor_25(8), **more), 1.0


def iq_trial(seed, method):
    """With the mean amplitude that I gives at full scale, with Q at mid-scale."""
    table = i_and_q(np.random.default_rng([seed, 2]), 64)
    put_on_the_bench(table, seed=seed)
    shifter = {"kind": "iq", "bits": 6, "can_switch_off": method == "single"}
    return calibrated(8, shifter, method={"name": method}), np.abs(table[:, -1, 32]).mean()


def replay_growth():
    """The time and the peak memory of a replay at ten times the readings, over those at one."""
    costs = []
    for repeats in (1, 10):
        put_on_the_bench(i_and_q(np.random.default_rng(0), 64))
        with tempfile.TemporaryDirectory() as folder:
            calibrated(8, {"kind": "iq", "bits": 6}, folder=folder, method={"repeats": repeats})
            started = time.process_time()
            thzcal.replay(Path(folder, "cal"))
            spent = time.process_time() - started
            tracemalloc.start()
            thzcal.replay(Path(folder, "cal"))
            costs.append((spent, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
    return np.divide(costs[1], costs[0])


def main(units):
    print(f"8x8 at 25 dB, {units} units each; the worst unit's figures")
    for name, make in (("6 + 4 bits, Taylor 25 dB", gain_trial), ("I/Q, 6 bits", iq_trial)):
        for method in ("coded", "single"):
            trials, full = zip(*(make(seed, method) for seed in range(units)), strict=True)
            results = [trial.result for trial in trials]
            print(
                f"{name}, {method}: {max(r['readings'] for r in results):,} readings, "
                f"true loss {max(t.loss_pct for t in trials):.2f}%, "
                f"true sidelobes {max(t.sidelobe_db for t in trials):.1f} dB, "
                f"amplitude {min(t.amplitude / f for t, f in zip(trials, full, strict=True)):.2f}, "
                f"U {max(r['after']['loss_uncertainty_pct'] for r in results):.2f} points; "
                f"{sum(t.covered for t in trials)} within U, "
                f"{sum(r['verified'] for r in results)} verified, "
                f"{sum(len(r['flagged']) for r in results)} elements flagged"
            )
    print(
        "Replay at 10x the readings: {:.1f}x the time, {:.1f}x the memory".format(*replay_growth())
    )


if __name__ == "__main__":
    logging.getLogger("thzcal").setLevel(logging.ERROR)
    import two_controls  # the drivers are loaded by this name, and must share its rig

    two_controls.main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
