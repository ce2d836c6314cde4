"""Fields sampled on a grid in theta and phi: interpolation, and integration over the sphere.

Fields are held as Ludwig's third components, x and y, which vary smoothly through broadside.
"""

import math
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals

_REACH = 4  # samples taken on each side: a wave of 4 samples a period is followed to 2%
_LEAST_REACH = 2  # at a table's end the stencil is one-sided, and a long one would amplify noise
_SAME_RAD = 1e-6


def ludwig(e_theta: Complexes, e_phi: Complexes, phi_rad: Reals) -> Complexes:
    """(..., 2): E_x = E_theta cos(phi) - E_phi sin(phi), E_y = E_theta sin(phi) + E_phi cos(phi).

    This also holds for a negative theta, whose two unit vectors are those of phi + pi reversed.
    """
    cos, sin = np.cos(phi_rad), np.sin(phi_rad)
    return np.stack([e_theta * cos - e_phi * sin, e_theta * sin + e_phi * cos], -1)


@dataclass(frozen=True, eq=False)
class Stencil:
    """Each of M values is the sum of `weights` (M, S) times the samples at `indices` (M, S)."""

    indices: Indices
    weights: Reals

    def matrix(self, samples: int) -> Reals:
        matrix = np.zeros((len(self.indices), samples), np.float32)
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.indices), self.weights)
        return matrix


def lagrange(nodes: Reals, at: Reals) -> Stencil:
    """Polynomials through the nearest rising `nodes`: w_i = prod_j (x - x_j) / (x_i - x_j)."""
    above = np.searchsorted(nodes, at).clip(1, len(nodes) - 1)
    reach = np.minimum(above, len(nodes) - above).clip(_LEAST_REACH, _REACH)
    width = np.minimum(2 * reach, len(nodes))
    first = (above - reach).clip(0, len(nodes) - width)
    used = np.arange(2 * _REACH) < width[:, None]
    indices = np.where(used, first[:, None] + np.arange(2 * _REACH), first[:, None])
    places, weights = nodes[indices], used.astype(float)
    for j in range(2 * _REACH):
        counts = used & used[:, [j]] & (indices != indices[:, [j]])
        apart = np.where(counts, places - places[:, [j]], 1.0)
        weights *= np.where(counts, (at[:, None] - places[:, [j]]) / apart, 1.0)
    return Stencil(indices, weights)


def lagrange_round(nodes_rad: Reals, at_rad: Reals) -> Stencil:
    """The same round a circle, for nodes in [0, 2 pi)."""
    turns = 2 * np.pi * np.arange(-_REACH, _REACH + 1)
    stencil = lagrange(np.add.outer(turns, nodes_rad).ravel(), at_rad % (2 * np.pi))
    return Stencil(stencil.indices % len(nodes_rad), stencil.weights)


class Sampled:
    """Values (T, P, ...) on a grid of theta and phi. They are zero past the last theta."""

    def __init__(self, theta_rad: Reals, phi_rad: Reals, values: Complexes) -> None:
        self._phi_rad, self._shape = phi_rad, values.shape[2:]
        parts = np.ascontiguousarray(values, np.complex64).reshape(*values.shape[:2], -1)
        parts = parts.view(np.float32)
        # The grid goes on through broadside: (-theta, phi) is (theta, phi + pi).
        mirrored = np.flatnonzero(theta_rad > 0)[:_REACH][::-1]
        opposite = lagrange_round(phi_rad, phi_rad + np.pi).matrix(len(phi_rad))
        self._theta_rad = np.r_[-theta_rad[mirrored], theta_rad]
        self._parts = np.concatenate([opposite @ parts[mirrored], parts])

    def on_grid(self, theta_rad: Reals, phi_rad: Reals) -> Complexes:
        """(theta, phi, ...)."""
        rows, columns, _ = self._parts.shape
        rings = self._along_theta(theta_rad).matrix(rows) @ self._parts.reshape(rows, -1)
        around = lagrange_round(self._phi_rad, phi_rad).matrix(columns)
        parts = around @ rings.reshape(len(theta_rad), columns, -1)
        return np.asarray(parts.view(np.complex64).reshape(*parts.shape[:2], *self._shape))

    def toward(self, directions: Reals) -> Complexes:
        """(M, ...) for unit vectors (M, 3)."""
        from scipy.sparse import csr_array

        x, y, z = directions.T
        down = self._along_theta(np.arctan2(np.hypot(x, y), z))
        around = lagrange_round(self._phi_rad, np.arctan2(y, x))
        rows, columns, _ = self._parts.shape
        cells = down.indices[:, :, None] * columns + around.indices[:, None, :]
        weights = (down.weights[:, :, None] * around.weights[:, None, :]).astype(np.float32)
        starts = np.arange(len(directions) + 1) * (2 * _REACH) ** 2
        matrix = csr_array((weights.ravel(), cells.ravel(), starts), (len(x), rows * columns))
        parts = np.ascontiguousarray(matrix @ self._parts.reshape(rows * columns, -1))
        return parts.view(np.complex64).reshape(len(directions), *self._shape)

    def _along_theta(self, theta_rad: Reals) -> Stencil:
        stencil = lagrange(self._theta_rad, theta_rad)
        inside = theta_rad <= self._theta_rad[-1] + _SAME_RAD
        return Stencil(stencil.indices, stencil.weights * inside[:, None])


def quadrature(last_theta_rad: float, order: float) -> tuple[Reals, Reals, Reals]:
    """Theta (T), phi (P) and weights (T) whose sum is the integral / 4 pi, up to the last theta.

    `order` is the most radians that the integrand's phase turns for each radian of angle. Equal
    steps in phi are exact for harmonics below their count. Gauss's rule in theta converges once
    it has order x span / 4 nodes; it gets a third more, and a few to spare.
    """
    nodes, shares = np.polynomial.legendre.leggauss(math.ceil(order * last_theta_rad / 3) + 8)
    theta = (nodes + 1) * last_theta_rad / 2
    count = math.ceil(1.1 * order) + 12
    weights = shares * last_theta_rad / 2 * np.sin(theta) / (2 * count)
    return theta, 2 * np.pi * np.arange(count) / count, weights


def ring_areas(theta_rad: Reals) -> Reals:
    """The solid angle / 2 pi nearest to each theta. It weights comparisons, and is no integral."""
    edges = np.r_[0, (theta_rad[1:] + theta_rad[:-1]) / 2, theta_rad[-1]]
    return np.asarray(-np.diff(np.cos(edges)))
