"""Sigma: the spread of the measured phases about the nominal ones.

    e_nk = arg(v_nk conj(s_k)) - (their circular mean)          s_k: the nominal state
    sigma^2 = sum e_nk^2 / (M - 1) - (what noise adds)          M: the count of values

The static part is the same spread of the elements' own circular means, and the state part is the
mean square about those.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from thzcal._base.arrays import (
    Complexes,
    Mask,
    Reals,
    batches,
    known_mean,
    quick_angle,
    ratio,
    row_power,
    unit,
)
from thzcal._core.mean_curve import mean_shape
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.sigma_uncertainty import (
    UPPER_QUANTILE,
    MeasuredPhases,
    half_width,
    total_variance,
)

_TINY = np.finfo(np.float32).tiny
_VALUES_AT_ONCE = 140_000  # they stay in the processor's cache
_MOST_DELAY_STATES = 16  # a delay is much the same in every state, so more add only time

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseErrors:
    sigma_rad: float
    sigma_interval_rad: Interval | None
    """For this unit: it holds only the measurement's uncertainty."""
    process_interval_rad: Interval | None
    """For the process that made it, of which its elements are a sample."""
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


def estimate_errors(
    responses: Responses, nominal: Complexes, kept: Mask, tilts_rad: Reals
) -> PhaseErrors:
    """From responses at one frequency. `tilts_rad` (P, N) are what a misplaced probe may add.

    An element's mean over K states holds all of its gain's error and 1 / K of its values' own
    noise. That much of the bias is taken off the static part, and the rest off the state part.
    """
    values = responses.values[0]
    phasors = unit(values) * nominal.conj()
    each, variance = _about_circular_mean(phasors, kept)
    means = np.where(np.isnan(values).all(1), np.nan, unit(np.nansum(phasors, 1)))
    static_each, static = _about_circular_mean(means, kept)
    about_own = np.angle(phasors * means.conj()[:, None])

    phases = MeasuredPhases(responses, kept, np.nan_to_num(each[kept]))
    elements = int(kept.sum())
    states = phases.count / elements
    bias = phases.mean_as_phase(responses.errors.excess_tangential)
    static_bias = phases.gain_bias + phases.noise_bias / states
    variance -= bias
    state = max(np.nanmean(about_own[kept] ** 2) - (bias - static_bias), 0.0)

    measured, interval = total_variance(phases), None
    if responses.errors.dof:
        half = half_width(phases, measured, tilts_rad)
        interval = (_root(variance - half), _root(variance + half))
    return PhaseErrors(
        sigma_rad=_root(variance),
        sigma_interval_rad=interval,
        process_interval_rad=process_interval(
            variance, within=state, elements=elements, states=states, measured=measured
        ),
        static_rad=_root(static - static_bias),
        state_rad=_root(state),
        each_rad=each,
        static_each_rad=static_each,
        state_each_rad=np.where(np.isnan(means), np.nan, np.sqrt(known_mean(about_own**2))),
    )


def _about_circular_mean(phasors: Complexes, kept: Mask) -> tuple[Reals, float]:
    """Angles about the circular mean of the kept rows, and their variance."""
    angles = np.angle(phasors * np.nansum(phasors[kept]).conj())
    count = np.count_nonzero(~np.isnan(angles[kept]))
    return angles, float(np.nansum(angles[kept] ** 2) / max(count - 1, 1))


def _root(variance: float) -> float:
    return float(np.sqrt(max(variance, 0.0)))


def process_interval(
    variance: float, *, within: float, elements: int, states: float, measured: float
) -> Interval | None:
    """A 95% interval for the process's sigma, by Satterthwaite's degrees of freedom.

    The total is the variance between N elements, with N - 1 degrees of freedom, plus that `within`
    them, with N (K - 1). A variance s has Var(s) = 2 s^2 / dof, and `measured` adds to those. The
    total is then taken as chi-squared with dof = 2 total^2 / Var(total).
    """
    if elements < 2 or variance <= 0:
        return None
    between = max(variance - within, 0.0) * elements / (elements - 1)
    total = between + within
    sampling = 2 * between**2 / (elements - 1) + 2 * within**2 / max(elements * (states - 1), 1)
    dof = max(2 * total**2 / (sampling + measured), 1.0)
    low, high = (total * dof / chdtri(dof, above) for above in (1 - UPPER_QUANTILE, UPPER_QUANTILE))
    return _root(low), _root(high)


def sigma_over_band(responses: Responses, settings: Reals, shifter: Shifter, kept: Mask) -> Reals:
    """Sigma (F), in single precision and with the noise's bias to first order only."""
    values, rows = responses.values, slice(None) if kept.all() else kept
    steps = None
    if not shifter.controls.continuous and len(settings) > 1:  # the codes' steps serve the band
        steps = nominal_phasors(responses.at(len(values) // 2).values[:, rows], settings, shifter)
    squares, total_power = np.empty(len(values)), np.empty((len(values), kept.sum()))
    counts = np.full(total_power.shape, values.shape[2])
    for part in batches(len(values), values[0].size, _VALUES_AT_ONCE):
        some = values[part, rows].astype(np.complex64, copy=False)
        nominal = nominal_phasors(some, settings, shifter) if steps is None else steps
        size = np.abs(some)
        if np.isnan(size.max()):
            counts[part] = (~np.isnan(size)).sum(2)
            some, size = np.nan_to_num(some), np.nan_to_num(size)
        phasor_sums = np.ones(size.shape[1], np.complex64) @ (some * (1 / (size + _TINY)))
        wanted = nominal * unit(np.vecdot(nominal, phasor_sums))[:, None]  # at the circular mean
        angles = quick_angle(some * wanted.conj().astype(np.complex64)[:, None], size)
        # What is not known has an angle of zero.
        squares[part], total_power[part] = row_power(angles).sum(1), row_power(size)
    variance = squares / np.maximum(counts.sum(1) - 1, 1)
    excess = np.broadcast_to(known_mean(responses.errors.excess_tangential), values.shape[:2])
    bias = ratio(excess[:, rows], ratio(total_power, counts)).mean(1)
    return np.asarray(np.sqrt((variance - bias).clip(0)))


def delays_s(responses: Responses, kept: Mask) -> Reals | None:
    """Each element's group delay (N) against the median element's: -(d phase / d f) / 2 pi.

    The turn that all elements share is taken out of each frequency step before the steps are
    summed, so a long cable needs no fine sweep. The slope is that of a least-squares line.
    """
    frequency_hz = responses.frequency_hz
    if len(frequency_hz) < 2:
        return None
    stride = 1 + responses.values.shape[2] // (_MOST_DELAY_STATES + 1)
    turns = np.empty((len(frequency_hz) - 1, len(kept)), complex)
    values = responses.values[..., ::stride]
    for part in batches(len(turns), values[0].size):
        below, above = values[:-1][part], values[1:][part]
        turns[part] = np.vecdot(below, above)
        if np.isnan(turns[part]).any():
            turns[part] = np.nansum(below.conj() * above, -1)
    common = unit(turns[:, kept]).sum(1, keepdims=True)
    phase = np.vstack([np.zeros(len(kept)), np.angle(turns * common.conj()).cumsum(0)])
    centred_hz = frequency_hz - frequency_hz.mean()
    delays = -(centred_hz @ phase) / (centred_hz @ centred_hz) / (2 * np.pi)
    return np.asarray(delays - np.median(delays[kept]))
