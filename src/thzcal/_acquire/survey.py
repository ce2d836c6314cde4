"""The survey that opens a run: is the array alive, and which method suits this bench?"""

from dataclasses import replace

import numpy as np

from thzcal._acquire.recorder import Recorder
from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import BenchFault
from thzcal._bench.bench import Bench
from thzcal._core.stages import REFERENCE, ArrayState, Stage
from thzcal._methods import selection
from thzcal._methods.method import Hardware
from thzcal._methods.planning import FULL_SURVEY, Budget
from thzcal._methods.plans import ListedPlan
from thzcal._methods.selection import Selection
from thzcal._methods.settling import survey_hints_at_lag
from thzcal._methods.survey import Survey, strongest
from thzcal._pipeline.calibration import NOTHING_RESPONDS

_REPEATS, _MORE_REPEATS = 6, 16
_POWER_SURVEY = 3 * FULL_SURVEY  # the powers of random states scatter far more than their fields


def survey(
    recorder: Recorder, settings: Reals, count: int, alone: bool, patient: bool
) -> tuple[Survey, ArrayState]:
    """Random states, then repeats of the strongest. A bad sign earns more repeats; if `patient`,
    so does any doubt."""
    plan = ListedPlan.random(recorder.rng(), count, np.array(settings.shape), alone)
    states, chosen, reference = _try_states(recorder, plan, settings)
    powers, repeats = recorder.run.record.power_readings, states[:0]
    for more in (min(_REPEATS, count), _MORE_REPEATS):
        steps = np.full(more, REFERENCE)
        repeats = np.vstack(
            [
                repeats,
                recorder.add(Stage("steadiness", plan, settings, steps, reference), keep=True),
            ]
        )
        found, seen = Survey.of(states, repeats, powers), (states, repeats)
        if not found.phase_stable:
            seen = (recorder.run.without_phase(states), recorder.run.without_phase(repeats))
        if survey_hints_at_lag(*seen, chosen):
            recorder.try_for_lag(settings, alone, magnitudes=not found.phase_stable)
        if found.phase_stable and (found.plainly_alive if patient else found.alive or alone):
            break
    return found, reference


def _strong_state(recorder: Recorder, settings: Reals) -> ArrayState | None:
    """For rev, which must not step its elements about a null. The first settings are tried too,
    since they are the strongest of all in a unit with small errors."""
    count = Budget(*settings.shape).states_to_try
    if count < 2:
        return None
    plan = ListedPlan.random(recorder.rng(), count, np.array(settings.shape), alone=False)
    plan.states[0] = 0
    _, _, reference = _try_states(recorder, plan, settings)
    return reference


def _try_states(
    recorder: Recorder, plan: ListedPlan, settings: Reals
) -> tuple[Complexes, int, ArrayState]:
    """A reading of each of the plan's states, which is the strongest, and that state."""
    stage = Stage("survey", plan, settings, np.arange(plan.rows))
    states = recorder.add(stage, keep=True)
    chosen = strongest(states, recorder.run.record.power_readings)
    return states, chosen, stage.as_reference(chosen)


def without_phase(asked: str, hardware: Hardware) -> Selection:
    """The method for an analyzer whose phase turned out not to be steady."""
    obstacle = selection.obstacle(selection.NO_PHASE.method.name, hardware)
    if asked != "auto" or obstacle or hardware.quick:
        raise BenchFault(
            "the analyzer's phase is not steady from one reading to the next. Mend its "
            f"reference, or measure power only with method rev ({obstacle or 'in [method]'})"
        )
    return selection.NO_PHASE


def choose(
    recorder: Recorder, bench: Bench, settings: Reals, count: int, usual: str | None = None
) -> tuple[Selection, ArrayState | None]:
    """The method, and its reference state. `count` random states are tried first."""
    options = bench.file.method
    hardware = replace(bench.hardware, power_only=recorder.run.record.power_readings)
    chosen = selection.without_readings(options.name, hardware, usual)
    if chosen and chosen.method.traits.fits_powers:  # its plan is long, whatever the array
        count = _POWER_SURVEY
    if not count and chosen and chosen.method.traits.power_only:
        return chosen, _strong_state(recorder, settings)
    if not count:
        return chosen or selection.FEW_ELEMENTS, None
    if chosen is None:
        fewer = max(count * 2 // 3, 4)
        found, reference = survey(recorder, settings, fewer, alone=True, patient=False)
        chosen = selection.by_forecast(hardware, found.reading_error_rad(1), options.accuracy)
        if not chosen.method.traits.all_on:
            if found.plainly_alive and found.phase_stable:
                return chosen, reference
            if not (found.alive and found.phase_stable):
                chosen = selection.TOO_FAINT_ALONE
    alone = chosen.method.traits.alone
    patient = count >= FULL_SURVEY or bool(recorder.run.tables)
    found, reference = survey(recorder, settings, count, alone, patient)
    if not found.alive and (patient or not alone):
        raise BenchFault(f"{NOTHING_RESPONDS} or use method coded" if alone else NOTHING_RESPONDS)
    if not found.phase_stable and not chosen.method.traits.power_only:
        chosen = without_phase(options.name, hardware)
        if alone:
            _, reference = survey(recorder, settings, count, alone=False, patient=False)
    return chosen, reference
