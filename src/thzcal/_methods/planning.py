"""How a run spends its readings."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, next_power_of_two, power
from thzcal._core.stages import REFERENCE, ArrayState, Plan
from thzcal._methods.orthogonal import CodedPlan, cheapest_cover
from thzcal._methods.plans import RevPlan, SinglePlan, shuffled_levels

Method = Literal["single", "coded", "rev"]

FULL_SURVEY = 16
_READINGS_PER_REFERENCE = 12
_WANTED_REFERENCES = 48  # enough to know the noise to about a tenth


def method_of(plan: Plan) -> Method:
    if isinstance(plan, CodedPlan):
        return "coded"
    return "single" if isinstance(plan, SinglePlan) else "rev"


@dataclass(frozen=True)
class Budget:
    """At most 1.25 N K readings, N being the power of two at or above elements and levels."""

    elements: int
    levels: int

    @property
    def blocks(self) -> int:
        return next_power_of_two(max(self.elements, self.levels))

    @property
    def total(self) -> int:
        return int(1.25 * self.blocks * self.levels)

    @property
    def whole_coded_plan(self) -> int:
        return self.blocks * sum(cheapest_cover(self.levels - 1))

    @property
    def survey(self) -> int:
        """Random states to try before the plan; none where the whole run is that short."""
        coded = min(self.whole_coded_plan, int(0.93 * self.total))
        needed = max(coded, (self.elements + 1) * self.levels)
        count = min(FULL_SURVEY, (self.total - needed) // 4)
        return count if count >= 4 else 0


def plan_for(
    method: Method,
    rng: np.random.Generator,
    settings: Reals,
    reference: ArrayState | None,
    room: int | None,
) -> Plan:
    """A plan that leaves some of `room` readings for references; None sets no limit."""
    elements, levels = settings.shape
    if method == "coded":
        most = room - room // 50 if room else Budget(elements, levels).whole_coded_plan
        return CodedPlan.within(rng, elements, levels, most)
    if method == "single":
        spare_per_round = (room - elements * levels) // levels if room else elements
        backgrounds = int(np.clip(min(elements // 8, spare_per_round // 2), 1, 8))
        return SinglePlan(shuffled_levels(rng, elements, levels), backgrounds)
    wanted = reference.settings if reference else settings[:, 0]
    return RevPlan(np.abs(settings - wanted[:, None]).argmin(1), levels)


def steps_for(plan: Plan, rng: np.random.Generator, repeats: int, room: int | None) -> Indices:
    """Every take in a shuffled order, which turns what is left of drift into noise."""
    takes = np.arange(repeats * plan.rows)
    if isinstance(plan, SinglePlan):
        takes = rng.permuted(takes.reshape(-1, plan.round_size), axis=1).ravel()
    else:
        takes = rng.permutation(takes)
    count = max(takes.size // _READINGS_PER_REFERENCE, min(_WANTED_REFERENCES, 8 + takes.size // 6))
    if room is not None:
        spare = room - takes.size
        count = min(count, spare - spare // 8)  # the rest is kept for retakes
    return with_references(takes, count)


def with_references(takes: Indices, count: int | None = None) -> Indices:
    if count is None:
        count = 2 + takes.size // _READINGS_PER_REFERENCE
    places = np.rint(np.linspace(0, takes.size, max(count, 0))).astype(int)
    return np.insert(takes, places, REFERENCE)


def verification_settings(used: Reals, known: Reals, responses: Complexes, coded: bool) -> Reals:
    """(N, levels): the settings that beams (B, N) use, filled up from the `known` ones (K).

    Fillers are the responses (N, K) furthest from those chosen: with all elements on, only
    differences are seen, and wide ones show best whether an element has moved.
    """
    distinct = [np.unique(column) for column in used.T]
    count = max(map(len, distinct))
    if coded:
        count = max(count, min(next_power_of_two(max(count, 4)), len(known)))
    table = np.empty((len(distinct), count))
    for element, chosen in enumerate(distinct):
        values = responses[element]
        while len(chosen) < count:
            taken = values[np.abs(known - chosen[:, None]).argmin(1)]
            distance = np.nan_to_num(power(values - taken[:, None]).min(0), nan=-1.0)
            chosen = np.r_[chosen, known[np.where(np.isin(known, chosen), -2, distance).argmax()]]
        table[element] = np.sort(chosen)
    return table
