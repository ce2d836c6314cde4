"""The stages that only a quick run has: the sweep of the shared curve, and a second round."""

import logging
from dataclasses import replace

import numpy as np

from thzcal._acquire.procedures import take_calibration, take_verification
from thzcal._acquire.recorder import Recorder
from thzcal._bench.bench import Bench
from thzcal._core.frequency import locate
from thzcal._core.stages import Stage
from thzcal._methods import quick
from thzcal._methods.method import Solution, shuffled
from thzcal._methods.planning import with_references
from thzcal._pipeline.analysing import analyse
from thzcal._pipeline.calibration import without_probe
from thzcal._pipeline.quick import first_diagnosis
from thzcal._pipeline.second_round import better_beams
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._store.run_file import read_run
from thzcal._store.tables import TableSet

log = logging.getLogger("thzcal")


def take_first_readings(recorder: Recorder, bench: Bench) -> Solution:
    """All that comes before the tables, by any method. Gives the calibration stage's solution."""
    if not bench.quick:
        return take_calibration(recorder, bench)
    states = quick.first_states(bench.setup.shifter, bench.settings, bench.setup.frequency_hz)
    solution = take_calibration(recorder, bench, states)
    index = last_stage(recorder.run.stages, "curve")
    if index is None:
        index = len(recorder.run.stages)
        recorder.add(_sweep(recorder, bench, solution))
    recorder.confirm(index)
    solver = Solver(recorder.watched())
    doubtful = quick.doubtful_readings(solver.readings(index))
    again = np.union1d(doubtful, solver.straddling_a_jump(index))
    if again.size:
        log.info("Taking %d readings again, to check some that stand out.", again.size)
        recorder.take(index, with_references(again))
        recorder.confirm(index)
    return solution


def _sweep(recorder: Recorder, bench: Bench, solution: Solution) -> Stage:
    run, rng = recorder.run, recorder.rng()
    first = run.stages[last_stage(run.stages, "calibration") or 0]
    seen = solution.responses.at(locate(solution.responses.frequency_hz, run.setup.frequency_hz)[0])
    own = without_probe(replace(seen, values=seen.values.copy()), run.setup)
    diagnosis = first_diagnosis(own, first.settings[0], run.traits.all_on, run.setup)
    groups = quick.coherent_groups(seen.values[0], diagnosis.typical)
    plan = quick.sweep_plan(groups, len(bench.settings), run.traits.all_on)
    settings = np.tile(bench.settings, (len(first.settings), 1))
    return Stage("curve", plan, settings, with_references(shuffled(plan, rng, 1)), first.reference)


def take_second_round(recorder: Recorder, bench: Bench, tables: TableSet) -> TableSet:
    """Once in a run, and only if what verification has shown should turn the verdict to a pass.

    Gives the tables that were verified last.
    """
    purposes = [stage.purpose for stage in recorder.run.stages]
    if not recorder.run.is_quick or purposes.count("verification") > 1 or "view" in purposes:
        return tables
    recorder.writer.save()
    run = read_run(recorder.writer.path)
    if not (better := better_beams(analyse(run, run.setup))):
        return tables
    log.info("Better settings should pass, so the beams are verified a second time.")
    take_verification(recorder, bench, better)
    return better
