"""Horn-fed 16x16 surfaces with 0.5 rad of static error, calibrated all on at 30 dB.

python benchmarks/surfaces.py [UNITS]

Losses are the worst beam's, in percent, against the design. The truth is surface_lab's. Annealing
that beam on the truth itself shows about the least that any table could lose. Where a 1-bit
unit is over the limit, a bound on all tables says whether any could be within it.
"""

import logging
import sys
import tempfile
from collections import Counter

import numpy as np

from surface_lab import Surface

LIMIT_PCT = 10
FEEDS = {
    "12 mm, cos^20": {"distance_m": 0.012},
    "6 mm, cos^12": {"distance_m": 0.006, "horn_exponent": 12},
    "25 mm, cos^12": {"distance_m": 0.025, "horn_exponent": 12, "direction_deg": (30, 180)},
}
ANTENNAS = {
    "cos cells, not stated": (1.0, {"element": None}),
    "isotropic cells, stated": (None, {}),
}


def trial(surface, array):
    with tempfile.TemporaryDirectory() as folder:
        result, beams = surface.calibrated(folder, array=array)
    after = result["after"]
    worst = max(beams, key=lambda beam: surface.loss_pct(beams[beam], beam))
    true_pct = surface.worst_pct(beams)
    return result["verdict"], (
        true_pct,
        surface.bits == 1 and true_pct > LIMIT_PCT and surface.none_within(LIMIT_PCT, worst),
        surface.loss_pct(surface.annealed(beams[worst], worst), worst),
        after["loss_pct"],
        after["loss_uncertainty_pct"],
        100 * abs(result["errors"]["sigma_rad"] / surface.sigma_rad - 1),
        len(result["flagged"]),
    )


def main(units):
    for antenna, (exponent, array) in ANTENNAS.items():
        print(antenna)
        for feed, place in FEEDS.items():
            for bits in (1, 2):
                made = [
                    Surface(bits=bits, cell_exponent=exponent, seed=n, **place)
                    for n in range(units)
                ]
                verdicts, rows = zip(*(trial(surface, array) for surface in made), strict=True)
                true, hopeless, least, said, doubt, sigma_pct, flagged = np.array(rows).T
                print(
                    f"  {feed:14} edge {20 * np.log10(np.abs(made[0].light()).min()):3.0f} dB, "
                    f"{bits} bits: true {true.min():4.1f} to {true.max():4.1f} (annealed: "
                    f"to {least.max():4.1f}), {(true > LIMIT_PCT).sum()} over the limit (annealed: "
                    f"{(least > LIMIT_PCT).sum()}; any table: {hopeless.sum():.0f}), mean U "
                    f"{doubt.mean():4.1f}, within U {(abs(true - said) <= doubt).sum()}/{units}, "
                    f"sigma off by {sigma_pct.max():.1f}%, {flagged.sum():.0f} flagged, "
                    f"{dict(Counter(verdicts))}",
                    flush=True,
                )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(int(sys.argv[1]) if sys.argv[1:] else 6)
