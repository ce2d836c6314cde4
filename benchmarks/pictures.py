"""The manual's drawings: python benchmarks/pictures.py docs/pictures"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from thzcal._report.canvas import AFTER, BEFORE, IDEAL


def guard_band():
    plot = Figure((6.4, 2.2), layout="constrained").subplots()
    units = {"fail": (13.5, BEFORE), "inconclusive": (9.0, IDEAL), "pass": (4.0, AFTER)}
    for name, (loss_pct, colour) in units.items():
        plot.errorbar(loss_pct, name, xerr=2, fmt="o", color=colour, capsize=5, linewidth=2)
    plot.axvline(10, color="black", linestyle="--", linewidth=1)
    plot.annotate("limit", (10.15, 2.1))
    plot.set(xlabel="Directivity loss ± U (%)", xlim=(0, 16), ylim=(-0.6, 2.6))
    plot.spines[["top", "right"]].set_visible(False)
    return plot.figure


if __name__ == "__main__":
    guard_band().savefig(Path(sys.argv[1], "guard_band.png"), dpi=100)
