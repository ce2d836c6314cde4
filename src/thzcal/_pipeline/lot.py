"""Many units together: yield, spread, and what they have in common."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc, betaincinv

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.groups import named
from thzcal._base.arrays import Reals, known_mean, phasor, power, unit, wrap
from thzcal._base.text import hertz
from thzcal._core.mean_curve import mean_shape
from thzcal._core.outliers import FALSE_ALARM_RATE, outlier_ratio
from thzcal._pipeline.analysis import Analysis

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
    "seen",
    "miswired",
)
_FEWEST_UNITS = 3  # what two units share may be chance
_LEAST_OFFSET_RAD = np.radians(2)  # a smaller one costs nothing, however sure it is
_NARROW_RAD = 0.6  # empirical: phases that scatter less than this do not wrap round


@dataclass(frozen=True, eq=False)
class Entry:
    """What a lot keeps of one run."""

    row: dict[str, Any]
    antenna: Antenna
    frequency_hz: float
    static_rad: Reals
    flagged: list[int]
    against_design: bool


@dataclass(frozen=True, eq=False)
class Family:
    """Units of one design."""

    name: str
    antenna: Antenna
    units: int
    mean_error_rad: Reals
    findings: dict[int, str]


def entry_of(analysis: Analysis) -> Entry:
    limits, figures, setup = analysis.limits(), analysis.performance, analysis.setup
    row = {
        "unit": setup.unit.serial,
        "verdict": analysis.verdict(),
        "verified": bool(analysis.verified.all()),
        "simulated": analysis.run.record.simulated,
        "sigma_rad": analysis.errors.sigma_rad,
        "loss_before_pct": 100 * float(np.nanmax(figures.before.loss[figures.judged])),
        "loss_pct": limits[0].value,
        "loss_uncertainty_pct": limits[0].uncertainty,
        "max_loss_pct": limits[0].limit,
        "flagged": len(named(setup.antenna.groups, analysis.flagged)),
        "seen": bool(analysis.seen.all()),
        "miswired": bool(analysis.looked.miswired),
    }
    static = np.where(analysis.estimate.diagnosis.healthy, analysis.errors.static_each_rad, np.nan)
    layout = Antenna(setup.geometry, Isotropic(), groups=setup.antenna.groups)  # patterns are large
    return Entry(
        row,
        layout,
        setup.frequency_hz,
        static,
        list(analysis.flagged),
        setup.tolerance.against == "design",
    )


def tally(rows: list[dict[str, Any]]) -> dict[str, Any]:
    counts, total = Counter(row["verdict"] for row in rows), len(rows)
    facts: dict[str, Any] = {
        "runs": total,
        **{v: counts[v] for v in ("pass", "fail", "inconclusive")},
    }
    if not total:
        return facts
    good = counts["pass"]
    facts |= {
        "yield_pct": 100 * good / total,
        "yield_interval_pct": [100 * end for end in yield_interval(good, total)],
    }
    for key in ("loss_pct", "sigma_rad"):
        values = [row[key] for row in rows]
        facts[key] = {"min": min(values), "median": float(np.median(values)), "max": max(values)}
    return facts


def yield_interval(good: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's 95%: the yields at which so many, or so few, have a chance of 2.5%."""
    low = betaincinv(good, total - good + 1, 0.025) if good else 0.0
    high = betaincinv(good + 1, total - good, 0.975) if good < total else 1.0
    return float(low), float(high)


def families(entries: list[Entry]) -> list[Family]:
    """Several runs of one serial count once, or its own faults would look like the design's."""
    designs: dict[object, dict[object, Entry]] = defaultdict(dict)
    for index, entry in enumerate(entries):
        places, groups = entry.antenna.geometry.positions_m.round(9), entry.antenna.groups
        design = (places.tobytes(), groups and groups.control.tobytes(), entry.frequency_hz)
        designs[design][entry.row["unit"] or index] = entry
    return [
        _family(list(units.values())) for units in designs.values() if len(units) >= _FEWEST_UNITS
    ]


def _family(entries: list[Entry]) -> Family:
    antenna = entries[0].antenna
    geometry, size = antenna.geometry, antenna.geometry.size
    offset_rad, findings = shared_offsets(np.array([entry.static_rad for entry in entries]))
    findings |= shared_flags([entry.flagged for entry in entries], antenna.channels.size)
    shape = "{}x{} array".format(*geometry.shape) if geometry.shape else f"{size}-element array"
    if antenna.groups:
        shape += f" with {antenna.groups.count} controls"
    return Family(
        name=f"{shape} at {hertz(entries[0].frequency_hz)}",
        antenna=antenna,
        units=len(entries),
        mean_error_rad=offset_rad,
        findings=dict(sorted(findings.items())),
    )


def shared_offsets(static_rad: Reals) -> tuple[Reals, dict[int, str]]:
    """Each element's mean error (N) over the units (U, N), and those that are beyond chance.

        static_un = (unit u's common phase) + offset_n + scatter

    That fit leaves (values - N - U + 1) degrees of freedom for the scatter s. An offset is taken
    from the median one, whose variance is pi / 2 N times its own, so over U units it has

        var(offset) = s^2 / U (1 + pi / 2 N)
    """
    units, size = static_rad.shape
    known = ~np.isnan(static_rad)
    phasors = np.where(known, phasor(np.nan_to_num(static_rad)), np.nan)
    phasors *= unit(np.nansum(phasors * mean_shape(phasors).conj(), 1, keepdims=True)).conj()
    mean, count = known_mean(phasors, 0), known.sum(0)
    offset = np.angle(mean * mean.sum().conj())
    offset = wrap(offset - np.median(offset))
    dof = max(int(count.sum()) - size - units + 1, 1)
    scatter = np.sqrt(np.nansum(np.angle(phasors * mean.conj()) ** 2) / dof)
    variance = scatter**2 / count.clip(1) * (1 + np.pi / (2 * size))
    outlier = offset**2 > outlier_ratio(size, variance_dof=dof) * variance
    # Phases that lie all round the circle have a mean direction too, but no length (Rayleigh).
    agreed = (count * power(mean) > outlier_ratio(size, dof=2)) | (scatter < _NARROW_RAD)
    found = outlier & agreed & (np.abs(offset) > _LEAST_OFFSET_RAD) & (count >= _FEWEST_UNITS)
    return offset, {
        n: f"off by {np.degrees(offset[n]):+.0f} deg on average over {count[n]} units"
        for n in np.flatnonzero(found).tolist()
    }


def shared_flags(flagged: list[list[int]], size: int) -> dict[int, str]:
    """Elements flagged in more units than the binomial law allows, at the other elements' rate."""
    units, flags = len(flagged), Counter(element for each in flagged for element in each)
    findings = {}
    for element, times in flags.items():
        rate = (flags.total() - times + 1) / (units * size)  # one more, so that it is never zero
        if times >= 2 and bdtrc(times - 1, units, min(rate, 1)) < FALSE_ALARM_RATE / size:
            findings[element] = f"flagged in {times} of {units} units"
    return findings
