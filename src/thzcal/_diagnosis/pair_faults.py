"""Bad elements, where each has two controls."""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, ratio
from thzcal._core.gain_curves import GainCurves
from thzcal._core.iq_surface import IqSurface, planes
from thzcal._core.outliers import MEDIAN_OF_SQUARE, outlier_ratio
from thzcal._core.pair import Pair
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.faults import Diagnosis, diagnose

LEAST_GAIN_DEPTH = 0.1  # of the amplitude: a control that moves it by under 1 dB does nothing
_STUCK_SHARE = 0.2  # of what the usual element's control does
_LEAST_ODD = 0.2  # RMS, of the amplitude; tables take up less without a word
_LEAST_QUADRATURE = 0.5  # the sine of the angle between I and Q: 60 deg of skew


def diagnose_pairs(
    responses: Responses,
    settings: Reals,
    shifter: Shifter,
    all_on: bool,
    illumination: Reals | None = None,
) -> Diagnosis:
    """From responses at one frequency. Its `behaves_as` is for the states of the phase cut."""
    pair, values = shifter.controls.pair, responses.values[0]
    assert pair
    if pair.kind == "iq":
        found = diagnose(responses, settings, shifter, all_on, illumination)
        more = _iq_faults(pair, settings, values, ~(found.silent | found.dim))
    else:
        curves = GainCurves.of(pair, settings, responses.values)
        cut = responses.take(np.tile(curves.cut, (len(values), 1)))
        found = diagnose(cut, pair.split(settings[curves.cut])[0], shifter, all_on, illumination)
        more = _gain_faults(curves, ~(found.silent | found.dim))
    reasons = dict(found.reasons)
    for n, reason in more.items():
        reasons[n] = f"{reasons[n]}, {reason}" if n in reasons else reason
    return replace(found, reasons=dict(sorted(reasons.items())))


def _gain_faults(curves: GainCurves, alive: Mask) -> dict[int, str]:
    """Each element's |A| against the usual one's."""
    size, usual = np.abs(curves.scale[0]), np.abs(curves.usual(0, alive))
    if np.ptp(usual) < LEAST_GAIN_DEPTH:
        return {}
    size = np.where(np.isnan(size), usual, size)
    odd = _odd(np.sqrt(((size - usual) ** 2).mean(1)), alive, _LEAST_ODD * np.ptp(usual))
    centred = usual - usual.mean()
    stuck = alive & (np.abs(size @ centred) < _STUCK_SHARE * (centred @ centred))
    # In heavy noise a sound control can look stuck, so it must be nearer to flat than to usual.
    stuck &= size.std(1) < usual.std() / 2
    return dict.fromkeys(np.flatnonzero(odd).tolist(), "uneven gain steps") | dict.fromkeys(
        np.flatnonzero(stuck).tolist(), "gain stuck"
    )


def _iq_faults(pair: Pair, labels: Reals, values: Complexes, alive: Mask) -> dict[int, str]:
    """From the plane c + a i + b q, and from how smooth each element's responses are."""
    points = pair.vectors(labels)
    _, along_i, along_q = planes(points, values)
    size = np.maximum(np.abs(along_i), np.abs(along_q))
    reasons = {}
    if len(labels) <= IqSurface.MOST_POINTS:
        surface = IqSurface.fitting(points, values[alive])
        rough = ratio(np.sqrt(surface.misses(np.nan_to_num(surface.filled(values)))[0]), size)
        odd = _odd(rough, alive, _LEAST_ODD / 2)
        reasons = dict.fromkeys(np.flatnonzero(odd).tolist(), "uneven I or Q steps")
    across = ratio(np.abs((along_i.conj() * along_q).imag), np.abs(along_i * along_q))
    for reason, faulty in (
        ("I and Q not in quadrature", across < _LEAST_QUADRATURE),
        ("I stuck", np.abs(along_i) < _STUCK_SHARE * size),
        ("Q stuck", np.abs(along_q) < _STUCK_SHARE * size),
    ):
        reasons |= dict.fromkeys(np.flatnonzero(alive & faulty).tolist(), reason)
    return reasons


def _odd(distance: Reals, alive: Mask, least: float) -> Mask:
    """Those that lie further off than `least`, and are outliers among the others too."""
    variance = np.median(distance[alive] ** 2) / MEDIAN_OF_SQUARE
    limit = max(least**2, outlier_ratio(int(alive.sum())) * variance)
    return np.asarray(alive & (distance**2 > limit))
