"""Seeing the beams and checking the wiring, on arrays solved full-wave, at 35 dB.

python -m fullwave.views [UNITS]      UNITS good ones (100), and a tenth as many of each fault
python -m fullwave.views --ripple     what coupling does to a view, with no bench

The arrays are 4x4 to 8x8, of every family that has been solved. Half of the units are measured
one at a time, and half coded. Each move adds an unknown phase.
"""

import argparse
import itertools
import logging

import numpy as np

from fullwave import units
from fullwave.allowance import beams_of
from fullwave.designs import catalogue
from fullwave.library import CACHE, STORED, solved, stored
from fullwave.turning import Rig, calibrated, snaked, swapped
from thzcal._verdict.seen import seen_field

FAULTS = {
    "shuffled": lambda rng, solution: {"wiring": rng.permutation(solution.size)},
    "snaked": lambda rng, solution: {"wiring": snaked(solution.shape)},
    "one pair swapped": lambda rng, solution: {"wiring": swapped(rng, solution.size)},
    "inverted phase": lambda rng, solution: {"inverted": True},
}


def at_hand():
    """Solving takes minutes, so only those that `fullwave.library` has kept are used."""
    kept = [solved(design) for design in catalogue() if (CACHE / f"{design.name}.npz").exists()]
    return kept + [stored(name) for name in STORED]


def trials(arrays, count, rng, fault=lambda rng, solution: {}):
    chosen = itertools.islice(itertools.cycle(rng.permutation(arrays)), count)
    for number, solution in enumerate(chosen):
        rig = Rig(solution, units.healthy(rng, solution.size, 4), rng, **fault(rng, solution))
        alone = {"shifter": {"can_switch_off": True}, "method": {"name": "single"}}
        yield rig, calibrated(rig, **alone if number % 2 else {})


def good_units(arrays, count):
    results = [result for _, result in trials(arrays, count, np.random.default_rng(1))]
    after = [
        (r["after"]["loss_pct"] - r["true_pct"], r["after"]["loss_uncertainty_pct"])
        for r in results
    ]
    miss, u = np.abs(after).T
    print(
        f"{count} good units on {len(arrays)} arrays: {sum(r['seen'] for r in results)} seen, "
        f"{sum(r['verified'] for r in results)} verified, "
        f"{sum(r['verdict'] == 'pass' for r in results)} pass, "
        f"{sum(r['views']['wiring'] == 'right' for r in results)} with the wiring confirmed, "
        f"{sum(r['views']['wiring'] == 'wrong' for r in results)} called miswired; "
        f"{np.sum(miss <= u)} within U, which is {u.mean():.2f} on average",
        flush=True,
    )
    for result in results:
        if result["verdict"] != "pass":
            after = result["after"]
            print(
                f"  {result['verdict']}: {after['loss_pct']:.1f} +/- "
                f"{after['loss_uncertainty_pct']:.1f}%, and truly {result['true_pct']:.1f}%"
            )


def faulty_units(arrays, count):
    for seed, (name, fault) in enumerate(FAULTS.items(), 2):
        found = list(trials(arrays, count, np.random.default_rng(seed), fault))
        text = f"{count} {name}: {sum(result['verdict'] == 'fail' for _, result in found)} fail"
        if found[0][0].wiring is not None:
            exact = sum(result["wiring"] == rig.wiring.tolist() for rig, result in found)
            text += f", {exact} with exactly the true order"
        print(text, flush=True)


def added_readings(arrays):
    rng, largest = np.random.default_rng(6), [each for each in arrays if each.shape == (8, 8)]
    for name in ("coded", "single") if largest else ():
        keys = {"shifter": {"can_switch_off": name == "single"}, "method": {"name": name}}
        rigs = [Rig(each, units.healthy(rng, 64, 4), rng) for each in largest[::3]]
        fixed = calibrated(rigs[0], staged=False, **keys)["readings"]
        added = [calibrated(rig, **keys)["readings"] / fixed - 1 for rig in rigs]
        print(
            f"8x8, 4 bits, {name}: {fixed} readings, and {min(added):.1%} to {max(added):.1%} more "
            f"with a stage ({len(rigs)} arrays)"
        )


def ripple(arrays):
    directions_deg, found = np.vstack([units.DEFAULT_BEAMS_DEG[1:], [55, 40]]), []
    for solution in arrays:
        steering, ones = beams_of(solution, None, directions_deg).steering, np.ones(solution.size)
        for direction_deg, path in zip(directions_deg, steering, strict=True):
            rho = solution.toward_probe(direction_deg) / solution.toward_probe() / path
            field = seen_field(ones, rho, 0 * ones, solution.positions[:, :2], True)
            found.append((field.departure, np.angle(rho / rho.mean(), deg=True).std(), field.lost))
    departure, phase_deg, lost = np.transpose(found)
    print(f"{len(found)} views (median, 95%, most):")
    print(f"  departure {np.percentile(100 * departure, [50, 95, 100]).round(1)}%")
    print(f"  ripple {np.percentile(phase_deg, [50, 95, 100]).round(1)} deg RMS")
    print(f"  {np.count_nonzero(lost)} would wrongly count as loss, by up to {lost.max():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("units", nargs="?", type=int, default=100)
    parser.add_argument("--ripple", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("thzcal").setLevel(logging.ERROR)
    if arguments.ripple:
        ripple(at_hand())
    else:
        planar = [solution for solution in at_hand() if min(solution.shape) >= 4]
        good_units(planar, arguments.units)
        added_readings(planar)
        faulty_units(planar, max(arguments.units // 10, 1))
