"""Limits, judged with the guard band of ILAC-G8."""

from dataclasses import dataclass, replace

from thzcal._base.arrays import Reals
from thzcal._core.result import Outcome, Reference
from thzcal._verdict.budget import Way, cheapest_way
from thzcal._verdict.uncertainty import Metric

RULE = (
    "Pass if value + U <= limit, fail if value - U > limit, else inconclusive (the guard band of "
    "ILAC-G8). U is the 95% uncertainty. Where the data give no U, the value is compared plainly."
)


@dataclass(frozen=True, eq=False)
class Tolerance:
    beams_deg: Reals
    max_loss: float = 0.1
    max_sigma_rad: float | None = None
    max_gain_loss_db: float | None = None
    max_sidelobe_db: float | None = None
    max_flagged: int | None = None
    against: Reference = "ideal"


@dataclass(frozen=True)
class Limit:
    name: str
    unit: str
    value: float
    uncertainty: float | None
    limit: float
    way_to_decide: Way | None = None
    """For an inconclusive limit, if there is one."""

    @property
    def outcome(self) -> Outcome:
        guard = self.uncertainty or 0.0
        if self.value + guard <= self.limit:
            return "pass"
        return "fail" if self.value - guard > self.limit else "inconclusive"


def limit_on(name: str, unit: str, metric: Metric, dof: float, most: float, scale: float) -> Limit:
    """`scale` turns the metric and `most` into the `unit`."""
    uncertainty = metric.uncertainty(dof)
    scaled = None if uncertainty is None else scale * uncertainty
    limit = Limit(name, unit, scale * metric.worst, scaled, scale * most)
    if limit.outcome != "inconclusive":
        return limit
    return replace(limit, way_to_decide=cheapest_way(metric, dof, abs(most - metric.worst)))


def overall(limits: list[Limit]) -> Outcome:
    outcomes = {limit.outcome for limit in limits}
    if "fail" in outcomes:
        return "fail"
    return "inconclusive" if "inconclusive" in outcomes else "pass"
