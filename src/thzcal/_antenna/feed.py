"""The wave that lights a surface from outside."""

from dataclasses import dataclass, field

import numpy as np

from thzcal._antenna.elements import Element, Isotropic
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._base.arrays import Complexes, Reals, power, ratio, unit


@dataclass(frozen=True, eq=False)
class Feed:
    """At the distance d from its phase centre, a feed with the power pattern p gives a cell

        sqrt(p) e^{-jkd} / d

    A plane wave from the direction u gives e^{+jk r.u}.
    """

    distance_m: float | None = None
    """From the array's centre; None for a plane wave."""
    direction_deg: tuple[float, float] = (0.0, 0.0)
    """Where the feed lies, as seen from the array."""
    pattern: Element = field(default_factory=Isotropic)
    """About the feed's own axis, which points at the array's centre."""

    def wave(self, geometry: Geometry, frequency_hz: Reals) -> Complexes:
        """(F, N), scaled to a mean power of one."""
        return np.asarray(self.illumination(geometry) * self.phasors(geometry, frequency_hz))

    def phasors(self, geometry: Geometry, frequency_hz: Reals) -> Complexes:
        """(F, N), against the array's centre. By reciprocity, the way is that to a probe."""
        toward = unit_vectors(self.direction_deg)
        return unit(geometry.probe_path(frequency_hz, toward, self.distance_m))

    def illumination(self, geometry: Geometry) -> Reals:
        """Amplitudes (N), scaled to a mean power of one."""
        if self.distance_m is None:
            return np.ones(geometry.size)
        rays_m = self.rays_m(geometry)
        way_m = np.linalg.norm(rays_m, axis=1)
        amplitudes = np.sqrt(self.pattern.gain(rays_m / way_m[:, None])) / way_m
        return ratio(amplitudes, np.sqrt(power(amplitudes).mean()))

    def rays_m(self, geometry: Geometry) -> Reals:
        """(N, 3): from the phase centre to each cell, in the feed's own right-handed frame.

        Its z points at the array's centre, and its x is the array's x as seen from the feed.
        """
        assert self.distance_m
        z = -unit_vectors(self.direction_deg)
        x = np.array([1.0, 0.0, 0.0]) - z[0] * z
        x /= np.linalg.norm(x)
        return np.asarray(
            (geometry.positions_m + self.distance_m * z) @ np.stack([x, np.cross(z, x), z], 1)
        )
