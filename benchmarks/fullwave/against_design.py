"""The allowance for coupling where the loss is against the design: exact responses, no noise.

python -m fullwave.against_design            how often it holds the truth, beam by beam
python -m fullwave.against_design --large    on 16x16 dipoles too, which take a minute to solve
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from fullwave import units
from fullwave.allowance import ONE_METRE_HZ, beams_of
from fullwave.designs import FITTING, HELD_OUT, Design
from fullwave.library import solutions, solved
from fullwave.solution import frame
from thzcal._antenna.coupled import Coupled
from thzcal._antenna.directivity import Beams
from thzcal._antenna.elements import Cosine
from thzcal._antenna.feed import Feed
from thzcal._tables.nearest import Choices
from thzcal._tables.search import best_columns
from thzcal._verdict import coupling, design

BITS = (1, 2, 3, 5)
LARGE = (
    Design("dipole", (16, 16), pitch=0.5, height=0.2),
    Design("dipole", (16, 16), pitch=0.6, height=0.25, load_ohm=75),
)


def some_feed(rng, solution):
    """None, a plane wave or a horn, with the wave (N) that it gives."""
    direction, kind = (rng.uniform(0, 35), rng.uniform(0, 360)), rng.integers(4)
    if kind == 0:
        return None, np.ones(solution.size)
    source = frame(*direction)[0]
    if kind == 1:
        return Feed(None, direction), np.exp(2j * np.pi * solution.positions @ source)
    distance, exponent = rng.uniform(0.9, 2) * solution.pitch * max(solution.shape), 12
    rays = solution.positions - distance * source
    way = np.linalg.norm(rays, axis=1)
    wave = (-rays @ source / way) ** (exponent / 2) * np.exp(-2j * np.pi * (way - distance)) / way
    return Feed(distance, direction, Cosine(exponent)), wave


def some_cells(rng, size, nominal):
    static = rng.normal(0, rng.choice([0.1, 0.3, 0.5, 0.5, 3]), (size, 1))
    shape = (size, len(nominal))
    level_db = rng.normal(0, rng.choice([0.5, 0.5, 2]), (size, 1)) + rng.normal(0, 0.3, shape)
    return 10 ** (level_db / 20) * np.exp(1j * (static + rng.normal(0, 0.07, shape))) * nominal


def true_design(solution, wave, count, beam_deg):
    """The directivity of nearest settings, at the best of 200 common phases."""
    steps = np.angle(solution.ideal(beam_deg) / wave) * count / (2 * np.pi)
    codes = np.rint(steps + (np.arange(200)[:, None] + 0.37) / 200)
    return solution.directivity(wave * np.exp(2j * np.pi * codes / count), beam_deg).max()


def trials(solution, rng):
    """For each unit and kind of knowledge: its beams, the weights as seen, and the true losses."""
    further = np.column_stack([rng.uniform([5, 30, 45], [30, 45, 60]), rng.uniform(0, 360, 3)])
    beams_deg = np.vstack([units.DEFAULT_BEAMS_DEG, further])
    stated, every = Coupled(Cosine(units.fitted_exponent(solution))), np.arange(solution.size)
    for bits in BITS:
        codes = np.arange(1 << bits)
        nominal, (feed, wave) = np.exp(2j * np.pi * codes / len(codes)), some_feed(rng, solution)
        waves = some_cells(rng, solution.size, nominal) * wave[:, None]
        seen = waves * solution.toward_probe()[:, None]
        best = [true_design(solution, wave, len(codes), beam) for beam in beams_deg]
        for level, element in ("unknown", None), ("stated", stated):
            antenna = replace(beams_of(solution, element).antenna, feed=feed)
            ideal = Beams(antenna, beams_deg, ONE_METRE_HZ)
            chosen = best_columns(ideal, Choices(codes, seen))
            ours = [
                solution.directivity(*x) for x in zip(waves[every, chosen], beams_deg, strict=True)
            ]
            faultless = design.Design.of(
                ideal, Choices(codes, nominal[None]), 2 * np.pi / len(codes)
            )
            beams = ideal.against(faultless.cells * ideal.incident)
            yield (level, bits), beams, seen[every, chosen], 1 - np.divide(ours, best)


def report(title, arrays):
    rng, rows = np.random.default_rng(5), defaultdict(list)
    for solution in arrays:
        for name, beams, weights, true in trials(solution, rng):
            allowed = coupling.loss_allowance(beams, weights)
            rows[name].append(100 * np.stack([true - beams.loss(weights), allowed]))
    print(title, flush=True)
    for (level, bits), found in sorted(rows.items()):
        miss, allowed = np.hstack(found)
        low, high = np.percentile(miss, [2.5, 97.5])
        print(
            f"  {level:8} {bits} bits {miss.size:5} beams, 95% of misses {low:+.1f} to {high:+.1f} "
            f"points, allowed {allowed.mean():.1f}, held {np.mean(abs(miss) <= allowed):.1%}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--large", action="store_true")
    large = parser.parse_args().large
    report("Fitting families", solutions(FITTING))
    report("Held out", solutions(HELD_OUT))
    if large:
        report("16x16, which also helped to set it", 4 * [solved(each) for each in LARGE])
