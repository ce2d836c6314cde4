"""Method power on simulated units: its error, its readings, and whether U holds the true loss.

python benchmarks/power_only.py [SEEDS [CASE ...]]
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import thzcal
from truth import ANALOG, POWER, calibrated, write_bench

UNIT = {"static": "uniform", "state": "5deg", "snr": "25dB"}
DRIFTING = {
    "offset": -200,
    "offset_drift": 100,
    "offset_wander": 5,
    "detector_noise": 0.5,
    "gain_drift": "0.2dB",
}
FAULTY = {"simulation": {"dead": [3, 30, 41], "stuck": [9]}}
SWITCHED = {"shifter": {"can_switch_off": True}}


def sized(shape, bits):
    return {"array": {"shape": shape}, "shifter": {"bits": bits}}


CASES = {
    "8x8, 4 bits": (),
    "drifting detector": ({"simulation": DRIFTING},),
    "10 dB": ({"simulation": {"snr": "10dB"}},),
    "2x2, 3 bits": (sized("2x2", 3),),
    "line of 8, 4 bits": (sized("1x8", 4),),
    "4x4, 2 bits": (sized("4x4", 2),),
    "4x4, 6 bits": (sized("4x4", 6),),
    "16x16, 3 bits": (sized("16x16", 3),),
    "analog, 16 steps": (ANALOG,),
    "analog, switched": (ANALOG, SWITCHED),
    "3 dead, 1 stuck": (FAULTY,),
    "3 dead, 1 stuck, switched": (FAULTY, SWITCHED),
}


def row(name, changes, seeds):
    figures = []
    for seed in range(seeds):
        trial = calibrated(POWER, {"simulation": UNIT}, *changes, seed=seed)
        result, readings = trial.result, trial.analysis.run.readings
        after = result["after"]
        loss = (trial.true_loss_pct, after["loss_uncertainty_pct"])
        figures.append((readings, trial.error_deg(), *loss, trial.covered, result["verified"]))
    readings, error, loss, half, covered, verified = np.array(figures, float).T
    return (
        f"| {name} | {readings.max():,.0f} | {error.mean():.2f}°, {error.max():.2f}° | "
        f"{loss.mean():.2f}% | {half.mean():.2f} | {covered.sum():.0f} of {seeds} | "
        f"{verified.sum():.0f} of {seeds} |"
    )


def replay_cost(repeats):
    """Readings, CPU seconds, and the peak of the memory that Python traces in MB."""
    with tempfile.TemporaryDirectory() as folder:
        changes = {"simulation": UNIT | DRIFTING, "method": {"repeats": repeats}}
        run = Path(folder, "run.h5")
        thzcal.measure(write_bench(Path(folder, "bench.toml"), POWER, changes), run)
        started = time.process_time()
        readings = thzcal.replay(run)["readings"]
        seconds = time.process_time() - started
        tracemalloc.start()
        thzcal.replay(run)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return f"| {readings:,} | {seconds:.1f} s | {peak_mb:.1f} MB |"


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 4
    print("| Case | Most readings | RMS error: mean, worst | True loss | U | Within U | Verified |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[2:] or CASES:
        print(row(name, CASES[name], seeds * (4 if name in list(CASES)[:2] else 1)), flush=True)
    if not sys.argv[2:]:
        print("\n| Readings replayed | CPU time | Memory |\n|---|---|---|")
        print(replay_cost(1), replay_cost(10), sep="\n")
