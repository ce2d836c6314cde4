"""Drift and noise, from the repeated reference readings.

Drift is a gain common to the whole array. In reading t, at the frequency f, it is

    exp(A_t + B_t u),        u = (f - mean f) / (width of the sweep),

with A and B complex. Each of their four real parts is smoothed along the run as a line plus a
random walk (random_walk.py): a steady bench is smoothed hard, and a wandering one is followed.

Shapes: J references, F frequencies. A row is a reading's place in the run's log.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thzcal._base.arrays import (
    Complexes,
    Indices,
    Mask,
    Reals,
    batches,
    power,
    quick_angle,
    ratio,
    row_power,
    unit,
)
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._methods.random_walk import Smoothed, smooth

_FEWEST_CHANGES = 5  # to say what a usual change is
# Changes of the log gain, in radians or nepers, that are too small to be worth acting on.
_LEAST_OUTLIER, _LEAST_JUMP = 0.02, 0.1
_TOO_WEAK = 0.35  # relative scatter past which a reference would add more than it removes
_MEAN_SQUARE_OF_U = 1 / 12  # u is uniform over a width of one
_SLIGHT_SLOPE = 0.01
_VALUES_AT_ONCE = 30_000  # they stay in the processor's cache
_TINY_GAIN = 1e-12  # keeps the logarithm of an empty reading finite

# Neighbouring second differences have correlations -2/3 and 1/6, so many of them are worth
# 1 / (1 + 2 (4/9 + 1/36)) = 0.51 each. A few are worth more.
_DOF_PER_SECOND_DIFFERENCE = 0.55


@dataclass(frozen=True, eq=False)
class ReadingNoise:
    """Variances (F) of one reading along and across the reference, and that state's power."""

    radial: Reals
    tangential: Reals
    reference_power: Reals
    dof: float


@dataclass(frozen=True, eq=False)
class Drift:
    log_gain: Complexes
    """(readings, 2): the logarithm of the gain at mid band, and its slope over `abscissa`."""
    abscissa: Reals
    """u, (F)."""
    unsure: Mask
    """Readings that lie between two references with a jump between them."""
    reference_rows: Indices
    reference_log: Complexes
    """A as each reference showed it, before smoothing."""
    error_variance: tuple[float, float] = (0.0, 0.0)
    """What is left after removal: relative amplitude, and phase."""
    noise: ReadingNoise | None = None
    tracked: bool = False

    @cached_property
    def _series(self) -> Complexes:
        """(readings, 3): exp(-A - B u) as the factors of 1, u and u^2."""
        gain, slope = np.exp(-self.log_gain[:, 0]), -self.log_gain[:, 1]
        return np.stack([gain, gain * slope, gain * slope**2 / 2], 1)

    def remove(
        self, values: Complexes, rows: Indices, band: slice = slice(None), precision: type = complex
    ) -> Complexes:
        """values[rows, band] exp(-A - B u). Either way to the exponential is good to 1e-7."""
        u, values = self.abscissa[band], values[:, band]
        if not self.tracked:
            return np.asarray(values[rows], precision)
        series: Complexes = self._series[rows].astype(precision, copy=False)
        powers: Complexes = np.stack([u**0, u, u**2], dtype=precision)
        slope = -self.log_gain[rows, 1]
        is_slight = np.abs(slope) < _SLIGHT_SLOPE
        removed: Complexes = np.empty((len(rows), values.shape[1]), precision)
        for part in batches(len(rows), values.shape[1], _VALUES_AT_ONCE):
            some = removed[part]
            some[:] = values[rows[part]]
            if is_slight[part].all():
                some *= series[part] @ powers
            else:
                some *= series[part, :1] * _tilt(slope[part], u)
        return removed

    def reading_variance(self, reading_power: Reals) -> Reals:
        """The variance (F) of a reading of this power, once the drift is removed.

        Additive noise is circular, so it is at most twice the references' radial variance. What
        they scatter beyond that is phase jitter, which grows with the power, as drift does.
        """
        assert self.noise
        total = self.noise.radial + self.noise.tangential
        additive = np.minimum(2 * self.noise.radial, total)
        jitter = (total - additive) * ratio(reading_power, self.noise.reference_power)
        return np.asarray(additive + jitter + sum(self.error_variance) * reading_power)

    def largest_reading_variance(self, reading_power: Reals) -> Reals:
        """The same, were the noise all additive or all proportional, whichever gives more."""
        assert self.noise
        total = self.noise.radial + self.noise.tangential
        scale = np.maximum(ratio(reading_power, self.noise.reference_power), 1)
        return np.asarray(total * scale + sum(self.error_variance) * reading_power)


def _tilt(slope: Complexes, u: Reals) -> Complexes:
    """exp(slope u) in single precision, (R, F)."""
    turn, log_swell = (
        np.outer(x.astype(np.float32), u.astype(np.float32)) for x in (slope.imag, slope.real)
    )
    tilt, swell = np.empty(turn.shape, np.complex64), np.exp(log_swell)
    tilt.real, tilt.imag = swell * np.cos(turn), swell * np.sin(turn)
    return tilt


def track(references: Complexes, rows: Indices, segment: Indices, frequency_hz: Reals) -> Drift:
    """`references` (J, F) were taken at `rows` of a log whose readings lie in `segment`.

    The gain is one at the first reference.
    """
    abscissa = ratio(frequency_hz - frequency_hz.mean(), np.ptp(frequency_hz))
    if len(rows) < 2 or not row_power(references).all():
        return untracked(len(segment), abscissa, None)
    series = log_gains(references, abscissa)
    kept = ~outlying_references(series[:, 0], segment[rows], np.diff(rows))
    if not kept.all():
        references, rows, series = references[kept], rows[kept], series[kept]
    series[:, 0] = series[:, 0].real + 1j * np.unwrap(series[:, 0].imag)

    same_segment = np.diff(segment[rows]) == 0
    changes = np.abs(np.diff(series[:, 0]))
    jumps = changes > largest_usual_change(changes, same_segment, np.diff(rows), _LEAST_JUMP)
    joined = same_segment & ~jumps
    noise = reading_noise(references, rows, joined)
    if joined.any() and same_segment.all() and np.median(changes[joined]) > _TOO_WEAK:
        return untracked(len(segment), abscissa, noise)

    fits = [smooth(part, rows, joined) for part in np.ascontiguousarray(series).view(float).T]
    log_gain = _at_every_reading(fits, rows, segment)
    unsure = np.zeros(len(segment), bool)
    for gap in np.flatnonzero(same_segment & jumps):
        unsure[rows[gap] + 1 : rows[gap + 1]] = True
    amplitude, phase, amplitude_slope, phase_slope = (fit.error_variance for fit in fits)
    origin = log_gain[rows[0]]
    return Drift(
        log_gain=log_gain - origin,
        abscissa=abscissa,
        unsure=unsure,
        reference_rows=rows,
        reference_log=series[:, 0] - origin[0],
        error_variance=(
            amplitude + amplitude_slope * _MEAN_SQUARE_OF_U,
            phase + phase_slope * _MEAN_SQUARE_OF_U,
        ),
        noise=noise,
        tracked=True,
    )


def untracked(readings: int, abscissa: Reals, noise: ReadingNoise | None) -> Drift:
    return Drift(
        log_gain=np.zeros((readings, 2), complex),
        abscissa=abscissa,
        unsure=np.zeros(readings, bool),
        reference_rows=np.zeros(0, int),
        reference_log=np.zeros(0, complex),
        noise=noise,
    )


def _at_every_reading(fits: list[Smoothed], rows: Indices, segment: Indices) -> Complexes:
    """A and B (readings, 2) from the fits of their four parts, linearly between references.

    Before a segment's first reference, and after its last, the fitted slope is carried on.
    """
    row = np.arange(len(segment))
    first = np.searchsorted(segment[rows], segment, "left").clip(0, len(rows) - 1)
    last = (np.searchsorted(segment[rows], segment, "right") - 1).clip(first)
    inside = row.clip(rows[first], rows[last])
    parts = [np.interp(inside, rows, fit.values) + fit.slope * (row - inside) for fit in fits]
    return np.stack(parts, 1).view(complex)


def log_gains(references: Complexes, abscissa: Reals) -> Complexes:
    """A and B (J, 2) of each reference y against their common shape S (F).

    The least-squares gain is g = sum y S* / sum |S|^2, and belongs to the power's centre in u.
    B is the slope of y / (g S) over u, in magnitude and in phase, weighted by |S|^2.
    """
    shape = references[np.argsort(row_power(references))[len(references) // 2]]
    for _ in range(2):  # from one typical reference to the mean of all, turned into step
        gain = references @ shape.conj() / power(shape).sum()
        shape = unit(gain).conj() @ references / len(gain)
    shape_power = power(shape).sum()
    gain = references @ shape.conj() / shape_power
    gain = np.where(gain == 0, _TINY_GAIN, gain)
    weights = power(shape) / shape_power
    centre = weights @ abscissa
    lever = abscissa - centre
    moment = np.empty(len(gain), complex)
    for part in batches(len(gain), len(shape), _VALUES_AT_ONCE):
        rest = references[part] * shape.conj() * (1 / gain[part, None])  # |S|^2 y / (g S)
        in_phase = quick_angle(rest) @ (weights * lever)
        moment[part] = np.abs(rest) @ lever / shape_power + 1j * in_phase
    slope = ratio(moment, weights @ lever**2)
    return np.stack([np.log(gain) - slope * centre, slope], 1)


def largest_usual_change(changes: Reals, joined: Mask, spacing: Indices, least: float) -> float:
    """The limit on |change of A| from one reference to the next, and at least `least`.

    Back-to-back references say little about how far spaced ones may drift, so the spaced ones'
    median counts if it is the larger. Drift may lie all in phase, so a change is one real variable.
    """
    count = int(joined.sum())
    if count < _FEWEST_CHANGES:
        return np.inf
    groups = (changes[joined], changes[joined & (spacing > 1)])
    median = max(float(np.median(group)) for group in groups if group.size)
    variance = median**2 / MEDIAN_OF_SQUARE
    return max(least, float(np.sqrt(outlier_ratio(count, 1, median_dof(count)) * variance)))


def outlying_references(series: Complexes, segment: Indices, spacing: Indices) -> Mask:
    """Which of the log gains (J) lie far from both of their neighbours, where those two agree."""

    def distance(a: Complexes, b: Complexes) -> Reals:
        """Whole turns aside."""
        return np.asarray(np.abs(np.log(np.exp(a - b))))

    joined = np.diff(segment) == 0
    changes = distance(series[1:], series[:-1])
    far = joined & (changes > largest_usual_change(changes, joined, spacing, _LEAST_OUTLIER))
    agree = distance(series[2:], series[:-2]) < np.minimum(changes[1:], changes[:-1]) / 2
    outlying = np.r_[False, far[1:] & far[:-1] & agree, False]
    # At the ends of a segment, an outlier and a jump can only be told apart back to back.
    opens, closes = np.r_[True, ~joined], np.r_[~joined, True]
    sudden, steady = far & (spacing == 1), joined & ~far
    outlying[:-2] |= opens[:-2] & sudden[:-1] & steady[1:]
    outlying[2:] |= closes[2:] & sudden[1:] & steady[:-1]
    return np.asarray(outlying)


def reading_noise(references: Complexes, rows: Indices, joined: Mask) -> ReadingNoise | None:
    """From each reference's distance to the line between its neighbours, which steady drift spares.

    At the share w of the way between them, that distance is y_j - (1 - w) y_(j-1) - w y_(j+1),
    and has 1 + w^2 + (1 - w)^2 times the variance of one reading.
    """
    is_between = joined[1:] & joined[:-1]
    if (count := int(is_between.sum())) < 2:
        return None
    along = ((rows[1:-1] - rows[:-2]) / (rows[2:] - rows[:-2]))[:, None]
    share = is_between / (1 + along**2 + (1 - along) ** 2)[:, 0] / count

    def off_the_line(values: Complexes, part: slice) -> Complexes:
        return np.asarray(values[1:-1] - values[:-2] - along[part] * (values[2:] - values[:-2]))

    radial, tangential = np.zeros((2, references.shape[1]))
    for part in batches(len(share), references.shape[1], _VALUES_AT_ONCE):
        some = references[part.start : part.stop + 2]
        facing = (some[:-2] + some[1:-1] + some[2:]).conj()
        tangential += share[part] @ ratio(
            (off_the_line(some, part) * facing).imag ** 2, power(facing)
        )
        # Magnitudes, since a chord of a turning phasor falls short of it.
        radial += share[part] @ off_the_line(np.abs(some), part) ** 2
    return ReadingNoise(
        radial=radial,
        tangential=tangential,
        reference_power=row_power(references.T) / len(references),
        dof=max(1.0, _DOF_PER_SECOND_DIFFERENCE * count),
    )
