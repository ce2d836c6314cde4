"""What is known of the phase shifters before measuring, and the curve that elements share."""

from dataclasses import dataclass, field

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, phasor, power, ratio, unit, wrap
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._base.units import located
from thzcal._core.controls import Controls
from thzcal._core.frequency import locate
from thzcal._core.responses import Responses

_WIDEST_STEP_RAD = np.radians(120)  # past this, the way round between two settings is a guess


@dataclass(frozen=True, eq=False)
class Curve:
    """One shifter measured alone: values (F, K)."""

    settings: Reals
    frequency_hz: Reals
    values: Complexes


@dataclass(frozen=True, eq=False)
class Shifter:
    controls: Controls = field(default_factory=Controls)
    direction: int | None = None
    """+1 if a rising code leads, -1 if it lags, where the user has said."""
    loss_variation_db: float = 3.0
    curve: Curve | None = None

    def measured_direction(self, codes: Reals, values: Complexes) -> int:
        """Whether a rising code leads (+1) or lags (-1) in values (N, K)."""
        known = np.nan_to_num(values)
        leads, lags = (power(known @ self.controls.nominal(codes, -sign)).sum() for sign in (1, -1))
        if abs(leads - lags) <= 1e-9 * leads:
            return self.direction or 1
        return 1 if leads > lags else -1

    def known_curve(self, frequency_hz: Reals, settings: Reals) -> Complexes:
        """The user's curve, (F, K), of mean power one."""
        assert self.curve
        curve = Responses(self.curve.frequency_hz, self.curve.values[:, None, :])
        rows = []
        with located("shifter.curve"):
            for frequency in frequency_hz:
                nearest, _ = locate(curve.frequency_hz, frequency)
                near, index = curve.band(slice(max(nearest - 1, 0), nearest + 2)).including(
                    frequency
                )
                rows.append(near.values[index])
            values = interpolate(self.curve.settings, np.array(rows), settings[None])[:, 0]
            missing = np.isnan(values).any(0)
            if not self.controls.continuous:
                missing |= ~np.isin(settings, self.curve.settings)
            if missing.any():
                raise InputError(f"it does not cover the settings {listing(settings[missing])}")
        return np.asarray(values / np.sqrt(power(values).mean(1, keepdims=True)))


def mean_shape(values: Complexes) -> Complexes:
    """The curve (..., K) that the rows of (..., N, K) share, each with a gain of its own."""
    known = ~np.isnan(values)
    whole = known.all()
    if not whole:
        values = np.where(known, values, 0)
    counts = values.shape[-2] if whole else known.sum(-2)
    score = known.sum(-1) if not whole else np.abs(values[..., 0] - values[..., -1])
    start = np.argsort(score, axis=-1)[..., [score.shape[-1] // 2 if whole else -1], None]
    shape = np.take_along_axis(values, start, -2)[..., 0, :]
    for _ in range(3):
        turn = unit(values @ shape.conj()[..., None]).conj()
        shape = ratio((np.swapaxes(turn, -1, -2) @ values)[..., 0, :], counts)
    return shape


def gains(values: Complexes, shape: Complexes) -> Complexes:
    """Least-squares factors (..., N, 1) from `shape` to each row, skipping what is NaN."""
    product = values * shape.conj()
    weight = np.where(np.isnan(product), 0, power(shape)).sum(-1, keepdims=True)
    return ratio(np.nansum(product, -1, keepdims=True), weight)


def nearest_columns(settings: Reals, at: Reals) -> Indices:
    return np.searchsorted((settings[1:] + settings[:-1]) / 2, at)


def interpolate(settings: Reals, values: Complexes, at: Reals, smooth: bool = True) -> Complexes:
    """Values (F, N, K) at each element's own settings (N, B); NaN where none can be had.

    Magnitude and phase follow shape-preserving cubics through the four nearest settings, so they
    never overshoot. Only those four are touched, however large the run.
    """
    element, count = np.arange(len(at))[:, None], len(settings)
    nearest = nearest_columns(settings, at)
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
