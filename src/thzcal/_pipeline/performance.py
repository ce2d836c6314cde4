"""The beams' metrics over the band, without the tables and with them."""

from dataclasses import dataclass, replace

import numpy as np

from thzcal._antenna.coupled import Unknown
from thzcal._antenna.directivity import Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.expectation import expected_loss
from thzcal._antenna.pattern import lobes
from thzcal._antenna.probe import Probe
from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power
from thzcal._core.frequency import SAME_FREQUENCY
from thzcal._core.responses import Weights
from thzcal._verdict import coupling, sources
from thzcal._verdict.design import Design
from thzcal._verdict.loss import loss_metric, loss_value
from thzcal._verdict.metrics import gain_loss_metric, phase_errors_rad, sidelobe_metric
from thzcal._verdict.operating_point import OperatingPoint
from thzcal._verdict.uncertainty import Metric, Term

_MOST_UNJUDGED = 400  # frequencies outside the band are only plotted
_MOST_ROUNDING_HZ = 1e9


@dataclass(frozen=True, eq=False, kw_only=True)
class BeamSet:
    """The beams as the array makes them, either without its tables or with them."""

    weights: Complexes
    errors_rad: Reals
    """Both (B, N), at the table's frequency."""
    sigma_rad: float
    predicted_loss: float
    """The analytic model's, for that sigma."""
    loss: Reals
    """(F, B); NaN where a value is missing."""
    loss_against_ideal: Reals


@dataclass(frozen=True, eq=False, kw_only=True)
class Performance:
    beams: Beams
    frequency_hz: Reals
    rows: Indices
    """Which rows of the responses these frequencies are."""
    index: int
    """Which of them is the table's."""
    judged: Mask
    before: BeamSet
    after: BeamSet
    squint_loss: Reals
    loss: Metric
    gain_loss_db: Metric
    """Both (judged frequencies, B)."""
    sidelobe_db: Metric | None
    pointing_error_deg: Reals
    dof: float
    design: Design | None


def assess(
    beams: Beams,
    before: Weights,
    after: Weights,
    *,
    index: int,
    band_hz: tuple[float, float] | None,
    probe: Probe,
    kept: Mask,
    usual_over_used: float,
    design: Design | None,
    against_design: bool,
) -> Performance:
    """`index` is the table's frequency in `after`; `before` may cover that frequency alone.

    `usual_over_used` is the mean amplitude of all states over that of the states in use.
    `before` and `after` lack a surface's feed, which is put in here.
    """
    if not beams.antenna.evenly_lit:
        before, after = (
            side.scaled(beams.antenna.incident(side.frequency_hz)[:, None])
            for side in (before, after)
        )

    def referred(ideal: Beams) -> Beams:
        return ideal.against(design.cells * ideal.incident) if design and against_design else ideal

    rows, judged = _rows_to_show(band_hz, after, index)
    wide = len(before.values) == len(after.values)
    has_before = _whole(before, index) if wide else np.arange(len(after.values)) == index
    point_before, point_after = OperatingPoint.by_row(before), OperatingPoint.by_row(after)
    table_points = [point_before(index if wide else 0), point_after(index)]
    phases = [phase_errors_rad(beams, point, kept) for point in table_points]
    sigmas_rad = [float(sigma.max()) for _, sigma in phases]

    losses = np.full((2, len(rows), len(beams.directions)), np.nan)
    predicted, squint = np.zeros(2), np.empty(len(rows))
    loss_rows, gain_rows, shares = [], [], np.empty(losses.shape[1:])
    as_set = _ideal_array_factor(beams)
    for place, row in enumerate(rows):
        frequency_hz, point = after.frequency_hz[row], point_after(row)
        seen = referred(beams if row == index else beams.seen_at(frequency_hz))
        squint[place] = 1 - power(_ideal_array_factor(seen) / as_set).min()
        shares[place] = seen.reference_share
        if has_before[row]:
            losses[0, place] = loss_value(seen, point_before(row if wide else 0))
        if not judged[place]:
            losses[1, place] = loss_value(seen, point)
            continue
        misplacements = probe.misplacements(beams.antenna, frequency_hz)
        amplitude = usual_over_used * seen.level(after.values[row], kept)
        allowance = coupling.loss_allowance(seen, point.w)
        loss = loss_metric(seen, point, misplacements)
        loss_rows.append(loss.plus(Term(sources.ANTENNA, allowance=allowance)))
        gain_loss = gain_loss_metric(seen, point, amplitude, misplacements)
        allowance_db = coupling.gain_allowance_db(allowance)
        gain_rows.append(gain_loss.plus(Term(sources.ANTENNA, allowance=allowance_db)))
        model = as_in_the_paper(seen, beams.frequency_hz)
        losses[1, place] = loss_rows[-1].value
        expected = [expected_loss(model, np.exp(-(sigma**2))).max() for sigma in sigmas_rad]
        predicted = np.maximum(predicted, expected)

    without_tables, with_tables = (
        BeamSet(
            weights=table_points[side].w,
            errors_rad=phases[side][0],
            sigma_rad=sigmas_rad[side],
            predicted_loss=predicted[side],
            loss=losses[side],
            loss_against_ideal=1 - (1 - losses[side]) * shares,
        )
        for side in range(2)
    )
    sidelobe_db, pointing_error_deg = _lobes(beams, table_points[1])
    return Performance(
        beams=referred(beams),
        frequency_hz=after.frequency_hz[rows],
        rows=rows,
        index=int(np.searchsorted(rows, index)),
        judged=judged,
        before=without_tables,
        after=with_tables,
        squint_loss=squint.clip(0),
        loss=Metric.stack(loss_rows),
        gain_loss_db=Metric.stack(gain_rows),
        sidelobe_db=sidelobe_db,
        pointing_error_deg=pointing_error_deg,
        dof=after.errors.dof,
        design=design,
    )


def as_in_the_paper(beams: Beams, table_hz: float) -> Beams:
    """The analytic model takes an unknown antenna to be isotropic."""
    antenna = beams.antenna
    if antenna.patterns is not None or not isinstance(antenna.element, Unknown):
        return beams
    isotropic = replace(antenna, element=Isotropic())
    return Beams(isotropic, beams.directions_deg, table_hz, beams.frequency_hz)


def _ideal_array_factor(beams: Beams) -> Complexes:
    """Toward each beam. What it loses away from the table's frequency is the design's squint."""
    antenna, frequency_hz = beams.antenna, beams.frequency_hz
    if antenna.patterns is None and not antenna.groups:
        return beams.field(beams.ideal_weights)
    steering = antenna.geometry.steering(frequency_hz, beams.directions)
    return np.asarray((antenna.spread(beams.ideal_weights, frequency_hz) * steering).sum(1))


def _lobes(beams: Beams, point: OperatingPoint) -> tuple[Metric | None, Reals]:
    each = beams.antenna.spread(point.w, beams.frequency_hz)
    found = [
        lobes(beams.antenna, beams.frequency_hz, toward, weights)
        for toward, weights in zip(beams.directions, each, strict=True)
    ]
    level_db = np.array([lobe.sidelobe_db for lobe in found], float)
    sidelobes = None
    if not np.isnan(level_db).all():
        unknown = Term(sources.ANTENNA, allowance=coupling.sidelobe_allowance_db(beams))
        sidelobes = sidelobe_metric(beams, point, level_db).plus(unknown)
    return sidelobes, np.array([lobe.pointing_error_deg for lobe in found])


def _rows_to_show(
    band_hz: tuple[float, float] | None, after: Weights, index: int
) -> tuple[Indices, Mask]:
    """The frequencies that are worked out, and which of those are judged."""
    frequency_hz = after.frequency_hz
    low, high = band_hz or (np.inf, 0)
    # An analyzer rounds the ends of a sweep, so the points nearest to them count.
    slack = max(np.diff(frequency_hz).min(initial=np.inf) / 10, SAME_FREQUENCY * frequency_hz[0])
    slack = min(slack, _MOST_ROUNDING_HZ)
    judged = (frequency_hz >= low - slack) & (frequency_hz <= high + slack)
    judged[index] = True
    shown = judged | (np.arange(len(judged)) % (1 + len(judged) // _MOST_UNJUDGED) == 0)
    shown &= _whole(after, index)
    return np.flatnonzero(shown), judged[shown]


def _whole(weights: Weights, index: int) -> Mask:
    """The frequencies at which nothing is missing that the table's frequency has."""
    missing = np.isnan(weights.values)
    return np.asarray(~(missing & ~missing[index]).any((1, 2)))
