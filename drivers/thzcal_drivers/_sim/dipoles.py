"""Coupled dipoles along x over a perfect ground, by the induced-EMF method.

Each dipole of half-length l carries I sin k(l - |s|) / sin kl. Its field along a parallel line is
three spherical waves, from its ends and its middle, so the impedance between two dipoles is

    Z = j (eta / 4 pi) / sin^2 kl  integral (G_end1 + G_end2 - 2 cos kl G_middle) sin k(l - |s|) ds

with G = e^{-jkR} / R. The ground adds a reversed image. Every port has the load that matches a
lone dipole at each frequency, so port waves w drive the currents (Z + Z_load)^-1 w.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, batches
from thzcal._base.exceptions import InputError
from thzcal._base.units import SPEED_OF_LIGHT_M_S

LENGTH_WAVELENGTHS = 0.44
HEIGHT_WAVELENGTHS = 0.2
_CLEARANCE_WAVELENGTHS = 0.02
_MOST_ELEMENTS = 1024  # a dense matrix is inverted at every frequency
_ETA_OVER_4_PI_OHM = 29.98
_NODES_PER_ARM = 12


class CoupledDipoles:
    def __init__(self, positions_m: Reals, centre_hz: float) -> None:
        self._positions_m, self._centre_hz = positions_m, centre_hz
        wavelength_m = SPEED_OF_LIGHT_M_S / centre_hz
        self._arm_m = LENGTH_WAVELENGTHS * wavelength_m / 2
        self._height_m = HEIGHT_WAVELENGTHS * wavelength_m
        if len(positions_m) > _MOST_ELEMENTS or np.ptp(positions_m[:, 2]) > 1e-6 * wavelength_m:
            raise InputError(
                f"simulation.antenna: dipoles need a flat array of at most {_MOST_ELEMENTS:,}"
            )
        apart = np.abs(positions_m[:, None, :2] - positions_m[:, :2]) / wavelength_m
        room = np.array([LENGTH_WAVELENGTHS, 0]) + _CLEARANCE_WAVELENGTHS
        if (apart < room).all(-1).sum() > len(positions_m):
            raise InputError(
                f"simulation.antenna: dipoles {LENGTH_WAVELENGTHS} wavelengths long would touch"
            )
        # A lattice has few distinct separations. The first is zero.
        distinct, which = np.unique(apart.round(9) @ [1, 1j], return_inverse=True)
        self._apart_m, self._which = distinct * wavelength_m, which.reshape(apart.shape[:2])

    def impedance_ohm(self, frequency_hz: float) -> Complexes:
        """(N, N), without a lone dipole's reactance, which its load cancels."""
        k = _wavenumber(frequency_hz)
        along_m, across_m = self._apart_m.real, self._apart_m.imag
        to_image_m = np.hypot(across_m, 2 * self._height_m)
        distinct = np.concatenate(
            [
                self._between(k, along_m[part], across_m[part])
                - self._between(k, along_m[part], to_image_m[part])
                for part in batches(len(along_m), 2 * _NODES_PER_ARM)
            ]
        )
        distinct[0] = distinct[0].real
        return np.asarray(distinct[self._which])

    def currents(self, frequency_hz: float) -> Complexes:
        """(dipoles, ports), against the current of a lone dipole."""
        impedance = self.impedance_ohm(frequency_hz)
        load = impedance[0, 0].real
        return np.asarray(2 * load * np.linalg.inv(impedance + load * np.eye(len(impedance))))

    def lone_field(self, frequency_hz: float, directions: Reals) -> Reals:
        """Of one dipole and its image toward unit vectors (..., 3). Its gain is 120 ohm F^2 / R."""
        k = _wavenumber(frequency_hz)
        kl, along = k * self._arm_m, directions[..., 0]
        across = np.sqrt(np.maximum(1 - along**2, 1e-12))
        dipole = (np.cos(kl * along) - np.cos(kl)) / (across * np.sin(kl))
        return np.asarray(dipole * 2 * np.sin(k * self._height_m * directions[..., 2].clip(0)))

    def seen(self, frequency_hz: float, directions: Reals, paths: Complexes) -> Complexes:
        """What a probe reads of each port (N), given each dipole's direction and path to it.

        A lone dipole would read one at broadside, at the centre frequency.
        """
        usual = self.lone_field(self._centre_hz, np.array([0, 0, 1.0]))
        each = paths * self.lone_field(frequency_hz, directions) / usual
        return np.asarray(each @ self.currents(frequency_hz))

    def directivity(self, weights: Complexes, frequency_hz: float, direction: Reals) -> Reals:
        """For port waves (..., N), toward a unit vector. The power radiated is I^H Re(Z) I / 2."""
        currents = weights @ self.currents(frequency_hz).T
        paths = np.exp(1j * _wavenumber(frequency_hz) * self._positions_m @ direction)
        field = self.lone_field(frequency_hz, direction) * (currents @ paths)
        radiated = np.vecdot(currents, currents @ self.impedance_ohm(frequency_hz).real).real
        return np.asarray(4 * _ETA_OVER_4_PI_OHM * np.abs(field) ** 2 / radiated)

    def _between(self, k: float, along_m: Reals, across_m: Reals) -> Complexes:
        """The integral above, by Gauss's rule on each arm."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_ARM)
        arm_m = self._arm_m
        s = np.concatenate([nodes - 1, nodes + 1]) * arm_m / 2
        current = np.tile(weights, 2) * arm_m / 2 * np.sin(k * (arm_m - np.abs(s)))

        def wave(source_m: float) -> Complexes:
            way_m = np.hypot(along_m[:, None] + s - source_m, across_m[:, None])
            return np.asarray(np.exp(-1j * k * way_m) / way_m)

        field = wave(arm_m) + wave(-arm_m) - 2 * np.cos(k * arm_m) * wave(0)
        return np.asarray(1j * _ETA_OVER_4_PI_OHM / np.sin(k * arm_m) ** 2 * (field @ current))


def _wavenumber(frequency_hz: float) -> float:
    return 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S
