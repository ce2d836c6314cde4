"""How often a unit whose shifters disturb their neighbours is both verified and outside U.

Each shifter, while it is on, turns the next element by up to the stated angle. Run it as
`python benchmarks/crosstalk.py [UNITS]`.
"""

import sys
from unittest.mock import patch

import numpy as np

from thzcal_drivers._sim.bench import SimulatedBench
from truth import CODED, SINGLE, calibrated


def turn(array, settings, enabled, most_deg):
    return np.exp(1j * np.radians(most_deg) * np.roll(array.travel(settings) * enabled, 1))


def one_unit(seed, most_deg, *changes, **simulation):
    read = SimulatedBench.read

    def disturbed(bench, frequency_hz):
        array, response = bench.array, bench.array.response
        factor = turn(array, bench.settings, bench.enabled, most_deg)
        with patch.object(array, "response", lambda *at: response(*at) * factor):
            return read(bench, frequency_hz)

    with patch.object(SimulatedBench, "read", disturbed):
        trial = calibrated(*changes, seed=seed, **simulation)
    truth, codebook, result = trial.truth, trial.analysis.tables.codebook, trial.result
    true_pct = max(
        truth.loss_pct(beam, truth.array.response(row) * turn(truth.array, row, True, most_deg))
        for beam, row in zip(codebook.directions_deg, codebook.settings, strict=True)
    )
    after = result["after"]
    return {
        "verified": result["verified"],
        "covered": abs(after["loss_pct"] - true_pct) <= after["loss_uncertainty_pct"],
        "passed": result["verdict"] == "pass",
        "named": any("crosstalk" in warning for warning in result["warnings"]),
        "loss_pct": after["loss_pct"],
        "u_pct": after["loss_uncertainty_pct"],
        "true_pct": true_pct,
    }


def main(count):
    print("array method  turn   SNR  verified  and outside U  within U  passed  loss     U  true")
    for shape in ("4x4", "8x8"):
        for name, method in (("single", SINGLE), ("coded", CODED)):
            for most_deg, snr in (
                (0, "35dB"),
                (0, "20dB"),
                (25, "35dB"),
                (70, "35dB"),
                (70, "25dB"),
            ):
                array = {"array": {"shape": shape}}
                rows = [one_unit(seed, most_deg, array, method, snr=snr) for seed in range(count)]
                found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
                misled = found["verified"] & ~found["covered"]
                print(
                    f"{shape:5} {name:6} {most_deg:5} {snr:>5} {found['verified'].sum():9} "
                    f"{misled.sum():14} {found['covered'].sum():9} {found['passed'].sum():7} "
                    + " ".join(f"{found[k].mean():5.1f}" for k in ("loss_pct", "u_pct", "true_pct"))
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
