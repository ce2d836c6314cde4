"""How well the measurement knows sigma^2 = sum e_nk^2 / (M - 1), term by term.

If each of the M phase errors e is off by d, the sum is off by

    2 sum e d + sum d^2

Each term below is what one source of d does to that. Variances add, and bounds are added to the
interval that the variances give.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from thzcal._base.arrays import Complexes, Mask, Reals, known_mean, power, ratio
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses

UPPER_QUANTILE = 0.975  # of a two-sided 95% interval
_UNIFORM_PHASE_VARIANCE = np.pi**2 / 3
_LEAST_SIGNAL = 0.25  # of the measured power; below it, taking off the noise would leave noise
_MOST_EXPANSION = 0.4  # empirical: past it, the series for an angle's variance overshoots
_HIGHER_ORDERS = 8.0  # empirical; it matters only where the noise nears the signal


@dataclass(frozen=True, eq=False)
class MeasuredPhases:
    """The phase errors of the n elements that count, with the parts that the terms share."""

    responses: Responses
    """At one frequency, with all N elements."""
    kept: Mask
    error_rad: Reals
    """(n, K), zero where nothing was measured."""

    @property
    def errors(self) -> ErrorTerms:
        return self.responses.errors

    @cached_property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(self.responses.values[0, self.kept]))

    @cached_property
    def count(self) -> int:
        return int(self.known.sum())

    @cached_property
    def noise(self) -> Reals:
        """(n, K): the variance of the phase error that each value has to itself."""
        return self.as_phase(self.errors.tangential + self.errors.unmodelled / 2)

    @cached_property
    def gain_noise(self) -> Reals:
        """(n, K): that of the phase error which an element's values share."""
        return self.as_phase(self.errors.element_gain) / 2

    @cached_property
    def noise_bias(self) -> float:
        """What each value's own noise adds to sigma^2. Values drawn toward a model lack it."""
        return self.mean_as_phase(self.errors.noise_tangential - self.errors.residual_tangential)

    @cached_property
    def gain_bias(self) -> float:
        """What the error of each element's gain adds to sigma^2."""
        return self.mean_as_phase(self.errors.element_gain / 2)

    @cached_property
    def offset_sensitivity(self) -> Complexes:
        """p_n = sum_k e_nk / v_nk. An offset c turns v by Im(c / v), so sum e d = Im(c p)."""
        inverse = np.nan_to_num(ratio(1, self.responses.values[0, self.kept]))
        return np.asarray((self.error_rad * inverse).sum(1))

    def as_phase(self, variance: Reals) -> Reals:
        """(n, K) in rad^2, for a variance across the values.

        With x + jy the relative error, the angle is y (1 - x + ...), whose variance is
        t (1 + t + ...) for t = var(x) = var(y). The signal is each element's mean power, which is
        steadier than a single noisy value's.
        """
        measured, noise = known_mean(power(self.responses.values))[..., None], self.errors.noise
        signal = np.maximum(measured - noise, _LEAST_SIGNAL * measured)
        expansion = 1 + ratio(noise / 2, signal).clip(0, _MOST_EXPANSION)
        phase = np.minimum(expansion * ratio(variance, signal), _UNIFORM_PHASE_VARIANCE)
        return np.where(self.known, self.responses.full(phase)[0, self.kept], 0)

    def mean_as_phase(self, variance: Reals) -> float:
        return float(self.as_phase(variance).sum() / self.count)

    def per_element(self, term: Complexes) -> Complexes:
        return np.asarray(self.responses.full(term)[0, self.kept, 0])

    def of_sigma_squared(self, variance_of_sum: float) -> float:
        return float(variance_of_sum / max(self.count - 1, 1) ** 2)


def total_variance(phases: MeasuredPhases) -> float:
    """Of sigma^2."""
    terms = (noise_variance, hidden_offset_variance, bias_variance)
    return sum(term(phases) for term in terms)


def half_width(phases: MeasuredPhases, variance: float, tilts_rad: Reals) -> float:
    """Of the 95% interval of sigma^2, given its `total_variance`."""
    bounds = (
        shared_offset_bound(phases),
        probe_bound(phases, tilts_rad),
        higher_order_bound(phases),
    )
    return float(stdtrit(phases.errors.dof, UPPER_QUANTILE) * np.sqrt(variance) + sum(bounds))


def noise_variance(phases: MeasuredPhases) -> float:
    """For normal d of variance t for each value, and of variance g for each element:

        first order  = 4 sum e^2 t + 4 sum_n (sum_k e)^2 g
        second order = 2 sum t^2   + 2 sum_n (K g)^2

    Measured errors e hold the noise too, which puts the second order into the first twice over;
    it is then taken off once. Values drawn toward a model hold none, and it is added.
    """
    error, noise, gain = phases.error_rad, phases.noise, phases.gain_noise
    first_order = 4 * (error**2 * noise).sum() + 4 * (error.sum(1) ** 2 * gain.max(1)).sum()
    second_order = 2 * (noise**2).sum() + 2 * (gain.sum(1) ** 2).sum()
    total = first_order - np.sign(phases.noise_bias) * second_order
    return phases.of_sigma_squared(max(total, second_order))


def hidden_offset_variance(phases: MeasuredPhases) -> float:
    """For a circular offset c of each element, Var(2 Im(c p)) = 2 |p|^2 var(c).

    The second order, sum d^2, is at most K |c / v|^2, and Var |c|^2 = var(c)^2.
    """
    variance = phases.errors.hidden_offset
    first_order = 2 * (power(phases.offset_sensitivity) * phases.per_element(variance)).sum()
    second_order = (phases.as_phase(variance).sum(1) ** 2).sum()
    return phases.of_sigma_squared(first_order + second_order)


def bias_variance(phases: MeasuredPhases) -> float:
    """The bias that was taken off is an estimated variance, of relative variance 2 / dof."""
    if not phases.errors.dof:
        return 0.0
    return 2 * (abs(phases.noise_bias) + phases.gain_bias) ** 2 / phases.errors.dof


def shared_offset_bound(phases: MeasuredPhases) -> float:
    """Offsets o_n e^{j phi} give at most 2 |sum o p| / M over phi, plus mean |o / v|^2 / 2."""
    offset = phases.errors.shared_offset
    pull = abs((phases.offset_sensitivity * phases.per_element(offset)).sum())
    return float(2 * pull / phases.count + phases.as_phase(power(offset)).mean() / 2)


def probe_bound(phases: MeasuredPhases, tilts_rad: Reals) -> float:
    """The most that any row d of `tilts_rad` (P, N) gives: |mean d^2 + 2 mean e d|."""
    tilts = tilts_rad[:, phases.kept]
    tilts = tilts - tilts.mean(1, keepdims=True)
    moved = (tilts**2).mean(1) + 2 * tilts @ phases.error_rad.sum(1) / phases.count
    return float(np.abs(moved).max(initial=0))


def higher_order_bound(phases: MeasuredPhases) -> float:
    """An angle is linear in the noise only while that is small."""
    return float(_HIGHER_ORDERS * (phases.noise.sum() / phases.count) ** 2)
