"""Power is the same for responses and for their complex conjugates. What settles which is true.

Only the way round that the states go can: each element's responses, less their mean, are set
against a curve that is known to go the right way, and so are their conjugates.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor, power, ratio
from thzcal._core.shifter import Shifter
from thzcal._methods.power_fit import centred

# For an analog shifter of which only the direction is known, even arcs of these lengths are tried.
_ARCS_RAD = np.radians([120, 240, 360, 480, 600, 720, 900, 1080, 1260, 1440])
_WIDEST_STEP_RAD = np.radians(150)  # past this, either way round is as likely

# Shares of the responses' swing by which the curve must fit better than its mirror image. The
# second is that of an arc of about 130 deg: a loss that varies can bend a shorter one either way.
CLEAR_BY_MEASURED_CURVE, CLEAR_BY_DIRECTION = 0.03, 0.3


def obstacle(shifter: Shifter, states: int) -> str | None:
    if states < 3:
        return (
            "power cannot tell an array of two settings from its mirror image, whose steered beams "
            "point the other way. Use at least 3 settings, or an analyzer that measures phase"
        )
    if shifter.curve:
        curve = normalised(np.nan_to_num(shifter.curve.values))
        if min(lead(row[None], [row[None]]) for row in curve) < CLEAR_BY_MEASURED_CURVE:
            return (
                "the values of shifter.curve lie along a straight line, so power cannot tell the "
                "array from its mirror image. Use an analyzer that measures phase"
            )
    elif not shifter.direction:
        return (
            'power cannot tell lead from lag, so state shifter.direction = "lead" or "lag", or '
            "give shifter.curve"
        )
    return None


def stated_curves(shifter: Shifter, frequency_hz: float, settings: Reals) -> list[Complexes]:
    """What each element's responses may be near a multiple of, (K) each."""
    if shifter.curve:
        return [shifter.known_curve(np.array([frequency_hz]), settings)[0]]
    direction = shifter.direction or 1
    if not shifter.controls.continuous:
        return [shifter.controls.nominal(settings, direction)]
    travel = (settings - settings[0]) / np.ptp(settings)
    arcs = _ARCS_RAD[np.diff(travel).max() * _ARCS_RAD <= _WIDEST_STEP_RAD]
    return [phasor(direction * arc * travel) for arc in arcs]


def normalised(curve: Complexes) -> Complexes:
    """Each row with a mean of zero and a mean power of one, unless it is constant."""
    swing = centred(curve)
    return ratio(swing, np.sqrt(power(swing).mean(-1, keepdims=True)))


def lead(responses: Complexes, curves: list[Complexes]) -> float:
    """The share of their swing by which responses (N, K) fit better than their conjugates.

    The share that a normalised curve T explains is sum_n |sum_k conj(T_nk) d_nk|^2 / (K sum |d|^2).
    """
    swing = centred(responses)
    as_found, mirrored = (
        max(power(np.vecdot(curve, values)).sum() for curve in curves)
        for values in (swing, swing.conj())
    )
    return float(ratio(as_found - mirrored, swing.shape[1] * power(swing).sum()))
