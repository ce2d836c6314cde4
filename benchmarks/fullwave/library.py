"""Solved arrays, kept in the system's temporary folder so that each is solved once.

python -m fullwave.library                    solve them all, and list them
python -m fullwave.library NAME --csv FILE    one array's patterns, for `array.patterns`
python -m fullwave.library --test-data        make the small solutions that the tests use
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from fullwave.designs import FITTING, HELD_OUT, Design, catalogue
from fullwave.nec import solve
from fullwave.solution import Solution

CACHE = Path(tempfile.gettempdir()) / "fullwave"
TEST_DATA = Path(__file__).resolve().parents[2] / "tests" / "data" / "fullwave"
STORED = {
    "dipoles": Design("dipole", (4, 4), pitch=0.6, height=0.25, load_ohm=75),
    "matched": Design("dipole", (4, 4), pitch=0.5, height=0.2),  # as in the simulator
    "crossed": Design("crossed", (1, 8), pitch=0.55, height=0.2, load_ohm=50),
    "loops": Design("loop", (3, 3), pitch=0.5, height=0.15, load_ohm=100),
}


def solved(design):
    path = CACHE / f"{design.name}.npz"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        solve(design).save(path)
    return Solution.load(path)


def solutions(families):
    return [solved(design) for design in catalogue(families)]


def stored(name):
    """One of `STORED`, which needs no NEC-2."""
    return Solution.load(TEST_DATA / f"{name}.npz")


def power_balance(solution):
    """For each port, what is radiated plus what leaves the ports. One, if all is right."""
    return solution.gram.diagonal().real + (np.abs(solution.leaving) ** 2).sum((1, 2))


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("name", nargs="?")
    parser.add_argument("--csv", type=Path)
    parser.add_argument("--test-data", action="store_true")
    arguments = parser.parse_args()
    designs = {design.name: design for design in catalogue(FITTING + HELD_OUT)} | STORED
    if arguments.test_data:
        TEST_DATA.mkdir(parents=True, exist_ok=True)
        for name, design in STORED.items():
            solve(design).save(TEST_DATA / f"{name}.npz")
    elif arguments.name:
        if arguments.name not in designs or not arguments.csv:
            parser.error("give a name from the list, and --csv")
        solved(designs[arguments.name]).write_patterns(arguments.csv)
    else:
        for design in designs.values():
            solution = solved(design)
            balance, radiated = power_balance(solution), solution.gram.diagonal().real.mean()
            print(
                f"{design.name:42} coupling {solution.coupling_db:5.1f} dB, radiates "
                f"{radiated:.2f}, power balance {balance.min():.3f} to {balance.max():.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
