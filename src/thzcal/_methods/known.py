"""What a fit to powers knows beforehand. It gives the fit its starts, and settles the mirror."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._core.stages import Stage
from thzcal._methods import mirror, switched
from thzcal._methods.method import Prior


@dataclass(frozen=True, eq=False, kw_only=True)
class Known:
    """At one frequency, and over all the slots of a stage's plan."""

    curves: list[Complexes]
    """Normalised, (N, slots): the responses are near one of these, to a gain for each element."""
    responses: Complexes | None
    """What they are near to one gain for the array, if a feed or tables say so."""
    states: int
    clear_lead: float

    @classmethod
    def of(cls, prior: Prior, stage: Stage, frequency_hz: Reals, f: int) -> Self:
        settings = stage.settings
        if prior.expected is None:
            stated = mirror.stated_curves(prior.shifter, frequency_hz[f], settings[0])
        else:
            stated = [np.nan_to_num(prior.expected[min(f, len(prior.expected) - 1)])]
        stated = [np.broadcast_to(curve, settings.shape) for curve in stated]
        if isinstance(stage.plan, switched.SwitchedPlan):
            stated = [switched.with_off(curve) for curve in stated]
        responses = None
        if prior.known_gains is not None and len(stated) == 1:
            responses = prior.known_gains[f][:, None] * stated[0]
        measured = prior.expected is not None or prior.shifter.curve
        return cls(
            curves=[mirror.normalised(curve) for curve in stated],
            responses=responses,
            states=settings.shape[1],
            clear_lead=mirror.CLEAR_BY_MEASURED_CURVE if measured else mirror.CLEAR_BY_DIRECTION,
        )

    @property
    def straight(self) -> bool:
        return all(mirror.straight(curve[:, : self.states]) for curve in self.curves)

    def clearness(self, found: Complexes) -> float:
        """At least 1 if `found` is clearly the right way round, and at most -1 if clearly not."""
        on = np.s_[:, : self.states]
        if not self.straight:
            curves = [mirror.normalised(curve[on]) for curve in self.curves]
            return mirror.lead(found[on], curves) / self.clear_lead
        if self.responses is None:
            return 0.0
        return mirror.log_odds(found[on], self.responses[on]) / mirror.CLEAR_LOG_ODDS
