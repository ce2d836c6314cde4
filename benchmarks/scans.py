"""How right scans are, on arrays solved full-wave, where each move adds an unknown phase.

python benchmarks/scans.py [cuts] [elements] [coverage] [replay]
"""

import logging
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import thzcal
from fullwave import library, units
from fullwave.chamber import Chamber, cone, one_axis
from fullwave.designs import FITTING, HELD_OUT, UPRIGHT, catalogue
from undrawn import without_report

STEERED = {"beams": [[0, 0], [30, 0], [20, 125], [40, 250]], "max_loss": "50%"}


def arrays(shape, count, families=FITTING + HELD_OUT):
    """Taken evenly from the catalogue, which is in order of family."""
    designs = [design for design in catalogue(families) if design.shape == shape]
    return [library.solved(designs[i]) for i in np.linspace(0, len(designs) - 1, count).astype(int)]


@contextmanager
def scratch():
    """A folder, and reports left blank."""
    no_picture = mock.patch("thzcal._report.scan_outputs.drawn", return_value=b"")
    with tempfile.TemporaryDirectory() as folder, without_report(), no_picture:
        yield Path(folder)


def unit(solution, rng, bits=4, **keys):
    return Chamber(solution, units.healthy(rng, solution.size, bits), rng, **keys)


def calibrated(chamber, folder, **changes):
    """From the fixed probe, which is quicker, and gives the same tables."""
    bench = chamber.write_bench(folder / "bench.toml", tolerance=STEERED, **changes)
    chamber.move(0, 0)
    drivers = {role: chamber.drivers[role] for role in ("analyzer", "board")}
    return bench, thzcal.calibrate(bench, folder / "tables", overwrite=True, **drivers)


def cuts():
    print("Cuts: the worst error in dB down to 15 dB below the peak, for each of 2 arrays")
    cases = {
        "all on": {},
        "all on, a steady stray": {"stray_turn": 0},
        "all on, a turning stray": {"stray_turn": 3},
        "with an off state": {"can_switch_off": True},
        "stray 5 dB down, all on": {"stray_db": -5},
        "power meter, all on": {"power_offset": 2.0},
    }
    for shape in ((2, 2), (1, 8), (4, 4), (8, 8)):
        for name, keys in cases.items():
            worst = []
            for seed, solution in enumerate(arrays(shape, 2)):
                rng = np.random.default_rng([seed, *shape])
                meter = {"power_offset": keys.get("power_offset")}
                chamber = unit(solution, rng, drift_db=0.1, **keys | {"power_offset": None})
                with scratch() as folder:
                    bench, _ = calibrated(chamber, folder)
                    vars(chamber).update(meter)
                    thzcal.scan(bench, folder / "scan", table=folder / "tables", **chamber.drivers)
                    errors = chamber.cut_errors_db(folder / "tables", folder / "scan" / "cuts.csv")
                worst.append(np.abs(errors).max())
            print("  {}x{}".format(*shape), f"{name:26}", *(f"{w:.2f}" for w in worst), flush=True)


def with_scanned_patterns(solution, rng, others=1, cross=False, **keys):
    """The scan's result, and for other units each beam's errors in dB and points, and U."""
    with scratch() as folder:
        first = unit(solution, rng, drift_db=0.1, **keys)
        bench = first.write_bench(folder / "first.toml")
        scanned = thzcal.scan(bench, folder / "scan", elements=True, **first.drivers)
        if cross:
            first.turn_probe()
            scanned = thzcal.scan(
                bench, folder / "scan", elements=True, cross=True, **first.drivers
            )
        found = []
        for _ in range(others):
            other = unit(solution, rng, distance_mm=keys.get("distance_mm"))
            _, result = calibrated(other, folder, array={"patterns": "scan/patterns.csv"})
            errors = other.beam_errors(folder / "tables", result)
            worst = result["after"]["loss_pct"]
            truth = max(
                beam["loss_pct"] - e for beam, e in zip(result["beams"], errors[1], strict=True)
            )
            u_pct = result["after"]["loss_uncertainty_pct"]
            found.append((np.abs(errors[0]).max(), abs(worst - truth), u_pct))
    return scanned, np.array(found)


def elements():
    print("Elements: a 4x4 with no off state, and the worst beam of another unit")
    for seed, solution in enumerate(arrays((4, 4), 12) + arrays((4, 4), 4, UPRIGHT)):
        for cross in (False, True):
            scanned, found = with_scanned_patterns(solution, np.random.default_rng(seed), 1, cross)
            error_db, miss, u_pct = found[0]
            print(
                f"  {'  with --cross' if cross else solution.name:42} {scanned['readings']:,} "
                f"readings, directivity {error_db:.3f} dB out, loss {miss:.2f} points out, "
                f"U {u_pct:.2f}",
                flush=True,
            )


def coverage():
    print("Less coverage, or a near probe: 5 arrays of 4x4, and 2 other units of each")
    cases = {f"to {most} deg": {"reaches": cone(most)} for most in (80, 70, 60)}
    for name, keys in (cases | {"probe at 30 mm": {"distance_mm": 30}}).items():
        found = np.vstack(
            [
                with_scanned_patterns(solution, np.random.default_rng(seed), 2, **keys)[1]
                for seed, solution in enumerate(arrays((4, 4), 5))
            ]
        )
        error_db, miss, u_pct = found.T
        print(
            f"  {name:15} directivity up to {error_db.max():.2f} dB out, loss up to "
            f"{miss.max():.2f} points, median U {np.median(u_pct):.2f}, which holds the truth for "
            f"{(miss <= u_pct).sum()} of {len(miss)}",
            flush=True,
        )


def replay():
    print("Replay at ten times the readings")
    rng = np.random.default_rng(0)
    chamber = unit(library.stored("dipoles"), rng, reaches=one_axis)
    with scratch() as folder:
        bench, _ = calibrated(chamber, folder)
        for kind, steps in (("cuts", ("1deg", "0.1deg")), ("elements", ("15deg", "4.6deg"))):
            chamber.reaches = one_axis if kind == "cuts" else cone(90)
            job = {"table": folder / "tables"} if kind == "cuts" else {"elements": True}
            costs = []
            for step in steps:
                out = folder / step
                readings = thzcal.scan(bench, out, step=step, **job, **chamber.drivers)["readings"]
                start = time.process_time()
                thzcal.replay(out, out)
                seconds = time.process_time() - start
                tracemalloc.start()
                thzcal.replay(out, out)
                costs.append((readings, seconds, tracemalloc.get_traced_memory()[1] / 1e6))
                tracemalloc.stop()
            for name, few, many in zip(("readings", "s", "MB"), *costs, strict=True):
                print(f"  {kind}: {few:.4g} and {many:.6g} {name} ({many / few:.1f}x)", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for study in (cuts, elements, coverage, replay):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
