"""Limits, judged with the guard band of ILAC-G8."""

from dataclasses import dataclass

from thzcal._base.arrays import Reals
from thzcal._core.result import Outcome
from thzcal._verdict.uncertainty import Metric

RULE = (
    "Pass if value + U <= limit, fail if value - U > limit, else inconclusive (the guard band of "
    "ILAC-G8). U is the 95% uncertainty. Where the data give no U, the value is compared plainly."
)
_REPEATS_TO_TRY = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100)


@dataclass(frozen=True, eq=False)
class Tolerance:
    beams_deg: Reals
    max_loss: float = 0.1
    max_sigma_rad: float | None = None
    max_gain_loss_db: float | None = None
    max_sidelobe_db: float | None = None
    max_flagged: int | None = None


@dataclass(frozen=True)
class Limit:
    name: str
    unit: str
    value: float
    uncertainty: float | None
    limit: float
    repeats_to_decide: int | None = None
    """How many times the readings would settle it, if any number would."""

    @property
    def outcome(self) -> Outcome:
        guard = self.uncertainty or 0.0
        if self.value + guard <= self.limit:
            return "pass"
        return "fail" if self.value - guard > self.limit else "inconclusive"


def limit_on(name: str, unit: str, figure: Metric, dof: float, most: float, scale: float) -> Limit:
    margin = abs(most - figure.worst)
    enough = (r for r in _REPEATS_TO_TRY if dof and (figure.uncertainty(dof, r) or 0) < margin)
    uncertainty = figure.uncertainty(dof)
    scaled = None if uncertainty is None else scale * uncertainty
    return Limit(name, unit, scale * figure.worst, scaled, scale * most, next(enough, None))


def overall(limits: list[Limit]) -> Outcome:
    outcomes = {limit.outcome for limit in limits}
    if "fail" in outcomes:
        return "fail"
    return "inconclusive" if "inconclusive" in outcomes else "pass"
