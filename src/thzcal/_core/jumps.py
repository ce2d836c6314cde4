"""Steps at which an analog shifter's curve breaks, and its range of phase in spite of them.

A converter that rolls over at its top code gives the phase of its lowest one. The step to that
looks like any other turn of phase, but no voltage gives the phases along it.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio, wrap
from thzcal._core.outliers import MEDIAN_OF_SQUARE, outlier_ratio

_FEWEST_STEPS = 3  # of two unlike steps, either may be the odd one
_STEEPER = 3.0  # times a neighbour's slope; the first step of a square root is 2.4 times the next
_LEAST_JUMP_RAD = np.radians(10)  # to interpolate across a smaller one costs next to nothing
_LEAST_AMPLITUDE = 1e-30  # keeps the logarithm of a dead element finite


def jumps(settings: Reals, values: Complexes) -> Mask:
    """(N, K): the states of values (N, K) that are reached by a step far unlike its neighbours.

    A step is log(v_k / v_k-1), in nepers and radians, from the last state that was measured. Each
    neighbour's slope predicts it. It is a jump if it is much steeper than every prediction or runs
    against it, does not lie between them, and is an outlier among the curve's own steps.
    """
    jumped = np.zeros(values.shape, bool)
    known = ~np.isnan(values)
    rows = np.flatnonzero(known.sum(1) > _FEWEST_STEPS)
    if not rows.size:
        return jumped
    states = np.argsort(~known[rows], axis=1, kind="stable")  # the measured ones come first
    packed, widths = values[rows[:, None], states], np.diff(settings[states])
    nepers = np.diff(np.log(np.maximum(np.abs(packed), _LEAST_AMPLITUDE)))
    steps = nepers + 1j * wrap(np.diff(np.angle(packed)))
    predicted = widths * _neighbouring_slopes(ratio(steps, widths), known[rows].sum(1) - 1)
    steeper = np.abs(steps) > _STEEPER * np.abs(predicted)
    against = (steps * predicted.conj()).real < 0
    miss = steps - predicted
    between = (miss[0] * miss[1].conj()).real < 0
    unlike = (steeper | against).all(0) & ~between
    jumped[rows[:, None], states[:, 1:]] = unlike & _stands_out(power(miss).min(0))
    return jumped


def _neighbouring_slopes(slopes: Complexes, counts: Indices) -> Complexes:
    """(3, N, steps), where each row has `counts` steps: the slope before, that after, and a trend.

    An end step has the next two instead, and the trend that they set, since a curve may well grow
    steeper toward its end. Elsewhere the trend only repeats the first.
    """
    step, last = np.arange(slopes.shape[1]), counts[:, None] - 1
    near = np.where(step == 0, 1, step - 1)
    other = np.where(step == 0, 2, np.where(step >= last, last - 2, step + 1))
    first, second = slopes[:, near], np.take_along_axis(slopes, other, 1)
    trend = np.where((step == 0) | (step == last), 2 * first - second, first)
    return np.stack([first, second, trend])


def _stands_out(miss_power: Reals) -> Mask:
    """Against the row's usual miss, or the array's if that is more: noise makes steps unlike."""
    own = np.nanmedian(miss_power, 1, keepdims=True)
    variance = np.maximum(own, np.median(own)) / MEDIAN_OF_SQUARE
    limit = np.maximum(outlier_ratio(miss_power.size) * variance, _LEAST_JUMP_RAD**2)
    return np.asarray(miss_power > limit)


def phase_range_rad(
    values: Complexes, jumped: Mask | None = None, trend_rad: Reals | None = None
) -> Reals:
    """The span of each row's unwrapped phase, (N). Gaps are stepped over.

    The way round a jump is unknown, so it is taken to be the one that claims the least range. Two
    jumps in a row are one stray state, past which the curve goes on. Steps are taken the way round
    that is nearest to those of `trend_rad` (K).
    """
    known = ~np.isnan(values)
    last = np.maximum.accumulate(np.where(known, np.arange(values.shape[1]), 0), axis=1)
    states = np.maximum(last, known.argmax(1)[:, None])
    trend = 0.0 if trend_rad is None else trend_rad[states]
    phase = trend + np.unwrap(np.angle(np.take_along_axis(values, states, 1)) - trend)
    if jumped is not None:
        padded = np.pad(jumped, ((0, 0), (1, 1)))
        for n, state in np.argwhere(jumped & ~padded[:, :-2] & ~padded[:, 2:]):
            before, after = phase[n, :state], phase[n, state:]
            # The span is least when the middles of the two parts are nearest.
            apart = (after.max() + after.min() - before.max() - before.min()) / 2
            after += wrap(apart) - apart
    return np.asarray(np.ptp(phase, axis=1))
