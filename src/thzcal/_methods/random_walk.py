"""A noisy series smoothed as a straight line plus a random walk.

Values z_j = x_j + noise, of variance s^2, are taken d_j readings apart. Between them x moves by
slope * d_j, plus a random step of variance q s^2 d_j / mean(d). With D the matrix that takes
differences, the changes c = D z then have

    mean = slope * d,        covariance = s^2 C,        C = D D' + q diag(d / mean(d)),

and C is tridiagonal. Generalised least squares gives the slope, and restricted maximum
likelihood gives q. The noise's expected value is D' C^-1 (c - slope d), which is taken off z.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dptsv

from thzcal._base.arrays import Indices, Mask, Reals, ratio

# The values of q that are tried: from a line through hundreds of values to following each one.
WALK_TO_NOISE = np.logspace(-5, 2, 15)
_TINY = 1e-300  # keeps the logarithm of a perfect fit finite


@dataclass(frozen=True, eq=False)
class Smoothed:
    values: Reals
    slope: float = 0.0
    """For each reading."""
    error_variance: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class WalkFit:
    walk_to_noise: float
    noise_variance: float
    slope: float
    weighted_residual: Reals
    """C^-1 (c - slope d)."""
    deviance: float
    """-2 log of the restricted likelihood, less a constant."""


def smooth(series: Reals, positions: Indices, joined: Mask) -> Smoothed:
    """`series` (J) was taken at `positions`. It may jump wherever `joined` (J - 1) is false.

    Far from its ends the smoother's error variance is s^2 q / sqrt(q^2 + 4 q). It is never below
    that of each piece's plain mean.
    """
    if joined.sum() < 2 or not np.diff(series)[joined].any():
        return Smoothed(series)
    at = np.flatnonzero(joined)
    changes, spacing = np.diff(series)[at], np.diff(positions)[at].astype(float)
    fits = (fit_walk(changes, spacing, np.diff(at) == 1, walk) for walk in WALK_TO_NOISE)
    best = min(fits, key=lambda fit: fit.deviance)
    values = series.copy()
    values[at] += best.weighted_residual
    values[at + 1] -= best.weighted_residual
    walk, pieces = best.walk_to_noise, 1 + (~joined).sum()
    share = max(pieces / len(series), walk / np.sqrt(walk**2 + 4 * walk))
    return Smoothed(values, best.slope, float(best.noise_variance * share))


def fit_walk(changes: Reals, spacing: Reals, adjacent: Mask, walk_to_noise: float) -> WalkFit:
    """For n changes and one q. `adjacent` (n - 1) says which neighbours share a value.

        slope = d' C^-1 c / d' C^-1 d,        s^2 = r' C^-1 r / (n - 1),        r = c - slope d
        deviance = (n - 1) log s^2 + log det C + log d' C^-1 d

    The slope is then scaled by 1 - var(slope) / slope^2, so that mere noise leaves none.
    """
    diagonal, off_diagonal = 2 + walk_to_noise * spacing / spacing.mean(), -1.0 * adjacent
    # LAPACK's tridiagonal solver. C is positive definite, and det C is the product of the pivots.
    pivots, _, solved, _ = dptsv(diagonal, off_diagonal, np.stack([changes, spacing]).T)
    weighted, lever = solved.T
    information, spare = spacing @ lever, changes.size - 1
    slope = (spacing @ weighted) / information
    noise = max((changes - slope * spacing) @ (weighted - slope * lever) / spare, _TINY)
    deviance = spare * np.log(noise) + np.log(pivots).sum() + np.log(information)
    slope *= max(0.0, 1 - float(ratio(noise / information, slope**2)))
    return WalkFit(
        walk_to_noise=walk_to_noise,
        noise_variance=float(noise),
        slope=float(slope),
        weighted_residual=weighted - slope * lever,
        deviance=float(deviance),
    )
