"""Method quick against the truth, and the length of a full table, through a lab's own drivers.

python benchmarks/few_readings.py [SEEDS [WORD in the names of the cases to run]]
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import thzcal
from own_lab import Unit, calibrated, put_on_bench

SWITCHED = {"shifter": {"can_switch_off": True}}
ANALOG = {"side": 8, "bits": None, "turns": 1.1, "bend": 0.4, "pace": 0.03, "state_deg": 2}


def limit(pct):
    return {"tolerance": {"max_loss": f"{pct}%"}}


def dead_bits(every, bit):
    return lambda codes: np.where(np.arange(len(codes)) % every == 1, codes & ~(1 << bit), codes)


# The unit, and changes to the bench. Limits lie near the true losses, to invite a false pass.
CASES = {
    "16x16, 6 bits, all on, errors in phase only": ({"gain_db": 0, "state_db": 0}, {}),
    "16x16, 6 bits, all on": ({}, {}),
    "8x8, lead, small static errors": ({"side": 8, "turns": 1, "static_rad": 0.1}, {}),
    "4x4": ({"side": 4, "static_rad": 0.2}, {}),
    "8x8, with an off state": ({"side": 8, "static_rad": 0.1, "snr_db": 35}, SWITCHED),
    "8x8, 10 dB": ({"side": 8, "static_rad": 0.3, "snr_db": 10}, {}),
    "8x8, codes far from nominal": ({"side": 8, "bend": 0.5, "dip_db": 3}, {}),
    "8x8 analog, all on": (ANALOG, {}),
    "8x8 analog, with an off state": (ANALOG | {"snr_db": 35, "dip_db": 3}, SWITCHED),
    "8x8, a limit that needs a second round": ({"side": 8, "state_deg": 8}, limit(4)),
    "8x8, 12 deg state errors": ({"side": 8, "state_deg": 12}, limit(6)),
    "8x8, 25 deg state errors": ({"side": 8, "state_deg": 25}, limit(25)),
    "8x8, bit 3 dead in a quarter": ({"side": 8, "wiring": dead_bits(4, 3)}, limit(6)),
    "8x8, bit 4 dead in two": ({"side": 8, "wiring": dead_bits(32, 4)}, limit(5)),
    "4x4, bit 5 dead in one": ({"side": 4, "wiring": dead_bits(16, 5)}, limit(15)),
}


def figures(unit, changes):
    result, true_pct = calibrated(unit, changes)
    after, flagged = result["after"], [flag["element"] for flag in result["flagged"]]
    low, high = result["errors"]["sigma_interval_rad"]
    return {
        "readings": result["readings"],
        "true": true_pct,
        "bias": after["loss_pct"] - true_pct,
        "U": after["loss_uncertainty_pct"],
        "within U": abs(after["loss_pct"] - true_pct) <= after["loss_uncertainty_pct"],
        "sigma held": low <= unit.sigma_rad(flagged) <= high if unit.bits else np.nan,
        "passed": result["verdict"] == "pass",
        "false pass": result["verdict"] == "pass" and true_pct > result["limits"][0]["limit"],
        "2nd round": result["modelled"]["rounds"] > 1,
        "asks full": result["modelled"]["full_table_needed"],
        "flagged": len(flagged),
    }


def full_table_readings(side, bits):
    with tempfile.TemporaryDirectory() as folder:
        bench = Path(folder, "bench.toml")
        put_on_bench(Unit(side, bits), bench, {"method": {"name": "auto"}})
        return thzcal.measure(bench, Path(folder, "run.h5"))["readings"]


def main(seeds="20", word=""):
    logging.disable(logging.WARNING)
    for side, bits in ((4, 8), (4, 6), (3, 4), (6, 4), (10, 4), (12, 4)) if not word else ():
        readings = full_table_readings(side, bits)
        over = readings / (side**2 << bits)
        print(f"measure {side}x{side}, {bits} bits: {readings:,} readings, {over:.3f} x responses")
    print(f"quick: means of {seeds} units; losses in percent")
    for name, (unit, changes) in CASES.items():
        if word in name:
            rows = [figures(Unit(seed=seed, **unit), changes) for seed in range(int(seeds))]
            means = ", ".join(f"{key} {np.mean([r[key] for r in rows]):.2f}" for key in rows[0])
            most = {key: max(row[key] for row in rows) for key in ("readings", "true")}
            print(f"{name}\n    {means}; at most {most['readings']} and {most['true']:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
