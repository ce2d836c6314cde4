"""The shifters' range, loss and slope, as a result states them."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from thzcal._base.arrays import Complexes, Mask, Reals, known_mean, phasor, power, ratio
from thzcal._core.jumps import jumps, phase_range_rad
from thzcal._core.mean_curve import mean_shape
from thzcal._core.responses import Responses
from thzcal._diagnosis.sigma_uncertainty import UPPER_QUANTILE
from thzcal._pipeline.calibration import Calibration

# Rings inside the bound too, since a range is greatest where the origin comes nearest the curve.
_TRIAL_OFFSETS = np.outer([0.5, 0.75, 1.0], phasor(np.arange(16) * np.pi / 8)).ravel()
_MOST_TRIAL_VALUES = 1024  # of the elements' values; ample for a shift that they all share


def shifter_facts(found: Calibration) -> dict[str, Any] | None:
    if len(found.settings) < 2 or found.setup.controls.is_iq:
        return None
    typical, jumped = found.diagnosis.typical, found.jumped
    shape = mean_shape(found.at_table.values[0, typical])
    settings, shape = found.settings[shape != 0], shape[shape != 0]
    level_db = 20 * np.log10(np.abs(shape))
    if found.setup.controls.continuous:
        unbroken = _longest_run(jumps(settings, shape[None])[0])
        settings, shape = settings[unbroken], shape[unbroken]
    slope_rad, residual_rad = phase_line(settings, shape * phasor(-found.trend_rad * settings))
    slope_rad += found.trend_rad
    ranges_deg = np.degrees(found.ranges_rad[typical])
    trend_rad = found.trend_rad * found.settings
    uncertainty_rad = range_uncertainty_rad(found.at_table, typical, jumped, trend_rad)
    return {
        "bits": found.setup.controls.bits,
        "multiplier": found.setup.controls.multiplier,
        "settings": len(found.settings),
        "direction": "lead" if slope_rad > 0 else "lag",
        "range_deg": np.median(ranges_deg),
        "range_uncertainty_deg": None if uncertainty_rad is None else np.degrees(uncertainty_rad),
        "least_range_deg": ranges_deg.min(),
        "magnitude_db": [level_db.min(), level_db.max()],
        "slope_deg_per_unit": np.degrees(slope_rad),
        "slope_residual_deg": np.degrees(residual_rad),
    }


def _longest_run(jumped: Mask) -> Mask:
    run = np.cumsum(jumped)
    return np.asarray(run == np.bincount(run).argmax())


def phase_line(settings: Reals, curve: Complexes) -> tuple[float, float]:
    """The slope of the least-squares line through the unwrapped phase, and the RMS about it."""
    phase_rad, centred = np.unwrap(np.angle(curve)), settings - settings.mean()
    slope = float(ratio(centred @ phase_rad, centred @ centred))
    return slope, float(np.std(phase_rad - slope * centred))


def range_uncertainty_rad(
    responses: Responses, kept: Mask, jumped: Mask, trend_rad: Reals | None = None
) -> float | None:
    """For the median range at one frequency, at 95%. None if nothing is known of the errors.

    A range is the difference of two phases, each with the variance of the median element. Where
    the curve's origin was assumed, the most that moving it within its bound does is added.
    """
    errors = responses.errors
    if not errors.dof and not errors.shared_offset.any():
        return None
    # An error of an element's gain turns both ends alike. An offset may turn them opposite ways.
    across = 2 * errors.tangential + errors.unmodelled + 2 * errors.hidden_offset
    signal = known_mean(power(responses.values[0, kept]))
    variance = np.median(ratio(known_mean(responses.full(across)[0, kept]), signal))
    noise = stdtrit(errors.dof or np.inf, UPPER_QUANTILE) * np.sqrt(variance)
    return float(noise + _origin_bound_rad(responses, kept, jumped, trend_rad))


def _origin_bound_rad(
    responses: Responses, kept: Mask, jumped: Mask, trend_rad: Reals | None
) -> float:
    if not responses.errors.shared_offset.any():
        return 0.0
    rows = np.flatnonzero(kept)[: 1 + _MOST_TRIAL_VALUES // jumped.shape[1]]
    values, offset = responses.values[0, rows], responses.full(responses.errors.shared_offset)
    trials = np.r_[0, _TRIAL_OFFSETS]
    curves = np.concatenate(values + trials[:, None, None] * offset[0, rows])
    ranges_rad = phase_range_rad(curves, np.tile(jumped[rows], (len(trials), 1)), trend_rad)
    medians_rad = np.median(ranges_rad.reshape(len(trials), -1), 1)
    return float(np.abs(medians_rad - medians_rad[0]).max())
