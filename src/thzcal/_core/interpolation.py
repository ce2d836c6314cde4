"""Responses between the settings that were measured."""

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, phasor, ratio, wrap
from thzcal._core.jumps import jumps

_WIDEST_STEP_RAD = np.radians(120)  # past this, the way round between two settings is a guess
_SAME_SETTING = 1e-9  # only the rounding of floats


def nearest_states(settings: Reals, at: Reals) -> Indices:
    """The index of the rising `settings` (K) that is nearest to each of `at`."""
    return np.searchsorted((settings[1:] + settings[:-1]) / 2, at)


def is_measured(settings: Reals, at: Reals) -> Mask:
    """Which of `at` are among the `settings`."""
    distance = np.abs(settings[nearest_states(settings, at)] - at)
    return np.asarray(distance <= _SAME_SETTING * (1 + np.abs(at)))


def interpolate(settings: Reals, values: Complexes, at: Reals, smooth: bool = True) -> Complexes:
    """Values (F, N, K) at each element's own settings (N, B); NaN where none can be had.

    Magnitude and phase follow shape-preserving cubics through the four nearest settings, so they
    never overshoot; or straight lines, if not `smooth`. Nothing is joined across a jump. Jumps
    belong to the control, so one frequency is searched for them, however large the run.
    """
    element, count = np.arange(len(at))[:, None], len(settings)
    exact = is_measured(settings, at)
    measured = values[:, element, nearest_states(settings, at)]
    if exact.all() or count < 2:
        return np.where(exact, measured, np.nan)
    below = (np.searchsorted(settings, at, "right") - 1).clip(0, count - 2)
    states = [(below + shift).clip(0, count - 1) for shift in (-1, 0, 1, 2)]
    points = np.stack([values[:, element, state] for state in states])
    widths = np.diff(settings[np.stack(states)], axis=0)[:, None]
    turns, swells = wrap(np.diff(np.angle(points), axis=0)), np.diff(np.abs(points), axis=0)
    jumped = jumps(settings, values[len(values) // 2])[element, np.stack(states[1:])][:, None]
    turns, swells = np.where(jumped, np.nan, turns), np.where(jumped, np.nan, swells)
    along = (at - settings[below]) / widths[1]
    if smooth:
        turn, swell = _cubic_rise(turns, widths, along), _cubic_rise(swells, widths, along)
    else:
        turn, swell = along * turns[1], along * swells[1]
    between = (np.abs(points[1]) + swell) * phasor(np.angle(points[1]) + turn)
    safe = (np.abs(turns[1]) <= _WIDEST_STEP_RAD) & (along >= 0) & (along <= 1)
    return np.where(exact, measured, np.where(safe, between, np.nan))


def _cubic_rise(rises: Reals, widths: Reals, along: Reals) -> Reals:
    """How far a cubic has risen, a share t = `along` into the middle one of three intervals.

    Hermite's cubic, for a whole rise r and end slopes a and b (each times the width), is

        t r + t (1 - t) [(1 - t) (a - r) - t (b - r)]
    """
    slopes = ratio(rises, widths)
    start, end = (
        widths[1] * _slope_at_knot(slopes[1], widths[1], slopes[side], widths[side])
        for side in (0, 2)
    )
    bend = (1 - along) * (start - rises[1]) - along * (end - rises[1])
    return np.asarray(along * (rises[1] + (1 - along) * bend))


def _slope_at_knot(slope: Reals, width: Reals, next_slope: Reals, next_width: Reals) -> Reals:
    """The weighted harmonic mean of two intervals' slopes, or zero if they differ in sign.

        (w + w') / d = w / slope + w' / next_slope,     w = h + 2 h',  w' = 2 h + h'

    This is the rule of scipy.interpolate.PchipInterpolator. Where there is no next interval, the
    interval's own slope is used, since an extrapolated one would magnify noise.
    """
    weight, next_weight = width + 2 * next_width, 2 * width + next_width
    product = (slope * next_slope).clip(0)
    mean = ratio((weight + next_weight) * product, weight * next_slope + next_weight * slope)
    return np.where(np.isnan(mean) | (next_width == 0), slope, mean)
