"""Why a limit was not passed, and what to do next."""

import math

from thzcal._core.stages import Stage
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.details import NOISY_DEG, noise_deg
from thzcal._verdict.budget import Way
from thzcal._verdict.causes import Cause
from thzcal._verdict.limits import Limit
from thzcal._verdict.sources import REMEDIES, STUCK

_OTHER_REMEDIES = {
    "sigma": "sigma is the unit's as made, so no table changes it",
    "gain loss": "look for weak elements, and for loss that varies with the setting",
    "sidelobe": "equal amplitudes allow about -13 dB, and a taper about its own level; errors and "
    "grating lobes raise that",
    "flagged": "repair the flagged elements or their wiring",
}


def reason(analysis: Analysis, limit: Limit, causes: list[Cause]) -> str:
    if limit.outcome == "fail":
        if limit.name == "loss" and causes:
            return f"The loss is over its limit, mainly from {causes[0].name}: {causes[0].remedy}."
        remedy = _OTHER_REMEDIES.get(limit.name, "see above")
        return f"The limit on {limit.name} is not met: {remedy}."
    opening, way = f"The {limit.name} is within its uncertainty of the limit.", limit.way_to_decide
    measuring = [s for s in analysis.run.stages if s.purpose in ("calibration", "verification")]
    repeated = measuring[-1:]  # a verification may have more repeats than its calibration
    if (noise := noise_deg(analysis.estimate)) > NOISY_DEG:
        # More readings then make better tables too, so they come first.
        opening += f" The responses are noisy ({noise:.0f} deg RMS)."
        way = Way(repeats=math.ceil((2 * noise / NOISY_DEG) ** 2), removing=())
        repeated = measuring[:1]
    if way is None:
        return (
            f"{opening} Even 100 times the readings would not decide it: the value is too close, "
            "or its uncertainty comes from the assumptions listed."
        )
    how, growth = "add repeats", float(way.repeats)
    if repeated:
        repeats = way.repeats * repeated[0].repeats
        how, growth = f"set method.repeats = {repeats}", _growth(measuring, repeats)
    if not way.removing:
        more = round((growth - 1) * analysis.run.readings)
        return f"{opening} About {more:,} more readings should decide it: {how}."
    steps = [f"{REMEDIES[source]} ({source})" for source in way.removing]
    if way.repeats > 1:
        steps.append(how)
    why = ": what a flagged element radiates is unknown" if STUCK in way.removing else ""
    return (
        f"{opening} More readings would not decide it{why}. The cheapest way is to "
        f"{', and '.join(steps)}."
    )


def _growth(stages: list[Stage], repeats: int) -> float:
    """How many times as long these stages would be, each with at least so many repeats."""
    wanted = sum(stage.plan.rows * max(stage.repeats, repeats) for stage in stages)
    return wanted / sum(stage.planned_readings for stage in stages)
