"""Pointing, beamwidth and sidelobe level of a sampled cut, which may be noisy."""

import math
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Reals

_HALF_POWER_DB = 10 * math.log10(2)
_TOP_DB = 1.0  # a lobe is a parabola in dB this far down
_RISE_DB = 1.0  # a smaller rise on the way down is noise, and no lobe


@dataclass(frozen=True, kw_only=True)
class CutFigures:
    """None for what the cut does not show."""

    peak_deg: float | None
    beamwidth_deg: float | None
    """Between the half-power points."""
    sidelobe_db: float | None
    """The highest level outside the main lobe, against the peak."""


def cut_figures(angle_deg: Reals, level_db: Reals, wanted_deg: float) -> CutFigures:
    """For rising angles. Of the lobes within 3 dB of the highest, the main one is the nearest to
    `wanted_deg`: a grating lobe may top it, while a beam that has gone elsewhere must show."""
    high = np.flatnonzero(level_db > level_db.max() - _HALF_POWER_DB)
    lobes = np.split(high, np.flatnonzero(np.diff(high) > 1) + 1)
    main = min(lobes, key=lambda lobe: np.abs(angle_deg[lobe] - wanted_deg).min())
    top = int(main[level_db[main].argmax()])
    peak_deg, peak_db = _vertex(angle_deg, level_db, top)
    sides = slice(top, None, -1), slice(top, None)
    left, right = (_half_power_deg(angle_deg[s], level_db[s] - peak_db) for s in sides)
    samples = np.arange(len(level_db))
    outside = np.concatenate([samples[s][_past_the_null(level_db[s] - peak_db) :] for s in sides])
    sidelobe_db = None
    if outside.size:
        sidelobe_db = _vertex(angle_deg, level_db, outside[level_db[outside].argmax()])[1] - peak_db
    return CutFigures(
        peak_deg=peak_deg,
        beamwidth_deg=None if left is None or right is None else right - left,
        sidelobe_db=sidelobe_db,
    )


def _vertex(angle_deg: Reals, level_db: Reals, top: int) -> tuple[float | None, float]:
    """Of a parabola through the samples near the top, which must have one on each side."""
    if top in (0, len(level_db) - 1):
        return None, float(level_db[top])
    low = np.flatnonzero(level_db < level_db[top] - _TOP_DB)
    first = min(low[low < top].max(initial=-1) + 1, top - 1)
    last = max(low[low > top].min(initial=len(level_db)) - 1, top + 1)
    offset_deg, levels = angle_deg[first : last + 1] - angle_deg[top], level_db[first : last + 1]
    parabola = np.linalg.lstsq(np.vander(offset_deg, 3), levels)[0]
    shift_deg = -parabola[1] / (2 * parabola[0]) if parabola[0] < 0 else math.inf
    if not offset_deg[0] <= shift_deg <= offset_deg[-1]:
        return None, float(level_db[top])
    # Beside a null a lobe is no parabola, and one through it would overshoot.
    peak_db = min(np.polyval(parabola, shift_deg), level_db[top] + _TOP_DB)
    return float(angle_deg[top] + shift_deg), float(peak_db)


def _half_power_deg(angle_deg: Reals, level_db: Reals) -> float | None:
    """Outward from the top. The field is nearly straight there, so it is what is interpolated."""
    below = np.flatnonzero(level_db < -_HALF_POWER_DB)
    if not below.size or not below[0]:
        return None
    pair = [below[0], below[0] - 1]
    return float(np.interp(math.sqrt(0.5), 10 ** (level_db[pair] / 20), angle_deg[pair]))


def _past_the_null(level_db: Reals) -> int:
    """Outward from the top: how many samples come before the level first rises again."""
    lowest = np.minimum.accumulate(level_db)
    risen = np.flatnonzero((level_db > lowest + _RISE_DB) & (lowest < -_HALF_POWER_DB))
    return int(risen[0]) if risen.size else len(level_db)
