"""Phase error against the number of readings, for each method, with additive noise alone.

python benchmarks/error_against_readings.py [PLOT.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from truth import CODED, REV, SINGLE, calibrated, phase_error_deg

ELEMENTS, SETTINGS, SNR_DB = 64, 16, 20
METHODS = {"single": SINGLE, "rev": REV, "coded": CODED}
NOISE_ALONE = {
    "static": "uniform",
    "state": "5deg",
    "gain": "0dB",
    "snr": f"{SNR_DB}dB",
    "leakage": "-100dB",
    "drift": "0deg",
    "jitter": "0deg",
}
NOISE_RAD = 10 ** (-SNR_DB / 20) / np.sqrt(2)


def bound_deg(readings):
    """Cramér-Rao, for responses less their element's mean, over all plans with this many readings.

    A response enters at most readings / SETTINGS of them on average, with unit weight.
    """
    return np.degrees(NOISE_RAD * np.sqrt((SETTINGS - 1) / readings))


def point(method, repeats, seeds=5):
    """Every reading is counted, references and survey too."""
    changes = (METHODS[method], {"method": {"repeats": repeats}})
    trials = [calibrated(*changes, seed=seed, **NOISE_ALONE) for seed in range(seeds)]
    errors = [trial.error_deg(constants_aside=method == "coded") for trial in trials]
    return np.mean([t.calibration_readings for t in trials]), np.sqrt(np.mean(np.square(errors)))


def stepping(repeats):
    """All on, one element stepped at a time, with phase: the plain way to use a VNA."""
    rng = np.random.default_rng(0)
    true = np.exp(
        2j * np.pi * rng.random((5 * ELEMENTS, 1)) + 2j * np.pi * np.arange(SETTINGS) / SETTINGS
    )
    noise = NOISE_RAD * rng.standard_normal((repeats, *true.shape, 2)) @ [1, 1j]
    readings = (true + true[:, 0].sum() - true[:, :1] + noise).mean(0)
    found = readings - readings.mean(1, keepdims=True)
    return ELEMENTS * SETTINGS * repeats, phase_error_deg(found, true)


def main():
    plot = Figure((6.4, 4), layout="constrained").add_subplot()
    curves = {method: [point(method, r) for r in (1, 2, 4, 8)] for method in METHODS}
    curves["stepping one element"] = [stepping(r) for r in (1, 2, 4, 8)]
    for name, points in curves.items():
        plot.loglog(*zip(*points, strict=True), "o-", label=name)
        for readings, error_deg in points:
            ratio = error_deg / bound_deg(readings)
            print(f"{name:22}{readings:7.0f} readings {error_deg:6.3f} deg {ratio:6.2f} x bound")
    span = np.array([1000, 10_000])
    plot.loglog(span, bound_deg(span), "k--", label="Cramér-Rao bound")
    plot.set(
        xlabel="Readings",
        ylabel="RMS phase error (°)",
        title="Simulated 8x8, 4 bits, 20 dB per element",
    )
    plot.set_yticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    plot.set_xticks([1000, 2000, 5000, 10_000], ["1,000", "2,000", "5,000", "10,000"])
    plot.minorticks_off()
    plot.grid(alpha=0.3)
    plot.legend(loc="center left", fontsize="small")
    if sys.argv[1:]:
        plot.figure.savefig(sys.argv[1], dpi=110)


if __name__ == "__main__":
    main()
