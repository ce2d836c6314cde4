"""A run is a list of stages, and a log of the readings taken for them.

A setting is a code or a voltage, and a state is its index among an element's settings. A plan row
gives every element a state. A reading is one sweep of one plan row, or of the reference.

A view is a direction that a positioner puts the probe in. Each move adds an unknown phase, and each
view has its own level, so a stage with views shares no reference with any other stage.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Literal, Protocol, Self, get_args

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, batches, one_of_each_row

REFERENCE = -1
LEFT_OUT = -2  # the step of a reading that an analysis passes over; it is never stored
_STATES_AT_ONCE = 64
ScanPurpose = Literal["pilot", "anchor", "cut", "crosscut", "elements"]
Purpose = Literal[
    "survey",
    "steadiness",
    "calibration",
    "curve",
    "verification",
    "beams",
    "view",
    "view beam",
    ScanPurpose,
]


class Plan(Protocol):
    """Which state each element takes in each row. Its fields are arrays or whole numbers."""

    STORED_FIELDS: ClassVar[dict[str, str]]
    """Keys in a run file, which never change, and the fields that they fill."""

    @property
    def rows(self) -> int: ...

    def state(self, row: int) -> tuple[Indices, Mask]:
        """Each element's state in a plan row, and whether it is on."""


@dataclass(frozen=True, eq=False)
class ArrayState:
    settings: Reals
    enabled: Mask


@dataclass(frozen=True, eq=False)
class Codebook:
    """Settings (B, N) for directions (B, 2)."""

    directions_deg: Reals
    settings: Reals
    frequency_hz: float


@dataclass(frozen=True, eq=False)
class Stage:
    purpose: Purpose
    plan: Plan
    settings: Reals
    """(N, states): the code or voltage behind each element's states."""
    steps: Indices
    """In order of measuring: a reading's number, repeat * plan rows + plan row, or REFERENCE."""
    reference: ArrayState | None = None
    codebook: Codebook | None = None
    views_deg: Reals | None = None
    """(V, 2); None stands for the probe's own direction. The plan is read from each in turn, so a
    reading's number is (repeat * V + view) * plan rows + plan row. With a reference, V is one."""

    @property
    def planned_readings(self) -> int:
        """References and retakes aside."""
        return int(self.steps.max(initial=REFERENCE)) + 1

    @property
    def repeats(self) -> int:
        return self.planned_readings // self.plan.rows

    def view_of(self, steps: Indices | int) -> Indices:
        assert self.views_deg is not None
        return np.asarray(steps // self.plan.rows % len(self.views_deg))

    def as_reference(self, step: int) -> ArrayState:
        """`state`, in the type that run files hold."""
        state = self.state(step)
        return replace(state, settings=state.settings.astype(float))

    def state(self, step: int) -> ArrayState:
        """Codes may come as bytes: a large array's readings are the quicker for it."""
        if step == REFERENCE:
            assert self.reference
            return self.reference
        states, enabled = self.plan.state(step % self.plan.rows)
        if self._settings_are_states:
            return ArrayState(states, enabled)
        if self._settings_are_alike:  # one row is much quicker to look up in
            return ArrayState(self._compact_settings[0].take(states), enabled)
        return ArrayState(one_of_each_row(self._compact_settings, states), enabled)

    def states(self, steps: Indices) -> Iterator[ArrayState]:
        """Several are worked out together, while the plan's tables are in the processor's cache."""
        for part in batches(len(steps), 1, _STATES_AT_ONCE):
            yield from [self.state(step) for step in steps[part].tolist()]

    @cached_property
    def _compact_settings(self) -> Reals:
        are_bytes = np.isin(self.settings, np.arange(256.0)).all()
        return np.ascontiguousarray(self.settings, np.uint8 if are_bytes else float)

    @cached_property
    def _settings_are_states(self) -> bool:
        return bool((self.settings == np.arange(self.settings.shape[1])).all())

    @cached_property
    def _settings_are_alike(self) -> bool:
        return bool((self.settings == self.settings[0]).all())


def is_scan(stages: list[Stage]) -> bool:
    """A scan measures patterns, and judges no unit."""
    return any(stage.purpose in get_args(ScanPurpose) for stage in stages)


def of_polarisation(stages: list[Stage], crossed: bool) -> range:
    """A scan's stages. Any that follow the first grid of elements were read with the probe turned
    by 90 deg about its axis."""
    purposes = [stage.purpose for stage in stages]
    turned_at = purposes.index("elements") + 1 if "elements" in purposes else len(stages)
    return range(turned_at, len(stages)) if crossed else range(turned_at)


@dataclass(frozen=True, eq=False)
class Log:
    """Readings in the order taken. The phase may jump wherever `segment` changes."""

    values: Complexes
    """(readings, F). A long sweep may be in single precision; `Drift.remove` gives it in double."""
    stage: Indices
    step: Indices
    segment: Indices
    time_s: Reals
    direction_deg: Reals | None = None
    """(readings, 2), as read back from the positioner, if the bench had one."""

    def without(self, rows: list[int]) -> Self:
        """These rows keep their places, but count as no stage's readings."""
        step = self.step.copy()
        step[rows] = LEFT_OUT
        return replace(self, step=step)

    def references(self, stages: list[Stage]) -> Indices:
        """The rows that repeat the present reference state. Each survey chooses a new one."""
        since = max((i for i, stage in enumerate(stages) if stage.purpose == "survey"), default=0)
        return np.flatnonzero(
            (self.step == REFERENCE) & (self.stage >= since) & self.from_home(stages)
        )

    def from_home(self, stages: list[Stage]) -> Mask:
        """The rows that were read from the probe's own direction."""
        return np.isin(self.stage, [i for i, stage in enumerate(stages) if stage.views_deg is None])

    def usable(self, stages: list[Stage]) -> Mask:
        """Which rows are readings of a plan, in a segment that a reference ties to the others."""
        tied, home = np.unique(self.segment[self.references(stages)]), self.from_home(stages)
        if not tied.size:
            tied = self.segment[home][-1:]
        return np.asarray(np.isin(self.segment, tied) & (self.step >= 0) & home)

    def _usable_in_views(self, stage: Stage, index: int) -> Mask:
        """With no reference to tie its segments together, only each view's last one counts."""
        assert stage.views_deg is not None
        own = self.stage == index
        planned = own & (self.step >= 0)
        if stage.reference:
            tied = self.segment[own & (self.step == REFERENCE)]
            return np.asarray(planned & np.isin(self.segment, tied))
        view, last = stage.view_of(self.step), np.full(len(stage.views_deg), -1)
        np.maximum.at(last, view[planned], self.segment[planned])
        return np.asarray(planned & (self.segment == last[view]))

    def rows(self, stages: list[Stage], index: int) -> tuple[Indices, Indices]:
        """For each reading of a stage, its latest usable row here and the one before, or -1."""
        if stages[index].views_deg is None:
            rows = np.flatnonzero((self.stage == index) & self.usable(stages))
        else:
            rows = np.flatnonzero(self._usable_in_views(stages[index], index))
        latest, earlier = np.full((2, stages[index].planned_readings), -1)
        np.maximum.at(latest, self.step[rows], rows)
        rows = rows[latest[self.step[rows]] != rows]
        np.maximum.at(earlier, self.step[rows], rows)
        return latest, earlier

    def complete(self, stages: list[Stage], index: int) -> bool:
        return bool((self.rows(stages, index)[0] >= 0).all())

    def of_stages(self, indices: list[int]) -> Self:
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        kept = np.isin(self.stage, indices)
        return replace(
            self, **{name: part[kept] for name, part in parts.items() if part is not None}
        )
