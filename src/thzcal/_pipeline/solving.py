"""A measured run's stages, solved with the drift taken out."""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power
from thzcal._core.stages import Purpose, Stage
from thzcal._methods import slips
from thzcal._methods.drift import track, untracked
from thzcal._methods.method import Prior, Solution, Trials
from thzcal._methods.plans import ListedPlan
from thzcal._methods.readings import Readings
from thzcal._methods.registry import method_of
from thzcal._store.run import Run
from thzcal._store.tables import TableSet


def last_stage(stages: list[Stage], purpose: Purpose) -> int | None:
    return max((i for i, stage in enumerate(stages) if stage.purpose == purpose), default=None)


def _without_phase(run: Run, values: Complexes) -> Reals:
    """Powers or amplitudes, whichever the run's method takes.

    A power below zero has no amplitude; a run that may hold such readings carries a warning.
    """
    values = np.asarray(values, complex)
    if run.traits.fits_powers:
        return values.real if run.record.power_readings else power(values)
    return np.sqrt(values.real.clip(0)) if run.record.power_readings else np.abs(values)


class Solver:
    def __init__(self, run: Run) -> None:
        assert run.log
        self._run, self.stages, self.log = run, run.stages, run.log
        if run.setup.probe.inverts_phase:
            self.log = replace(self.log, values=self.log.values.conj())
        if run.traits.power_only:
            self.log = replace(self.log, values=_without_phase(run, self.log.values) + 0j)
        self.slips, self._lead = slips.Slips(), np.ones(len(self.log.step), int)
        if run.traits.fits_powers:
            self.drift = untracked(len(self.log.step), np.zeros(len(run.frequency_hz)), None)
            return
        rows = self.log.references(run.stages)
        references, segment = self.log.values[rows].astype(complex), self.log.segment[rows]
        noise = slips.noise_distance(references, rows, segment)
        self._leave_out(slips.among_references(references, rows, segment, noise))
        if self.slips:
            rows = self.log.references(run.stages)
            references = self.log.values[rows].astype(complex)
        self.drift = track(references, rows, self.log.segment, run.frequency_hz)
        if self.drift.tracked:
            self._vote_among_retakes(noise)

    def in_view(self, index: int) -> "Solver":
        """The solver for this stage. A view has a drift of its own, but too few references to show
        the noise, so it takes that from the rest of the run."""
        if self.stages[index].views_deg is None:
            return self
        solver = Solver(self._run.in_view(index))
        if self.drift.noise:
            solver.drift = replace(solver.drift, noise=self.drift.noise)
        return solver

    def _leave_out(self, found: slips.Slips) -> None:
        """On a bench that has shown no slip, readings that disagree are left to the solver."""
        self.slips += found
        if self.slips:
            self.log = self.log.without(found.left_out)

    def _vote_among_retakes(self, noise: float) -> None:
        log = self.log
        rows = np.flatnonzero(log.usable(self.stages) & ~self.drift.unsure)
        reading = log.step[rows].astype(np.int64) * len(self.stages) + log.stage[rows]
        _, group, counts = np.unique(reading, return_inverse=True, return_counts=True)
        rows, reading = rows[counts[group] > 1], reading[counts[group] > 1]
        if rows.size:
            values = self.drift.remove(log.values, rows)
            found, self._lead[rows] = slips.among_retakes(values, rows, reading, noise)
            self._leave_out(found)

    def readings(self, index: int) -> Readings:
        readings = Readings.of(self.log, self.stages, index, self.drift, self._run.frequency_hz)
        if not self.slips:
            return readings
        believed = self._lead[readings.latest] >= slips.VOTES_TO_BELIEVE_OUTLIER
        return replace(readings, earlier=np.where(believed, readings.earlier, -1))

    def unconfirmed(self, index: int) -> Indices:
        """Where the phase slips: each reading, as often as it lacks votes."""
        if not (self.slips and self.drift.tracked):
            return np.zeros(0, int)
        lacking = slips.VOTES_TO_CONFIRM - self._lead[self.log.rows(self.stages, index)[0]]
        return np.repeat(np.arange(len(lacking)), lacking.clip(0, slips.VOTES_TO_CONFIRM))

    def solve(self, index: int, tables: TableSet | None = None) -> Solution:
        """A verification stage needs the `tables` that it tests."""
        stage, expected = self.stages[index], None
        if tables:
            expected = tables.responses_at(stage.settings).values
        gains = self._known_gains(stage, tables) if self._run.traits.fits_powers else None
        prior = Prior(self._run.setup.shifter, expected, self._trials(stage), gains)
        solution = method_of(stage.plan).solve(self.readings(index), prior)
        if not self.slips:
            return solution
        findings = solution.findings
        if self.unconfirmed(index).size:  # the slips that remain would pass for compression
            findings = [finding for finding in findings if finding.code != "not-additive"]
            solution = replace(solution, nonadditivity=None)
        return replace(solution, findings=[self.slips.finding, *findings])

    def straddling_a_jump(self, index: int) -> Indices:
        """Readings that lie between two references whose phases differ by a jump."""
        return np.flatnonzero(self.drift.unsure[self.readings(index).latest])

    def _known_gains(self, stage: Stage, tables: TableSet | None) -> Complexes | None:
        """Without a feed or tables, the elements' own phases may be anything."""
        setup, frequency_hz = self._run.setup, self._run.frequency_hz
        if stage.views_deg is not None:  # a view's tables are already as seen from there
            return np.ones((len(frequency_hz), len(stage.settings)), complex)
        return setup.known_gains(frequency_hz) if tables or setup.antenna.feed else None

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
        values = self.drift.remove(self.log.values, rows[usable])
        return Trials(plan.states[usable], values, may_have_slipped=bool(self.slips))
