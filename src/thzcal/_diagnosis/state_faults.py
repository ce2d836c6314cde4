"""Bad states and faulty bits of elements that do respond.

Each element is fitted to the curve s that all share, v_nk = g_n s_k + c_n, and judged by the power
of its residuals over |g_n|^2. The curve has unit power, so a residual of 0.1 is 0.1 rad or 0.9 dB.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, power, ratio
from thzcal._base.text import listing
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import MEDIAN_EFFICIENCY, MEDIAN_OF_SQUARE, outlier_ratio
from thzcal._core.shifter import Shifter

_FITTED = 2  # a gain and a constant
_MOST_HIDDEN = 3.0  # K / (K - 2) for three states: the most by which a fit lessens a residual
_LEAST_BAD_STATE = 0.35  # of the element's amplitude: 20 deg or 3 dB
_LEAST_SCATTER = 0.02**2  # 1 deg; no real states are more alike
_FEWEST_FOR_CURVE = 4  # elements; among fewer, one bad state bends the mean curve
_FEWEST_FOR_STATE_SCATTER = 8  # elements, for a median in each state
# Empirical. A faulty bit must fit: it halves the misfit, leaves no more than a few times the usual
# scatter in each state, and does about as well as setting one bad state aside.
_BIT_LEAVES_SHARE = 0.5
_BIT_LEAVES_PER_STATE, _BIT_LEAVES_BESIDES = 3.0, 10.0
_BIT_OVER_BAD_STATE = 4.0


def state_faults(
    values: Complexes, noise: Reals, alive: Mask, settings: Reals, shifter: Shifter
) -> tuple[dict[int, str], Indices | None]:
    """Reasons, and the state (N, K) that each setting really gives if any bits are at fault.

    `values` (N, K) may lack their means, and `noise` (N) is the variance of each.
    """
    count, controls = len(settings), shifter.controls
    if count <= _FITTED or controls.is_iq:  # I and Q are judged in pair_faults.py
        return {}, None
    nominal = None
    if not controls.continuous:
        nominal = controls.nominal(settings, shifter.measured_direction(settings, values[alive]))
    comparable = (~np.isnan(values[alive])).sum(0) >= _FEWEST_FOR_CURVE
    if comparable.sum() > _FITTED and (comparable.all() or nominal is None):
        values = np.where(comparable, values, np.nan)
        shape = _shared_curve(values[alive], comparable)
    elif nominal is not None:
        shape = nominal
    else:
        return {}, None
    residual, gain = misfit(values, shape)
    relative = ratio(residual, gain)
    usual, by_state = usual_scatter(relative[alive], by_state=controls.continuous)
    scatter = np.maximum(by_state, ratio(noise[:, None], gain))
    miswirings = controls.miswirings(settings)
    screened = int(np.count_nonzero(~np.isnan(relative[alive])))
    outlier = outlier_ratio(screened, variance_dof=MEDIAN_EFFICIENCY * screened)
    evidence = outlier_ratio(int(alive.sum()) * len(miswirings))
    limit = np.maximum(outlier * scatter, _LEAST_BAD_STATE**2)

    # Only to save time: elements with under half of what either test needs are not examined.
    suspect = alive & (np.nansum(ratio(relative, scatter), 1) > outlier / 2)
    bit_suspect = np.nansum(relative, 1) / usual > count + evidence / 2
    suspect &= bit_suspect | (_MOST_HIDDEN * relative > limit).any(1)
    reasons: dict[int, str] = {}
    behaves_as = np.tile(np.arange(count), (len(alive), 1))
    for n in np.flatnonzero(suspect).tolist():
        bad, left = bad_states(values[n], shape, limit[n])
        name = None
        if nominal is not None and bit_suspect[n]:
            name = bit_fault(
                values[n],
                nominal,
                miswirings,
                scatter=usual,
                noise=noise[n],
                evidence=evidence,
                left_by_bad_state=left,
            )
        if name:
            reasons[n], behaves_as[n] = name, miswirings[name]
        elif bad.any():
            reasons[n] = f"bad state at setting {listing(settings[bad], 4)}"
    return reasons, behaves_as if (behaves_as != np.arange(count)).any() else None


def _shared_curve(values: Complexes, comparable: Mask) -> Complexes:
    """(K), of unit variance. Rows lose their means only if all are over the same states."""
    if not np.isnan(values[:, comparable]).any():
        values = values - known_mean(values)[:, None]
    shape = mean_shape(values)
    return ratio(shape, shape[comparable].std())


def misfit(values: Complexes, shape: Complexes) -> tuple[Reals, Reals]:
    """|v - g s - c|^2 (..., K) and |g|^2 (..., 1), for the least-squares g and c of each row."""
    shape = np.where(np.isnan(values), np.nan, shape)
    shape, values = (x - known_mean(x)[..., None] for x in (shape, values))
    gain = gains(values, shape)
    return power(values - gain * shape), power(gain)


def usual_scatter(relative: Reals, by_state: bool) -> tuple[float, Reals]:
    """The variance of sound states, from residual powers (N, K): overall, and in each state (K).

    Errors are mostly in phase, so each counts as one real normal value. A fit leaves (K - 2) / K of
    their variance. Analog curves differ most where they are steepest, so they go `by_state`.
    """
    elements, count = relative.shape
    usual = np.nanmedian(relative) / MEDIAN_OF_SQUARE * count / (count - _FITTED)
    usual = max(float(usual), _LEAST_SCATTER)
    if by_state and elements >= _FEWEST_FOR_STATE_SCATTER:
        medians = np.nanmedian(np.where(np.isnan(relative).all(0), 0, relative), 0)
        return usual, np.maximum(usual, medians / MEDIAN_OF_SQUARE)
    return usual, np.full(count, usual)


def bad_states(row: Complexes, shape: Complexes, limit: Reals) -> tuple[Mask, float]:
    """One element's outliers (K), and the residual power left with the worst of them set aside.

    The worst is set aside and the rest are fitted again, until none is over its `limit`. In a fit
    to K states a residual keeps only (K - 2) / K of its power, which is made up for.
    """
    known, bad = ~np.isnan(row), np.zeros(len(row), bool)
    residual, gain = misfit(row, shape)
    left = float(np.nansum(residual))
    # Among four states or fewer, a second bad one cannot be told from the sound ones.
    while (fitted := (known & ~bad).sum()) > (2 * _FITTED if bad.any() else _FITTED):
        excess = np.nan_to_num(ratio(residual * fitted / (fitted - _FITTED), gain * limit))
        if excess.max() <= 1:
            break
        bad[excess.argmax()] = True
        residual, gain = misfit(np.where(bad, np.nan, row), shape)
        if bad.sum() == 1:
            left = float(np.nansum(residual))
    return bad, left


def bit_fault(
    row: Complexes,
    nominal: Complexes,
    miswirings: dict[str, Indices],
    *,
    scatter: float,
    noise: float,
    evidence: float,
    left_by_bad_state: float,
) -> str | None:
    """The miswiring that explains one element's values (K), if one does.

    The fall in residual power over the variance of a sound state is twice the log of the
    likelihood ratio. It must exceed `evidence`.
    """
    states = np.array([np.arange(len(row)), *miswirings.values()])
    residual, gain = misfit(np.broadcast_to(row, states.shape), nominal[states])
    as_wired, *totals = np.nansum(residual, 1)
    best = int(np.argmin(totals))
    variance = max(scatter * gain[1 + best, 0], noise)
    most_left = min(
        as_wired - evidence * variance,
        _BIT_LEAVES_SHARE * as_wired,
        (_BIT_LEAVES_PER_STATE * len(row) + _BIT_LEAVES_BESIDES) * variance,
        left_by_bad_state + _BIT_OVER_BAD_STATE * variance,
    )
    return list(miswirings)[best] if totals[best] < most_left else None
