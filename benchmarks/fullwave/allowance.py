"""The allowance for coupling and the tables' kernel, on exact responses: no bench and no noise.

python -m fullwave.allowance            how often each allowance holds the truth, beam by beam
python -m fullwave.allowance --kernels  what tables made on each kernel truly lose
"""

import argparse
from collections import defaultdict

import numpy as np
from scipy.ndimage import maximum_filter

from fullwave import units
from fullwave.designs import FITTING, HELD_OUT
from fullwave.library import solutions
from thzcal._antenna import coupled
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.pattern import lobes
from thzcal._tables.nearest import Choices
from thzcal._tables.search import best_columns
from thzcal._verdict import coupling

ONE_METRE_HZ = 299_792_458.0


def beams_of(solution, element, beams_deg=units.DEFAULT_BEAMS_DEG):
    """With no element, the antenna is unknown."""
    geometry = Geometry.lattice(solution.shape, solution.pitch, solution.pitch)
    element = element or coupled.Unknown.filling(geometry, ONE_METRE_HZ)
    return Beams(Antenna(geometry, element), beams_deg, ONE_METRE_HZ)


def tabled(solution, beams, responses):
    """The waves (B, N) that thzcal's tables send, if it knows what the probe sees."""
    seen = responses * solution.toward_probe()[:, None]
    columns = best_columns(beams, Choices(np.arange(seen.shape[1]), seen))
    return responses[np.arange(solution.size), columns]


def true_losses(solution, waves, beams_deg=units.DEFAULT_BEAMS_DEG):
    return np.array([solution.loss(*beam) for beam in zip(waves, beams_deg, strict=True)])


class Sky:
    """True sidelobes, from a grid of direction cosines. A line has the one cut through its beam."""

    def __init__(self, solution, toward):
        cosines = np.linspace(-1, 1, 71 if min(solution.shape) > 1 else 201)
        axes = [
            cosines if count > 1 else toward[[n]] for n, count in enumerate(solution.shape[::-1])
        ]
        self.u, self.v = np.meshgrid(*axes, indexing="ij")
        sine, phi = np.hypot(self.u, self.v), np.degrees(np.arctan2(self.v, self.u))
        theta = np.degrees(np.arcsin(sine.clip(0, 1)))
        self.patterns = np.array([solution.patterns(*row) for row in zip(theta, phi, strict=True)])
        self.patterns[sine > 1] = 0

    def sidelobe_db(self, waves, toward):
        intensity = (np.abs(self.patterns @ waves) ** 2).sum(-1)
        tops = (intensity >= maximum_filter(intensity, 3)) & (intensity > 0)
        main = np.argmin(np.hypot(self.u[tops] - toward[0], self.v[tops] - toward[1]))
        others = np.delete(intensity[tops], main)
        return 10 * np.log10(others.max() / intensity[tops][main]) if others.size else None


def misses(solution, rng):
    """For each beam of some units: the figure's name, its miss, and its allowance."""
    further = np.column_stack([rng.uniform([5, 30, 45], [30, 45, 60]), rng.uniform(0, 360, 3)])
    beams_deg = np.vstack([units.DEFAULT_BEAMS_DEG, further])
    kinds = [units.healthy(rng, solution.size, bits) for bits in units.BITS]
    kinds += [units.faulty(rng, solution.size, rng.choice(units.BITS), f) for f in units.FAULTS]
    unknown = beams_of(solution, None, beams_deg)
    stated = coupled.Coupled(Cosine(units.fitted_exponent(solution)))
    if min(solution.shape) > 1:
        skies = [Sky(solution, unknown.directions[0])] * len(beams_deg)
    else:
        skies = [Sky(solution, toward) for toward in unknown.directions]
    for level, beams in ("unknown", unknown), ("stated", beams_of(solution, stated, beams_deg)):
        for beam_deg, ideal in zip(beams_deg[:4], beams.ideal_directivity, strict=False):
            true = solution.directivity(solution.ideal(beam_deg), beam_deg)
            yield f"{level}, ideal dBi", 10 * np.log10(true / ideal), np.nan
        for responses in kinds:
            waves = tabled(solution, beams, responses)
            aged = waves * np.exp(1j * rng.normal(0, rng.choice([0, 0, 0, 0.3]), solution.size))
            for name, *rest in _unit_misses(solution, beams, skies, aged):
                yield f"{level}, {name}", *rest


def _unit_misses(solution, beams, skies, waves):
    seen = waves * solution.toward_probe()
    allowances = coupling.loss_allowance(beams, seen)
    loss = true_losses(solution, waves, beams.directions_deg) - beams.loss(seen)
    for b, (beam_deg, toward) in enumerate(
        zip(beams.directions_deg, beams.directions, strict=True)
    ):
        yield "loss in points", 100 * loss[b], 100 * allowances[b]
        even = solution.ideal(beam_deg) * np.abs(waves[b]).mean()
        true = solution.gain(even, beam_deg) / solution.gain(waves[b], beam_deg)
        reported = (np.abs(seen[b]).sum() / np.abs(beams.field(seen)[b])) ** 2
        gain_allowance = coupling.gain_allowance_db(allowances[b])
        yield "gain loss in dB", 10 * np.log10(true / reported), gain_allowance
        true = skies[b].sidelobe_db(waves[b], toward)
        reported = lobes(beams.antenna, ONE_METRE_HZ, toward, seen[b]).sidelobe_db
        if true is not None and reported is not None:
            yield "sidelobe in dB", true - reported, coupling.sidelobe_allowance_db(beams)


def report_allowances(families):
    rng, rows = np.random.default_rng(2), defaultdict(list)
    for solution in solutions(families):
        for name, *row in misses(solution, rng):
            rows[name].append(row)
    for name, found in rows.items():
        miss, allowance = np.array(found).T
        low, high = np.percentile(miss, [2.5, 97.5])
        line = f"  {name:26} {miss.size:5} beams, 95% of misses {low:+.2f} to {high:+.2f}"
        if not np.isnan(allowance).any():
            line += f", allowed {allowance.mean():.2f}, held {np.mean(abs(miss) <= allowance):.1%}"
        print(line)


def report_kernels(families):
    """The worst beam's true loss over that of nearest settings, at each number of bits."""
    rng, worst = np.random.default_rng(3), defaultdict(list)
    for solution in solutions(families):
        fitted = Cosine(units.fitted_exponent(solution))
        kernels = {"isotropic": Isotropic(), "unknown": None}
        for name, mean in ("fitted cos^q", fitted), ("cos^1", Cosine(1)):
            kernels |= {name: mean, f"{name}, as stated": coupled.Coupled(mean)}
        for bits in units.BITS:
            responses = units.healthy(rng, solution.size, bits)
            seen = responses * solution.toward_probe()[:, None]
            rounded = [units.nearest(solution, seen, beam) for beam in units.DEFAULT_BEAMS_DEG]
            waves = {"nearest": responses[np.arange(solution.size), rounded]}
            for name, element in kernels.items():
                waves[name] = tabled(solution, beams_of(solution, element), responses)
            for name, sent in waves.items():
                worst[name].append(true_losses(solution, sent).max())
    means = {name: np.reshape(loss, (-1, len(units.BITS))).mean(0) for name, loss in worst.items()}
    for name, mean in means.items():
        worse = np.greater(worst[name], worst["nearest"]).reshape(-1, len(units.BITS)).mean(0)
        ratios = mean / means["nearest"]
        print(
            f"  {name:22}",
            *(f"{r:5.2f} (worse for {w:.0%})" for r, w in zip(ratios, worse, strict=True)),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--kernels", action="store_true")
    report = report_kernels if parser.parse_args().kernels else report_allowances
    for title, families in ("Fitting families", FITTING), ("Held out", HELD_OUT):
        print(title, flush=True)
        report(families)
