"""A vector modulator's response over the plane of z = i + jq, from a few measured pairs.

    h(z) = c + a i + b q + I(i) + Q(q) + M(z)

The plane holds feed-through, skew and imbalance. I and Q are each path's own curvature, and M is
what the two do together, such as compression. Those three are only taken to be smooth, with the
covariance C, so this is kriging (Gaussian-process regression). From values v at the measured
points, with noise of relative variance r,

    h(z) = C(z, points) G v          G = (C(points, points) + r 1)^-1

The value at point k, less what the others foretell for it, is (G v)_k / G_kk. The smoothness and r
that make those misses least are used, and the misses say how far to trust the result.
"""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar, Self

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power

FEWEST_POINTS = 4
_PLANE = 1e3  # its variance over that of the curvature: large, so the data alone decide it
_LENGTHS = (0.5, 1.0, 2.0)  # in full scales
_JOINT_SHARES = (0.03, 1.0)
_NOISES = 10.0 ** np.arange(-6, 2)
_MOST_SAMPLED = 128  # elements; ample to choose three numbers
_IN_USE = 1.1  # of full scale. Beams keep within a circle, so the corners' misses do not count


@dataclass(frozen=True, eq=False)
class IqSurface:
    points: Complexes
    length: float
    joint_share: float
    noise: float

    MOST_POINTS: ClassVar = 256
    """With more pairs than this, there are enough to choose from without a model."""

    @classmethod
    def fitting(cls, points: Complexes, values: Complexes) -> Self:
        """The one that best suits the median element of values (N, K)."""
        whole = values[~np.isnan(values).any(1)]
        if not len(whole):
            whole = cls(points, 1.0, 1.0, 1e-3).filled(values)
        sample = np.nan_to_num(whole[:: 1 + len(whole) // _MOST_SAMPLED])
        trials = [cls(points, *each) for each in product(_LENGTHS, _JOINT_SHARES, _NOISES)]
        return min(trials, key=lambda trial: float(np.median(trial.misses(sample)[0])))

    def covariance(self, a: Complexes, b: Complexes) -> Reals:
        step = (a[..., None] - b) / self.length
        along_i, along_q = np.exp(-(step.real**2) / 2), np.exp(-(step.imag**2) / 2)
        plane = 1 + (a[..., None] * b.conj()).real
        return np.asarray(_PLANE * plane + along_i + along_q + self.joint_share * along_i * along_q)

    def weights(self, at: Complexes) -> Reals:
        """(..., K): how much each measured value counts in the response at each of `at`."""
        return np.asarray(self.covariance(at, self.points) @ self._inverse(self.points))

    def misses(self, values: Complexes) -> tuple[Reals, float]:
        """The mean power (...) of the misses of values (..., K), and their gain for noise."""
        inverse = self._inverse(self.points)
        left_out = inverse / np.diag(inverse)
        inside = np.abs(self.points) <= _IN_USE
        if inside.any():
            left_out = left_out[:, inside]
        return power(values @ left_out).mean(-1), float((left_out**2).sum(0).mean())

    def filled(self, values: Complexes) -> Complexes:
        """Values (..., K) with each gap as the rest of its row foretells it, if they are enough."""
        rows = values.reshape(-1, len(self.points))
        gaps = np.isnan(rows)
        if not gaps.any():
            return values
        rows = rows.copy()
        patterns, which = np.unique(gaps, axis=0, return_inverse=True)
        for index, gap in enumerate(patterns):
            if gap.any() and (~gap).sum() >= FEWEST_POINTS:
                known, alike = self.points[~gap], np.flatnonzero(which.ravel() == index)
                weights = self.covariance(self.points[gap], known) @ self._inverse(known)
                rows[np.ix_(alike, gap)] = rows[np.ix_(alike, ~gap)] @ weights.T
        return rows.reshape(values.shape)

    def _inverse(self, points: Complexes) -> Reals:
        covariance = self.covariance(points, points) + self.noise * np.eye(len(points))
        return np.asarray(np.linalg.inv(covariance))


def planes(points: Complexes, values: Complexes) -> Complexes:
    """c, a and b (3, N) of the least-squares plane c + a i + b q through each row of (N, K)."""
    basis = np.stack([np.ones(len(points)), points.real, points.imag], 1)
    known = ~np.isnan(values)
    normal = np.einsum("nk,ka,kb->nab", known, basis, basis)
    return np.asarray(
        (np.linalg.pinv(normal) @ (np.nan_to_num(values) @ basis)[..., None])[..., 0].T
    )
