"""Element power patterns p, and the overlap K(d) = <p e^{jk d.u}> / <p> of two elements.

SciPy is imported where it is needed: isotropic predictions start faster without it.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from thzcal._base.arrays import Complexes, Reals, batches, phasor


class Element(Protocol):
    def gain(self, directions: Reals) -> Reals:
        """The element's own directivity toward unit vectors (..., 3)."""

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        """K for separations given in radians of path. Only isotropic elements may differ in z."""


@dataclass(frozen=True)
class Isotropic:
    def gain(self, directions: Reals) -> Reals:
        return np.ones(directions.shape[:-1])

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        kr = np.maximum(np.sqrt(kx**2 + ky**2 + kz**2), 1e-20)
        return np.asarray(np.sin(kr) / kr)


@dataclass(frozen=True)
class Cosine:
    """Power cos^q(theta) over the front half."""

    exponent: float

    def gain(self, directions: Reals) -> Reals:
        return np.asarray(2 * (self.exponent + 1) * directions[..., 2].clip(0) ** self.exponent)

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        from scipy.special import jv

        order = (self.exponent + 1) / 2  # Sonine's first finite integral
        kr = np.hypot(kx, ky)
        apart = np.maximum(kr, 1e-4)
        overlap = math.gamma(order + 1) * (2 / apart) ** order * jv(order, apart)
        return np.where(kr < 1e-4, 1.0, overlap)


class Tabulated:
    """Power (theta, phi), linear between samples and zero past the last theta.

    `theta_rad` rises from zero. `phi_rad` lies in [0, 2 pi); with one entry the pattern is the
    same all round.
    """

    _PHI_NODES = 720
    _SPLINE_STEP_RAD = 0.25
    _SAME_RAD = 1e-6

    def __init__(self, theta_rad: Reals, phi_rad: Reals, power: Reals) -> None:
        self.theta_rad, self.phi_rad, self.power = theta_rad, phi_rad, power
        phi = np.linspace(0, 2 * np.pi, self._PHI_NODES, endpoint=False)
        self._rings = np.array([np.interp(phi, phi_rad, row, period=2 * np.pi) for row in power])
        harmonics = np.fft.rfft(self._rings) / self._PHI_NODES
        strength = np.abs(harmonics).max(0)
        self._orders = np.flatnonzero(strength >= 1e-4 * strength[0])
        self._harmonics = harmonics[:, self._orders]
        self._mean = float(self._quadrature(0.0)[1][:, 0].real.sum())
        self._reach = 0.0
        self._spline: Any = None

    def gain(self, directions: Reals) -> Reals:
        from scipy.ndimage import map_coordinates

        theta = np.arccos(directions[..., 2].clip(-1, 1)).ravel()
        phi = np.arctan2(directions[..., 1], directions[..., 0]).ravel()
        at = [
            np.interp(theta, self.theta_rad, np.arange(len(self.theta_rad))),
            phi / (2 * np.pi) * self._PHI_NODES,
        ]
        power = map_coordinates(self._rings, at, order=1, mode="grid-wrap")
        power[theta > self.theta_rad[-1] + self._SAME_RAD] = 0
        return np.asarray(power / self._mean).reshape(directions.shape[:-1])

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        kr, azimuth = np.hypot(kx, ky), np.arctan2(ky, kx)
        if self._spline is None or kr.max() > self._reach:
            self._tabulate(1.2 * float(kr.max()) + 2)
        total = np.zeros(kr.shape, complex if self._orders[-1] else float)
        for spline, order in zip(self._spline, self._orders, strict=True):
            if order:  # Jacobi-Anger: one Bessel term for each harmonic of the pattern in phi
                total += 2 * 1j ** int(order) * (spline(kr) * phasor(order * azimuth)).real
            else:
                total += spline(kr).real
        return total

    def _quadrature(self, reach: float) -> tuple[Reals, Complexes]:
        """Gauss nodes inside every sample interval, and the harmonics times their weights."""
        widths = np.diff(self.theta_rad)
        nodes, weights = np.polynomial.legendre.leggauss(3 + int(reach * widths.max() / 2))
        along = ((nodes + 1) / 2)[:, None]
        theta = self.theta_rad[:-1] + along * widths
        below, above = self._harmonics[:-1], self._harmonics[1:]
        harmonics = below + along[..., None] * (above - below)
        weighted = harmonics * (weights[:, None] * widths * np.sin(theta) / 4)[..., None]
        return theta.ravel(), weighted.reshape(theta.size, -1)

    def _tabulate(self, reach: float) -> None:
        from scipy.interpolate import make_interp_spline
        from scipy.special import j0, jv

        theta, weighted = self._quadrature(reach)
        kr = np.arange(0, reach + 1, self._SPLINE_STEP_RAD)
        table = np.empty((len(self._orders), kr.size), complex)
        for part in batches(kr.size, theta.size):
            argument = kr[part, None] * np.sin(theta)
            for index, order in enumerate(self._orders):
                bessel = jv(order, argument) if order else j0(argument)
                table[index, part] = bessel @ weighted[:, index]
        self._spline = [make_interp_spline(kr, row / self._mean, k=5) for row in table]
        self._reach = reach
