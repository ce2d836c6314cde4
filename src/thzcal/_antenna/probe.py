"""Where the probe is, and where else it might be."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._base.arrays import Complexes, Reals


@dataclass(frozen=True)
class Probe:
    distance_m: float | None = None
    direction_deg: tuple[float, float] = (0.0, 0.0)
    uncertainty_m: float | None = None

    def path(self, geometry: Geometry, frequency_hz: Reals) -> Complexes:
        return geometry.probe_path(frequency_hz, unit_vectors(self.direction_deg), self.distance_m)

    def misplacements(self, geometry: Geometry, frequency_hz: float) -> Complexes:
        """(M, N): factors left in the responses if the probe is off by its whole uncertainty."""
        if not (self.distance_m and self.uncertainty_m):
            return np.ones((0, geometry.size), complex)
        toward, band = unit_vectors(self.direction_deg), np.array([frequency_hz])
        first, second = np.linalg.svd(toward[None])[2][1:]
        turns = np.arange(8)[:, None] * np.pi / 4
        shifts = np.vstack([np.cos(turns) * first + np.sin(turns) * second, toward, -toward])
        places = self.distance_m * toward + self.uncertainty_m * shifts
        ranges = np.linalg.norm(places, axis=1)
        moved = [
            geometry.probe_path(band, p / r, r)[0] for p, r in zip(places, ranges, strict=True)
        ]
        return np.asarray(self.path(geometry, band) / np.array(moved))
