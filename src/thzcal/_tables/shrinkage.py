"""The likeliest responses, given that the elements resemble each other.

An optimiser picks lucky noise in raw estimates. It cannot do so in these: a loss computed from
them, with their remaining variance added, is a fair forecast whatever settings are chosen.
"""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio, unit
from thzcal._core.interpolation import interpolate, nearest_states
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.responses import Responses

_OUTLIER = 4.0


def shrunk(responses: Responses, healthy: Mask) -> Responses:
    """For responses at one frequency."""
    values = responses.values[0]
    count, levels = int(healthy.sum()), values.shape[1]
    errors = responses.errors.after_correction()
    if count < 4 or levels < 4 or not errors.dof or not errors.noise.any():
        return replace(responses, errors=errors.with_residual(errors.radial, errors.tangential))
    shape = mean_shape(values[healthy])
    model = gains(values, shape) * shape
    residual = (values - model) * unit(model).conj()
    leverage = 1 / levels + 1 / count - 1 / levels / count
    parts = []
    for seen, own in ((residual.real, errors.radial), (residual.imag, errors.tangential)):
        noise = responses.full(own)[0]
        excess = np.nanmean((seen**2 / (1 - leverage) - noise)[healthy])
        # The spread is itself uncertain, and taking it too small would hide real errors.
        least = np.nanmean(noise[healthy]) * np.sqrt(2 / errors.dof + 2 / seen[healthy].size)
        spread = max(excess, least)
        odd = (seen**2 > _OUTLIER**2 * (spread + noise)) | ~healthy[:, None] | (noise == 0)
        trust = np.where(odd, 1.0, ratio(spread, spread + noise))
        parts.append((trust * seen, noise * (trust + (1 - trust) * leverage)))
    (real, radial), (imag, tangential) = parts
    best = np.where(model == 0, values, model + (real + 1j * imag) * unit(model))
    return Responses(
        responses.frequency_hz, best[None], errors.with_residual(radial[None], tangential[None])
    )


def at_settings(responses: Responses, settings: Reals, wanted: Reals) -> Responses:
    """Responses (F, N, B) at each element's `wanted` settings, interpolated where need be."""
    columns = nearest_states(settings, wanted)
    taken = responses.take(columns)
    between = np.abs(settings[columns] - wanted) > 1e-9 * (1 + np.abs(wanted))
    if not between.any():
        return taken
    values = interpolate(settings, responses.values, wanted)
    straight = interpolate(settings, responses.values, wanted, smooth=False)
    # Noise can make neighbours too unlike to join at some frequency; the nearest then stands in.
    values, straight = (_known_or(x, taken.values) for x in (values, straight))
    errors, averaged = taken.errors, np.where(between, 0.8, 1.0)
    return replace(taken, values=values).with_errors(
        unmodelled=errors.unmodelled + power(values - straight) / 4,
        noise_radial=errors.noise_radial * averaged,
        noise_tangential=errors.noise_tangential * averaged,
    )


def _known_or(values: Complexes, otherwise: Complexes) -> Complexes:
    return np.where(np.isnan(values), otherwise, values)
