"""The directivity loss of a unit's own weights, and each term of its uncertainty.

With the field S = sum(a_n w_n) toward the beam and the radiated power P = w^H K w,

    loss = 1 - (|S|^2 - x) / (P - x) / G0

where G0 is |S|^2 / P of the ideal array. x is the incoherent power that the measured weights hold
over the true ones: left in, noise would count as the unit's own error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Complexes, Reals, phasor, ratio, row_power, unit
from thzcal._verdict import sources
from thzcal._verdict.operating_point import OperatingPoint
from thzcal._verdict.uncertainty import Metric, Term

_MOST_EXCESS = 0.5  # of the weights' power; past it, the correction itself would be noise
_TRIAL_PHASES = phasor(np.arange(16) * np.pi / 8)[:, None]
_FRANK_WOLFE_STEPS = 8
_HIGHER_ORDERS = 2.0  # empirical; it matters only where the noise nears the signal


@dataclass(frozen=True, eq=False)
class Loss:
    """The loss (B) at an operating point, with the parts of it that its terms share."""

    beams: Beams
    point: OperatingPoint

    @cached_property
    def excess_power(self) -> Reals:
        most = _MOST_EXCESS * row_power(self.point.w)
        return np.asarray(np.minimum(self.point.errors.excess_power.sum(1), most))

    @cached_property
    def gram_times_w(self) -> Complexes:
        return self.beams.overlap.apply(self.point.w)

    @cached_property
    def radiated(self) -> Reals:
        return np.asarray(np.vecdot(self.point.w, self.gram_times_w).real)

    @cached_property
    def value(self) -> Reals:
        beams, w = self.beams, self.point.w
        return beams.loss_of(beams.field(w), self.radiated, self.excess_power, beams.cross_field(w))

    @cached_property
    def gradient(self) -> Complexes:
        return self.beams.loss_gradient(self.point.w, self.gram_times_w)

    @cached_property
    def curvature(self) -> Reals:
        """c = (1 - loss) / P. An error dw that leaves the field alone adds c dw^H K dw."""
        return ratio(1 - self.value, self.radiated)

    def at(self, w: Complexes) -> Reals:
        """For other weights (..., B, N), with the same excess power."""
        return self.beams.loss(w, self.excess_power)


def loss_value(beams: Beams, point: OperatingPoint) -> Reals:
    """(B), with no uncertainty, which is much quicker."""
    loss = Loss(beams, point)
    if point.errors.stuck_amplitude.any():
        return with_silent_elements(loss)[0]
    return loss.at(point.w)


def loss_metric(beams: Beams, point: OperatingPoint, misplacements: Complexes) -> Metric:
    """`misplacements` (M, N) are the factors that a misplaced probe would leave in the weights."""
    loss = Loss(beams, point)
    value, stuck = with_silent_elements(loss)
    bounds = (stuck, probe_term(loss, misplacements), shared_offset_term(loss))
    return Metric(value, (*statistical_terms(loss), *bounds))


def statistical_terms(loss: Loss) -> list[Term]:
    """The noise, and each systematic error of the weights, to second order and a little beyond."""
    point, errors = loss.point, loss.point.errors
    noise, *systematic = point.first_order_terms(loss.gradient)
    first_order = noise.random_variance + sum(term.systematic_variance for term in systematic)
    # A gradient taken at noisy weights is itself noisy, which adds this much to the first order.
    counted_twice = 2 * second_order(loss, errors.noise + errors.element_gain, errors.variance)
    total = (
        np.clip(first_order - counted_twice, 0, None)
        + second_order(loss, errors.variance, errors.variance)
        + noncircular_variance(loss)
        + excess_power_variance(loss)
        + higher_order_variance(point)
    )
    lasting = {
        term.source: term.systematic_variance + second_order(loss, variance, errors.systematic)
        for term, variance in zip(systematic, point.systematic_variances.values(), strict=True)
    }
    all_lasting = sum(lasting.values())
    share = np.minimum(ratio(total, all_lasting), 1)  # the parts cannot exceed the whole
    return [
        Term(sources.NOISE, random_variance=np.clip(total - all_lasting, 0, None)),
        *(Term(source, systematic_variance=share * part) for source, part in lasting.items()),
    ]


def second_order(loss: Loss, a: Reals, b: Reals) -> Reals:
    """Var(c dw^H K dw) = c^2 sum_mn |K_mn|^2 a_m b_n, for independent circular errors.

    Neighbours have much the same variances, so each row of |K|^2 is summed once: the crowding.
    """
    return np.asarray(loss.curvature**2 * loss.beams.overlap.crowding * np.vecdot(a, b))


def noncircular_variance(loss: Loss) -> Reals:
    """Var|dw|^2 = 2 r^2 + 2 t^2 = (r + t)^2 + (r - t)^2, and `second_order` has only the first."""
    errors = loss.point.errors
    return np.asarray(loss.curvature**2 * ((errors.radial - errors.tangential) ** 2).sum(1))


def excess_power_variance(loss: Loss) -> Reals | float:
    """x rests on an estimated variance, whose own relative variance is 2 / dof."""
    errors = loss.point.errors
    if not errors.dof:
        return 0.0
    estimated = (errors.noise - errors.residual + errors.element_gain).sum(1)
    return np.asarray((loss.curvature * estimated) ** 2 * 2 / errors.dof)


def higher_order_variance(point: OperatingPoint) -> Reals:
    """What the expansion leaves out grows as the square of the relative variance."""
    relative_variance = ratio(point.errors.variance.sum(1), row_power(point.w))
    return np.asarray((_HIGHER_ORDERS * relative_variance**2) ** 2)


def probe_term(loss: Loss, misplacements: Complexes) -> Term:
    """The most that the loss moves with the probe anywhere at the edge of its uncertainty."""
    if not len(misplacements):
        return Term(sources.PROBE)
    moved = loss.at(loss.point.w * misplacements[:, None])
    return Term(sources.PROBE, bound=np.abs(moved - loss.value).max(0))


def shared_offset_term(loss: Loss) -> Term:
    """The most that the loss moves with w + o e^{j phi}, over the unknown common phase phi.

    P(w + o e^{j phi}) = P(w) + P(o) + 2 Re(e^{j phi} (K w)^H o), so K is applied only once.
    """
    offset, beams = loss.point.errors.shared_offset, loss.beams
    if not offset.any():
        return Term(sources.SHARED_OFFSET)
    cross = 2 * (_TRIAL_PHASES * np.vecdot(loss.gram_times_w, offset)).real
    radiated = loss.radiated + beams.overlap.radiated(offset) + cross
    field = beams.field(loss.point.w) + _TRIAL_PHASES * beams.field(offset)
    crossed = beams.cross_field(loss.point.w) + _TRIAL_PHASES * beams.cross_field(offset)
    shifted = beams.loss_of(field, radiated, loss.excess_power, crossed)
    return Term(sources.SHARED_OFFSET, bound=np.abs(shifted - loss.value).max(0))


def with_silent_elements(loss: Loss) -> tuple[Reals, Term]:
    """The middle of the range in which silent elements leave the loss, and its half width.

    Each may be dead, or stuck in any phase. The ends lie along the gradient and against it.
    """
    amplitude, w = loss.point.errors.stuck_amplitude, loss.point.w
    if not amplitude.any():
        return loss.value, Term(sources.STUCK)
    harmful = amplitude * unit(loss.gradient.conj())
    ends = np.stack([loss.value, loss.at(w + harmful), loss.at(w - harmful)])
    low, high = ends.min(0), ends.max(0)
    # One stuck phase must serve every beam, and the worst beam loses at least their mean.
    worst = high.argmax()
    low[worst] = np.clip(least_mean_loss(loss, amplitude[0]), low[worst], high[worst])
    return (high + low) / 2, Term(sources.STUCK, bound=(high - low) / 2)


def least_mean_loss(loss: Loss, amplitude: Reals) -> float:
    """The least of mean_b loss(w_b + s) over |s_n| <= amplitude_n, by Frank-Wolfe steps.

    Each step finds the corner of that set which lies furthest down the gradient, and moves
    2 / (step + 2) of the way to it.
    """
    beams, w = loss.beams, loss.point.w
    stuck, least = np.zeros(len(amplitude), complex), float(loss.value.mean())
    for step in range(_FRANK_WOLFE_STEPS):
        slope = beams.loss_gradient(w + stuck, beams.overlap.apply(w + stuck)).mean(0)
        corner = -amplitude * unit(slope.conj())
        least = min(least, float(loss.at(w + corner).mean()))
        stuck += (corner - stuck) * 2 / (step + 2)
    return min(least, float(loss.at(w + stuck).mean()))
