"""What every way of measuring provides, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._core.findings import Finding
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._core.stages import ArrayState, Plan
from thzcal._methods.detector import Detected
from thzcal._methods.drift import Drift
from thzcal._methods.readings import Readings


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """What is known of the array before the first reading."""

    elements: int
    states: int
    shifter: Shifter
    can_switch_off: bool
    quick: bool = False
    """Only a few of the states are to be measured."""
    power_only: bool = False
    """The analyzer says that it gives powers."""
    known_gains: Complexes | None = None
    """(N), for a surface: what its feed and the path to the probe multiply each response by."""


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """What one pass over a method's plan would cost, and what it would give."""

    readings_per_state: int
    averaging: float
    """The noise variance of one element's reading, over that of an estimated response."""
    unseen_rad: float
    """Roughly the phase error that no number of readings would remove, for usual shifters."""

    def noise_rad(self, reading_error_rad: float) -> float:
        return float(reading_error_rad / np.sqrt(self.averaging))

    def error_rad(self, reading_error_rad: float) -> float:
        return float(np.hypot(self.noise_rad(reading_error_rad), self.unseen_rad))


@dataclass(frozen=True, eq=False)
class Trials:
    """Random states (R, N) outside the plan, and their readings (R, F) with the drift removed."""

    states: Indices
    values: Complexes
    may_have_slipped: bool = False
    """The receiver's phase is known to slip, and these were each read only once."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What a solver may know beside its own readings."""

    shifter: Shifter
    expected: Complexes | None = None
    """Broadcasts to (F, N, K): what the responses should be, to a gain for each element."""
    trials: Trials | None = None
    known_gains: Complexes | None = None
    """(F, N): those gains, but for one factor and errors, where a feed or tables give them."""


@dataclass(frozen=True, eq=False)
class Solution:
    responses: Responses
    outliers: list[Indices] = field(default_factory=list)
    """For each outlier, the readings that may hold it, and so are worth taking again."""
    findings: list[Finding] = field(default_factory=list)
    nonadditivity: float | None = None
    """RMS by which fresh states miss their prediction beyond the noise, over the RMS signal."""
    doubtful: Indices = field(default_factory=lambda: np.zeros(0, int))
    """Readings that are no outliers, but whose retake would show whether the phase slips."""
    drift: Drift | None = None
    """Where the solver fitted the drift itself."""
    detected: list[Detected] = field(default_factory=list)
    """For each frequency, where the readings were powers."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the later steps must know of how responses were found. The defaults suit an import."""

    all_on: bool = False
    """No element was seen alone, so dead and stuck look alike."""
    hides_offset: bool = False
    """The responses come less each element's mean, which has to be assumed."""
    power_only: bool = False
    fits_powers: bool = False
    """Its solver takes powers with the drift still in them. Its plan has the length that the fit
    needs, whatever the budget."""
    verifies: bool = True
    """It measures each state, so that fresh readings can verify the tables."""

    @property
    def alone(self) -> bool:
        """Each reading has one element on at the most."""
        return not (self.all_on or self.fits_powers)


def shuffled(plan: Plan, rng: np.random.Generator, repeats: int) -> Indices:
    """Every reading in a random order, which turns what is left of drift into noise."""
    return rng.permutation(np.arange(repeats * plan.rows))


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    traits: Traits
    obstacle: Callable[[Hardware], str | None]
    """Why it cannot be used on this hardware, and what to do; None if it can."""
    forecast: Callable[[Hardware], Forecast]
    plan_type: type[Plan]
    plan: Callable[[np.random.Generator, Reals, ArrayState | None, int | None], Plan]
    """From the settings (N, K), the reference state, and the most readings or None."""
    order: Callable[..., Indices] = shuffled
    """From the plan, a generator and the repeats: each reading as repeat * rows + row."""
    solve: Callable[[Readings, Prior], Solution]
