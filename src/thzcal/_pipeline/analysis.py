"""What the analysis of a run found, and the verdict that follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thzcal._antenna.groups import named
from thzcal._base.arrays import Mask
from thzcal._bench.setup import Setup
from thzcal._core.findings import VALUES_IN_DOUBT, Finding
from thzcal._core.result import Outcome
from thzcal._diagnosis.phase_errors import PhaseErrors
from thzcal._methods import power, rev
from thzcal._methods.drift import Drift
from thzcal._pipeline import looked_words, surface, two_controls
from thzcal._pipeline.calibration import Calibration
from thzcal._pipeline.doubts import doubts
from thzcal._pipeline.looked import Looked
from thzcal._pipeline.performance import Performance
from thzcal._pipeline.verification import Verification
from thzcal._store.run import Run
from thzcal._store.tables import TableSet
from thzcal._verdict.causes import Cause, causes
from thzcal._verdict.limits import Limit, limit_on, overall
from thzcal._verdict.seen import SeenField

_UNSOUND = (VALUES_IN_DOUBT.code, *power.UNSOUND, *rev.UNSOUND)
_STEERED_WRONGLY = (
    "When it was last tested, the unit was miswired, or its beams were mirrored or astray, or "
    "might have been. Nothing here shows that this is mended: calibrate the unit again, or accept "
    "it with a positioner that sees every beam."
)
_DOES_NOT_ADD = (
    "At the frequency that was verified, the whole beams did not read as the sum of their "
    "elements, and nothing shows that they do at this one."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    run: Run
    setup: Setup
    estimate: Calibration
    errors: PhaseErrors
    tables: TableSet
    verification: Verification | None
    verified: Mask
    seen: Mask
    fields: list[SeenField | None]
    """All three for each beam."""
    looked: Looked
    performance: Performance
    drift: Drift | None
    outliers: int
    nonadditivity: float | None
    findings: list[Finding]
    """Those of the record and of the solvers."""
    as_measured: "Analysis | None" = None
    """For a replay at another frequency: that of the frequency which was verified."""

    @property
    def flagged(self) -> dict[int, str]:
        since = self.verification.faults if self.verification else {}
        return dict(sorted((self.estimate.diagnosis.reasons | since).items()))

    @cached_property
    def doubts(self) -> list[str]:
        return [
            *looked_words.doubts(self.looked, self.run),
            *([_STEERED_WRONGLY] if self.inherits_doubt_of_steering else []),
            *([_DOES_NOT_ADD] if self.as_measured and self.as_measured.has("crosstalk") else []),
            *dict.fromkeys(each.text for each in self.findings if each.code in _UNSOUND),
            *doubts(self.estimate, self.run.record.shared_shifter),
            *two_controls.doubts(self.estimate, self.performance),
            *surface.doubts(self.estimate, self.run, self.performance.design),
        ]

    @property
    def inherits_doubt_of_steering(self) -> bool:
        """An earlier test or another frequency raised it, and no views have cleared it."""
        if self.as_measured:
            return self.as_measured.steering_in_doubt
        tables = self.run.tables
        cleared = self.seen.all() and not looked_words.left_unchecked(self.looked, self.setup)
        return bool(tables and tables.origin.get("steering_in_doubt") and not cleared)

    @property
    def steering_in_doubt(self) -> bool:
        """Whether it missed a pass for a reason that the probe's one direction cannot show."""
        order = self.looked.order
        seen_wrong = self.looked.miswired or self.has("beam-astray") or (order and not order.fits)
        unseen = self.inherits_doubt_of_steering or self.has("power-mirror-unclear")
        return bool(seen_wrong or unseen) and self.verdict() != "pass"

    @property
    def values_in_doubt(self) -> bool:
        """Whether it missed a pass, perhaps for a reason that its responses alone do not show."""
        assumed = self.run.traits.all_on or self.run.tables
        seen = self.doubts or self.steering_in_doubt or self.has("crosstalk")
        return bool(assumed or seen) and self.verdict() != "pass"

    def has(self, code: str) -> bool:
        return any(finding.code == code for finding in self.findings)

    def verdict(self) -> Outcome:
        outcome = "fail" if self.looked.miswired else overall(self.limits())
        return "inconclusive" if outcome == "pass" and self.doubts else outcome

    def limits(self) -> list[Limit]:
        tolerance, figures = self.setup.tolerance, self.performance
        limits = [limit_on("loss", "%", figures.loss, figures.dof, tolerance.max_loss, 100)]
        if tolerance.max_sigma_rad is not None:
            sigma, interval = self.errors.sigma_rad, self.errors.sigma_interval_rad
            half = interval and max(sigma - interval[0], interval[1] - sigma)
            limits.append(Limit("sigma", "rad", sigma, half or None, tolerance.max_sigma_rad))
        for name, figure, most in (
            ("gain loss", figures.gain_loss_db, tolerance.max_gain_loss_db),
            (
                "sidelobe",
                figures.sidelobe_db and figures.sidelobe_db.known(),
                tolerance.max_sidelobe_db,
            ),
        ):
            if figure and most is not None:
                limits.append(limit_on(name, "dB", figure, figures.dof, most, 1))
        if tolerance.max_flagged is not None:
            count = len(named(self.setup.antenna.groups, self.flagged))
            limits.append(Limit("flagged", "elements", count, None, tolerance.max_flagged))
        return limits

    def causes(self) -> list[Cause]:
        figures, setup = self.performance, self.setup
        if self.looked.miswired:  # no other cause can be told until that is mended
            return []
        healthy = ~np.isin(np.arange(setup.channels.size), list(self.flagged))
        moved = None
        if self.run.tables and self.verification:
            moved = self.verification.change.likely[self.verification.index, :, 0]
        return causes(
            figures.beams,
            figures.after.weights,
            healthy=healthy if healthy.any() else ~healthy,
            choices=self.tables.choices,
            controls=setup.controls,
            max_loss=setup.tolerance.max_loss,
            loss_at_table=float(figures.after.loss[figures.index].max()),
            loss_over_band=figures.loss.worst,
            change=moved,
        )
