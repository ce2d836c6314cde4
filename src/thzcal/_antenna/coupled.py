"""Antennas whose elements couple in a way that is not known.

An array with scattering matrix S and no loss of its own radiates all that does not come back out
of its ports: K = 1 - S^H S. So the better it is matched, the nearer K is to the identity, whatever
its elements' patterns. What these models leave out is allowed for in `_verdict/coupling.py`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from thzcal._antenna.elements import Element
from thzcal._antenna.geometry import Geometry, wavenumber
from thzcal._base.arrays import Complexes, Reals, batches, known_mean, power, ratio

STATED_SHARE = 0.3
"""Of a stated pattern's kernel, in the one that tables are made on. It is empirical."""
_RIPPLE_SHARE = 0.5  # did better on full-wave arrays than none or all
_MOST_RIPPLE_DB = 3.0  # a greater difference in level is the element's own
_SAME_PLACE_RAD = 1e-9
_MOST_SAMPLED = 1000  # elements, which is plenty for a median
_LEAST_PROJECTION = 0.1  # an array of finite size still radiates along its own plane
_LARGEST_CELL_WAVELENGTHS = 1.0  # an element that fills more is a horn or a lens, and is known


@dataclass(frozen=True)
class Unknown:
    """K is the identity, so the loss is 1 - |sum w_n e^{jk r_n.u}|^2 / (N sum |w_n|^2).

    That is one less the aperture efficiency, and no search can game it. A loss does not depend on
    `gain`, which serves only figures in dBi and plots of the pattern.
    """

    cell_gain: float
    """4 pi A / lambda^2, for the area A that each element is taken to fill."""

    ASSUMPTION = "if each element fills its cell of the aperture"
    """To stand beside any figure in dBi."""

    @classmethod
    def filling(cls, geometry: Geometry, frequency_hz: float) -> Self:
        """The aperture's own gain. A line, or listed positions, get square cells."""
        wavelength_m = 2 * math.pi / wavenumber(frequency_hz)
        sides = np.minimum(np.array(pitches_m(geometry)) / wavelength_m, _LARGEST_CELL_WAVELENGTHS)
        return cls(4 * math.pi * float(sides.prod()))

    def gain(self, directions: Reals) -> Reals:
        return np.asarray(self.cell_gain * np.maximum(directions[..., 2], _LEAST_PROJECTION))

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        return _identity(kx, ky, kz)


@dataclass(frozen=True)
class Coupled:
    """Elements that have the pattern `mean` on average. The loss is judged on its kernel."""

    mean: Element

    def gain(self, directions: Reals) -> Reals:
        return self.mean.gain(directions)

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        return self.mean.overlap(kx, ky, kz)


@dataclass(frozen=True)
class Hedged(Coupled):
    """What tables for `Coupled` elements are made on: K = s K_mean + (1 - s) 1.

    On K_mean alone a search cancels power that only uncoupled elements would radiate.
    """

    def overlap(self, kx: Reals, ky: Reals, kz: Reals) -> Complexes:
        stated = self.mean.overlap(kx, ky, kz)
        return STATED_SHARE * stated + (1 - STATED_SHARE) * _identity(kx, ky, kz)


def without_likely_ripple(responses: Complexes) -> Complexes:
    """Responses (N, settings) with half of each element's difference in level taken out.

    The probe reads w_n g_n(u0), so an element may seem strong only because its pattern ripples
    that way. A search that evened such levels out would make the waves w_n uneven.
    """
    level = known_mean(np.abs(responses))
    most = 10 ** (_MOST_RIPPLE_DB / 20)
    relative = np.clip(ratio(level, np.median(level)), 1 / most, most)
    return np.asarray(responses / relative[:, None] ** _RIPPLE_SHARE)


def _identity(kx: Reals, ky: Reals, kz: Reals) -> Reals:
    return np.asarray(kx**2 + ky**2 + kz**2 < _SAME_PLACE_RAD**2, float)


@lru_cache(maxsize=4)  # asked for at every frequency of a sweep
def pitches_m(geometry: Geometry) -> tuple[float, float]:
    """Along x and y for a lattice. Otherwise both are the median way to the nearest neighbour."""
    positions = geometry.positions_m
    if geometry.size < 2:
        return math.inf, math.inf
    if geometry.shape and min(geometry.shape) > 1:
        diagonal = positions[geometry.shape[1] + 1] - positions[0]
        return float(diagonal[0]), float(diagonal[1])
    sample = positions[:: 1 + geometry.size // _MOST_SAMPLED]
    nearest = [
        np.partition(power(sample[part, None] - positions).sum(-1), 1)[:, 1]
        for part in batches(len(sample), geometry.size)
    ]
    pitch_m = math.sqrt(np.median(np.concatenate(nearest)))
    return pitch_m, pitch_m
