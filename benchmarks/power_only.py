"""Method power on simulated units: its error, its readings, and whether U holds the true loss.

python benchmarks/power_only.py [SEEDS [CASE ...]]
"""

import sys

import numpy as np

from truth import ANALOG, POWER, calibrated

UNIT = {"static": "uniform", "state": "5deg", "snr": "25dB"}
DRIFTING = {
    "offset": -200,
    "offset_drift": 100,
    "offset_wander": 5,
    "detector_noise": 0.5,
    "gain_drift": "0.2dB",
}


def sized(shape, bits):
    return {"array": {"shape": shape}, "shifter": {"bits": bits}}


CASES = {
    "8x8, 4 bits": (),
    "drifting detector": ({"simulation": DRIFTING},),
    "10 dB": ({"simulation": {"snr": "10dB"}},),
    "2x2, 3 bits": (sized("2x2", 3),),
    "4x4, 2 bits": (sized("4x4", 2),),
    "4x4, 6 bits": (sized("4x4", 6),),
    "16x16, 3 bits": (sized("16x16", 3),),
    "analog, 16 steps": (ANALOG,),
    "3 dead, 1 stuck": ({"simulation": {"dead": [3, 30, 41], "stuck": [9]}},),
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


if __name__ == "__main__":
    print("| Case | Most readings | RMS error: mean, worst | True loss | U | Within U | Verified |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[2:] or CASES:
        print(row(name, CASES[name], int(sys.argv[1]) if sys.argv[1:] else 40), flush=True)
