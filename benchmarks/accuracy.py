"""The seeded studies behind the figures: python benchmarks/accuracy.py [--share S] [NAME...]"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import studies
from truth import SHARED_DATA

REAL = ("real curve", "real scatter")
STUDIES = {
    "one at a time": (studies.one_at_a_time, 100),
    "over the air": (studies.over_the_air, 200),
    "dead and stuck": (studies.dead_and_stuck, 100),
    **{
        f"analog, {kind}": (partial(studies.analog, kind=kind), 100)
        for kind in ("constant loss", "3 dB", "real curve")
    },
    **{
        f"intervals, {method}{', real scatter' * real}": (
            partial(studies.intervals, method=method, real_scatter=real),
            400,
        )
        for method in studies.METHODS
        for real in (False, True)
    },
    "against rounding": (studies.against_rounding, 100),
    **{
        f"optimum, {shape} {bits} bits": (
            partial(studies.against_the_optimum, shape=shape, bits=bits),
            50,
        )
        for shape, bits in (("2x2", 3), ("2x3", 3), ("3x3", 2))
    },
    **{
        f"verdicts, {method}{', unverified' * unverified}": (
            partial(studies.near_the_limit, method=method, unverified=unverified),
            300 if unverified else 1000,
        )
        for method in studies.METHODS
        for unverified in (False, True)
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run the studies whose names begin so")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of seeds")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for name, (study, count) in STUDIES.items():
            if not name.startswith(tuple(arguments.names) or ""):
                continue
            if name.endswith(REAL) and not SHARED_DATA.exists():
                print(f"{name}: skipped, since its real data are absent")
                continue
            seeds = arguments.first_seed + np.arange(max(round(count * arguments.share), 2))
            rows = list(pool.map(study, seeds.tolist(), chunksize=2))
            print(f"{name}, {len(rows)} units", flush=True)
            for key in rows[0]:
                values = np.array([row[key] for row in rows])
                if values.dtype == bool:
                    print(f"  {key:22}{values.sum()} ({100 * values.mean():.1f}%)")
                else:
                    print(f"  {key:22}mean {values.mean():.3f}, worst {values.max():.3f}")


if __name__ == "__main__":
    main()
