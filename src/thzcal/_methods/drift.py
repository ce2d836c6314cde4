"""Drift and noise, from the repeated reference readings.

Drift is a gain common to the whole array, linear in frequency in its logarithm. Along the run it
is a straight line plus a random walk, whose strength against the noise is found by likelihood: a
steady bench is smoothed hard, and a wandering one is followed closely.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio, unit

_WALK_TO_NOISE = np.logspace(-5, 2, 15)
_OUTLIER = 6.0
_LEAST_WILD, _LEAST_JUMP = 0.02, 0.1
_TOO_WEAK = 0.35  # relative scatter past which a reference would add more than it removes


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
    unsure: Mask
    """Readings that lie between two references with a jump between them."""
    reference_rows: Indices
    reference_log: Complexes
    error_variance: tuple[float, float] = (0.0, 0.0)
    """What is left after removal: relative amplitude, and phase."""
    noise: ReadingNoise | None = None
    tracked: bool = False

    @cached_property
    def _undoing(self) -> Complexes:
        return np.asarray(np.exp(-self.log_gain[:, 0]))

    def remove(self, values: Complexes, rows: Indices, band: slice = slice(None)) -> Complexes:
        taken = values[rows, band]
        if not self.tracked:
            return taken
        slope = self.log_gain[rows, 1]
        if not slope.any():
            return np.asarray(taken * self._undoing[rows, None])
        # Single precision is good to 1e-7 here, and several times as fast.
        x = -self.abscissa[band].astype(np.float32)
        turn = np.outer(x, slope.imag.astype(np.float32))
        swell = np.exp(np.outer(x, slope.real.astype(np.float32)))
        tilt = np.empty(turn.shape, np.complex64)
        tilt.real, tilt.imag = swell * np.cos(turn), swell * np.sin(turn)
        tilt *= self._undoing[rows].astype(np.complex64)
        taken *= tilt.T
        return taken


def track(references: Complexes, rows: Indices, segment: Indices, frequency_hz: Reals) -> Drift:
    """`references` (J, F) were taken at `rows` of a log whose readings lie in `segment`."""
    abscissa = ratio(frequency_hz - frequency_hz.mean(), np.ptp(frequency_hz))
    log_gain, unsure = np.zeros((len(segment), 2), complex), np.zeros(len(segment), bool)
    if len(rows) < 2 or not power(references).sum(1).all():
        return Drift(log_gain, abscissa, unsure, rows[:0], np.zeros(0, complex))
    series = _log_gains(references, abscissa)
    kept = ~_wild(series[:, 0], segment[rows], np.diff(rows))
    references, rows, series = references[kept], rows[kept], series[kept]
    series[:, 0] = series[:, 0].real + 1j * np.unwrap(series[:, 0].imag)
    apart = np.diff(segment[rows]) != 0
    changes = np.abs(np.diff(series[:, 0]))
    jumps = ~apart & (changes > _threshold(changes, ~apart, np.diff(rows), _LEAST_JUMP))
    joined = ~(apart | jumps)
    noise = _noise(references, rows, joined)
    if joined.any() and not apart.any() and np.median(changes[joined]) > _TOO_WEAK:
        return Drift(log_gain, abscissa, unsure, rows[:0], np.zeros(0, complex), noise=noise)
    parts = np.ascontiguousarray(series).view(float)
    fits = [_smooth(parts[:, part], rows, joined) for part in range(4)]
    # A reading before a segment's first reference, or after its last, stays with that segment.
    place = np.arange(len(segment))
    first = np.searchsorted(segment[rows], segment, "left").clip(0, len(rows) - 1)
    last = (np.searchsorted(segment[rows], segment, "right") - 1).clip(first)
    held = place.clip(rows[first], rows[last])
    for part, (smooth, slope, _) in enumerate(fits):
        log_gain.view(float)[:, part] = np.interp(held, rows, smooth) + slope * (place - held)
    for gap in np.flatnonzero(jumps):
        unsure[rows[gap] + 1 : rows[gap + 1]] = True
    origin = log_gain[rows[0]].copy()
    errors = (fits[0][2] + fits[2][2] / 12, fits[1][2] + fits[3][2] / 12)
    seen = series[:, 0] - origin[0]
    return Drift(log_gain - origin, abscissa, unsure, rows, seen, errors, noise, True)


def _log_gains(references: Complexes, abscissa: Reals) -> Complexes:
    """(J, 2): each reference against their common shape, as offset and slope over frequency."""
    shape = references[np.argsort(power(references).sum(1))[len(references) // 2]]
    for _ in range(2):
        gain = references @ shape.conj() / power(shape).sum()
        shape = (references * unit(gain).conj()[:, None]).mean(0)
    weights = power(shape) / power(shape).sum()
    centre = weights @ abscissa
    lever = abscissa - centre
    gain = references @ shape.conj() / power(shape).sum()
    gain = np.where(gain == 0, 1e-12, gain)
    rest = references * shape.conj() / gain[:, None]
    tilt = (np.abs(rest) / power(shape).sum() + 1j * np.angle(rest) * weights) @ lever
    slope = ratio(tilt, weights @ lever**2) * (len(abscissa) > 1)
    return np.stack([np.log(gain) - slope * centre, slope], 1)


def _threshold(changes: Reals, joined: Mask, spacing: Indices, least: float) -> float:
    """Back-to-back references say little about how far spaced ones may drift."""
    if joined.sum() < 5:
        return np.inf
    groups = (changes[joined], changes[joined & (spacing > 1)])
    return max(least, *(_OUTLIER * float(np.median(group)) for group in groups if group.size))


def _wild(series: Complexes, segment: Indices, spacing: Indices) -> Mask:
    """References far from both of their neighbours, where those two agree."""

    def distance(a: Complexes, b: Complexes) -> Reals:
        return np.asarray(np.abs(np.log(np.exp(a - b))))

    joined = np.diff(segment) == 0
    changes = distance(series[1:], series[:-1])
    limit = _threshold(changes, joined, spacing, _LEAST_WILD)
    far = joined & (changes > limit)
    agree = distance(series[2:], series[:-2]) < np.minimum(changes[1:], changes[:-1]) / 2
    wild = np.r_[False, far[1:] & far[:-1] & agree, False]
    # At the ends of a segment, a wild reference and a jump can only be told apart back to back.
    close, steady = far & (spacing == 1), joined & ~far
    wild[:-2] |= np.r_[True, ~joined][:-2] & close[:-1] & steady[1:]
    wild[2:] |= np.r_[~joined, True][2:] & close[1:] & steady[:-1]
    return np.asarray(wild)


def _noise(references: Complexes, rows: Indices, joined: Mask) -> ReadingNoise | None:
    """From each reference's distance to the line between its neighbours."""
    middle = np.flatnonzero(joined[1:] & joined[:-1]) + 1
    if middle.size < 2:
        return None
    along = ((rows[middle] - rows[middle - 1]) / (rows[middle + 1] - rows[middle - 1]))[:, None]
    before, here, after = (references[middle + shift] for shift in (-1, 0, 1))
    facing = unit(before + here + after).conj()
    across = (here - (1 - along) * before - along * after) * facing
    # Magnitudes, since a chord of a turning phasor falls short of it.
    outward = np.abs(here) - (1 - along) * np.abs(before) - along * np.abs(after)
    spread = 1 + along**2 + (1 - along) ** 2
    radial, tangential = ((part**2 / spread).mean(0) for part in (outward, across.imag))
    return ReadingNoise(radial, tangential, power(references).mean(0), max(1.0, 0.55 * middle.size))


def _smooth(series: Reals, rows: Indices, joined: Mask) -> tuple[Reals, float, float]:
    """The smoothed series, its slope per reading, and the variance of its error."""
    if joined.sum() < 2 or not np.diff(series)[joined].any():
        return series, 0.0, 0.0
    at = np.flatnonzero(joined)
    change, spacing = np.diff(series)[at], np.diff(rows)[at].astype(float)
    coupling = np.r_[0.0, -1.0 * (np.diff(at) == 1)]
    fits = []
    for walk in _WALK_TO_NOISE:
        factor = cholesky_banded(np.stack([coupling, 2 + walk * spacing / spacing.mean()]))
        pull, lever = cho_solve_banded((factor, False), np.stack([change, spacing], 1)).T
        slope = (spacing @ pull) / (spacing @ lever)
        noise = max((change - slope * spacing) @ (pull - slope * lever) / (at.size - 1), 1e-300)
        cost = (at.size - 1) * np.log(noise) + 2 * np.log(factor[1]).sum() + np.log(spacing @ lever)
        slope *= max(0.0, 1 - float(ratio(noise / (spacing @ lever), slope**2)))  # keep it if real
        fits.append((cost, walk, noise, slope, pull - slope * lever))
    _, walk, noise, slope, pull = min(fits, key=lambda fit: fit[0])
    smooth = series.copy()
    smooth[at] += pull
    smooth[at + 1] -= pull
    pieces = 1 + (~joined).sum()
    share = max(pieces / len(series), walk / np.sqrt(walk**2 + 4 * walk))
    return smooth, float(slope), float(noise * share)
