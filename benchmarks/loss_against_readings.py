"""The true loss of the worst beam against a whole calibration's readings, for each method.

python benchmarks/loss_against_readings.py [PLOT.png]
"""

import logging
import sys

import numpy as np
from matplotlib.figure import Figure

from truth import CODED, POWER, REV, SINGLE, calibrated

SHIFTERS = {"shifter": {"bits": 5}}
UNIT = {"static": "uniform", "state": "5deg", "snr": "20dB"}
SEEDS, REPEATS = 3, (1, 2, 3)
SWITCHED = {"shifter": {"can_switch_off": True}, "method": {"name": "power-switched"}}
# Method flips is for 1-bit surfaces only, so it has no place on this array.
METHODS = {
    "quick": ({"method": {"name": "quick"}},),
    "coded": (CODED,),
    "single": (SINGLE,),
    "rev (not verified)": (REV,),
    "power": (POWER,),
    "power-switched": (POWER, SWITCHED),
}


def point(changes, repeats):
    """Every reading is counted: the survey, references and verification too."""
    changes = (SHIFTERS, *changes, {"method": {"repeats": repeats}})
    trials = [calibrated(*changes, seed=seed, **UNIT) for seed in range(SEEDS)]
    return np.mean([(trial.analysis.run.readings, trial.true_loss_pct) for trial in trials], 0)


def main():
    logging.disable(logging.WARNING)
    plot = Figure((6.4, 4), layout="constrained").add_subplot()
    for (name, changes), marker in zip(METHODS.items(), "osD^vP", strict=True):
        points = np.array([point(changes, repeats) for repeats in REPEATS])
        plot.semilogx(*points.T, marker=marker, label=name)
        for readings, loss_pct in points:
            print(f"{name:20}{readings:7.0f} readings, true loss {loss_pct:5.2f}%")
    plot.set(xlabel="Readings, at 1, 2 and 3 repeats", ylabel="True loss of the worst beam (%)")
    plot.set_title(
        f"Simulated 8x8, 5 bits, 5° state errors, 20 dB per element; mean of {SEEDS} units",
        fontsize="medium",
    )
    ticks = [1000, 2000, 5000, 10_000, 20_000]
    plot.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    plot.set_ylim(bottom=0)
    plot.minorticks_off()
    plot.grid(alpha=0.3)
    plot.legend(fontsize="small")
    if sys.argv[1:]:
        plot.figure.savefig(sys.argv[1], dpi=110)


if __name__ == "__main__":
    main()
