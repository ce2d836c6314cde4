"""All the views of a run together: the wiring, and each beam as it was seen."""

from dataclasses import dataclass, replace

import numpy as np

from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._antenna.geometry import unit_vectors
from thzcal._base.arrays import Indices, Mask, Reals, power, ratio, unit
from thzcal._bench.setup import Setup
from thzcal._core.responses import Weights
from thzcal._core.stages import Codebook
from thzcal._diagnosis.wiring import CLEAR, Order, Turns, common_axis, find_order
from thzcal._pipeline.performance import Performance
from thzcal._pipeline.sights import Sight, sight, views_after
from thzcal._pipeline.solving import Solver
from thzcal._pipeline.verification import Verification
from thzcal._store.tables import TableSet, matching_beams
from thzcal._verdict import coupling, sources
from thzcal._verdict.seen import SeenField, seen_field
from thzcal._verdict.uncertainty import Metric, Term

_LEAST_KEPT = 1e-9  # keeps the logarithm of a null finite


@dataclass(frozen=True, eq=False)
class Looked:
    sights: list[Sight]
    order: Order | None = None
    """None unless some view was clear."""
    axis: Reals | None = None
    """The one line along which the views place the elements, if they all lie in one plane."""

    @property
    def miswired(self) -> bool:
        return bool(self.order and (self.order.mirrored or not self.order.as_stated))

    def wiring(self, size: int) -> Indices:
        """Entry n is the setting that drives element n."""
        return np.argsort(self.order.driven) if self.order else np.arange(size)

    def of_beams(self, codebook: Codebook) -> list[Sight | None]:
        """For each beam, the view that looked at these very settings."""
        found: list[Sight | None] = [None] * len(codebook.settings)
        for each in self.sights:
            if seen := each.stage.codebook:
                row = matching_beams(codebook, seen.directions_deg)[0]
                if row >= 0 and np.array_equal(codebook.settings[row], seen.settings[0]):
                    found[row] = each
        return found

    def as_wired(self, weights: Weights, setup: Setup) -> Weights:
        """Each setting's wave at the element that it really drives, and with that one's path."""
        if not self.order or self.order.as_stated:
            return weights
        wiring, band = self.wiring(setup.channels.size), weights.frequency_hz
        path = setup.probe.factor(setup.antenna, band) * setup.antenna.incident(band)
        errors = weights.errors.map(lambda term: term[..., wiring] if term.shape[2] > 1 else term)
        moved = replace(weights, values=weights.values[..., wiring], errors=errors)
        return moved.scaled(ratio(path[:, wiring], path)[:, None])


def look(home: Solver, index: int, verification: Verification, tables: TableSet) -> Looked:
    """`index` is the verification's stage."""
    views = [i for i in views_after(home.stages, index) if home.log.complete(home.stages, i)]
    return together([sight(home, i, verification, tables) for i in views], tables.setup)


def together(sights: list[Sight], setup: Setup, margin: float = CLEAR) -> Looked:
    clear = [each for each in sights if not each.faint]
    if not clear or setup.channels.size < 2:
        return Looked(sights)
    toward = unit_vectors(np.array([each.direction_deg for each in clear]))
    axis = common_axis(toward - unit_vectors(setup.probe.direction_deg))
    seen = np.array([each.turn for each in clear])
    turns = Turns(
        seen=unit(seen),
        noise=ratio(np.array([each.variance for each in clear]), 2 * power(seen)),
        model=unit(np.array([each.model for each in clear])),
        places=setup.channels.positions_m[:, :2] / setup.channels.pitch_m,
        axis=axis,
    )
    return Looked(sights, find_order(turns, margin), axis)


def crosstalk_seen(sights: list[Sight | None], loss: Reals, elements: int) -> Reals:
    """(F, B): how far the loss may move, by what each whole beam read from its own direction."""
    bound = np.zeros(loss.shape)
    for beam, each in enumerate(sights):
        if each and each.whole_beam:
            bound[:, beam] = each.whole_beam.loss_bound(loss[:, beam], np.zeros(1, int), elements)
    return bound


def at_the_probe(setup: Setup, directions_deg: Reals) -> Mask:
    """The beams whose own direction is the probe's, so that verifying them is seeing them."""
    apart = unit_vectors(directions_deg) - unit_vectors(setup.probe.direction_deg)
    return np.asarray(power(apart).sum(1) < 1e-12)


def fields_seen(
    looked: Looked, sights: list[Sight | None], performance: Performance
) -> list[SeenField | None]:
    """For each beam. A view is solved at the table's frequency, and stands for the band."""
    beams = performance.beams
    places = beams.antenna.channels.positions_m[:, :2]
    wiring, unknown = looked.wiring(len(places)), coupling.has_allowance(beams)
    return [
        seen_field(fields, *each.departures(wiring), places, unknown)
        if each and each.whole_beam
        else None
        for each, fields in zip(sights, performance.after.weights * beams.steering, strict=True)
    ]


def with_seen(performance: Performance, fields: list[SeenField | None]) -> Performance:
    if not any(fields):
        return performance
    lost, variance, bound, allowance = np.transpose(
        [
            (f.lost, f.noise_variance, f.bound, f.allowance)
            for f in (f or SeenField() for f in fields)
        ]
    )

    def widened(metric: Metric, value: Reals, scale: Reals | float) -> Metric:
        extra = {
            sources.NOISE: Term(sources.NOISE, random_variance=variance * scale**2),
            sources.ANTENNA: Term(sources.ANTENNA, allowance=allowance * scale),
            sources.SEEN: Term(sources.SEEN, bound=bound * scale),
        }
        terms = [_joined(term, extra.pop(term.source, None)) for term in metric.terms]
        return Metric(value, (*terms, *extra.values()))

    def after_seeing(loss: Reals) -> Reals:
        return np.asarray(1 - (1 - loss) * (1 - lost))

    loss, gain, after = performance.loss, performance.gain_loss_db, performance.after
    kept, in_db = np.maximum(1 - lost, _LEAST_KEPT), 1 / NEPERS_PER_DB / 2
    return replace(
        performance,
        loss=widened(loss, after_seeing(loss.value), 1 - loss.value),
        gain_loss_db=widened(gain, gain.value - in_db * np.log(kept), in_db / kept),
        after=replace(
            after,
            loss=after_seeing(after.loss),
            loss_against_ideal=after_seeing(after.loss_against_ideal),
        ),
    )


def _joined(term: Term, more: Term | None) -> Term:
    if more is None:
        return term
    return replace(
        term,
        random_variance=term.random_variance + more.random_variance,
        allowance=np.hypot(term.allowance, more.allowance),
    )
