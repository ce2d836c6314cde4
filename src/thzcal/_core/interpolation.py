"""Responses between the settings that were measured."""

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, phasor, ratio, wrap

_WIDEST_STEP_RAD = np.radians(120)  # past this, the way round between two settings is a guess


def nearest_states(settings: Reals, at: Reals) -> Indices:
    return np.searchsorted((settings[1:] + settings[:-1]) / 2, at)


def interpolate(settings: Reals, values: Complexes, at: Reals, smooth: bool = True) -> Complexes:
    """Values (F, N, K) at each element's own settings (N, B); NaN where none can be had.

    Magnitude and phase follow shape-preserving cubics through the four nearest settings, so they
    never overshoot. Only those four are touched, however large the run.
    """
    element, count = np.arange(len(at))[:, None], len(settings)
    nearest = nearest_states(settings, at)
    exact = np.abs(settings[nearest] - at) <= 1e-9 * (1 + np.abs(at))
    measured = values[:, element, nearest]
    if exact.all() or count < 2:
        return np.where(exact, measured, np.nan)
    left = (np.searchsorted(settings, at, "right") - 1).clip(0, count - 2)
    columns = [(left + shift).clip(0, count - 1) for shift in (-1, 0, 1, 2)]
    points = np.stack([values[:, element, column] for column in columns])
    widths = np.diff(settings[np.stack(columns)], axis=0)[:, None]
    turns = wrap(np.diff(np.angle(points), axis=0))
    along = (at - settings[left]) / widths[1]
    phase = np.angle(points[1]) + _rise(turns, widths, along, smooth)
    size = np.abs(points[1]) + _rise(np.diff(np.abs(points), axis=0), widths, along, smooth)
    safe = (np.abs(turns[1]) <= _WIDEST_STEP_RAD) & (along >= 0) & (along <= 1)
    return np.where(exact, measured, np.where(safe, size * phasor(phase), np.nan))


def _rise(rises: Reals, widths: Reals, along: Reals, smooth: bool) -> Reals:
    """How far into the middle one of three intervals a Fritsch-Butland cubic has risen."""
    if not smooth:
        return np.asarray(along * rises[1])
    slopes = ratio(rises, widths)
    ends = []
    for side in (0, 2):
        near, far = 2 * widths[1] + widths[side], widths[1] + 2 * widths[side]
        product = (slopes[side] * slopes[1]).clip(0)
        mean = ratio((near + far) * product, near * slopes[1] + far * slopes[side])
        ends.append(np.where(np.isnan(mean) | (widths[side] == 0), slopes[1], mean) * widths[1])
    bend = (1 - along) * (ends[0] - rises[1]) - along * (ends[1] - rises[1])
    return np.asarray(along * (rises[1] + (1 - along) * bend))


def phase_range_rad(values: Complexes) -> Reals:
    """The span of each row's unwrapped phase, (N)."""
    known = ~np.isnan(values)
    last = np.maximum.accumulate(np.where(known, np.arange(values.shape[1]), 0), axis=1)
    filled = np.take_along_axis(values, np.maximum(last, known.argmax(1)[:, None]), 1)
    return np.asarray(np.ptp(np.unwrap(np.angle(filled)), axis=1))
