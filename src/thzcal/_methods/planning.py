"""How a run spends its readings."""

import math
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, next_power_of_two, power
from thzcal._core.stages import REFERENCE
from thzcal._methods.layouts import Layout, best_layout

FULL_SURVEY = 16
_SMALLEST_SURVEY = 4
_READINGS_PER_UNKNOWN = 1.25
_MOST_FOR_CODED_PLAN = 0.93  # of the budget; a larger plan is thinned
_SPARE_PER_SURVEY_STATE = 4  # the others go to its repeats and to references
_READINGS_PER_REFERENCE = 12
_WANTED_REFERENCES = 48  # enough to know the noise to about a tenth
_FEWEST_REFERENCES, _READINGS_PER_EXTRA_REFERENCE = 8, 6  # a short run gets them more densely
_SPARE_PER_RETAKE = 8
_READINGS_PER_TIED_SPARE, _FEWEST_TIED_SPARE = 30, 96  # for the survey and the references
FEWEST_SPREAD_STATES = 4
SPARE_STATES_FOR_A_CURVE = 2  # to states that huddle, they add the opposite one and one across
_FEWEST_READINGS_OF_A_BEAM = 32  # at 35 dB, noise then adds at most about 0.4 points to U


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
        return int(_READINGS_PER_UNKNOWN * self.blocks * self.states)

    @property
    def coded_layout(self) -> Layout:
        return best_layout(self.elements, self.states)

    @property
    def whole_coded_plan(self) -> int:
        return self.coded_layout.rows

    @property
    def coded_total(self) -> int:
        """A plan of tied parts spends readings on its ties, and makes up for it in references."""
        layout = self.coded_layout
        if not layout.tied:
            return self.total
        spare = max(layout.rows // _READINGS_PER_TIED_SPARE, _FEWEST_TIED_SPARE)
        return min(self.total, layout.rows + spare)

    @property
    def survey(self) -> int:
        """Random states to try before the plan; none where the whole run is that short."""
        coded = min(self.whole_coded_plan, int(_MOST_FOR_CODED_PLAN * self.total))
        needed = max(coded, (self.elements + 1) * self.states)
        count = min(FULL_SURVEY, (self.total - needed) // _SPARE_PER_SURVEY_STATE)
        return count if count >= _SMALLEST_SURVEY else 0

    @property
    def states_to_try(self) -> int:
        """Where there is no room for a survey: half of what a reading of each response leaves."""
        return min(FULL_SURVEY, (self.total - self.elements * self.states) // 2)


def steps_for(readings: Indices, room: int | None) -> Indices:
    """The readings in their order, with as many references as `room` allows; None sets no limit."""
    dense = _FEWEST_REFERENCES + readings.size // _READINGS_PER_EXTRA_REFERENCE
    count = max(readings.size // _READINGS_PER_REFERENCE, min(_WANTED_REFERENCES, dense))
    if room is not None:
        spare = room - readings.size
        count = min(count, spare - spare // _SPARE_PER_RETAKE)
    return with_references(readings, count)


def with_references(readings: Indices, count: int | None = None) -> Indices:
    """References spread evenly among the readings, the first before and the last after them."""
    if count is None:
        count = 2 + readings.size // _READINGS_PER_REFERENCE
    places = np.rint(np.linspace(0, readings.size, max(count, 0))).astype(int)
    return np.insert(readings, places, REFERENCE)


def verification_repeats(elements: int, alone: bool, repeats: int) -> int:
    """Of a calibration's verification, where the calibration has `repeats`.

    The noise in a beam's loss falls as the root of the readings that hold its elements. Read one
    at a time, a small array has few of those, and more cost little.
    """
    if not alone:
        return repeats
    return max(repeats, math.ceil(_FEWEST_READINGS_OF_A_BEAM / elements))


def verification_settings(
    used: Reals, known: Reals, responses: Complexes, spread: bool, spare: int = 0
) -> Reals:
    """(N, states): the settings that beams (B, N) use, filled up from the `known` ones (K).

    Fillers are the responses (N, K) furthest from those chosen: with all elements on, only
    differences are seen, and wide ones show best whether an element has moved. Every element
    gets at least `spare` of them, if it has so many.
    """
    distinct = [np.unique(column) for column in used.T]
    count = max(map(len, distinct))
    if spread:
        count = max(count, min(max(FEWEST_SPREAD_STATES, count + spare), len(known)))
    filled = [
        _filled_up(chosen, count, known, values)
        for chosen, values in zip(distinct, responses, strict=True)
    ]
    return np.array(filled, float)


def _filled_up(chosen: Reals, count: int, known: Reals, values: Complexes) -> Reals:
    """One element's settings. An unmeasured setting comes last, and a chosen one never again."""
    while len(chosen) < count:
        taken = values[np.abs(known - chosen[:, None]).argmin(1)]
        distance = np.nan_to_num(power(values - taken[:, None]).min(0), nan=-1.0)
        distance[np.isin(known, chosen)] = -np.inf
        chosen = np.r_[chosen, known[distance.argmax()]]
    return np.sort(chosen)
