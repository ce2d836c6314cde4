"""What forbids a pass, however good the figures look."""

from collections.abc import Iterator

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, wrap
from thzcal._core.controls import Controls
from thzcal._core.mean_curve import mean_shape
from thzcal._pipeline.calibration import Calibration

_CLEARLY_BETTER = 2.0  # in power; one bit fits both directions alike
_WIDEST_STEP_RAD = np.radians(150)  # past this, either way round is as likely
_LEAST_TURN_RAD = np.radians(20)
_MOST_DEPARTURE = np.radians(15)  # past it, the modelled states alone cost a tenth of a beam
FULL_TABLE = 'Measure a full table, with method.name = "auto".'
_WORDS = {1: "lead", -1: "lag"}


def doubts(found: Calibration, one_shifter: bool) -> Iterator[str]:
    if one_shifter and len(found.settings) == 1:
        yield (
            "One value stands for every element, so no error could have shown. Import a value for "
            "each element, or a shifter's states."
        )
    if found.modelled and not found.modelled.tested:
        yield (
            "No verification has tested the modelled states, so faulty shifters would not have "
            "shown. Use calibrate, which verifies."
        )
    elif found.modelled and found.modelled.departure > _MOST_DEPARTURE:
        yield f"The shifters follow no shared curve closely enough for method quick. {FULL_TABLE}"
    shifter, curve = found.setup.shifter, found.setup.shifter.curve
    stated, source = shifter.direction, "shifter.direction"
    if curve and not stated:
        values = shifter.known_curve(np.array([found.setup.frequency_hz]), curve.settings)
        stated, source = direction_of(values, curve.settings, shifter.controls), "shifter.curve"
    values = found.at_table.values[0, found.diagnosis.typical]
    measured = direction_of(values, found.settings, shifter.controls)
    if stated and measured == -stated:
        about_lo = ""
        if found.setup.converter:
            about_lo = " First check that converter.lo lies on the right side of the signal."
        undo = "false" if found.setup.probe.inverts_phase else "true"
        yield (
            f"By {source} a rising setting should {_WORDS[stated]}, but in the readings it "
            f"{_WORDS[measured]}s. Either the phase is inverted, as by a mixer whose LO lies above "
            f"the signal, and every steered beam is mirrored: set invert_phase = {undo} in [probe] "
            f"(probe.invert_phase). Or {source} is mistyped: correct it.{about_lo}"
        )


def direction_of(values: Complexes, settings: Reals, controls: Controls) -> int:
    """+1 if a rising setting leads in values (N, K), -1 if it lags, and 0 if they do not say."""
    if not controls.continuous:
        known = np.nan_to_num(values)
        leads, lags = (power(known @ controls.nominal(settings, -way)).sum() for way in (1, -1))
        if max(leads, lags) <= _CLEARLY_BETTER * min(leads, lags):
            return 0
        return 1 if leads > lags else -1
    if not controls.can_follow(len(settings)):
        return 0
    shape = mean_shape(values)
    steps_rad = wrap(np.diff(np.angle(shape[shape != 0])))
    turn_rad = steps_rad[np.abs(steps_rad) < _WIDEST_STEP_RAD].sum()
    return int(np.sign(turn_rad)) if abs(turn_rad) > _LEAST_TURN_RAD else 0
