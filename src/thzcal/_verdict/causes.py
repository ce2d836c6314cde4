"""Why a unit loses directivity, found by mending one thing after another."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import (
    OtherErrors,
    bits_for,
    expected_loss,
    needed_coherence,
    quantisation_rad,
)
from thzcal._base.arrays import Complexes, Mask, ratio, unit
from thzcal._base.text import listing
from thzcal._tables.nearest import Choices


@dataclass(frozen=True)
class Cause:
    name: str
    share: float
    """Of the directivity, as a fraction."""
    remedy: str


def causes(
    beams: Beams,
    weights: Complexes,
    healthy: Mask,
    choices: Choices,
    bits: int | None,
    max_loss: float,
    beyond: tuple[float, float],
    moved: Complexes | None,
) -> list[Cause]:
    """The largest first.

    `beyond` is the loss at the table frequency, and over the band. `moved` is each element's
    change of gain since the tables were made.
    """
    facing = unit(beams.field(weights * healthy))[:, None]
    amplitude = np.abs(weights[:, healthy]).mean()
    healed = np.where(healthy, weights, amplitude * facing * beams.ideal_weights)
    sound = beyond[0] if healthy.all() else float(beams.loss(healed).max())
    still = sound
    if moved is not None:
        relative = ratio(moved, np.abs(moved[healthy]).mean() * unit(moved[healthy].sum()))
        healed = ratio(healed, np.where(healthy, relative, 1))
        still = min(float(beams.loss(healed).max()), sound)
    level = min(float(beams.loss(unit(healed)).max()), still)
    spread_db = float(np.std(20 * np.log10(np.abs(healed) / amplitude + 1e-9)))
    found = [
        Cause(
            "bandwidth",
            beyond[1] - beyond[0],
            "one table does not hold over the sweep; narrow it, or make a table for each part "
            "with replay --frequency and --band",
        ),
        Cause(
            "dead or bad elements",
            beyond[0] - sound,
            f"repair the flagged elements ({listing(np.flatnonzero(~healthy))}) or their wiring",
        ),
        Cause("change since calibration", sound - still, "calibrate the unit again"),
        Cause(
            "amplitude spread",
            still - level,
            f"amplitudes differ by {spread_db:.1f} dB RMS, which phase cannot correct; level them",
        ),
        _phase_cause(beams, level, choices, healthy, bits, max_loss),
    ]
    return sorted((cause for cause in found if cause.share > 1e-6), key=lambda c: -c.share)


def _phase_cause(
    beams: Beams, share: float, choices: Choices, healthy: Mask, bits: int | None, max_loss: float
) -> Cause:
    if len(choices.settings) == 1:
        return Cause("phase errors", share, "apply each element's offset_deg from elements.csv")
    wanted = np.repeat(np.linspace(0, 2 * np.pi, 180)[:, None], len(healthy), 1)
    miss = np.angle(choices.picked(choices.nearest(wanted)) * np.exp(-1j * wanted))
    gap_rad = float(np.median(2 * np.abs(miss[:, healthy]).max(0)))
    if not bits or ratio(gap_rad, 2 * np.pi / (1 << bits)) > 2.5:
        return Cause(
            "range",
            share,
            f"the measured settings leave {np.degrees(gap_rad):.0f} deg of the circle out of "
            "reach; use a wider or finer range of settings",
        )
    rounding = float(expected_loss(beams, OtherErrors(bits).coherence).max())
    if share > 2 * rounding + 0.02:
        return Cause(
            "phase errors",
            share,
            f"{bits}-bit steps explain only {100 * rounding:.1f}%; the states are uneven, or the "
            "tables were made from noisy readings or have been changed",
        )
    needed = max(bits_for(needed_coherence(beams, max_loss)) or 0, bits + 1)
    return Cause(
        "quantisation",
        share,
        f"{bits}-bit steps leave {quantisation_rad(bits):.2f} rad RMS that no table can remove; "
        f"this limit needs shifters of at least {needed} bits",
    )
