"""A measured run's stages, solved with the drift taken out."""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Indices
from thzcal._core.stages import Purpose, Stage
from thzcal._methods.drift import track
from thzcal._methods.method import Prior, Solution, Trials
from thzcal._methods.plans import ListedPlan
from thzcal._methods.readings import Readings
from thzcal._methods.registry import method_of
from thzcal._store.run import Run
from thzcal._store.tables import TableSet
from thzcal._tables.shrinkage import at_settings


def last_stage(stages: list[Stage], purpose: Purpose) -> int | None:
    return max((i for i, stage in enumerate(stages) if stage.purpose == purpose), default=None)


class Solver:
    def __init__(self, run: Run) -> None:
        assert run.log
        self._run, self.stages, self.log = run, run.stages, run.log
        if run.setup.probe.inverts_phase:
            self.log = replace(self.log, values=self.log.values.conj())
        if run.traits.power_only:
            self.log = replace(self.log, values=np.abs(self.log.values) + 0j)
        rows = self.log.references(run.stages)
        self.drift = track(self.log.values[rows], rows, self.log.segment, run.frequency_hz)

    def readings(self, index: int) -> Readings:
        return Readings.of(self.log, self.stages, index, self.drift, self._run.frequency_hz)

    def solve(self, index: int, tables: TableSet | None = None) -> Solution:
        """A verification stage needs the `tables` that it tests."""
        stage, expected = self.stages[index], None
        if tables:
            expected = at_settings(tables.responses, tables.settings, stage.settings).values
        prior = Prior(self._run.setup.shifter, expected, self._trials(stage))
        return method_of(stage.plan).solve(self.readings(index), prior)

    def straddling_a_jump(self, index: int) -> Indices:
        """Readings that lie between two references whose phases differ by a jump."""
        return np.flatnonzero(self.drift.unsure[self.readings(index).latest])

    def _trials(self, stage: Stage) -> Trials | None:
        """The survey's random states, if they were drawn from this stage's settings."""
        stages = self.stages
        index = last_stage(stages, "survey")
        if index is None or not np.array_equal(stages[index].settings, stage.settings):
            return None
        plan, rows = stages[index].plan, self.log.rows(stages, index)[0]
        assert isinstance(plan, ListedPlan)
        usable = (rows >= 0) & plan.enabled.all(1)
        if usable.sum() < 3:
            return None
        return Trials(plan.states[usable], self.drift.remove(self.log.values, rows[usable]))
