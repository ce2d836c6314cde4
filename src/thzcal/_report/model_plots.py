"""Plots of the model alone."""

from typing import Any

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import OtherErrors, expected_loss
from thzcal._base.arrays import Reals
from thzcal._report.canvas import AFTER, IDEAL, LIMIT, axes


def loss_curve(
    beams: Beams, reach_rad: float, max_loss: float | None, others: OtherErrors, on: Any = None
) -> Any:
    plot = axes("σ (rad)", "Directivity loss (%)", on=on)
    sigmas = np.linspace(0, reach_rad, 80)
    exact = [100 * expected_loss(beams, others.coherence * np.exp(-(s**2))).max() for s in sigmas]
    near = sigmas[sigmas**2 + others.variance < 0.8]
    taylor = [100 * expected_loss(beams, 1 - others.variance - s**2).max() for s in near]
    plot.plot(sigmas, exact, color="#333333", label="model, exact")
    plot.plot(near, taylor, ":", color=IDEAL, label="model, Taylor")
    if max_loss:
        plot.axhline(100 * max_loss, color=LIMIT, linestyle="--", linewidth=1, label="limit")
    plot.set_xlim(0, reach_rad)
    return plot


def loss_histogram(losses: Reals, max_loss: float | None, label: str) -> Any:
    plot = axes("Directivity loss (%)", "Units")
    bins = int(np.clip(2 * np.sqrt(len(losses)), 5, 60))
    plot.hist(100 * losses, bins, color=AFTER, label=label)
    if max_loss:
        plot.axvline(100 * max_loss, color=LIMIT, linestyle="--", linewidth=1, label="limit")
    plot.set_ylim(top=1.3 * plot.get_ylim()[1])
    plot.legend(frameon=False, loc="upper right")
    return plot
