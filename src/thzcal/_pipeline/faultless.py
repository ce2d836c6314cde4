"""The faultless unit that stands for a measured one's design."""

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import phasor
from thzcal._core.mean_curve import mean_shape
from thzcal._pipeline.calibration import Calibration
from thzcal._tables.nearest import Choices
from thzcal._verdict.design import Design


def design_of(found: Calibration, beams: Beams) -> Design | None:
    """None where one state was measured, since its errors are then laid on perfect shifters.

    Codes have their nominal phases. An analog shifter has no such thing, so it follows
    shifter.curve, or else the unit's own mean curve.
    """
    shifter, settings = found.setup.shifter, found.settings
    if len(settings) == 1:
        return None
    controls = shifter.controls
    if controls.pair and controls.is_iq:
        wanted = beams.ideal_weights / beams.incident
        full_scale = np.abs(wanted).max()
        cells = full_scale * controls.pair.vectors(controls.pair.at_vectors(wanted / full_scale))
        return Design(phasor(np.angle(wanted)), cells, beams.loss(beams.incident * cells))
    if not controls.continuous:
        states = Choices(controls.codes, controls.nominal(controls.codes, 1)[None])
        return Design.of(beams, states, controls.resolution_rad)
    if shifter.curve:
        curve = shifter.known_curve(np.array([found.setup.frequency_hz]), settings)[0]
    else:
        curve = mean_shape(found.at_table.values[0, found.diagnosis.typical])
    settings, curve = settings[curve != 0], curve[curve != 0]
    # As the nominal phases do, it starts from zero.
    curve = curve * phasor(-np.angle(curve[0])) / np.abs(curve).mean()
    return Design.of(
        beams, Choices.of(settings, curve[None], controls.can_follow(len(settings))), 2 * np.pi
    )
