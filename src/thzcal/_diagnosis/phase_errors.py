"""Sigma: the spread of the measured phases about the nominal ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, stdtrit

from thzcal._base.arrays import Complexes, Mask, Reals, batches, known_mean, power, ratio, unit
from thzcal._core.mean_curve import mean_shape
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter

_HIGHER_ORDERS = 8.0  # an angle is linear in the noise only while that is small

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class PhaseErrors:
    sigma_rad: float
    sigma_interval_rad: Interval | None
    process_interval_rad: Interval | None
    static_rad: float
    state_rad: float
    each_rad: Reals
    """(N, K), for flagged elements too."""
    static_each_rad: Reals
    state_each_rad: Reals


def nominal_phasors(values: Complexes, settings: Reals, shifter: Shifter) -> Complexes:
    """(F, K) for healthy values (F, N, K): the codes' steps, or else the array's mean curve."""
    if not shifter.controls.continuous and len(settings) > 1:
        direction = shifter.measured_direction(settings, values[len(values) // 2])
        return np.tile(shifter.controls.nominal(settings, direction), (len(values), 1))
    shape = unit(mean_shape(unit(values)))
    first = (shape != 0).argmax(1)
    return np.asarray(shape * shape[np.arange(len(shape)), first, None].conj())


def _spread(phasors: Complexes, kept: Mask) -> tuple[Reals, float]:
    """Angles about the circular mean of the kept rows, and their variance."""
    angles = np.angle(phasors * np.nansum(phasors[kept]).conj())
    count = np.count_nonzero(~np.isnan(angles[kept]))
    return angles, float(np.nansum(angles[kept] ** 2) / max(count - 1, 1))


def _as_phase_variance(responses: Responses, variance: Reals) -> Reals:
    """Over each element's mean power, which is steadier than a single noisy value's."""
    level = known_mean(power(responses.values))[..., None]
    noise = responses.errors.noise
    level = np.maximum(level - noise, level / 4)
    bent = 1 + ratio(noise / 2, level).clip(0, 0.4)  # an angle's variance outgrows the noise's
    return np.asarray(np.minimum(bent * ratio(variance, level), np.pi**2 / 3))


def estimate_errors(
    responses: Responses, nominal: Complexes, kept: Mask, tilts: Reals
) -> PhaseErrors:
    """From responses at one frequency. `tilts` (M, N) are phases that a misplaced probe adds."""
    values, terms = responses.values[0], responses.errors
    phasors = unit(values) * nominal.conj()
    each, variance = _spread(phasors, kept)
    means = np.where(np.isnan(values).all(1), np.nan, unit(np.nansum(phasors, 1)))
    static_each, static = _spread(means, kept)
    about_own = np.angle(phasors * means.conj()[:, None])

    known = ~np.isnan(values[kept])
    count, elements = int(known.sum()), int(kept.sum())
    levels = count / elements

    def relative(variance: Reals) -> Reals:
        return np.where(known, responses.full(_as_phase_variance(responses, variance))[0][kept], 0)

    excess, shared = (
        relative(v).sum() / count for v in (terms.excess_tangential, terms.element_gain / 2)
    )
    own = relative(terms.noise_tangential - terms.residual_tangential).sum() / count
    variance -= excess
    static = max(static - shared - own / levels, 0.0)
    state = max(np.nanmean(about_own[kept] ** 2) - (excess - shared - own / levels), 0.0)

    error = np.nan_to_num(each[kept])
    noise, gain = relative(terms.tangential + terms.unmodelled / 2), relative(terms.element_gain)
    constant = responses.full(terms.hidden_offset)[0, kept, 0]
    pull = (error * np.nan_to_num(ratio(1, values[kept]))).sum(1)
    second_order = 2 * (noise**2).sum() + ((gain.sum(1) / 2) ** 2).sum() * 2
    first_order = 4 * (error**2 * noise).sum() + 2 * (error.sum(1) ** 2 * gain.max(1)).sum()
    spread = max(first_order - np.sign(own) * second_order, second_order)
    spread += 2 * (power(pull) * constant).sum() + (relative(terms.hidden_offset).sum(1) ** 2).sum()
    spread /= max(count - 1, 1) ** 2
    interval = None
    if terms.dof:
        spread += 2 * (abs(own) + shared) ** 2 / terms.dof
        offset = responses.full(terms.shared_offset)[0, kept, 0]
        common = (
            2 * abs((pull * offset).sum()) / count + relative(power(terms.shared_offset)).mean() / 2
        )
        tilts = tilts[:, kept] - tilts[:, kept].mean(1, keepdims=True)
        slack = np.abs((tilts**2).mean(1) + 2 * tilts @ error.sum(1) / count).max(initial=0)
        half = stdtrit(terms.dof, 0.975) * np.sqrt(spread) + common + slack
        half += _HIGHER_ORDERS * (noise.sum() / count) ** 2
        interval = (_root(variance - half), _root(variance + half))
    process = _process_interval(variance, state, elements, levels, spread)
    state_each = np.sqrt(known_mean(about_own**2))
    parts = (_root(static), _root(state), each, static_each, state_each)
    return PhaseErrors(_root(variance), interval, process, *parts)


def _root(variance: float) -> float:
    return float(np.sqrt(max(variance, 0.0)))


def _process_interval(
    variance: float, within: float, elements: int, levels: float, measured: float
) -> Interval | None:
    """Satterthwaite's: the static part has one degree of freedom for each element."""
    if elements < 2 or variance <= 0:
        return None
    between = max(variance - within, 0.0) * elements / (elements - 1)
    total = between + within
    spread = 2 * between**2 / (elements - 1) + 2 * within**2 / max(elements * (levels - 1), 1)
    dof = max(2 * total**2 / (spread + measured), 1.0)
    return _root(total * dof / chdtri(dof, 0.025)), _root(total * dof / chdtri(dof, 0.975))


def sigma_over_band(responses: Responses, settings: Reals, shifter: Shifter, kept: Mask) -> Reals:
    """Sigma at every frequency, in single precision."""
    sigma = np.empty(len(responses.values))
    rows = slice(None) if kept.all() else kept
    for part in batches(len(sigma), responses.values[0].size):
        band = responses.band(part)
        values = band.values[:, rows].astype(np.complex64)
        size = np.abs(values)
        nominal = nominal_phasors(values, settings, shifter).astype(np.complex64)
        known = ~np.isnan(size)
        count = known.sum((1, 2))
        if not known.all():
            values, size = np.nan_to_num(values), np.nan_to_num(size)
        values *= nominal.conj()[:, None]
        values *= np.vecdot(ratio(1, size), values).sum(1).conj()[:, None, None]
        angles = np.where(known, np.arctan2(values.imag.copy(), values.real.copy()), 0)
        excess = known_mean(band.errors.excess_tangential)
        excess = np.broadcast_to(excess, band.values.shape[:2])[:, rows]
        level = ratio(np.vecdot(size, size), known.sum(2))
        variance = np.vecdot(angles, angles).sum(1) / np.maximum(count - 1, 1)
        sigma[part] = np.sqrt((variance - ratio(excess, level).mean(1)).clip(0))
    return sigma


def delays_s(responses: Responses, kept: Mask) -> Reals | None:
    """Each element's group delay against the median element's."""
    frequency_hz = responses.frequency_hz
    if len(frequency_hz) < 2:
        return None
    values = np.nan_to_num(responses.values[:, :, :: 1 + responses.values.shape[2] // 17])
    turns = np.vecdot(values[:-1], values[1:])
    steps = np.angle(turns * unit(turns[:, kept]).sum(1, keepdims=True).conj())
    phase = np.vstack([np.zeros(len(kept)), steps.cumsum(0)])
    lever = frequency_hz - frequency_hz.mean()
    delays = -(lever @ phase) / (lever @ lever) / (2 * np.pi)
    return np.asarray(delays - np.median(delays[kept]))
