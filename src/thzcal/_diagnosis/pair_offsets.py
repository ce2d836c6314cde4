"""The constant that all-on readings cannot see, where each element has two controls.

A second control can turn an element down, and that places its origin: it is taken to give nothing
at zero gain, or with I and Q at mid-scale. What it gives there all the same is its feed-through,
which no all-on reading shows. U allows for as much as the bench file states.
"""

import math

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, known_mean, power, ratio, unit
from thzcal._core.gain_curves import GainCurves
from thzcal._core.iq_surface import IqSurface, planes
from thzcal._core.pair import Pair
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.faults import STUCK_HEADROOM, Diagnosis
from thzcal._diagnosis.hidden_offset import with_constants

_USUAL_FEEDTHROUGH_DB = {"iq": -25.0, "gain": -40.0}
_LEAST_DEPTH = 0.5  # a gain control must halve the amplitude, to show where it would end
_INDEPENDENT_GAINS = 2  # what is wrong with a smooth curve has few shapes


def with_pair_constants(
    deviations: Responses, settings: Reals, shifter: Shifter, diagnosis: Diagnosis
) -> tuple[Responses, str]:
    """Add the constants to the values, in place. Also says what was assumed.

    Feed-through of any size up to b has the mean power b^2 / 3, and b is its bound.
    """
    pair, silent = shifter.controls.pair, diagnosis.silent
    assert pair
    level_db = shifter.feedthrough_db
    if level_db is None:
        level_db = _USUAL_FEEDTHROUGH_DB[pair.kind]
    if pair.kind == "iq":
        offset, variance, gain = _at_mid_scale(deviations, pair, settings, diagnosis.typical)
        shared, assumption = 0 * gain, "an element gives nothing with I and Q at mid-scale"
    else:
        offset, variance, gain, shared, assumption = _at_zero_gain(
            deviations, settings, shifter, diagnosis
        )
    values = deviations.values
    values += offset[..., None]
    leak = gain * 10 ** (level_db / 20)
    shared = np.where(power(shared) > power(leak), shared, leak)
    amplitude = STUCK_HEADROOM * np.median(np.abs(gain[:, diagnosis.typical]), 1, keepdims=True)
    if pair.kind == "iq":
        amplitude = amplitude * math.sqrt(2)  # it may be stuck in a corner
    filled = deviations.with_errors(
        hidden_offset=np.where(silent, 0, variance + power(leak) / 3)[..., None],
        shared_offset=np.where(silent, 0, shared)[..., None],
        stuck_amplitude=np.where(silent, amplitude, 0)[..., None],
    )
    leaks = f"but for feed-through of at most {level_db:g} dB (shifter.feedthrough)"
    return filled, f"{assumption}, {leaks}"


def _at_mid_scale(
    deviations: Responses, pair: Pair, labels: Reals, typical: Mask
) -> tuple[Complexes, Reals, Complexes]:
    """The offset, its variance, and the response at full scale; each is (F, N)."""
    values, points = deviations.values, pair.vectors(labels)
    surface = IqSurface.fitting(points, values[len(values) // 2, typical])
    weights = surface.weights(np.zeros((), complex))
    noise = known_mean(deviations.full(deviations.errors.noise))
    _, along_i, along_q = planes(points, values.reshape(-1, len(points)))
    gain = (np.maximum(np.abs(along_i), np.abs(along_q)) * unit(along_i)).reshape(noise.shape)
    return -(values @ weights), noise * (weights @ weights), gain


def _at_zero_gain(
    deviations: Responses, labels: Reals, shifter: Shifter, diagnosis: Diagnosis
) -> tuple[Complexes, Reals, Complexes, Complexes, str]:
    """The offset, its variance, the response at g0, a bound on a shared offset, and in words.

    Values that lack the constant c have B(g) = -c (1 - A(g)), which gives c by least squares. An
    element whose gain hardly falls, or whose opposite phases are alike through a fault, has its
    origin placed by its phases, as with one control.
    """
    pair, values = shifter.controls.pair, deviations.values
    assert pair
    curves = GainCurves.of(pair, labels, values)
    cut = deviations.take(np.tile(curves.cut, (values.shape[1], 1)))
    phases = pair.split(labels[curves.cut])[0]
    placed, by_phases = with_constants(cut, phases, shifter, diagnosis)
    fallen = np.where(curves.apart, 1 - curves.scale, 0)
    weight = power(fallen).sum(-1)
    offset = -ratio(np.vecdot(fallen, curves.shift), weight)
    misfit = power(curves.shift + offset[..., None] * fallen).sum(-1)
    variance = ratio(misfit, weight) / min(_INDEPENDENT_GAINS, max(len(curves.gains) - 2, 1))
    variance += ratio(known_mean(deviations.full(deviations.errors.noise)), weight)
    deep = np.abs(fallen[len(values) // 2]).max(-1) > _LEAST_DEPTH
    offset = np.where(deep, offset, placed.values[..., 0] - values[..., curves.cut[0]])
    variance = np.where(deep, variance, placed.errors.hidden_offset[..., 0])
    shared = np.where(deep, 0, placed.errors.shared_offset[..., 0])
    # A shifter that is stuck may still be turned down, and its weakest state stands for zero.
    whole = (
        values[len(values) // 2, diagnosis.typical]
        + offset[len(values) // 2, diagnosis.typical, None]
    )
    offset = np.where(diagnosis.silent, -values[..., power(whole).sum(0).argmin()], offset)
    first = values[..., curves.cut] + offset[..., None]
    gain = np.abs(first).mean(-1) * np.exp(1j * np.angle(first[..., 0]))
    by_gain = "an element gives nothing at zero gain"
    return offset, variance, gain, shared, by_gain if deep[diagnosis.typical].all() else by_phases
