"""The stages of a calibration, of its verification, and of an acceptance test."""

import logging
import math
from dataclasses import replace

import numpy as np

from thzcal._acquire.recorder import Recorder
from thzcal._acquire.second_control import settings_to_measure
from thzcal._acquire.survey import choose
from thzcal._base.arrays import Indices, Reals, power, ratio
from thzcal._base.limits import LIMITS
from thzcal._bench.bench import Bench
from thzcal._core.frequency import locate
from thzcal._core.responses import Responses
from thzcal._core.stages import REFERENCE, ArrayState, Codebook, Purpose, Stage
from thzcal._diagnosis.anchors import with_anchors
from thzcal._methods.method import Method, Solution, shuffled
from thzcal._methods.planning import (
    FULL_SURVEY,
    SPARE_STATES_FOR_A_CURVE,
    Budget,
    steps_for,
    verification_repeats,
    verification_settings,
    with_references,
)
from thzcal._methods.registry import method_of
from thzcal._pipeline.solving import last_stage
from thzcal._pipeline.whole_beams import READ_TWICE, whole_beam_plan
from thzcal._store.tables import TableSet

log = logging.getLogger("thzcal")

_MOST_REPEATS = 1000


def take_calibration(recorder: Recorder, bench: Bench, states: Indices | None = None) -> Solution:
    """Of all `states`, unless some are given. Gives the solution at the watched frequencies."""
    options, size = bench.file.method, bench.setup.channels.size
    index = last_stage(recorder.run.stages, "calibration")
    if index is None:
        settings = np.tile(settings_to_measure(recorder, bench), (size, 1))
        budget = Budget(*settings.shape)
        frugal = not options.accuracy and (options.repeats or 1) == 1
        if states is not None:
            settings, frugal = settings[:, states], False
        method, reference = _open(
            recorder, bench, settings, budget.survey if frugal else FULL_SURVEY
        )
        total = budget.coded_total if method.traits.hides_offset else budget.total
        room = total - recorder.spent if frugal and not method.traits.fits_powers else None
        index, repeats = len(recorder.run.stages), options.repeats or 1
        recorder.add(_stage(recorder, "calibration", method, settings, reference, repeats, room))
    _repeat(recorder, index, options.repeats or 1)
    solution = recorder.settle(index)
    while options.accuracy:
        stage = recorder.run.stages[index]
        shortfall = (_noise_rad(solution.responses, bench) / options.accuracy) ** 2
        if shortfall <= 1:
            break
        wanted = math.ceil(1.05 * shortfall * stage.repeats)
        values = wanted * stage.plan.rows * len(recorder.run.frequency_hz)
        if wanted > _MOST_REPEATS or values > LIMITS["values"] / 2:
            log.warning(
                "method.accuracy would take %s repeats, so it was not pursued.", f"{wanted:,}"
            )
            break
        log.info("The accuracy asked for needs %d repeats.", wanted)
        _repeat(recorder, index, wanted)
        solution = recorder.settle(index)
    forecast = method_of(recorder.run.stages[index].plan).forecast(bench.hardware)
    if options.accuracy and options.accuracy < forecast.unseen_rad:
        log.warning(
            "Repeats lower only the noise. What all-on readings cannot see may exceed "
            "method.accuracy.",
        )
    return solution


def take_verification(recorder: Recorder, bench: Bench, tables: TableSet) -> None:
    """Fresh readings at the beams' settings. In an acceptance run they come first."""
    stages, codebook = recorder.run.stages, tables.codebook
    calibration = last_stage(stages, "calibration")
    repeats = usual_repeats(stages, bench)
    if calibration is not None:
        size = bench.setup.channels.size
        repeats = verification_repeats(size, recorder.run.traits.alone, repeats)
    index = last_stage(stages, "verification")
    if index is None or not _same_codebook(stages[index].codebook, codebook):
        # Spare states let even a single beam show whether each element has moved.
        spread = calibration is None or not recorder.run.traits.alone
        inside, used = bench.allows(tables.settings), codebook.settings
        known = tables.responses.values[0][:, inside]
        if spread and bench.setup.controls.pair:
            used = with_anchors(used, tables.settings[inside], known)
        settings = verification_settings(used, tables.settings[inside], known, spread)
        if calibration is None:
            usual = tables.read_by
            count = int(np.clip(settings.size // 16, 6, 12))
            method, reference = _open(recorder, bench, settings, count, usual)
            if not method.traits.verifies:  # it fits a curve, which states along a line leave loose
                settings = verification_settings(
                    used, tables.settings[inside], known, spread, SPARE_STATES_FOR_A_CURVE
                )
        else:
            method, reference = method_of(stages[calibration].plan), stages[calibration].reference
        stage = _stage(recorder, "verification", method, settings, reference, repeats, None)
        index, stage = len(stages), replace(stage, codebook=codebook)
        # Stored together, so that a run which stops between the two cannot count as verified.
        whole = [_whole_beams(recorder, stage)] if recorder.run.traits.verifies else []
        recorder.plan([stage, *whole])
        recorder.take(index, stage.steps)
    _repeat(recorder, index, repeats)
    recorder.settle(index, tables)
    if recorder.run.traits.verifies:
        beams = last_stage(stages, "beams")
        if beams is None or beams < index:  # a run of format 1 has none
            beams = len(stages)
            recorder.plan([_whole_beams(recorder, stages[index])])
        recorder.confirm(beams)


def usual_repeats(stages: list[Stage], bench: Bench) -> int:
    """The calibration's, which `method.accuracy` may have raised, or else the bench file's."""
    calibration = last_stage(stages, "calibration")
    if calibration is None:
        return bench.file.method.repeats or 1
    return stages[calibration].repeats


def _whole_beams(recorder: Recorder, verified: Stage) -> Stage:
    rng = recorder.rng()
    plan = whole_beam_plan(verified, recorder.run.traits, rng)
    steps = with_references(shuffled(plan, rng, READ_TWICE))
    return Stage("beams", plan, verified.settings, steps, verified.reference)


def _same_codebook(a: Codebook | None, b: Codebook) -> bool:
    return bool(
        a
        and np.array_equal(a.directions_deg, b.directions_deg)
        and np.array_equal(a.settings, b.settings)
    )


def _open(
    recorder: Recorder, bench: Bench, settings: Reals, count: int, usual: str | None = None
) -> tuple[Method, ArrayState | None]:
    chosen, reference = choose(recorder, bench, settings, count, usual)
    recorder.run.record.method, recorder.run.record.method_reason = (
        chosen.method.name,
        chosen.reason,
    )
    log.info("Method %s: %s.", chosen.method.name, chosen.reason)
    return chosen.method, reference


def _stage(
    recorder: Recorder,
    purpose: Purpose,
    method: Method,
    settings: Reals,
    reference: ArrayState | None,
    repeats: int,
    room: int | None,
) -> Stage:
    rng = recorder.rng()
    plan = method.plan(rng, settings, reference, room)
    stage = Stage(purpose, plan, settings, steps_for(method.order(plan, rng, repeats), room))
    return replace(stage, reference=reference or stage.as_reference(0))


def _repeat(recorder: Recorder, index: int, repeats: int) -> None:
    stage = recorder.run.stages[index]
    if repeats > stage.repeats:
        steps = steps_for(
            method_of(stage.plan).order(stage.plan, recorder.rng(), repeats - stage.repeats), None
        )
        recorder.extend(
            index, np.where(steps == REFERENCE, REFERENCE, steps + stage.planned_readings)
        )


def _noise_rad(responses: Responses, bench: Bench) -> float:
    near = responses.at(locate(responses.frequency_hz, bench.setup.frequency_hz)[0])
    errors = near.errors
    noise = near.full(
        errors.noise_tangential if errors.noise.any() else errors.element_gain / 2
    ).mean()
    return float(np.sqrt(ratio(noise, np.median(power(near.values)))))
