"""From a run's readings to each element's responses, faults and errors."""

from dataclasses import dataclass, field, replace

import numpy as np

from thzcal._base.arrays import Complexes, Reals, known_mean, power
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._bench.setup import Setup
from thzcal._core.responses import Responses
from thzcal._core.stages import Codebook
from thzcal._diagnosis.faults import STUCK_HEADROOM, Diagnosis, NothingResponds, diagnose
from thzcal._diagnosis.hidden_offset import with_constants
from thzcal._diagnosis.phase_errors import PhaseErrors, estimate_errors, nominal_phasors
from thzcal._methods.readings import Solution
from thzcal._methods.repeats import average
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._store.run import Run
from thzcal._store.tables import TableSet
from thzcal._tables.shrinkage import shrunk

NOTHING_RESPONDS = (
    "no element responds to its settings by more than the noise. Check that the array is "
    "powered, the board is wired to it, the probe faces it, and the analyzer shows its signal. If "
    "that is only faint, lower the IF bandwidth"
)


@dataclass(eq=False)
class Remarks:
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    wild: int = 0
    nonadditivity: float | None = None

    def add(self, solution: Solution) -> None:
        self.warnings += solution.warnings
        self.assumptions += solution.assumptions
        self.wild += len(solution.wild)
        if solution.nonadditivity is not None:
            self.nonadditivity = solution.nonadditivity


@dataclass(frozen=True, eq=False)
class Calibration:
    setup: Setup
    settings: Reals
    responses: Responses
    index: int
    """The row of `responses` at the table's frequency."""
    diagnosis: Diagnosis

    @property
    def at_table(self) -> Responses:
        return self.responses.at(self.index)

    @property
    def nominal(self) -> Complexes:
        sound = self.at_table.values[:, self.diagnosis.typical]
        return np.asarray(nominal_phasors(sound, self.settings, self.setup.shifter)[0])

    def errors(self) -> PhaseErrors:
        setup = self.setup
        tilts = np.angle(setup.probe.misplacements(setup.geometry, setup.frequency_hz))
        return estimate_errors(self.at_table, self.nominal, self.diagnosis.typical, tilts)

    def tables(self) -> TableSet:
        """With no beams yet."""
        setup = self.setup
        empty = Codebook(np.zeros((0, 2)), np.zeros((0, setup.geometry.size)), setup.frequency_hz)
        likeliest = shrunk(self.at_table, self.diagnosis.healthy)
        return TableSet(setup, self.settings, likeliest, self.diagnosis.reasons, empty, {})


def without_probe(responses: Responses, setup: Setup) -> Responses:
    """Changes the values in place."""
    if setup.probe.distance_m is None and not setup.probe.direction_deg[0]:
        return responses
    path = setup.probe.path(setup.geometry, responses.frequency_hz)
    return responses.scaled(1 / path[..., None], in_place=True)


def estimate(run: Run, setup: Setup, solver: Solver | None, remarks: Remarks) -> Calibration:
    all_on = run.record.method in ("coded", "rev")
    if solver:
        stage = last_stage(run.stages, "calibration")
        if stage is None or not solver.log.complete(run.stages, stage):
            raise unfinished(run)
        solution = solver.solve(stage)
        remarks.add(solution)
        settings, responses = (
            run.stages[stage].settings[0],
            without_probe(solution.responses, setup),
        )
    else:
        settings, responses = _imported(run, setup)
    responses, index = responses.including(setup.frequency_hz)
    if len(responses.values) > len(run.frequency_hz):
        remarks.assumptions.append(
            "the table's frequency is interpolated between two measured ones"
        )
    try:
        diagnosis = diagnose(responses.at(index), settings, setup.shifter, all_on)
    except NothingResponds:
        if solver:
            raise BenchFault(NOTHING_RESPONDS) from None
        raise InputError("no element's values change with its setting; check the trace") from None
    if run.record.method == "coded":
        responses, assumption = with_constants(responses, settings, setup.shifter, diagnosis)
        remarks.assumptions.append(f"{assumption}; all-on readings cannot check that")
    else:
        unknown = diagnosis.silent if all_on else np.isnan(responses.values[index]).all(1)
        if unknown.any():
            levels = known_mean(power(responses.values))[:, diagnosis.typical]
            amplitude = STUCK_HEADROOM * np.sqrt(np.median(levels, 1))
            responses = responses.with_errors(
                stuck_amplitude=amplitude[:, None, None] * unknown[:, None]
            )
    return Calibration(setup, settings, responses, index, diagnosis)


def unfinished(run: Run) -> InputError:
    return InputError(
        f"the run stopped after {run.readings} readings, before it was complete. Finish it by "
        "repeating the command that took it, with --resume."
    )


def _imported(run: Run, setup: Setup) -> tuple[Reals, Responses]:
    assert run.samples
    size, shared = setup.geometry.size, run.record.shared_shifter
    averages = average(run.samples, run.frequency_hz, 1 if shared else size)
    responses = averages.responses
    if shared:
        responses = replace(responses, values=np.repeat(responses.values, size, 1))
    elif not run.record.probe_removed:
        responses = without_probe(responses, setup)
    return averages.settings, responses
