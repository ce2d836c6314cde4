"""The likeliest responses, given that the elements resemble each other.

An optimiser picks lucky noise in raw estimates. It cannot do so in these: a loss computed from
them, with their remaining variance added, is a fair forecast whatever settings are chosen.
"""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Mask, Reals, power, ratio, unit
from thzcal._core.interpolation import interpolate, is_measured, nearest_states
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import outlier_ratio
from thzcal._core.responses import Responses

_FEWEST = 4  # elements, and states; with fewer, the model takes up most of the residuals
_NOISE_BETWEEN = 0.8  # of the variance; about the mean over a cubic's interval, which averages two
_INTERPOLATION_ERROR = 0.5  # empirical: of the distance between the cubic and the straight line


def shrunk(responses: Responses, healthy: Mask) -> Responses:
    """For responses at one frequency: v_nk = g_n s_k + r_nk, with each residual r drawn to zero.

    Its parts along the model and across it are treated apart, since amplitudes and phases scatter
    by different amounts.
    """
    values, errors = responses.values[0], responses.errors.after_correction()
    elements, states = int(healthy.sum()), values.shape[1]
    if min(elements, states) < _FEWEST or not errors.dof or not errors.noise.any():
        return replace(responses, errors=errors.with_residual(errors.radial, errors.tangential))
    shape = mean_shape(values[healthy])
    model = gains(values, shape) * shape
    residual = (values - model) * unit(model).conj()
    (along, radial), (across, tangential) = (
        _posterior(part, responses.full(noise)[0], healthy, errors.dof)
        for part, noise in ((residual.real, errors.radial), (residual.imag, errors.tangential))
    )
    best = np.where(model == 0, values, model + (along + 1j * across) * unit(model))
    return Responses(
        responses.frequency_hz, best[None], errors.with_residual(radial[None], tangential[None])
    )


def _posterior(residual: Reals, noise: Reals, healthy: Mask, dof: float) -> tuple[Reals, Reals]:
    """The mean and variance (N, K) of the true residuals, given measured ones.

    True residuals of variance T, seen in normal noise, have the mean b r with b = T / (T + noise).
    The model itself holds a share h of the noise, the leverage of a fit by rows and columns:

        h = 1/K + 1/N - 1/(N K)         E r^2 = (1 - h) (T + noise)
        variance = noise (b + (1 - b) h)

    Outliers and flagged elements are no samples of T, and are left as measured.
    """
    elements, states = int(healthy.sum()), residual.shape[1]
    leverage = 1 / states + 1 / elements - 1 / (elements * states)
    excess = np.nanmean((residual**2 / (1 - leverage) - noise)[healthy])
    # T is never taken below its own standard error, since too small a T would hide real errors.
    standard_error = np.nanmean(noise[healthy]) * np.sqrt(2 / dof + 2 / (elements * states))
    real = max(excess, standard_error)
    screened = 2 * residual.size  # both parts of every value
    outlier = residual**2 > outlier_ratio(screened) * (real + noise)
    trust = np.where(outlier | ~healthy[:, None] | (noise == 0), 1.0, ratio(real, real + noise))
    return trust * residual, noise * (trust + (1 - trust) * leverage)


def at_settings(responses: Responses, settings: Reals, wanted: Reals) -> Responses:
    """Responses (F, N, B) at each element's `wanted` settings, interpolated where need be."""
    nearest = responses.take(nearest_states(settings, wanted))
    between = ~is_measured(settings, wanted)
    if not between.any():
        return nearest
    cubic, straight = (interpolate(settings, responses.values, wanted, s) for s in (True, False))
    joined = ~np.isnan(cubic)
    doubt = cubic - straight
    if not joined.all():  # the nearest stands in, though the truth may be like the other neighbour
        above = np.searchsorted(settings, wanted).clip(1, len(settings) - 1)
        step = responses.take(above).values - responses.take(above - 1).values
        doubt = np.where(joined, doubt, np.nan_to_num(step))
    errors, averaged = nearest.errors, np.where(between & joined, _NOISE_BETWEEN, 1.0)
    return replace(nearest, values=np.where(joined, cubic, nearest.values)).with_errors(
        unmodelled=errors.unmodelled + _INTERPOLATION_ERROR**2 * power(doubt),
        noise_radial=errors.noise_radial * averaged,
        noise_tangential=errors.noise_tangential * averaged,
    )
