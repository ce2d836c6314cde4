"""Where the elements are. x runs along a row, y along a column, z is broadside."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, phasor
from thzcal._base.units import SPEED_OF_LIGHT_M_S

_FEWEST_TO_SEPARATE = 100  # elements; with fewer, the exponentials cost less than the setting up


def wavenumber(frequency_hz: float) -> float:
    return 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S


def unit_vectors(directions_deg: Reals | tuple[float, float]) -> Reals:
    """(..., 2) of theta and phi to (..., 3)."""
    theta, phi = np.moveaxis(np.radians(directions_deg), -1, 0)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions (N, 3) about the array's centroid; `shape` is set for a full lattice."""

    positions_m: Reals
    shape: tuple[int, int] | None = None

    @classmethod
    def lattice(cls, shape: tuple[int, int], pitch_x_m: float, pitch_y_m: float) -> Self:
        row, column = np.indices(shape).reshape(2, -1)
        positions = np.stack([column * pitch_x_m, row * pitch_y_m, np.zeros(row.size)], -1)
        return cls(positions - positions.mean(0), shape)

    @classmethod
    def listed(cls, positions_m: Reals) -> Self:
        return cls(positions_m - positions_m.mean(0))

    @property
    def size(self) -> int:
        return len(self.positions_m)

    @property
    def planar(self) -> bool:
        return bool(np.ptp(self.positions_m[:, 2]) < 1e-12)

    @property
    def pitch_m(self) -> float:
        """The median distance to the nearest neighbour, for some 64 of the elements."""
        chosen = self.positions_m[:: max(self.size // 64, 1)]
        distances = (np.linalg.norm(self.positions_m - place, axis=1) for place in chosen)
        return float(np.median([np.partition(row, 1)[1] for row in distances]))

    @property
    def tilt_deg(self) -> float:
        """The angle from z to the nearest direction in which the array is thinnest."""
        spreads, axes = np.linalg.eigh(self.positions_m.T @ self.positions_m)
        thinnest = spreads <= 1.5 * spreads[0] + 1e-6 * spreads[-1]  # a line has two, a cube three
        return float(np.degrees(np.arccos(np.linalg.norm(axes[2, thinnest]).clip(0, 1))))

    @property
    def rows_and_columns(self) -> tuple[Indices, Indices]:
        """Listed positions count as one row."""
        return np.divmod(np.arange(self.size), self.shape[1] if self.shape else self.size)

    def steering(self, frequency_hz: float, directions: Reals) -> Complexes:
        """e^{+jk r.u} for unit vectors (..., 3). A beam wants the conjugate as its weights."""
        k = wavenumber(frequency_hz)
        if not self.shape or self.size < _FEWEST_TO_SEPARATE:
            return phasor(k * (directions @ self.positions_m.T))
        # On a lattice it is a row's factor times a column's, which spares most of the exponentials.
        grid = self.positions_m.reshape(*self.shape, 3)
        along_row = phasor(k * (directions @ grid[0].T))
        down_column = phasor(k * (directions @ (grid[:, 0] - grid[0, 0]).T))
        both = down_column[..., :, None] * along_row[..., None, :]
        return np.asarray(both.reshape(*directions.shape[:-1], self.size))

    def probe_path(self, frequency_hz: Reals, toward: Reals, distance_m: float | None) -> Complexes:
        """What the way to a probe adds to each element (F, N), against the array's centre."""
        k = wavenumber(1.0) * frequency_hz[:, None]
        if distance_m is None:
            return phasor(k * (self.positions_m @ toward))
        path_m = np.linalg.norm(distance_m * toward - self.positions_m, axis=1)
        return np.asarray(phasor(-k * (path_m - distance_m)) * distance_m / path_m)
