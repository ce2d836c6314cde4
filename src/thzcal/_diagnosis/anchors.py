"""All-on verification with two controls, which must owe nothing to the model of the pairs.

Fresh readings lack each element's constant. It is taken from a few anchors: pairs that the
calibration measured, and that are read again beside the beams' own.
"""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio
from thzcal._core.mean_curve import mean_shape
from thzcal._core.responses import Responses
from thzcal._diagnosis.change import Change
from thzcal._methods.curve_sweep import widest_triangle

_MOST_CANDIDATES = 256
_ANCHORS = 3


def with_anchors(used: Reals, known: Reals, responses: Complexes) -> Reals:
    """The beams' labels (B, N), and three `known` ones (K) whose responses (N, K) lie far apart."""
    some = slice(None, None, 1 + len(known) // _MOST_CANDIDATES)
    anchors = known[some][widest_triangle(mean_shape(responses[:, some]))]
    return np.vstack([used, np.repeat(anchors[:, None], used.shape[1], 1)])


def on_anchors(
    fresh: Responses, baseline: Responses, anchors: Mask, hides_offset: bool
) -> tuple[Responses, Responses]:
    """Both at the `anchors` (N, K) alone, if there are enough: the model's error is no change."""
    count = int(anchors.sum(1).min())
    if count < _ANCHORS:
        return fresh, baseline
    states = np.argsort(~anchors, axis=1, kind="stable")[:, :count]
    now = fresh.take(states)
    if hides_offset:
        now = replace(now, values=now.values - now.values.mean(-1, keepdims=True))
    return now, baseline.take(states)


def anchored(tied: Responses, baseline: Responses, change: Change, anchors: Mask) -> Responses:
    """`tied` values, moved so that their mean over the M `anchors` (N, K) is the baseline's:

        v_nk = tied_nk - mean over the anchors of (tied_nk - g_n then_nk)

    That mean holds 1 / M of the noise of each side.
    """
    count, before, now = anchors.sum(1, keepdims=True), baseline.errors, tied.errors

    def mean(values: Complexes) -> Complexes:
        return ratio((values * anchors).sum(-1, keepdims=True), count)

    then, scale = mean(baseline.values), power(change.likely)
    shift = np.where(change.gone, 0, mean(tied.values) - change.likely * then)
    lacking = ratio(mean(before.residual + before.unmodelled), count)
    moved = replace(tied, values=tied.values - shift).with_errors(
        element_gain=ratio(mean(now.noise) + scale * mean(before.noise), count),
        hidden_offset=scale * (mean(before.hidden_offset) + lacking)
        + change.likely_variance * power(then),
    )
    return moved.where(count > 0, tied)
