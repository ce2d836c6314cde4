"""Many units together: yield, spread, and what they have in common."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc, betaincinv, stdtrit

from thzcal._antenna.geometry import Geometry
from thzcal._base.arrays import Reals, known_mean, phasor, power, unit, wrap
from thzcal._base.text import hertz
from thzcal._core.mean_curve import mean_shape
from thzcal._pipeline.analysis import Analysis
from thzcal._verdict.limits import overall

COLUMNS = (
    "run",
    "unit",
    "verdict",
    "verified",
    "simulated",
    "sigma_rad",
    "loss_before_pct",
    "loss_pct",
    "loss_uncertainty_pct",
    "max_loss_pct",
    "flagged",
    "error",
)
_CHANCE = 0.005
_LEAST_OFFSET_RAD = np.radians(2)


@dataclass(frozen=True, eq=False)
class Entry:
    """What a lot keeps of one run."""

    row: dict[str, Any]
    geometry: Geometry
    frequency_hz: float
    static_rad: Reals
    flagged: list[int]


@dataclass(frozen=True, eq=False)
class Family:
    """Units of one design."""

    name: str
    geometry: Geometry
    units: int
    mean_error_rad: Reals
    findings: dict[int, str]


def entry_of(analysis: Analysis) -> Entry:
    limits, figures, setup = analysis.limits(), analysis.performance, analysis.setup
    row = {
        "unit": setup.unit.serial,
        "verdict": overall(limits),
        "verified": bool(analysis.verified.all()),
        "simulated": analysis.run.record.simulated,
        "sigma_rad": analysis.errors.sigma_rad,
        "loss_before_pct": 100 * float(np.nanmax(figures.before.loss[figures.judged])),
        "loss_pct": limits[0].value,
        "loss_uncertainty_pct": limits[0].uncertainty,
        "max_loss_pct": limits[0].limit,
        "flagged": len(analysis.flagged),
    }
    static = np.where(analysis.estimate.diagnosis.healthy, analysis.errors.static_each_rad, np.nan)
    return Entry(row, setup.geometry, setup.frequency_hz, static, list(analysis.flagged))


def tally(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The yield's interval is Clopper and Pearson's."""
    counts, total = Counter(row["verdict"] for row in rows), len(rows)
    facts: dict[str, Any] = {
        "runs": total,
        **{v: counts[v] for v in ("pass", "fail", "inconclusive")},
    }
    if not total:
        return facts
    good = counts["pass"]
    low = betaincinv(good, total - good + 1, 0.025) if good else 0.0
    high = betaincinv(good + 1, total - good, 0.975) if good < total else 1.0
    facts |= {
        "yield_pct": 100 * good / total,
        "yield_interval_pct": [100 * float(low), 100 * float(high)],
    }
    for key in ("loss_pct", "sigma_rad"):
        values = [row[key] for row in rows]
        facts[key] = {"min": min(values), "median": float(np.median(values)), "max": max(values)}
    return facts


def families(entries: list[Entry]) -> list[Family]:
    """Several runs of one serial count once, or its own faults would look like the design's."""
    designs: dict[object, dict[object, Entry]] = defaultdict(dict)
    for index, entry in enumerate(entries):
        design = (entry.geometry.positions_m.round(9).tobytes(), entry.frequency_hz)
        designs[design][entry.row["unit"] or index] = entry
    return [_family(list(units.values())) for units in designs.values() if len(units) >= 3]


def _family(entries: list[Entry]) -> Family:
    geometry, units = entries[0].geometry, len(entries)
    size = geometry.size
    static = np.array([entry.static_rad for entry in entries])
    phasors = np.where(np.isnan(static), np.nan, phasor(np.nan_to_num(static)))
    phasors *= unit(np.nansum(phasors * mean_shape(phasors).conj(), 1, keepdims=True)).conj()
    mean, count = known_mean(phasors, 0), (~np.isnan(static)).sum(0)
    offset = np.angle(mean * mean.sum().conj())
    offset = wrap(offset - np.median(offset))
    dof = max(int(count.sum()) - size - units + 1, 1)
    spread = np.sqrt(np.nansum(np.angle(phasors * mean.conj()) ** 2) / dof)
    bar = (
        stdtrit(dof, 1 - _CHANCE / size / 2)
        * spread
        / np.sqrt(count.clip(1))
        * np.sqrt(1 + 1.6 / size)
    )
    # Phases that lie all round the circle have a mean direction too, but no length.
    agreed = (count * power(mean) > np.log(size / _CHANCE)) | (spread < 0.6)
    findings = {
        int(n): f"off by {np.degrees(offset[n]):+.0f} deg on average over {count[n]} units"
        for n in np.flatnonzero(
            (np.abs(offset) > np.maximum(bar, _LEAST_OFFSET_RAD)) & agreed & (count >= 3)
        )
    }
    flags = Counter(element for entry in entries for element in entry.flagged)
    for element, times in flags.items():
        rate = (flags.total() - times + 1) / (units * size)
        if times >= 2 and bdtrc(times - 1, units, min(rate, 1)) < 4 * _CHANCE / size:
            findings[element] = f"flagged in {times} of {units} units"
    shape = "{}x{} array".format(*geometry.shape) if geometry.shape else f"{size}-element array"
    name = f"{shape} at {hertz(entries[0].frequency_hz)}"
    return Family(name, geometry, units, offset, dict(sorted(findings.items())))
