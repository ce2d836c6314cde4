"""What a unit's own weights do to each beam, with the uncertainty of each figure."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._base.arrays import Complexes, Reals, phasor, power, ratio, unit
from thzcal._core.responses import Responses

_ANY_PHASE = phasor(np.arange(16) * np.pi / 8)[:, None]
_FRANK_WOLFE_STEPS = 8
_HIGHER_ORDERS = 2.0


@dataclass(frozen=True, eq=False)
class Metric:
    """Arrays of one shape, for which higher is worse."""

    value: Reals
    deviation: Reals
    """Standard deviation."""
    lasting: Reals
    """The part of that deviation which more readings would not shrink."""
    bound: Reals
    """Half the width of what is only known to lie in a range."""

    @classmethod
    def stack(cls, rows: list[Self]) -> Self:
        return cls(*np.stack([[r.value, r.deviation, r.lasting, r.bound] for r in rows], 1))

    def known(self) -> Self:
        kept = ~np.isnan(self.value)
        return type(self)(
            *(a[kept] for a in (self.value, self.deviation, self.lasting, self.bound))
        )

    @property
    def worst(self) -> float:
        return float(self.value.max())

    def uncertainty(self, dof: float, repeats: float = 1.0) -> float | None:
        """95%, for the worst entry, were the readings taken `repeats` times over."""
        if not dof:
            return float(self.bound.max()) or None
        widen = stdtrit(dof, 0.975) / ndtri(0.975)
        noise = widen * np.sqrt((self.deviation**2 - self.lasting**2).clip(0) / repeats)
        deviation = np.hypot(noise, widen * self.lasting)
        # The highest of several noisy figures tends to be too high, the more so the more are close.
        # Noise differs at each frequency and beam; what lasts differs only from beam to beam.
        gap = np.minimum(ratio(self.worst - self.value, deviation), 30)
        close = np.atleast_2d(np.exp(-(gap**2) / 4) * (deviation > 0))
        every, beams = (ndtri(0.975 ** (1 / max(n.sum(), 1))) for n in (close, close.max(0)))
        high = (self.value + self.bound + ndtri(0.975) * deviation).max()
        low = (
            self.value - self.bound - np.hypot(every * noise, beams * widen * self.lasting)
        ).max()
        return float(max(high - self.worst, self.worst - low))


def _rows(weights: Responses, array: Reals) -> Reals:
    """(B, N) from one frequency's (1, N, B)."""
    known = np.where(np.isnan(array), 0, array) if np.isnan(array).any() else array
    return np.asarray(weights.full(known)[0].T)


def _deviations(weights: Responses, gradient: Complexes) -> tuple[Reals, Reals]:
    """First-order variance of Re(sum(gradient dw)): all of it, and what lasts."""
    along = gradient * unit(_rows(weights, weights.values))
    own = along.real**2 * _rows(weights, weights.radial)
    own += along.imag**2 * _rows(weights, weights.tangential)
    lasting = power(gradient) * _rows(weights, weights.lasting) / 2
    return (own + lasting).sum(1), lasting.sum(1)


def _least_mean_loss(beams: Beams, values: Complexes, reach: Reals, excess: Reals) -> float:
    """One stuck phase must serve every beam, and the worst beam loses at least their mean."""
    stuck, least = np.zeros(len(reach), complex), float(beams.loss(values, excess).mean())
    for step in range(_FRANK_WOLFE_STEPS):
        slope = beams.loss_gradient(values + stuck, beams.overlap.apply(values + stuck)).mean(0)
        corner = -reach * unit(slope.conj())
        least = min(least, float(beams.loss(values + corner, excess).mean()))
        stuck += (corner - stuck) * 2 / (step + 2)
    return min(least, float(beams.loss(values + stuck, excess).mean()))


def loss_metric(beams: Beams, weights: Responses, misplacements: Complexes | None) -> Metric:
    """Directivity loss (B) at one frequency. Without `misplacements`, no uncertainty is found."""
    values = _rows(weights, weights.values)
    excess = _rows(weights, weights.excess_power).sum(1)
    excess = np.minimum(excess, 0.5 * power(values).sum(1))
    none = bound = np.zeros(len(values))
    if misplacements is None and not weights.reach.any():
        return Metric(beams.loss(values, excess), none, none, none)
    field, spread = beams.field(values), beams.overlap.apply(values)
    radiated = np.vecdot(values, spread).real
    loss = centre = beams.loss_of(field, radiated, excess)
    gradient = beams.loss_gradient(values, spread)
    if weights.reach.any():  # a silent element may be stuck in the best phase or in the worst
        stuck = _rows(weights, weights.reach) * unit(gradient.conj())
        ends = np.stack([loss, *(beams.loss(values + sign * stuck, excess) for sign in (1, -1))])
        low, high = ends.min(0), ends.max(0)
        worst = high.argmax()
        least = _least_mean_loss(beams, values, _rows(weights, weights.reach)[0], excess)
        low[worst] = np.clip(least, low[worst], high[worst])
        centre, bound = (high + low) / 2, (high - low) / 2
    if misplacements is None:
        return Metric(centre, none, none, none)
    first, lasting = _deviations(weights, gradient)
    scale = ratio(1 - loss, radiated) ** 2
    on_top = (weights.sign > 0) * (weights.radial + weights.tangential) + weights.gain
    noise, everything = _rows(weights, on_top), _rows(weights, weights.variance)
    lopsided = _rows(weights, weights.radial - weights.tangential)

    def second_order(variance: Reals) -> Reals:
        return np.asarray(scale * (beams.overlap.crowding * variance**2).sum(1))

    second = second_order(everything) + scale * (lopsided**2).sum(1)
    # A gradient taken at noisy weights already holds twice the noise's second-order share.
    seen = 2 * scale * beams.overlap.crowding * (noise * everything).sum(1)
    variance = (first - seen).clip(0) + second
    if weights.dof:
        own = _rows(weights, weights.sign * (weights.radial + weights.tangential) + weights.gain)
        variance += scale * own.sum(1) ** 2 * 2 / weights.dof
    lasting = lasting + second_order(_rows(weights, weights.lasting))
    # All of the above is second order in the noise. This allows for the orders beyond.
    doubt = ratio(everything.sum(1), power(values).sum(1))
    variance += (_HIGHER_ORDERS * doubt**2) ** 2
    if len(misplacements):
        bound = bound + np.abs(beams.loss(values * misplacements[:, None], excess) - loss).max(0)
    if weights.offset.any():
        offset = _rows(weights, weights.offset)
        offset = offset if weights.offset.shape[2] > 1 else offset[:1]
        added = beams.overlap.radiated(offset) + 2 * (_ANY_PHASE * np.vecdot(spread, offset)).real
        shifted = beams.loss_of(field + _ANY_PHASE * beams.field(offset), radiated + added, excess)
        bound = bound + np.abs(shifted - loss).max(0)
    return Metric(centre, np.sqrt(variance), np.sqrt(np.minimum(lasting, variance)), bound)


def gain_metric(
    beams: Beams, weights: Responses, amplitude: float, misplacements: Complexes
) -> Metric:
    """Gain loss in dB (B), against perfect phases with every element at `amplitude`."""
    values = _rows(weights, weights.values)
    field = beams.field(values)
    size = np.maximum(np.abs(field), 1e-9 * amplitude)
    ideal = np.maximum(np.abs(beams.field(beams.ideal_weights)), 1e-9) * amplitude
    variance, lasting = _deviations(weights, beams.steering * (field.conj() / size**2)[:, None])
    shared = np.abs(beams.field(_rows(weights, weights.offset)))
    misled = np.abs(np.abs(beams.field(values * misplacements[:, None])) - size).max(0, initial=0)
    share = (_rows(weights, weights.reach).sum(1) + shared + misled) / size
    parts = (
        np.log(ideal / size),
        np.sqrt(variance),
        np.sqrt(lasting),
        -np.log1p(-share.clip(0, 0.9)),
    )
    return Metric(*(part / NEPERS_PER_DB for part in parts))


def sidelobe_metric(beams: Beams, weights: Responses, level_db: Reals) -> Metric:
    """Peak sidelobes (B) in dB, with what the weights' errors could add to a lobe that high."""
    lobe = np.abs(beams.field(_rows(weights, weights.values))) * 10 ** (level_db / 20)
    total, lasting = (
        np.sqrt(_rows(weights, variance).sum(1) / 2)
        for variance in (weights.variance, weights.lasting)
    )
    shared = np.sqrt(power(_rows(weights, weights.offset)).sum(1))
    reach = _rows(weights, weights.reach).sum(1) + shared
    parts = (ratio(part, lobe) / NEPERS_PER_DB for part in (total, lasting, reach))
    return Metric(level_db, *parts)


def phase_errors_rad(beams: Beams, weights: Responses, kept: Reals) -> tuple[Reals, Reals]:
    """Each element's error against the wanted phase (B, N), and each beam's sigma (B)."""
    values = _rows(weights, weights.values)
    phasors = unit(values) * beams.ideal_weights.conj()
    errors = np.angle(phasors * phasors[:, kept].sum(1, keepdims=True).conj())
    across = weights.sign * weights.tangential
    across = across + (weights.gain - weights.constant - weights.unseen) / 2
    excess = ratio(_rows(weights, across)[:, kept].sum(1), power(values[:, kept]).sum(1))
    variance = (errors[:, kept] ** 2).sum(1) / max(kept.sum() - 1, 1) - excess
    return errors, np.sqrt(variance.clip(0))
