"""The beams' figures over the band."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import expected_loss
from thzcal._antenna.pattern import lobes
from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power
from thzcal._bench.setup import Setup
from thzcal._core.responses import SAME_FREQUENCY, Responses
from thzcal._verdict.metrics import (
    Metric,
    gain_metric,
    loss_metric,
    phase_errors_rad,
    sidelobe_metric,
)

_MOST_UNJUDGED = 400


@dataclass(frozen=True, eq=False)
class Side:
    """The array without its tables, or with them."""

    weights: Complexes
    """(B, N) at the table's frequency."""
    errors_rad: Reals
    sigma_rad: float
    predicted_loss: float
    loss: Reals
    """(F, B); NaN where a value is missing."""


@dataclass(frozen=True, eq=False)
class Performance:
    beams: Beams
    frequency_hz: Reals
    rows: Indices
    """Which rows of the responses these frequencies are."""
    index: int
    judged: Mask
    before: Side
    after: Side
    squint_loss: Reals
    loss: Metric
    gain_loss_db: Metric
    """Both (judged frequencies, B)."""
    sidelobe_db: Metric | None
    pointing_error_deg: Reals
    dof: float


def _rows_to_show(setup: Setup, after: Responses, index: int) -> tuple[Indices, Mask]:
    frequency_hz = after.frequency_hz
    low, high = setup.band_hz or (np.inf, 0)
    # An analyzer rounds the ends of a sweep, so the points nearest to them count.
    slack = max(np.diff(frequency_hz).min(initial=np.inf) / 10, SAME_FREQUENCY * frequency_hz[0])
    judged = (frequency_hz >= low - min(slack, 1e9)) & (frequency_hz <= high + min(slack, 1e9))
    judged[index] = True
    shown = judged | (np.arange(len(judged)) % (1 + len(judged) // _MOST_UNJUDGED) == 0)
    shown &= _whole(after, index)
    return np.flatnonzero(shown), judged[shown]


def _whole(weights: Responses, index: int) -> Mask:
    """The frequencies at which nothing is missing that the table's frequency has."""
    missing = np.isnan(weights.values)
    return np.asarray(~(missing & ~missing[index]).any((1, 2)))


def assess(
    setup: Setup,
    beams: Beams,
    before: Responses,
    after: Responses,
    index: int,
    kept: Mask,
    scale: float,
) -> Performance:
    """`before` may cover the table's frequency alone. `scale` is the usual amplitude of any state
    there, over that of the states in use."""
    rows, judged = _rows_to_show(setup, after, index)
    wide = len(before.values) == len(after.values)
    at_table = (before.at(index if wide else 0), after.at(index))
    (errors, sigmas) = zip(*(phase_errors_rad(beams, side, kept) for side in at_table), strict=True)
    losses = np.full((2, len(rows), len(beams.directions)), np.nan)
    predicted, squint = np.zeros(2), np.empty(len(rows))
    loss_rows, gain_rows = [], []
    before_whole = _whole(before, index) if wide else np.arange(len(after.values)) == index
    for place, row in enumerate(rows):
        frequency_hz, weights = after.frequency_hz[row], after.at(row)
        seen = (
            beams
            if row == index
            else Beams(setup.antenna, beams.directions_deg, setup.frequency_hz, frequency_hz)
        )
        squint[place] = 1 - power(seen.field(seen.ideal_weights)).min() / len(kept) ** 2
        if before_whole[row]:
            losses[0, place] = loss_metric(seen, before.at(row if wide else 0), None).value
        misplacements = (
            setup.probe.misplacements(setup.geometry, frequency_hz) if judged[place] else None
        )
        figure = loss_metric(seen, weights, misplacements)
        losses[1, place] = figure.value
        if misplacements is not None:
            amplitude = scale * float(np.abs(weights.values[0, kept]).mean())
            loss_rows.append(figure)
            gain_rows.append(gain_metric(seen, weights, amplitude, misplacements))
            expected = [expected_loss(seen, np.exp(-(sigma.max() ** 2))).max() for sigma in sigmas]
            predicted = np.maximum(predicted, expected)
    sides = [
        Side(
            np.nan_to_num(side.values[0].T),
            errors[i],
            float(sigmas[i].max()),
            predicted[i],
            losses[i],
        )
        for i, side in enumerate(at_table)
    ]
    found = [
        lobes(setup.antenna, setup.frequency_hz, toward, weights)
        for toward, weights in zip(beams.directions, sides[1].weights, strict=True)
    ]
    levels = np.array([lobe.sidelobe_db for lobe in found], float)
    sidelobes = None if np.isnan(levels).all() else sidelobe_metric(beams, at_table[1], levels)
    return Performance(
        beams,
        after.frequency_hz[rows],
        rows,
        int(np.searchsorted(rows, index)),
        judged,
        sides[0],
        sides[1],
        squint.clip(0),
        Metric.stack(loss_rows),
        Metric.stack(gain_rows),
        sidelobes,
        np.array([lobe.pointing_error_deg for lobe in found]),
        after.dof,
    )
