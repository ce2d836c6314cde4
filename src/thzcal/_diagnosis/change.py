"""Fresh readings of a few settings, set against the responses that the tables were made from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio, unit
from thzcal._core.responses import Responses
from thzcal._diagnosis.faults import STUCK_HEADROOM

_MOVED = 14.0  # times the variance; chance passes it for about one element in a million
_GONE, _WEAK = 0.15, 0.5


@dataclass(frozen=True, eq=False)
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
    sound: Mask
    """(F): whether the array as a whole still shows its old responses above the noise."""

    @classmethod
    def of(cls, fresh: Responses, baseline: Responses, all_on: bool) -> Self:
        now, then = fresh.values, np.broadcast_to(baseline.values, fresh.values.shape)
        levels = now.shape[-1]
        if all_on:
            then = then - then.mean(-1, keepdims=True)
        lever = power(then).sum(-1, keepdims=True)
        match = np.vecdot(then, now)[..., None]
        seen = ratio(match, lever)
        # Most elements may be dead, so the strong ones set the scale.
        live = (lever > 0.02 * np.quantile(lever, 0.9, 1, keepdims=True)) & (
            baseline.errors.stuck_amplitude == 0
        )
        live |= ~live.any(1, keepdims=True)
        strong = np.quantile(np.abs(seen) * live, 0.9, 1, keepdims=True, method="higher")
        lasted = live & (np.abs(seen) >= _GONE * strong)
        size = _median_of(np.abs(seen), lasted)
        common = size * unit(match.sum(1, keepdims=True))
        noise = _per_element(fresh, fresh.errors.random + fresh.errors.element_gain * levels)
        before = baseline.errors.random + baseline.errors.unmodelled
        if not all_on:
            before = before + baseline.errors.hidden_offset + baseline.errors.element_gain * levels
        noise = noise + power(common) * _per_element(baseline, before)
        if (spare := levels - 1 - all_on) > 0:
            misfit = power(now - seen * then).sum(-1, keepdims=True) / spare
            noise = np.maximum(noise, _median_of(misfit, lasted))
        variance = np.where(live, ratio(noise, lever), power(common))
        distance = power(seen - common)
        usual = _median_of(distance, lasted) / np.log(2)
        odd = distance > _MOVED * np.maximum(variance, usual)
        weight = ratio(~odd & live, (variance + usual) ** 2)
        spread = ratio((weight * (distance - variance)).sum(1), weight.sum(1)).clip(0)[:, None]
        trust = np.where(odd | (variance == 0), 1.0, ratio(spread, spread + variance))
        likely = common + trust * (seen - common)
        evidence = ratio(power(seen), variance)
        sound = ((evidence * live).sum((1, 2)) > 2 * live.sum((1, 2))) | ~variance.all((1, 2))
        clear = distance > _MOVED * variance
        return cls(common, seen, variance, likely, trust * variance, clear, sound)

    @property
    def relative(self) -> Complexes:
        return ratio(self.seen, self.common)

    @property
    def gone(self) -> Mask:
        return self.clear & (np.abs(self.relative) < _GONE)


def _median_of(values: Reals, kept: Mask) -> Reals:
    return np.asarray(np.nanmedian(np.where(kept, values, np.nan), 1, keepdims=True))


def _per_element(responses: Responses, variance: Reals) -> Reals:
    return np.asarray(responses.full(variance).mean(-1, keepdims=True))


def tied(fresh: Responses, baseline: Responses, change: Change) -> Responses:
    """All-on readings give only differences. Their mean is the baseline's, moved with them."""
    levels = fresh.values.shape[-1]
    mean = baseline.values.mean(-1, keepdims=True)
    scale = power(change.likely)
    before = baseline.errors
    noise_of_mean = _per_element(baseline, before.noise) / levels
    hidden = (
        before.hidden_offset + _per_element(baseline, before.residual + before.unmodelled) / levels
    )
    amplitude = np.abs(change.common) * np.quantile(np.abs(baseline.values), 0.6)
    gone = change.gone
    now = fresh.errors
    return replace(
        fresh, values=fresh.values + np.where(gone, 0, change.likely * mean)
    ).with_errors(
        noise_radial=now.noise_radial * (1 - 1 / levels),
        noise_tangential=now.noise_tangential * (1 - 1 / levels),
        element_gain=scale * noise_of_mean,
        hidden_offset=scale * hidden + change.likely_variance * power(mean),
        shared_offset=before.shared_offset * change.likely,
        stuck_amplitude=np.maximum(
            before.stuck_amplitude * np.abs(change.common), gone * STUCK_HEADROOM * amplitude
        ),
    )


def new_faults(
    fresh: Responses, baseline: Responses, change: Change, index: int, all_on: bool
) -> dict[int, str]:
    """Elements that have failed since the baseline, judged at one frequency."""
    level = np.abs(change.relative[index, :, 0])
    clear = change.clear[index, :, 0]
    faults = {
        int(n): f"weak ({20 * np.log10(max(level[n], 1e-9)):.1f} dB) since calibration"
        for n in np.flatnonzero(clear & (level < _WEAK))
    }
    for n in np.flatnonzero(change.gone[index, :, 0]):
        faults[int(n)] = f"{'dead or stuck' if all_on else 'dead'} since calibration"
    if not all_on:
        now = fresh.values[index]
        then = baseline.values[min(index, len(baseline.values) - 1)] * change.common[index]
        still = now.var(1) < _GONE**2 * then.var(1)
        strength = power(then).mean(1)
        strong = (power(now).mean(1) > _WEAK**2 * strength) & (then.var(1) > 0.2 * strength)
        faults |= dict.fromkeys(map(int, np.flatnonzero(still & strong)), "stuck since calibration")
    return faults
