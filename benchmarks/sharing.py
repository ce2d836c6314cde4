"""Converters, multipliers and shared controls against the truth of sharing_lab.py.

python benchmarks/sharing.py [units for each case]
python benchmarks/sharing.py fullwave      columns and rows of the solved arrays, antenna unknown
"""

import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import thzcal
from fullwave.designs import FITTING, HELD_OUT, catalogue
from fullwave.library import solved
from sharing_lab import Solved, Unit, rig
from undrawn import without_report

SWEEP = {"sweep": {"start": "298GHz", "stop": "302GHz", "points": 3}}
ALONE = {"shifter": {"can_switch_off": True}, "method": {"name": "single"}}
TRANSMITTER = Unit((4, 4), bits=6, multiplier=4, state_rad=0.02, probe=(0.02, 0, 0))
COLUMNS = Unit((16, 16), "column", probe=(0.1, 0, 0))
PAIRED_AT_THE_EDGES = np.tile([0, 0, 0, 1, 1, *range(2, 8), 8, 8, 9, 9, 9], 8)
CASES = {
    "x4, 6 bits, LO below": (replace(TRANSMITTER, lo_hz=290e9), SWEEP),
    "x4, 6 bits, LO above": (replace(TRANSMITTER, lo_hz=310e9), SWEEP),
    "x4, analog, LO above": (replace(TRANSMITTER, lo_hz=310e9, bits=None), {}),
    "x4, 4 bits": (replace(TRANSMITTER, bits=4), {}),
    "line of 16": (Unit((1, 16)), {}),
    "16 columns": (COLUMNS, {}),
    "16 columns, each at 10 dB": (replace(COLUMNS, snr_db=-14), {}),
    "16 columns, 3 dead": (replace(COLUMNS, dead=(2, 7, 11)), ALONE),
    "16 columns, 3 dead, all on": (replace(COLUMNS, dead=(2, 7, 11)), {}),
    "16 columns, 2 bits": (replace(COLUMNS, bits=2), {}),
    "16 columns, 180 deg": (replace(COLUMNS, bits=None, range_deg=180), ALONE),
    "16 columns, 0.3 rad within": (replace(COLUMNS, within_rad=0.3), {}),
    "unequal groups": (Unit((8, 16), PAIRED_AT_THE_EDGES, snr_db=0), {}),
    "liquid crystal, horn": (replace(COLUMNS, bits=None, feed=(0.025, 30, 180, 12)), {}),
}


def trial(unit, sections):
    """The result, the worst beam's true loss, and that of a beam that `steer` makes afresh."""
    with tempfile.TemporaryDirectory() as name, without_report():
        bench, out = unit.bench(name, **sections), Path(name, "cal")
        result = thzcal.calibrate(bench, out)
        thzcal.steer(bench, out, (17, 180))
        return result, max(unit.true_losses_pct(out)), unit.loss_pct(rig.applied[0], (17, 180))


def main(units):
    print(f"{units} units each; losses are the worst unit's, in percent")
    print(f"{'':28}readings  pass fail  stated   true  steered  mean U  within U  main cause")
    for name, (design, sections) in CASES.items():
        trials = [trial(replace(design, seed=seed), sections) for seed in range(units)]
        results, true, steered = zip(*trials, strict=True)
        verdicts = [result["verdict"] for result in results]
        # The truth is at the table's frequency, so a sweep's loss is taken there too.
        stated = np.array(
            [r["band"]["loss_pct"][1] if r["band"] else r["after"]["loss_pct"] for r in results]
        )
        doubt = np.array([result["after"]["loss_uncertainty_pct"] for result in results])
        causes = {r["causes"][0]["name"] for r in results if r["verdict"] == "fail"}
        print(
            f"{name:28}{max(result['readings'] for result in results):8}"
            f"{verdicts.count('pass'):6}{verdicts.count('fail'):5}{stated.max():8.2f}"
            f"{max(true):7.2f}{max(steered):9.2f}{doubt.mean():8.2f}"
            f"{(np.abs(stated - true) <= doubt).sum():10}  {', '.join(sorted(causes))}"
        )


def on_solved_arrays():
    """Whether the allowance for coupling, set on single elements, holds for groups too."""
    misses, doubts = [], []
    for seed, design in enumerate(catalogue(FITTING + HELD_OUT)):
        if min(design.shape) >= 4 and max(design.shape) <= 8:
            shared_by = ("column", "row")[seed % 2]
            unit = Solved(solved(design), shared_by=shared_by, static_rad=2, seed=seed)
            with tempfile.TemporaryDirectory() as name, without_report():
                after = thzcal.calibrate(unit.bench(name), Path(name, "cal"))["after"]
                misses.append(max(unit.true_losses_pct(Path(name, "cal"))) - after["loss_pct"])
            doubts.append(after["loss_uncertainty_pct"])
    print(
        f"{(np.abs(misses) <= doubts).sum()} of {len(misses)} within U; true less stated loss "
        f"{min(misses):.2f} to {max(misses):.2f} points, mean U {np.mean(doubts):.2f}"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if sys.argv[1:] == ["fullwave"]:
        on_solved_arrays()
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 10)
