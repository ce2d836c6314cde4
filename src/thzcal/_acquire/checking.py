"""A short trial of the bench, with all elements on and two or three settings each."""

import math
import time
from typing import Any

import numpy as np
from scipy.special import stdtrit

from thzcal._acquire.recorder import Recorder
from thzcal._acquire.survey import survey, without_phase
from thzcal._base.arrays import phasor, power, ratio
from thzcal._base.exceptions import BenchFault
from thzcal._base.text import listing
from thzcal._bench.bench import Bench
from thzcal._core.findings import texts
from thzcal._core.frequency import locate
from thzcal._core.shifter import Shifter
from thzcal._core.stages import ArrayState, Stage
from thzcal._diagnosis.faults import NothingResponds, diagnose
from thzcal._methods import coded, selection
from thzcal._methods.drift import Drift
from thzcal._methods.method import Prior
from thzcal._methods.planning import FULL_SURVEY, Budget, steps_for
from thzcal._methods.plans import ListedPlan
from thzcal._methods.registry import METHODS
from thzcal._pipeline.calibration import NOTHING_RESPONDS
from thzcal._pipeline.details import NOISY_DEG
from thzcal._pipeline.solving import Solver

_SETTLING_TRIALS = 6
_UNSETTLED = 0.005
_WITH_REFERENCES = 1.2  # and the survey, and retakes


def check_bench(recorder: Recorder, bench: Bench) -> dict[str, Any]:
    size, levels = bench.setup.geometry.size, len(bench.settings)
    table = np.tile(bench.settings, (size, 1))
    found, reference = survey(
        recorder, table[:, [0, levels // 2]], FULL_SURVEY, alone=False, patient=True
    )
    if not found.alive:
        raise BenchFault(NOTHING_RESPONDS)
    method, states, expected = coded.METHOD, [0, levels // 2], None
    if not found.phase_stable:
        asked = bench.file.method.name
        if asked in METHODS and METHODS[asked].traits.power_only:
            asked = "auto"
        method = without_phase(asked, bench.hardware).method
        states, expected = [0, levels // 3, 2 * levels // 3], phasor(2 * np.pi * np.arange(3) / 3)
    settings, power_only = table[:, states], method.traits.power_only
    recorder.run.record.method = method.name
    plan = method.plan(recorder.rng(), settings, reference, None)
    steps = steps_for(method.order(plan, recorder.rng(), 1 + 8 // size), None)
    started, before = time.monotonic(), recorder.spent
    recorder.add(Stage("calibration", plan, settings, steps, reference))
    reading_s = (time.monotonic() - started) / (recorder.spent - before)
    index = len(recorder.run.stages) - 1
    run = recorder.fill(index)
    solver = Solver(run)
    if power_only:
        solution = method.solve(solver.readings(index), Prior(bench.setup.shifter, expected))
    else:
        solution = solver.solve(index)
    row, _ = locate(run.frequency_hz, bench.setup.frequency_hz)
    responses = solution.responses.at(row)
    try:
        diagnosis = diagnose(responses, settings[0], Shifter(), all_on=True)
    except NothingResponds:
        raise BenchFault(NOTHING_RESPONDS) from None

    noise = solver.drift.noise
    assert noise
    strength = np.median(power(responses.values[0, diagnosis.typical]))
    snr = float(strength / max((noise.radial + noise.tangential)[row], 1e-15 * strength))
    unsettled = _unsettled(recorder, settings, reference, power_only)
    warnings = [] if power_only else texts(solution.findings, "warning")
    if silent := np.flatnonzero(diagnosis.silent).tolist():
        warnings.append(f"Elements {listing(silent)} do not respond: check them and their wiring.")
    if unsettled:
        warnings.append(
            f"The first reading after a change still holds {100 * unsettled:.1f}% of the old "
            "state. "
            "Raise board.settle, or look for averaging in the analyzer."
        )
    if bench.file.shifter.can_switch_off and not _switches_off(
        recorder, reference, noise.reference_power.mean()
    ):
        warnings.append(
            "Switching all elements off hardly changes the reading; check shifter.can_switch_off."
        )
    forecast = _forecast(bench, power_only, math.sqrt(0.5 / snr), reading_s)
    if forecast["noise_deg"] > NOISY_DEG:
        warnings.append(
            "The noise would spoil the tables. Lower analyzer.if_bandwidth, or set method.accuracy."
        )
    return {
        "instruments": recorder.instruments.identities,
        "simulated": recorder.instruments.simulated,
        "elements": size,
        "silent_elements": silent,
        "snr_db": 10 * math.log10(snr),
        "phase_stable": found.phase_stable,
        "drift_deg_per_1000_readings": None if power_only else _drift_rate(solver.drift),
        "unsettled_pct": 100 * unsettled,
        "nonadditivity_pct": solution.nonadditivity and 100 * solution.nonadditivity,
        "reading_s": reading_s,
        **forecast,
        "warnings": [*recorder.run.record.warnings, *warnings],
    }


def _drift_rate(drift: Drift) -> float | None:
    if not drift.tracked:
        return None
    return float(
        1000 * np.degrees(np.polyfit(drift.reference_rows, drift.reference_log.imag, 1)[0])
    )


def _unsettled(recorder: Recorder, settings: Any, reference: ArrayState, magnitudes: bool) -> float:
    """The share of a step that is missing from the first reading after it; zero if none is seen."""
    here = (settings == reference.settings[:, None]).argmax(1)
    there = np.where(np.arange(len(here)) % 4 < 3, (here + 1) % settings.shape[1], here)
    levels = np.repeat(np.tile([there, here], (_SETTLING_TRIALS // 2 + 1, 1)), 3, axis=0)
    plan = ListedPlan(levels, np.ones(levels.shape, bool))
    values = recorder.add(Stage("steadiness", plan, settings, np.arange(len(levels))), keep=True)
    values = (np.abs(values) if magnitudes else values).reshape(len(levels) // 3, 3, -1)
    step, late = values[:-1, 2] - values[1:, 1], values[1:, 0] - values[1:, 2]
    shares = ratio(np.vecdot(step, late).real, power(step).sum(1))
    doubt = stdtrit(len(shares) - 1, 0.995) * shares.std(ddof=1) / math.sqrt(len(shares))
    return float(shares.mean()) if shares.mean() > max(doubt, _UNSETTLED) else 0.0


def _switches_off(recorder: Recorder, reference: ArrayState, lit_power: float) -> bool:
    levels = np.zeros((2, len(reference.settings)), int)
    plan = ListedPlan(levels, np.array([[True], [False]]) & reference.enabled)
    stage = Stage("steadiness", plan, reference.settings[:, None], np.arange(2))
    lit, dark = recorder.add(stage, keep=True)
    return bool(power(lit - dark).mean() > 1e-3 * lit_power)


def _forecast(
    bench: Bench, power_only: bool, reading_error_rad: float, reading_s: float
) -> dict[str, Any]:
    hardware, options = bench.hardware, bench.file.method
    chosen = selection.without_readings(options.name, hardware)
    if power_only and options.name == "auto":
        chosen = selection.NO_PHASE
    chosen = chosen or selection.by_forecast(hardware, reading_error_rad, options.accuracy)
    forecast = chosen.method.forecast(hardware)
    noise_rad = forecast.noise_rad(reading_error_rad)
    repeats = max(
        options.repeats or 1, math.ceil((noise_rad / (options.accuracy or math.inf)) ** 2)
    )
    per_state = _WITH_REFERENCES * forecast.readings_per_state
    readings = min(per_state * hardware.states, Budget(hardware.elements, hardware.states).total)
    if chosen.method.traits.verifies:
        readings += per_state * min(len(bench.setup.tolerance.beams_deg), hardware.states)
    return {
        "method": {"name": chosen.method.name, "reason": chosen.reason},
        "readings": round(repeats * readings),
        "duration_s": repeats * readings * reading_s,
        "noise_deg": math.degrees(noise_rad / math.sqrt(repeats)),
        "unseen_deg": math.degrees(forecast.unseen_rad),
    }
