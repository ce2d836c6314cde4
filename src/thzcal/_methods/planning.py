"""How a run spends its readings."""

from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, next_power_of_two, power
from thzcal._core.stages import REFERENCE
from thzcal._methods.orthogonal import cheapest_cover

FULL_SURVEY = 16
_READINGS_PER_REFERENCE = 12
_WANTED_REFERENCES = 48  # enough to know the noise to about a tenth


@dataclass(frozen=True)
class Budget:
    """At most 1.25 N K readings, N being the power of two at or above elements and states."""

    elements: int
    states: int

    @property
    def blocks(self) -> int:
        return next_power_of_two(max(self.elements, self.states))

    @property
    def total(self) -> int:
        return int(1.25 * self.blocks * self.states)

    @property
    def whole_coded_plan(self) -> int:
        return self.blocks * sum(cheapest_cover(self.states - 1))

    @property
    def survey(self) -> int:
        """Random states to try before the plan; none where the whole run is that short."""
        coded = min(self.whole_coded_plan, int(0.93 * self.total))
        needed = max(coded, (self.elements + 1) * self.states)
        count = min(FULL_SURVEY, (self.total - needed) // 4)
        return count if count >= 4 else 0


def steps_for(takes: Indices, room: int | None) -> Indices:
    """The readings in their order, with as many references as `room` allows; None sets no limit."""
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


def verification_settings(used: Reals, known: Reals, responses: Complexes, spread: bool) -> Reals:
    """(N, states): the settings that beams (B, N) use, filled up from the `known` ones (K).

    Fillers are the responses (N, K) furthest from those chosen: with all elements on, only
    differences are seen, and wide ones show best whether an element has moved.
    """
    distinct = [np.unique(column) for column in used.T]
    count = max(map(len, distinct))
    if spread:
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
