"""A short trial of the bench, with all elements on and two or three settings each."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thzcal._acquire import looking
from thzcal._acquire.recorder import Recorder
from thzcal._acquire.second_control import phases_to_check
from thzcal._acquire.survey import survey, without_phase
from thzcal._antenna.groups import noun
from thzcal._base.arrays import Complexes, Reals, complex_median, power
from thzcal._base.exceptions import BenchFault
from thzcal._base.text import listing
from thzcal._bench.bench import Bench
from thzcal._bench.quick import obstacle as quick_obstacle
from thzcal._core.findings import texts
from thzcal._core.frequency import locate
from thzcal._core.shifter import Shifter
from thzcal._core.stages import ArrayState, Stage
from thzcal._diagnosis.faults import NothingResponds, diagnose
from thzcal._methods import coded, curve_sweep, quick, selection, settling
from thzcal._methods.drift import Drift
from thzcal._methods.method import Hardware, Method
from thzcal._methods.planning import (
    FEWEST_SPREAD_STATES,
    FULL_SURVEY,
    Budget,
    steps_for,
    verification_repeats,
)
from thzcal._methods.plans import ListedPlan
from thzcal._methods.registry import METHODS
from thzcal._pipeline.calibration import NOTHING_RESPONDS, lighting, without_feed
from thzcal._pipeline.details import NOISY_DEG
from thzcal._pipeline.solving import Solver

_SETTLING_STEPS, _SETTLING_HOLD = 7, 3
_MULTIPLIED_STATES = 1024  # the first codes, among which the widest apart are looked for
_SWEPT_STATES = 24  # at most: 30 deg apart on a shifter of two whole turns
_SWEEP_PASSES = 3  # so that a median passes over an outlier
_ELEMENTS_FOR_ONE_REPEAT = 8  # fewer get more repeats, to estimate their noise
_MOST_SNR = 1e15  # keeps the figure of a noiseless bench finite
_SWITCHED_OFF = 1e-3  # of the power: a smaller change means that the switches do nothing
_WITH_REFERENCES = 1.2  # and the survey, and retakes
_QUICK_WITH_REFERENCES, _QUICK_OVERHEAD = 1.08, 90  # its survey and its whole beams


@dataclass(frozen=True, kw_only=True)
class _States:
    pair: list[int]
    """Far apart, for a check with phase."""
    triangle: list[int]
    """For a check with power only."""
    pair_share: float = 1.0
    """|T_a - T_b|^2 / 4 over the mean of |T|^2: the share of the power that the pair shows."""


def check_bench(recorder: Recorder, bench: Bench) -> dict[str, Any]:
    size = bench.setup.channels.size
    phases, at_full_amplitude, about_second = phases_to_check(recorder, bench)
    table = np.tile(at_full_amplitude, (size, 1))
    states = _choose_states(recorder, replace(bench, settings=phases), table)
    found, reference = survey(
        recorder, table[:, states.pair], FULL_SURVEY, alone=False, patient=True
    )
    if not found.alive:
        raise BenchFault(NOTHING_RESPONDS)
    hardware = replace(bench.hardware, power_only=recorder.run.record.power_readings)
    method = coded.METHOD if found.phase_stable else _without_phase(bench, hardware)
    power_only = method.traits.power_only
    settings = table[:, states.triangle if power_only else states.pair]
    index, reading_s = _measure(recorder, method, settings, reference)
    solution = recorder.settle(index)
    run = recorder.watched()
    drift = solution.drift or Solver(run).drift
    unsettled = _unsettled(recorder, settings, reference, power_only)
    row, _ = locate(run.frequency_hz, bench.setup.frequency_hz)
    responses = without_feed(solution.responses, bench.setup).at(row)
    try:
        diagnosis = diagnose(responses, settings[0], Shifter(), True, lighting(bench.setup))
    except NothingResponds:
        raise BenchFault(NOTHING_RESPONDS) from None

    noise = drift.noise
    signal = np.median(power(responses.values[0, diagnosis.typical]))
    if not power_only:
        signal /= states.pair_share
    if solution.detected:
        lit_power = len(settings) * signal
        variance = solution.detected[row].noise.in_field(lit_power)
    else:
        assert noise
        variance, lit_power = (noise.radial + noise.tangential)[row], noise.reference_power.mean()
    snr = float(signal / max(variance, signal / _MOST_SNR))
    if recorder.run.record.power_readings and method.traits.fits_powers:
        lit_power **= 2  # the readings are themselves powers
    # rev's findings rest on a whole curve, and so does the mirror image.
    found_here = [f for f in solution.findings if f.code != "power-mirror-unclear"]
    warnings = texts(found_here, "warning") if method.traits.verifies else []
    groups, silent = bench.setup.antenna.groups, np.flatnonzero(diagnosis.silent).tolist()
    if silent:
        who = f"{noun(groups).title()}s {listing(silent)}"
        warnings.append(f"{who} do not respond: check them and their wiring.")
    if unsettled and "unsettled" not in recorder.run.record.warning_codes.values():
        warnings.append(settling.unsettled_warning(unsettled).text)
    if bench.file.shifter.can_switch_off and not _switches_off(recorder, reference, lit_power):
        warnings.append(
            "Switching all elements off hardly changes the reading; check shifter.can_switch_off."
        )
    forecast = _forecast(bench, hardware, power_only, math.sqrt(0.5 / snr), reading_s)
    quick_forecast = _quick_forecast(bench, forecast, power_only, math.sqrt(0.5 / snr), reading_s)
    if forecast["noise_deg"] > NOISY_DEG:
        warnings.append(
            "The noise would spoil the tables. Lower analyzer.if_bandwidth, or set method.accuracy."
        )
    return {
        "instruments": recorder.instruments.identities,
        "simulated": recorder.instruments.simulated,
        "elements": bench.setup.geometry.size,
        "silent_elements": np.flatnonzero(diagnosis.silent[groups.control]).tolist()
        if groups
        else silent,
        **({"controls": groups.count, "silent_controls": silent} if groups else {}),
        "snr_db": 10 * math.log10(snr),
        "phase_stable": found.phase_stable,
        "drift_deg_per_1000_readings": None if power_only else _drift_rate(drift),
        "unsettled_pct": 100 * unsettled,
        "nonadditivity_pct": solution.nonadditivity and 100 * solution.nonadditivity,
        "reading_s": reading_s,
        **forecast,
        **quick_forecast,
        "warnings": [*recorder.run.record.warnings, *about_second, *warnings],
    }


def _choose_states(recorder: Recorder, bench: Bench, table: Reals) -> _States:
    """From the stated curve, or else the nominal phases, or else a sweep."""
    shifter, count = bench.setup.shifter, len(bench.settings)
    if not shifter.curve and not shifter.controls.continuous:
        if shifter.controls.multiplier == 1:
            thirds = sorted({0, count // 3, 2 * count // 3})
            return _States(pair=[0, count // 2], triangle=thirds)
        nominal = shifter.controls.nominal(bench.settings[:_MULTIPLIED_STATES], 1)
        return _States(
            pair=curve_sweep.widest_pair(nominal), triangle=curve_sweep.widest_triangle(nominal)
        )
    swept = _SWEPT_STATES * math.ceil(shifter.controls.multiplier / 2)
    tried = np.unique(np.linspace(0, count - 1, swept).round().astype(int))
    if shifter.curve:
        frequency_hz = np.array([bench.setup.frequency_hz])
        curve, mean_power = shifter.known_curve(frequency_hz, bench.settings[tried])[0], 1.0
    else:
        curve, mean_power = curve_sweep.common_curve(_sweeps(recorder, bench, table[:, tried]))
    first, second = pair = curve_sweep.widest_pair(curve)
    return _States(
        pair=tried[pair].tolist(),
        triangle=tried[curve_sweep.widest_triangle(curve)].tolist(),
        pair_share=float(power(curve[first] - curve[second]) / 4 / mean_power),
    )


def _sweeps(recorder: Recorder, bench: Bench, settings: Reals) -> Complexes:
    """(2, K): the whole array stepped through its states together, and then a random half."""
    elements, count = settings.shape
    stepped = np.stack([np.ones(elements, bool), recorder.rng().permutation(elements) % 2 == 0])
    states = np.where(stepped[:, None], np.arange(count)[:, None], 0).reshape(-1, elements)
    plan = ListedPlan(states, np.ones(states.shape, bool))
    stage = Stage("steadiness", plan, settings, np.arange(_SWEEP_PASSES * plan.rows))
    column, _ = locate(recorder.run.frequency_hz, bench.setup.frequency_hz)
    values = recorder.add(stage, keep=True)[:, column].reshape(_SWEEP_PASSES, 2, count)
    return np.asarray(complex_median(values, (0,))[0])


def _without_phase(bench: Bench, hardware: Hardware) -> Method:
    asked = bench.file.method.name
    chosen = selection.without_readings(asked, hardware)
    if chosen and (chosen.method.traits.fits_powers or hardware.power_only):
        return selection.POWER_ONLY.method
    if asked in METHODS and METHODS[asked].traits.power_only:
        asked = "auto"
    return without_phase(asked, hardware).method


def _measure(
    recorder: Recorder, method: Method, settings: Reals, reference: ArrayState
) -> tuple[int, float]:
    """A small calibration stage: its index, and the seconds that a reading takes."""
    recorder.run.record.method = method.name
    plan = method.plan(recorder.rng(), settings, reference, None)
    repeats = 1 if method.traits.fits_powers else 1 + _ELEMENTS_FOR_ONE_REPEAT // len(settings)
    steps = steps_for(method.order(plan, recorder.rng(), repeats), None)
    started, before = time.monotonic(), recorder.spent
    recorder.add(Stage("calibration", plan, settings, steps, reference))
    return len(recorder.run.stages) - 1, (time.monotonic() - started) / (recorder.spent - before)


def _drift_rate(drift: Drift) -> float | None:
    if not drift.tracked:
        return None
    return float(
        1000 * np.degrees(np.polyfit(drift.reference_rows, drift.reference_log.imag, 1)[0])
    )


def _unsettled(
    recorder: Recorder, settings: Reals, reference: ArrayState, magnitudes: bool
) -> float:
    """The share of a step that is missing from the first reading after it; zero if none is seen.

    Three elements in four change, since all of them together might only turn the reading.
    """
    here = (settings == reference.settings[:, None]).argmax(1)
    there = np.where(np.arange(len(here)) % 4 < 3, (here + 1) % settings.shape[1], here)
    in_turn = np.resize([there, here], (_SETTLING_STEPS + 1, len(here)))
    states = np.repeat(in_turn, _SETTLING_HOLD, axis=0)
    plan = ListedPlan(states, np.ones(states.shape, bool))
    values = recorder.add(Stage("steadiness", plan, settings, np.arange(plan.rows)), keep=True)
    held = recorder.run.without_phase(values) if magnitudes else values
    share = settling.unsettled_share(held.reshape(len(in_turn), _SETTLING_HOLD, -1))
    if share >= settling.TOO_UNSETTLED:  # a fault needs the longer trial
        recorder.try_for_lag(settings, alone=False, magnitudes=magnitudes)
    return share


def _switches_off(recorder: Recorder, reference: ArrayState, lit_power: float) -> bool:
    states = np.zeros((2, len(reference.settings)), int)
    plan = ListedPlan(states, np.array([[True], [False]]) & reference.enabled)
    stage = Stage("steadiness", plan, reference.settings[:, None], np.arange(2))
    lit, dark = recorder.add(stage, keep=True)
    return bool(power(lit - dark).mean() > _SWITCHED_OFF * lit_power)


def _forecast(
    bench: Bench, hardware: Hardware, power_only: bool, reading_error_rad: float, reading_s: float
) -> dict[str, Any]:
    options = bench.file.method
    hardware = replace(hardware, quick=False)
    chosen = selection.without_readings(options.name, hardware)
    if power_only and options.name == "auto" and not hardware.power_only:
        chosen = selection.NO_PHASE
    chosen = chosen or selection.by_forecast(hardware, reading_error_rad, options.accuracy)
    forecast = chosen.method.forecast(hardware)
    noise_rad = forecast.noise_rad(reading_error_rad)
    repeats = max(
        options.repeats or 1, math.ceil((noise_rad / (options.accuracy or math.inf)) ** 2)
    )
    per_state = _WITH_REFERENCES * forecast.readings_per_state
    readings = per_state * hardware.states
    if not chosen.method.traits.fits_powers:
        budget = Budget(hardware.elements, hardware.states)
        readings = min(
            readings, budget.coded_total if chosen.method.traits.hides_offset else budget.total
        )
    if chosen.method.traits.verifies:
        states = min(len(bench.setup.tolerance.beams_deg), hardware.states)
        passes = verification_repeats(hardware.elements, chosen.method.traits.alone, repeats)
        readings += per_state * states * passes / repeats
    readings += looking.forecast_readings(bench, chosen.method)
    return {
        "method": {"name": chosen.method.name, "reason": chosen.reason},
        "readings": round(repeats * readings),
        "duration_s": repeats * readings * reading_s,
        "noise_deg": math.degrees(noise_rad / math.sqrt(repeats)),
        "unseen_deg": math.degrees(forecast.unseen_rad),
    }


def _quick_forecast(
    bench: Bench, full: dict[str, Any], power_only: bool, error_rad: float, reading_s: float
) -> dict[str, Any]:
    """What quick would save, and if the bench asks for it, its figures in place of the `full`."""
    hardware, options = replace(bench.hardware, quick=True), bench.file.method
    if power_only or quick_obstacle(bench.setup):
        return {"quick": None}
    if not quick.saves_readings(hardware.elements, hardware.states, hardware.shifter):
        return {"quick": None}
    chosen = selection.without_readings("auto", hardware)
    chosen = chosen or selection.by_forecast(hardware, error_rad, options.accuracy)
    planned = quick.planned_readings(chosen.method, hardware, len(bench.setup.tolerance.beams_deg))
    each_repeat = _QUICK_WITH_REFERENCES * planned + looking.forecast_readings(bench, chosen.method)
    readings = round((options.repeats or 1) * each_repeat + _QUICK_OVERHEAD)
    own = {"readings": readings, "duration_s": readings * reading_s}
    saving = {"quick": own | {"saved_readings": full["readings"] - readings}}
    if not bench.quick:
        return saving
    few = chosen.method.forecast(replace(hardware, states=FEWEST_SPREAD_STATES))
    return {
        **saving,
        **own,
        "method": quick.described(chosen.method.name, chosen.reason),
        "noise_deg": math.degrees(few.noise_rad(error_rad) / math.sqrt(options.repeats or 1)),
        "unseen_deg": math.degrees(quick.USUAL_MODELLING_ERROR_RAD),
    }
