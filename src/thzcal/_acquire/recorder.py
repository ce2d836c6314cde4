"""Taking a stage's readings into a run file, and retaking those that went wrong."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from thzcal._acquire.instruments import Instruments
from thzcal._acquire.motion import Direction, canonical
from thzcal._acquire.recheck import Recheck
from thzcal._acquire.watchdog import Watchdog
from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._base.exceptions import BenchFault
from thzcal._core.frequency import locate
from thzcal._core.stages import REFERENCE, Stage
from thzcal._methods import settling
from thzcal._methods.method import Solution
from thzcal._methods.planning import with_references
from thzcal._methods.plans import ListedPlan
from thzcal._pipeline.solving import Solver
from thzcal._store.run import Run
from thzcal._store.run_file import with_readings
from thzcal._store.run_writer import RunWriter
from thzcal._store.tables import TableSet

log = logging.getLogger("thzcal")

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the readings done in it, and their total."""

_BRIDGING_REFERENCES = 4
_MOST_ROUNDS = 4
_MOST_VOTING_ROUNDS = 8
_WATCHED_FREQUENCIES = 7
_LAG_TRIAL_STATES, _LAG_TRIAL_HOLD = 16, 5  # a hold of 5 shows readings up to 3 sweeps late


class ReadingsLag(BenchFault):
    """The readings hold too much of the states before them."""


class Recorder:
    def __init__(
        self, writer: RunWriter, instruments: Instruments, segment: int, progress: Progress | None
    ) -> None:
        self.writer, self.run, self.instruments = writer, writer.run, instruments
        self._segment, self._bridged, self._progress = segment, segment == 0, progress
        self._view: Direction | None = None
        self._planned: list[Stage] = []
        self._first_count, self._lag_trial_readings = writer.count, 0
        count = len(self.run.frequency_hz)
        table, _ = locate(self.run.frequency_hz, self.run.setup.frequency_hz)
        spread = np.linspace(0, count - 1, _WATCHED_FREQUENCIES).astype(int)
        self._columns = np.unique(np.r_[spread, table])
        self._watchdog = Watchdog(self.run.record.power_readings)
        self._recheck: Recheck | None = None
        if writer.count and (earlier := (watched := self.watched()).log):
            first = earlier.references(self.run.stages).min(initial=writer.count)
            for row in first + np.flatnonzero(earlier.from_home(self.run.stages)[first:]):
                self._watchdog.trouble(earlier.values[row], earlier.step[row] == REFERENCE, row + 1)
            self._recheck = Recheck.of(self.run, watched, self._watchdog.sound_count)

    @property
    def spent(self) -> int:
        """Readings that count against the budget."""
        return self.writer.count - self._first_count - self._lag_trial_readings

    def rng(self) -> np.random.Generator:
        """Plans are random only to be generic, so the same bench always gets the same ones."""
        return np.random.default_rng(
            [len(self.run.stages), self.writer.count, bool(self.run.tables)]
        )

    def _demand_the_same_unit(self) -> None:
        """Once, before a resumed run is changed. One that is complete needs no unit."""
        recheck, self._recheck = self._recheck, None
        if recheck:
            recheck.demand(self.instruments)

    def add(self, stage: Stage, keep: bool = False) -> Complexes:
        """Take a new stage's steps. With `keep`, also give back their readings."""
        self._demand_the_same_unit()
        self.run.stages.append(stage)
        if stage.purpose == "survey":  # it will choose a new reference
            self._watchdog = Watchdog(self.run.record.power_readings)
        return self.take(len(self.run.stages) - 1, stage.steps, keep)

    def plan(self, stages: list[Stage]) -> None:
        """Add stages to be taken later. Their whole path is checked, and the file is rewritten once
        for them all."""
        for stage in stages:
            if stage.views_deg is not None:
                self.instruments.check_path(stage.views_deg)
        if stages:
            self._demand_the_same_unit()
            self.run.stages += stages
            self.writer.reserve(sum(len(stage.steps) for stage in stages))
        self._planned = list(self.run.stages)

    def extend(self, index: int, steps: Indices) -> None:
        self._demand_the_same_unit()
        stage = self.run.stages[index]
        self.run.stages[index] = replace(stage, steps=np.r_[stage.steps, steps])
        self.take(index, steps)

    def take(self, index: int, steps: Indices, keep: bool = False) -> Complexes:
        if (views_deg := self.run.stages[index].views_deg) is not None:
            self.instruments.check_path(views_deg)
        self._demand_the_same_unit()
        if self.run.stages[index] not in self._planned:
            self.writer.reserve(len(steps) + 2 * _BRIDGING_REFERENCES)
        return self.take_reserved(index, steps, keep)

    def take_reserved(self, index: int, steps: Indices, keep: bool = False) -> Complexes:
        """For a stage whose path has been checked, and which the run file holds already."""
        stage, kept = self.run.stages[index], []
        bridge: deque[int] = deque()
        done, states = 0, stage.states(steps)
        while done < len(steps) or bridge:
            if done < len(steps):
                self._look(stage, int(steps[done]))
            if not self._bridged and stage.reference and not bridge:
                bridge.extend([REFERENCE] * _BRIDGING_REFERENCES)
                self._bridged = True
            planned = not bridge
            step = int(steps[done]) if planned else bridge.popleft()
            state = next(states) if planned else stage.state(step)
            reconnections = self.instruments.reconnections
            values = self.instruments.read(state)
            if self.instruments.reconnections != reconnections:  # the phase may have jumped
                self._segment += 1
                self._bridged = False
            read_from = self.instruments.direction_deg
            self.writer.append(values, state, index, step, self._segment, read_from)
            if stage.views_deg is None:  # any other direction may be faint
                self._watch(values, step)
            done += planned
            if keep and planned:
                kept.append(values)
            if self._progress:
                self._progress(stage.purpose, done, len(steps))
        return np.array(kept)

    def _look(self, stage: Stage, step: int) -> None:
        """Move to the step's view. That bends cables, so the phase is new."""
        view = None if stage.views_deg is None else canonical(stage.views_deg[stage.view_of(step)])
        if view != self._view:
            self.instruments.move(view or self.run.setup.probe.direction_deg)
            self._view, self._segment = view, self._segment + 1
            self._bridged = view is not None  # a view's own steps open with a reference

    def _watch(self, values: Complexes, step: int) -> None:
        watchdog = self._watchdog
        if problem := watchdog.trouble(values[self._columns], step == REFERENCE, self.writer.count):
            self.writer.rewind(max(watchdog.sound_count, self._first_count))
            raise BenchFault(f"{problem}. Check the array's power, the probe and the extenders")

    @property
    def watches_whole_sweep(self) -> bool:
        return len(self._columns) == len(self.run.frequency_hz)

    def watched(self, columns: Indices | None = None) -> Run:
        """The run so far at a few frequencies, which keeps a long run's memory flat."""
        self.writer.save()
        return with_readings(
            self.run, self.writer.path, self._columns if columns is None else columns
        )

    def fill(self, index: int) -> Run:
        """Take whatever the stage still lacks."""
        fewest, futile = np.inf, 0
        while True:
            run = self.watched()
            assert run.log
            stage = run.stages[index]
            planned = stage.steps[stage.steps != REFERENCE]
            missing = planned[run.log.rows(run.stages, index)[0][planned] < 0]
            if not missing.size:
                return run
            if stage.views_deg is None or stage.reference:
                self.take(index, with_references(missing))
                continue
            # Nothing ties the phase of such a view across a break, so it is read again whole.
            again = planned[np.isin(stage.view_of(planned), stage.view_of(missing))]
            fewest, futile = min(fewest, again.size), 0 if again.size < fewest else futile + 1
            if futile == _MOST_ROUNDS:
                raise BenchFault("the link drops too often for one direction to be read unbroken")
            self.take(index, again)

    def settle(self, index: int, tables: TableSet | None = None) -> Solution:
        """Finish a stage, retaking outliers until they are gone or prove real."""
        run = self.fill(index)
        if run.stages[index].views_deg is None:
            self._watch_for_lag(run, index)
        for rounds_left in reversed(range(_MOST_ROUNDS + 1)):
            solver = self._confirmed(run, index)
            solution = solver.solve(index, tables)
            again = solver.straddling_a_jump(index)
            if not again.size and solution.outliers:
                again = np.unique(np.concatenate(solution.outliers))
            if not again.size and not solver.slips:
                read_once = solver.readings(index).earlier.flat[solution.doubtful] < 0
                again = solution.doubtful[read_once]
            if not again.size or not rounds_left:
                break
            log.info("Taking %d readings again, to check some that stand out.", again.size)
            run = self._retake(index, again)
        return solution

    def confirm(self, index: int) -> None:
        """Finish a stage that has no solver to find its outliers.

        One that was broken off is read again whole. Otherwise, where the unit has changed since,
        its fresh readings would pass for wild ones.
        """
        if self._first_count and (log := self.watched().log):
            begun = (log.stage == index).any()
            if begun and not log.complete(self.run.stages, index):
                self.take(index, self.run.stages[index].steps)
        self._confirmed(self.fill(index), index)

    def _confirmed(self, run: Run, index: int) -> Solver:
        """If the receiver's phase slips, take each reading until a vote is clear."""
        for rounds_left in reversed(range(_MOST_VOTING_ROUNDS + 1)):
            solver = Solver(run).in_view(index)
            again = solver.unconfirmed(index)
            if not again.size or not rounds_left:
                break
            log.info("The receiver's phase slips: taking %d readings to outvote that.", again.size)
            run = self._retake(index, again)
        return solver

    def _retake(self, index: int, readings: Indices) -> Run:
        self.take(index, with_references(self.rng().permutation(readings)))
        return self.fill(index)

    def _watch_for_lag(self, run: Run, index: int) -> None:
        """If the stage's readings prove to lag, they are given up, so that no resume keeps them."""
        assert run.log
        rows, traits = np.flatnonzero(run.log.stage == index), run.traits
        values = run.log.values[rows]
        values = run.without_phase(values) if traits.power_only else values
        if not settling.references_hint_at_lag(values, run.log.step[rows] == REFERENCE):
            return
        try:
            self.try_for_lag(run.stages[index].settings, traits.alone, traits.power_only)
        except ReadingsLag:
            self.writer.rewind(max(int(rows[0]), self._first_count))
            raise

    def try_for_lag(self, settings: Reals, alone: bool, magnitudes: bool) -> None:
        """Hold random states for a few readings each, once in a run. Much lag is a bench fault."""
        if self._lag_trial_readings:
            return
        plan = ListedPlan.random(self.rng(), _LAG_TRIAL_STATES, np.array(settings.shape), alone)
        held = ListedPlan(*(np.repeat(x, _LAG_TRIAL_HOLD, 0) for x in (plan.states, plan.enabled)))
        values = self.add(Stage("steadiness", held, settings, np.arange(held.rows)), keep=True)
        self._lag_trial_readings = held.rows
        values = self.run.without_phase(values) if magnitudes else values
        share = settling.unsettled_share(values.reshape(plan.rows, _LAG_TRIAL_HOLD, -1))
        if share >= settling.TOO_UNSETTLED:
            raise ReadingsLag(settling.lag_fault(share))
        if share:
            warning = settling.unsettled_warning(share)
            self.run.record.warn(warning.code, warning.text)
