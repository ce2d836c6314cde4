"""The survey that opens a run: is the array alive, and which method suits this bench?"""

import math
from dataclasses import dataclass

import numpy as np

from thzcal._acquire.recorder import Recorder
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._bench.bench import Bench
from thzcal._core.stages import REFERENCE, ArrayState, Stage
from thzcal._methods.planning import FULL_SURVEY, Method
from thzcal._methods.plans import ListedPlan
from thzcal._methods.survey import Survey, strongest
from thzcal._pipeline.calibration import NOTHING_RESPONDS

_REPEATS, _MORE_REPEATS = 6, 16


@dataclass(frozen=True)
class MethodChoice:
    method: Method
    reason: str
    reference: ArrayState | None = None


def rev_obstacle(bench: Bench) -> str | None:
    shifter = bench.setup.shifter
    if len(bench.settings) < 3:
        return "rev needs at least 3 settings: with 2, power cannot tell lead from lag"
    if not shifter.curve and not shifter.bits:
        return "rev needs shifter.curve for an analog shifter, since power cannot show its phase"
    if not shifter.curve and not shifter.direction:
        return 'power cannot tell lead from lag, so rev needs shifter.direction = "lead" or "lag"'
    return None


def _no_circle(bench: Bench) -> bool:
    return len(bench.settings) < 3 and not (bench.setup.shifter.bits or bench.setup.shifter.curve)


def check_method(bench: Bench) -> None:
    name = bench.file.method.name
    if name == "single" and not bench.file.shifter.can_switch_off:
        raise InputError(
            f"{bench.path}: method single needs shifter.can_switch_off = true; else use coded"
        )
    if _no_circle(bench) and (name == "coded" or not bench.file.shifter.can_switch_off):
        raise InputError(
            f"{bench.path}: with all elements on, an analog shifter needs at least 3 steps or a "
            "shifter.curve. Raise shifter.volts.steps, or use method single."
        )
    if name == "rev" and (obstacle := rev_obstacle(bench)):
        raise InputError(f"{bench.path}: {obstacle}")
    if name == "rev" and bench.setup.geometry.size < 2:
        raise InputError(f"{bench.path}: rev needs at least 2 elements")


def unseen_error_rad(bench: Bench) -> float:
    """Roughly what the constant that all-on readings cannot see costs, for usual shifters."""
    shifter, levels = bench.setup.shifter, len(bench.settings)
    if levels == 2 or not (shifter.bits or shifter.curve):
        return math.radians(8)
    return math.radians(5) / math.sqrt(levels)


def better_method(bench: Bench, reading_error_rad: float) -> MethodChoice:
    """Between single and coded, given the error of one element's reading."""
    if not bench.file.shifter.can_switch_off:
        return MethodChoice("coded", "the elements cannot be switched off")
    coded_rad = math.hypot(
        reading_error_rad / math.sqrt(bench.setup.geometry.size), unseen_error_rad(bench)
    )
    accuracy = bench.file.method.accuracy
    error = f"one element alone reads to about {math.degrees(reading_error_rad):.1f} deg"
    if accuracy and accuracy < unseen_error_rad(bench):
        return MethodChoice(
            "single", "the accuracy asked for is finer than all-on readings can see"
        )
    # Single assumes less, and tells dead from stuck, so it wins when the two are close.
    if reading_error_rad <= 1.5 * coded_rad:
        return MethodChoice("single", f"{error}, and single assumes nothing that it cannot see")
    return MethodChoice(
        "coded", f"{error}; all on together reach about {math.degrees(coded_rad):.1f} deg"
    )


def survey(
    recorder: Recorder, settings: Reals, count: int, alone: bool, patient: bool
) -> tuple[Survey, ArrayState]:
    """Random states, then repeats of the strongest. A bad sign earns more repeats; if `patient`,
    so does any doubt."""
    plan = ListedPlan.random(recorder.rng(), count, np.array(settings.shape), alone)
    stage = Stage("survey", plan, settings, np.arange(count))
    states = recorder.add(stage, keep=True)
    reference = stage.state(strongest(states))
    repeats = states[:0]
    for more in (min(_REPEATS, count), _MORE_REPEATS):
        steps = np.full(more, REFERENCE)
        repeats = np.vstack(
            [
                repeats,
                recorder.add(Stage("steadiness", plan, settings, steps, reference), keep=True),
            ]
        )
        found = Survey.of(states, repeats)
        if found.phase_stable and (found.plainly_alive if patient else found.alive or alone):
            break
    return found, reference


def choose(
    recorder: Recorder, bench: Bench, settings: Reals, count: int, usual: Method | None = None
) -> MethodChoice:
    """`count` random states are tried first. `usual` settles auto, where the hardware allows it."""
    asked, can_switch_off = bench.file.method.name, bench.file.shifter.can_switch_off
    choice, patient = None, count >= FULL_SURVEY or bool(recorder.run.tables)
    if asked != "auto":
        choice = MethodChoice(asked, "the bench file asks for it")
    elif usual and (can_switch_off or usual != "single"):
        choice = MethodChoice(usual, "the tables were measured with it")
    elif not can_switch_off:
        choice = better_method(bench, math.inf)
    elif _no_circle(bench):
        choice = MethodChoice("single", "two voltages are too few for all-on readings")
    elif not count or bench.setup.geometry.size < 16:
        choice = MethodChoice(
            "single", "the elements can be switched off, and there are few of them"
        )
    if choice and not count:
        return choice
    if choice is None:
        found, reference = survey(
            recorder, settings, max(count * 2 // 3, 4), alone=True, patient=False
        )
        choice = better_method(bench, found.reading_error_rad(1))
        if choice.method == "single" and found.plainly_alive and found.phase_stable:
            return MethodChoice("single", choice.reason, reference)
        if choice.method == "single" and not (found.alive and found.phase_stable):
            choice = MethodChoice("coded", "one element alone does not stand clear of the noise")
    found, reference = survey(recorder, settings, count, choice.method == "single", patient)
    if not found.alive and (patient or choice.method != "single"):
        hint = " or use method coded" * (choice.method == "single")
        raise BenchFault(NOTHING_RESPONDS + hint)
    if not found.phase_stable and choice.method != "rev":
        if asked != "auto" or rev_obstacle(bench):
            raise BenchFault(
                "the analyzer's phase is not steady from one reading to the next. Mend its "
                "reference, or measure power only with method rev "
                f"({rev_obstacle(bench) or 'in [method]'})"
            )
        if choice.method == "single":
            _, reference = survey(recorder, settings, count, alone=False, patient=False)
        choice = MethodChoice("rev", "the analyzer has no steady phase")
    return MethodChoice(choice.method, choice.reason, reference)
