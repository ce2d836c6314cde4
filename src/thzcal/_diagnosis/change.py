"""Fresh readings of a few settings, set against the responses that the tables were made from.

    now_nk = g_n then_nk + noise

Each element's g_n is the gain common to the array, plus a change of its own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio, unit
from thzcal._core.outliers import MEDIAN_OF_POWER, MEDIAN_OF_SQUARE, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._diagnosis.faults import STRONG_QUANTILE, STUCK_HEADROOM

_GONE = 0.15  # of the amplitude: 16 dB down
_WEAK = 0.5  # 6 dB down, as at calibration
_LEAST_ENERGY = 0.02  # of a strong element's; states more alike than that show no gain
_LEAST_SWING = 0.2  # of its power, for states unlike enough to show that an element is stuck
_LEAST_MISSHAPEN = 0.01  # of its power, or 6 deg
_MEAN_PER_MISFIT = 2.0  # empirical: how far a stuck bit moves the mean, over the RMS misfit
_NOTABLY_OFF = 0.2  # of the amplitude
_ARRAY_OVER_NOISE = 2.0  # empirical; noise alone gives a mean |g|^2 / var(g) of 1
_USUAL_QUANTILE = 0.6  # empirical: a little over the median, which silent elements pull down


@dataclass(frozen=True, eq=False, kw_only=True)
class Change:
    """Each element's gain now over its gain then, (F, N, 1)."""

    common: Complexes
    seen: Complexes
    variance: Reals
    likely: Complexes
    """`seen`, drawn toward `common` as far as noise explains the difference."""
    likely_variance: Reals
    clear: Mask
    """Where the change is beyond the noise."""
    reshaped: Reals
    """The variance by which a state has changed in a way that no gain explains, less the noise. It
    is unbiased, so it may be negative."""
    misshapen: Mask
    """Where that stands out of the noise and of the other elements', as with a stuck bit."""
    sound: Mask
    """(F): whether the array as a whole still shows its old responses above the noise."""

    @classmethod
    def of(
        cls, fresh: Responses, baseline: Responses, all_on: bool, dim: Mask | None = None
    ) -> Self:
        """By least squares over each element's K states, with E_n = sum_k |then_nk|^2:

            g_n = sum_k conj(then_nk) now_nk / E_n          var(g_n) = noise / E_n

        All-on readings lack each element's mean, so `then` loses its own. The `dim` elements (N)
        of a surface are mostly noise, so they are taken to have moved with the rest.
        """
        now, then = fresh.values, np.broadcast_to(baseline.values, fresh.values.shape)
        spare_states = now.shape[-1] - 1
        if all_on:
            then, spare_states = then - then.mean(-1, keepdims=True), spare_states - 1
        energy, correlation = power(then).sum(-1, keepdims=True), np.vecdot(then, now)[..., None]
        seen = ratio(correlation, energy)
        lit = np.ones((1, 1), bool) if dim is None else ~dim[:, None]
        live, correlation = _measurable(energy * lit, baseline), correlation * lit
        size = np.abs(seen)
        strong = np.quantile(size * live, STRONG_QUANTILE, 1, keepdims=True, method="higher")
        lasted = live & (size >= _GONE * strong)
        common = _median_of(size, lasted) * unit(correlation.sum(1, keepdims=True))
        seen = np.where(lit, seen, common)

        noise = _noise_of_difference(fresh, baseline, common, all_on)
        reshaped, misshapen = np.zeros(seen.shape), np.zeros(seen.shape, bool)
        if spare_states > 0:  # the fit's residuals may show more noise than was stated
            misfit = power(now - seen * then).sum(-1, keepdims=True) / spare_states
            reshaped = np.where(lasted, misfit - noise, 0)
            noise = np.maximum(noise, _median_of(misfit, lasted))
            least = _LEAST_MISSHAPEN * power(common) * _per_element(fresh, power(baseline.values))
            misshapen = lasted & (misfit > least + outlier_ratio(now.shape[1], dof=2) * noise)
        variance = np.where(live, ratio(noise, energy), power(common))
        distance = power(seen - common)
        outlier = outlier_ratio(now.shape[1], dof=2)
        trust = _trust(distance, variance, live=live, lasted=lasted, outlier=outlier)
        over_noise = (ratio(power(seen), variance) * live).sum((1, 2))
        return cls(
            common=common,
            seen=seen,
            variance=variance,
            likely=common + trust * (seen - common),
            likely_variance=trust * variance,
            clear=distance > outlier * variance,
            reshaped=reshaped,
            misshapen=misshapen,
            sound=(over_noise > _ARRAY_OVER_NOISE * live.sum((1, 2))) | ~variance.all((1, 2)),
        )

    @property
    def relative(self) -> Complexes:
        return ratio(self.seen, self.common)

    @property
    def gone(self) -> Mask:
        return self.clear & (np.abs(self.relative) < _GONE)


def _measurable(energy: Reals, baseline: Responses) -> Mask:
    """The elements whose old responses can show a gain; all of them, if none can."""
    strong = np.quantile(energy, STRONG_QUANTILE, 1, keepdims=True)
    live = (energy > _LEAST_ENERGY * strong) & (baseline.errors.stuck_amplitude == 0)
    return np.asarray(live | ~live.any(1, keepdims=True))


def _noise_of_difference(
    fresh: Responses, baseline: Responses, common: Complexes, all_on: bool
) -> Reals:
    """var(now) + |common|^2 var(then), for one state.

    An error of an element's gain does not average over its K states, so it counts K times.
    """
    states = fresh.values.shape[-1]
    now = fresh.errors.random + states * fresh.errors.element_gain
    then = baseline.errors.random + baseline.errors.unmodelled
    if not all_on:
        then = then + baseline.errors.hidden_offset + states * baseline.errors.element_gain
    return np.asarray(_per_element(fresh, now) + power(common) * _per_element(baseline, then))


def _trust(distance: Reals, variance: Reals, *, live: Mask, lasted: Mask, outlier: float) -> Reals:
    """The share of each element's own change that is real: T / (T + variance).

    If real changes have the variance T, the squared `distance` from the common gain has the mean
    T + variance. So T is a mean of distance - variance, weighted by the inverse of its variance.
    An outlier is no sample of T, and is believed whole.
    """
    usual = _median_of(distance, lasted) / MEDIAN_OF_POWER
    odd = distance > outlier * np.maximum(variance, usual)
    weight = ratio(~odd & live, (variance + usual) ** 2)
    real = ratio((weight * (distance - variance)).sum(1), weight.sum(1)).clip(0)[:, None]
    return np.where(odd | (variance == 0), 1.0, ratio(real, real + variance))


def _median_of(values: Reals, kept: Mask) -> Reals:
    return np.asarray(np.nanmedian(np.where(kept, values, np.nan), 1, keepdims=True))


def _per_element(responses: Responses, variance: Reals) -> Reals:
    return np.asarray(responses.full(variance).mean(-1, keepdims=True))


def tied(fresh: Responses, baseline: Responses, change: Change) -> Responses:
    """All-on readings give only differences. Their mean is the baseline's, moved with them:

        v_nk = now_nk + g_n mean_k(then_nk)

    The mean of K values has 1 / K of their variance, and a value less that mean has the rest.
    """
    states, before, now = fresh.values.shape[-1], baseline.errors, fresh.errors
    mean, scale = baseline.values.mean(-1, keepdims=True), power(change.likely)
    lacking = _per_element(baseline, before.residual + before.unmodelled) / states
    usual = np.abs(change.common) * np.quantile(np.abs(baseline.values), _USUAL_QUANTILE)
    newly_stuck = np.where(change.gone, STUCK_HEADROOM * usual, 0)
    values = fresh.values + np.where(change.gone, 0, change.likely * mean)
    return replace(fresh, values=values).with_errors(
        noise_radial=now.noise_radial * (1 - 1 / states),
        noise_tangential=now.noise_tangential * (1 - 1 / states),
        element_gain=scale * _per_element(baseline, before.noise) / states,
        hidden_offset=scale * (before.hidden_offset + lacking)
        + change.likely_variance * power(mean),
        shared_offset=before.shared_offset * change.likely,
        stuck_amplitude=np.maximum(before.stuck_amplitude * np.abs(change.common), newly_stuck),
    )


def with_means_in_doubt(responses: Responses, baseline: Responses, change: Change) -> Responses:
    """`tied` responses, with a bound on the mean of each element that alone has changed.

    A bit that sticks moves the mean of a few states by up to the element's whole amplitude, and
    may show only as a misfit, or only as a change of level.
    """
    amplitude = np.abs(change.common) * np.sqrt(_per_element(baseline, power(baseline.values)))
    by_misfit = np.where(change.misshapen, _MEAN_PER_MISFIT * np.sqrt(change.reshaped.clip(0)), 0)
    off = np.abs(np.abs(change.relative) - 1)
    usual = outlier_ratio(off.shape[1]) * np.median(off**2, 1, keepdims=True) / MEDIAN_OF_SQUARE
    by_level = np.where(change.clear & (off > _NOTABLY_OFF) & (off**2 > usual), off * amplitude, 0)
    bound = np.nan_to_num(np.minimum(by_misfit + by_level, STUCK_HEADROOM * amplitude))
    return responses.with_errors(
        stuck_amplitude=np.maximum(responses.errors.stuck_amplitude, bound)
    )


def new_faults(
    fresh: Responses, baseline: Responses, change: Change, index: int, all_on: bool
) -> dict[int, str]:
    """Elements that have failed since the baseline, judged at one frequency."""
    amplitude = np.abs(change.relative[index, :, 0])
    weak = change.clear[index, :, 0] & (amplitude < _WEAK)
    faults = {
        n: f"weak ({20 * np.log10(max(amplitude[n], 1e-9)):.1f} dB) since calibration"
        for n in np.flatnonzero(weak).tolist()
    }
    for n in np.flatnonzero(change.gone[index, :, 0]).tolist():
        faults[n] = "dead or stuck since calibration" if all_on else "dead since calibration"
    if not all_on:
        then = baseline.values[min(index, len(baseline.values) - 1)] * change.common[index]
        for n in np.flatnonzero(_stuck(fresh.values[index], then)).tolist():
            faults[n] = "stuck since calibration"
    return faults


def _stuck(now: Complexes, then: Complexes) -> Mask:
    """Elements (N) that still radiate, but have lost the swing that they had over their states."""
    strength = power(then).mean(1)
    had_swing = then.var(1) > _LEAST_SWING * strength
    lost_swing = now.var(1) < _GONE**2 * then.var(1)
    return np.asarray(had_swing & lost_swing & (power(now).mean(1) > _WEAK**2 * strength))
