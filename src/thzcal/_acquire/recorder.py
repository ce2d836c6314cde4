"""Taking a stage's readings into a run file, and retaking those that went wrong."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from thzcal._acquire.instruments import Instruments
from thzcal._acquire.watchdog import Watchdog
from thzcal._base.arrays import Complexes, Indices
from thzcal._base.exceptions import BenchFault
from thzcal._core.frequency import locate
from thzcal._core.stages import REFERENCE, Stage
from thzcal._methods.method import Solution
from thzcal._methods.planning import with_references
from thzcal._pipeline.solving import Solver
from thzcal._store.run import Run
from thzcal._store.run_file import read_run
from thzcal._store.run_writer import RunWriter
from thzcal._store.tables import TableSet

log = logging.getLogger("thzcal")

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the readings done in it, and their total."""

_BRIDGING_REFERENCES = 4
_MOST_ROUNDS = 4
_MOST_VOTING_ROUNDS = 8
_WATCHED_FREQUENCIES = 7


class Recorder:
    def __init__(
        self, writer: RunWriter, instruments: Instruments, segment: int, progress: Progress | None
    ) -> None:
        self.writer, self.run, self.instruments = writer, writer.run, instruments
        self._segment, self._bridged, self._progress = segment, segment == 0, progress
        self._first_count = writer.count
        count = len(self.run.frequency_hz)
        table, _ = locate(self.run.frequency_hz, self.run.setup.frequency_hz)
        spread = np.linspace(0, count - 1, _WATCHED_FREQUENCIES).astype(int)
        self._columns = np.unique(np.r_[spread, table])
        self._watchdog = Watchdog()
        if writer.count and (earlier := self.watched().log):
            for row in range(
                earlier.references(self.run.stages).min(initial=writer.count), writer.count
            ):
                self._watchdog.trouble(earlier.values[row], earlier.step[row] == REFERENCE, row + 1)

    @property
    def spent(self) -> int:
        return self.writer.count - self._first_count

    def rng(self) -> np.random.Generator:
        """Plans are random only to be generic, so the same bench always gets the same ones."""
        return np.random.default_rng(
            [len(self.run.stages), self.writer.count, bool(self.run.tables)]
        )

    def add(self, stage: Stage, keep: bool = False) -> Complexes:
        """Take a new stage's steps. With `keep`, also give back their readings."""
        self.run.stages.append(stage)
        if stage.purpose == "survey":  # it will choose a new reference
            self._watchdog = Watchdog()
        return self.take(len(self.run.stages) - 1, stage.steps, keep)

    def extend(self, index: int, steps: Indices) -> None:
        stage = self.run.stages[index]
        self.run.stages[index] = replace(stage, steps=np.r_[stage.steps, steps])
        self.take(index, steps)

    def take(self, index: int, steps: Indices, keep: bool = False) -> Complexes:
        stage, kept = self.run.stages[index], []
        self.writer.reserve(len(steps) + 2 * _BRIDGING_REFERENCES)
        bridge: deque[int] = deque()
        done = 0
        while done < len(steps) or bridge:
            if not self._bridged and stage.reference and not bridge:
                bridge.extend([REFERENCE] * _BRIDGING_REFERENCES)
                self._bridged = True
            planned = not bridge
            step = int(steps[done]) if planned else bridge.popleft()
            state, reconnections = stage.state(step), self.instruments.reconnections
            values = self.instruments.read(state)
            if self.instruments.reconnections != reconnections:  # the phase may have jumped
                self._segment += 1
                self._bridged = False
            self.writer.append(values, state, index, step, self._segment)
            self._watch(values, step)
            done += planned
            if keep and planned:
                kept.append(values)
            if self._progress:
                self._progress(stage.purpose, done, len(steps))
        return np.array(kept)

    def _watch(self, values: Complexes, step: int) -> None:
        watchdog = self._watchdog
        if problem := watchdog.trouble(values[self._columns], step == REFERENCE, self.writer.count):
            self.writer.rewind(watchdog.sound_count)
            raise BenchFault(f"{problem}. Check the array's power, the probe and the extenders")

    @property
    def watches_whole_sweep(self) -> bool:
        return len(self._columns) == len(self.run.frequency_hz)

    def watched(self) -> Run:
        """The run so far at a few frequencies, which keeps a long run's memory flat."""
        self.writer.save()
        return read_run(self.writer.path, self._columns)

    def fill(self, index: int) -> Run:
        """Take whatever the stage still lacks."""
        while True:
            run = self.watched()
            assert run.log
            steps = run.stages[index].steps
            planned = steps[steps != REFERENCE]
            missing = planned[run.log.rows(run.stages, index)[0][planned] < 0]
            if not missing.size:
                return run
            self.take(index, with_references(missing))

    def settle(self, index: int, tables: TableSet | None = None) -> Solution:
        """Finish a stage, retaking outliers until they are gone or prove real."""
        for rounds_left in reversed(range(_MOST_ROUNDS + 1)):
            solver = self._confirmed(index)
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
            self.take(index, with_references(self.rng().permutation(again)))
        return solution

    def _confirmed(self, index: int) -> Solver:
        """Fill a stage. If the receiver's phase slips, take each reading until a vote is clear."""
        for rounds_left in reversed(range(_MOST_VOTING_ROUNDS + 1)):
            solver = Solver(self.fill(index))
            again = solver.unconfirmed(index)
            if not again.size or not rounds_left:
                break
            log.info("The receiver's phase slips: taking %d readings to outvote that.", again.size)
            self.take(index, with_references(self.rng().permutation(again)))
        return solver
