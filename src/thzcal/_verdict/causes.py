"""Why a unit loses directivity, found by mending one thing after another.

Each cause is charged with the fall in the worst beam's loss when it is mended, so the shares add
up to the whole loss. The order is: bandwidth, bad elements, change, amplitudes, and phases.
"""

from dataclasses import dataclass, replace

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import OtherErrors, bits_for, expected_loss, needed_coherence
from thzcal._antenna.groups import noun
from thzcal._base.arrays import Complexes, Mask, ratio, unit
from thzcal._base.text import listing
from thzcal._core.controls import Controls
from thzcal._tables.nearest import Choices

_LEAST_SHARE = 1e-6
_WIDEST_GAP_IN_STEPS = 2.5  # state errors widen a gap too, but not by this much
_BEYOND_ROUNDING = 0.02


@dataclass(frozen=True)
class Cause:
    name: str
    share: float
    """Of the directivity, as a fraction."""
    remedy: str


def causes(
    beams: Beams,
    weights: Complexes,
    *,
    healthy: Mask,
    choices: Choices,
    controls: Controls,
    max_loss: float,
    loss_at_table: float,
    loss_over_band: float,
    change: Complexes | None,
) -> list[Cause]:
    """The largest first. `change` (N) is each element's gain now over that in its tables."""
    facing = unit(beams.field(weights * healthy) * beams.field(beams.reference_weights).conj())[
        :, None
    ]
    amplitude = beams.level(weights, healthy)
    mended = np.where(healthy, weights, amplitude * facing * beams.reference_weights)
    repaired = loss_at_table if healthy.all() else float(beams.loss(mended).max())
    recalibrated = repaired
    if change is not None:
        relative = ratio(change, np.abs(change[healthy]).mean() * unit(change[healthy].sum()))
        mended = ratio(mended, np.where(healthy, relative, 1))
        recalibrated = min(float(beams.loss(mended).max()), repaired)
    levelled = min(float(beams.loss(beams.amplitudes * unit(mended)).max()), recalibrated)
    lit = beams.amplitudes > 0
    off_level = np.abs(mended[:, lit]) / beams.amplitudes[lit] / amplitude
    spread_db = float(np.std(20 * np.log10(off_level + 1e-9)))
    found = [
        Cause(
            "bandwidth",
            loss_over_band - loss_at_table,
            "one table does not hold over the sweep; narrow it, or make a table for each part "
            "with replay --frequency and --band",
        ),
        Cause(
            "dead or bad elements",
            loss_at_table - repaired,
            f"repair the flagged {noun(beams.antenna.groups)}s "
            f"({listing(np.flatnonzero(~healthy))}) or their wiring",
        ),
        Cause("change since calibration", repaired - recalibrated, "calibrate the unit again"),
        Cause(
            "amplitude spread",
            recalibrated - levelled,
            _amplitude_remedy(spread_db, controls),
        ),
        _phase_cause(beams, levelled, choices, healthy, controls, max_loss),
    ]
    return sorted((cause for cause in found if cause.share > _LEAST_SHARE), key=lambda c: -c.share)


def _amplitude_remedy(spread_db: float, controls: Controls) -> str:
    if not controls.pair:
        return (
            f"amplitudes differ by {spread_db:.1f} dB RMS, which phase cannot correct; level them"
        )
    return (
        f"amplitudes miss the wanted ones by {spread_db:.1f} dB RMS; the controls' range is too "
        "short, their steps are too coarse, or the tables were made from noisy readings"
    )


def widest_gap_rad(choices: Choices, healthy: Mask) -> float:
    """The median element's widest arc between two phases that it can be given."""
    phases = np.sort(np.angle(choices.picked(choices.stand_ins.T))[:, healthy], axis=0)
    return float(np.median(np.diff(phases, axis=0, append=phases[:1] + 2 * np.pi).max(0)))


def _phase_cause(
    beams: Beams, share: float, choices: Choices, healthy: Mask, controls: Controls, max_loss: float
) -> Cause:
    if len(choices.settings) == 1:
        return Cause("phase errors", share, "apply each element's offset_deg from elements.csv")
    if beams.reference_weights is not beams.ideal_weights:
        return Cause(
            "phase errors",
            share,
            "its states lie further from the wanted phases than a faultless unit's, and no table "
            "can move them; the states are uneven, their steps are too coarse to correct the "
            "static errors, or the tables were made from noisy readings or have been changed",
        )
    if controls.is_iq:
        return Cause(
            "phase errors",
            share,
            "the steps of I and Q are too coarse or uneven, or the tables were made from noisy "
            "readings or have been changed",
        )
    controls, gap_rad = replace(controls, pair=None), widest_gap_rad(choices, healthy)
    if controls.continuous or gap_rad > _WIDEST_GAP_IN_STEPS * controls.resolution_rad:
        return Cause(
            "range",
            share,
            f"the measured settings leave {np.degrees(gap_rad):.0f} deg of the circle out of "
            "reach; use a wider or finer range of settings",
        )
    assert controls.bits
    assert controls.useful_bits
    rounding = float(expected_loss(beams, OtherErrors(controls.useful_bits).coherence).max())
    if share > 2 * rounding + _BEYOND_ROUNDING:
        return Cause(
            "phase errors",
            share,
            f"{controls} steps explain only {100 * rounding:.1f}%; the states are uneven, or the "
            "tables were made from noisy readings or have been changed",
        )
    needed = max(bits_for(needed_coherence(beams, max_loss)) or 0, controls.useful_bits + 1)
    needed += controls.bits - controls.useful_bits  # which the multiplier makes whole turns of
    return Cause(
        "quantisation",
        share,
        f"{controls} steps leave {controls.quantisation_rad:.2f} rad RMS that no table can "
        f"remove; this limit needs shifters of at least {needed} bits"
        ' (tolerance.against = "design" judges only how well the unit is made)',
    )
