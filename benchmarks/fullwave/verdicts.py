"""Whole calibrations of the solved arrays, at 35 dB. Only the drawing of the report is skipped.

python -m fullwave.verdicts healthy FAMILIES      3, 4 and 6 bits, at each level of knowledge
python -m fullwave.verdicts near-limit FAMILIES   faulty units that truly lose 7 to 13%
python -m fullwave.verdicts twins FAMILIES        what all-on readings leave open, with own patterns

FAMILIES is held-out, held-out-upright, fitting or upright.
About half the units are measured one at a time, and half coded.
"""

import argparse
import itertools
import logging
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from fullwave import units
from fullwave.allowance import beams_of, tabled, true_losses
from fullwave.bench import calibrated
from fullwave.designs import FITTING, HELD_OUT, HELD_OUT_UPRIGHT, SHAPES, UPRIGHT, catalogue
from fullwave.library import solutions, solved

LIMIT_PCT, NEAR_PCT = 10, 3
UNITS_NEAR_THE_LIMIT = 500


def levels(solution):
    return {"unknown": {}, "stated": {"element": f"cos^{units.fitted_exponent(solution)}"}}


def run(solution, responses, antenna, rng):
    single = bool(rng.integers(2))
    return calibrated(solution, responses, antenna, rng, can_switch_off=single, report=False)


def healthy(arrays, with_own_patterns=True):
    rng, trials = np.random.default_rng(4), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for solution in arrays:
            antennas = levels(solution)
            if with_own_patterns:
                antennas["own"] = {"patterns": str(Path(folder, "patterns.csv"))}
                solution.write_patterns(antennas["own"]["patterns"])
            for bits in units.BITS:
                responses = units.healthy(rng, solution.size, bits)
                for level, antenna in antennas.items():
                    trials[level].append(run(solution, responses, antenna, rng))
    for level, found in trials.items():
        losses = np.reshape([(t.true_pct, t.nearest_pct) for t in found], (-1, len(units.BITS), 2))
        ours, rounded = losses.mean(0).T
        worse = (losses[..., 0] > losses[..., 1]).mean(0)
        directivity_db = [trial.directivity_miss_db for trial in found]
        print(f"  {level}: {_summary(found)}")
        print(
            f"    against nearest settings {(ours / rounded).round(2)}, worse in {worse.round(2)}"
        )
        print(f"    dBi out by {np.percentile(directivity_db, [95, 100]).round(3)} (95%, most)")
        for method in ("single", "coded"):
            own = [trial for trial in found if trial.result["method"]["name"] == method]
            print(f"    {method}: {_summary(own)}", flush=True)


def twins(arrays):
    """A unit and its twin get the same result. If their true losses lie over a point apart, no
    method can be right to half a point for both."""
    rng, rows = np.random.default_rng(6), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        antenna = {"patterns": str(Path(folder, "patterns.csv"))}
        for solution in (array for array in arrays if array.size <= 16):
            solution.write_patterns(antenna["patterns"])
            for bits in (3, 3, 4):
                responses = units.healthy(rng, solution.size, bits)
                trial = calibrated(
                    solution, responses, antenna, rng, can_switch_off=False, report=False
                )
                waves = np.take_along_axis(units.twin(responses), trial.settings.T, 1).T
                twin_pct = 100 * max(map(solution.loss, waves, units.DEFAULT_BEAMS_DEG))
                size = "16" if solution.size == 16 else "4 to 9"
                rows[size, bits].append(
                    (trial.miss_pct, abs(twin_pct - trial.true_pct) / 2, trial.u_pct)
                )
    for (size, bits), found in sorted(rows.items()):
        miss, least, u = np.array(found).T
        print(f"  {size} elements, {bits} bits: {len(u)} units, {(u > 0.8).sum()} with U over 0.8")
        for name, each in (("the miss", miss), ("half the way to the twin", least)):
            print(f"    {name}: {np.sqrt(np.mean(each**2)):.2f} RMS, {(each > 0.5).sum()} over 0.5")


def near_limit(arrays):
    for level in ("unknown", "stated"):
        rng, found = np.random.default_rng(5), []
        for solution in itertools.cycle(rng.permutation(arrays)):
            trial = run(solution, _likely_near(solution, rng), levels(solution)[level], rng)
            if abs(trial.true_pct - LIMIT_PCT) <= NEAR_PCT:
                found.append(trial)
            if len(found) == UNITS_NEAR_THE_LIMIT:
                break
        verdicts = np.array([trial.result["verdict"] for trial in found])
        bad = np.array([trial.true_pct > LIMIT_PCT for trial in found])
        print(f"  {level}: {_summary(found)}")
        print(
            f"    {(verdicts[bad] == 'pass').sum()} of {bad.sum()} bad units pass, "
            f"{(verdicts[~bad] == 'fail').sum()} of {(~bad).sum()} good ones fail, "
            f"{np.mean(verdicts == 'inconclusive'):.1%} inconclusive",
            flush=True,
        )


def _likely_near(solution, rng):
    """Sifting units by the true loss of noiseless tables spares most calibrations."""
    beams = beams_of(solution, None)
    while True:
        responses = units.faulty(
            rng, solution.size, rng.choice(units.BITS), rng.choice(units.FAULTS)
        )
        true_pct = 100 * true_losses(solution, tabled(solution, beams, responses)).max()
        if abs(true_pct - LIMIT_PCT) <= NEAR_PCT:
            return responses


def _summary(trials):
    miss, u = np.array([(trial.miss_pct, trial.u_pct) for trial in trials]).T
    verified = np.mean([trial.result["verified"] for trial in trials])
    return (
        f"{len(trials)} units, {np.mean(miss <= u):.1%} within U, U {u.mean():.2f} on average and "
        f"{u.max():.2f} at most, miss {np.percentile(miss, 95):.2f} (95%) and {miss.max():.2f} at "
        f"most, {verified:.1%} verified"
    )


if __name__ == "__main__":
    studies = {"healthy": healthy, "near-limit": near_limit, "twins": twins}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("study", choices=studies)
    others = {"held-out-upright": HELD_OUT_UPRIGHT, "fitting": FITTING, "upright": UPRIGHT}
    parser.add_argument("families", choices=["held-out", *others])
    arguments = parser.parse_args()
    logging.getLogger("thzcal").setLevel(logging.ERROR)
    if arguments.families == "held-out":
        arrays = solutions(HELD_OUT)
    else:  # each shape once in each family
        families = others[arguments.families]
        arrays = [solved(each) for name in families for each in catalogue([name])[: len(SHAPES)]]
    studies[arguments.study](arrays)
