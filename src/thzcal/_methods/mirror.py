"""Power is the same for responses and for their complex conjugates. What settles which is true.

The way round that the states go can: each element's responses, less their mean, are set against a
curve that is known to go the right way, and so are their conjugates. States along a straight line,
as two always are, go no way round. Then only phases that are known to differ from one element to
the next can settle it, such as those of a feed's wave.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor, power, ratio
from thzcal._core.shifter import Shifter
from thzcal._methods.method import Hardware
from thzcal._methods.power_fit import centred

# For an analog shifter of which only the direction is known, even arcs of these lengths are tried.
_ARCS_RAD = np.radians([120, 240, 360, 480, 600, 720, 900, 1080, 1260, 1440])
_WIDEST_STEP_RAD = np.radians(150)  # past this, either way round is as likely

# Shares of the responses' swing by which the curve must fit better than its mirror image. The
# second is that of an arc of about 130 deg: a loss that varies can bend a shorter one either way.
CLEAR_BY_MEASURED_CURVE, CLEAR_BY_DIRECTION = 0.03, 0.3

CLEAR_LOG_ODDS = 7.0  # about 1000 to 1
_LEAST_SPREAD = 0.1  # known phases within about 9 deg RMS could be outdone by a warp
_BEST_MATCH = np.exp(-(0.3**2))  # no unit is expected to be nearer its design than 0.3 rad RMS


def obstacle(hardware: Hardware) -> str | None:
    shifter, gains = hardware.shifter, hardware.known_gains
    if not _shifter_is_straight(shifter, hardware.states):
        if shifter.curve or shifter.direction:
            return None
        return (
            'power cannot tell lead from lag, so state shifter.direction = "lead" or "lag", or '
            "give shifter.curve"
        )
    problem = (
        "this shifter's states lie along a straight line, as two always do, so power cannot tell "
        "the array from its mirror image, whose steered beams point the other way"
    )
    if gains is None:
        return f"{problem}. Describe a surface's [feed], or use an analyzer that measures phase"
    faultless = gains[:, None] * [1, -1]
    if lead_of_gains(faultless, faultless) < _LEAST_SPREAD or (
        log_odds(faultless, faultless, _BEST_MATCH) < CLEAR_LOG_ODDS
    ):
        return (
            f"{problem}. The feed's phases differ too little over the elements to settle that: "
            "move the feed or the probe off the axis, or use an analyzer that measures phase"
        )
    return None


def _shifter_is_straight(shifter: Shifter, states: int) -> bool:
    if states < 3:
        return True
    if shifter.curve:
        return any(straight(row[None]) for row in np.nan_to_num(shifter.curve.values))
    controls = shifter.controls
    return not controls.continuous and straight(controls.nominal(np.arange(states), 1)[None])


def straight(curve: Complexes) -> bool:
    """Whether each row of a curve (N, K) is as good as its own mirror image."""
    return lead(normalised(curve), [normalised(curve)]) < CLEAR_BY_MEASURED_CURVE


def stated_curves(shifter: Shifter, frequency_hz: float, settings: Reals) -> list[Complexes]:
    """What each element's responses may be near a multiple of, (K) each."""
    if shifter.curve:
        return [shifter.known_curve(np.array([frequency_hz]), settings)[0]]
    direction = shifter.direction or 1
    if not shifter.controls.continuous:
        return [shifter.controls.nominal(settings, direction)]
    if len(settings) == 2:
        return [np.array([1, -1], complex)]
    travel = (settings - settings[0]) / np.ptp(settings)
    arcs = _ARCS_RAD[np.diff(travel).max() * _ARCS_RAD <= _WIDEST_STEP_RAD]
    return [phasor(direction * arc * travel) for arc in (arcs if arcs.size else _ARCS_RAD[:1])]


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


def lead_of_gains(responses: Complexes, known: Complexes) -> float:
    """As `lead`, where one factor for the whole array is all that is unknown of `known` (N, K)."""
    return _match(responses, known) - _match(responses.conj(), known)


def log_odds(responses: Complexes, known: Complexes, trust: float = 1.0) -> float:
    """That responses (N, K), and not their conjugates, are `known` with random phase errors.

    For n Gaussian errors of unknown size, the likelihood goes as the unexplained share to the
    power -n / 2. Unequal elements count as n = (sum p)^2 / sum p^2, less two for the common factor.
    """
    each = power(centred(known)).mean(1)
    count = float(ratio(each.sum() ** 2, (each**2).sum())) - 2
    as_found, mirrored = (
        max(1 - trust * _match(values, known), 1e-12) for values in (responses, responses.conj())
    )
    return float(max(count, 0) / 2 * np.log(mirrored / as_found))


def _match(responses: Complexes, known: Complexes) -> float:
    found, wanted = centred(responses), centred(known)
    return float(
        ratio(power((found * wanted.conj()).sum()), power(found).sum() * power(wanted).sum())
    )
