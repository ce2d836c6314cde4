"""Which pattern belongs to which element, and about which point its phase is taken.

The patterns of one array differ mainly by e^{jk r_n.u}, so their phases tell where they lie.
"""

import numpy as np

from thzcal._antenna.geometry import unit_vectors
from thzcal._antenna.sphere import ring_areas
from thzcal._base.arrays import Complexes, Indices, Reals, phasor, ratio

_LAST_THETA_RAD = np.radians(70)  # further out, edges and coupling make patterns unlike
_MOST_DIRECTIONS = 1500
_SEARCH_STEP_RAD = np.pi / 6  # of path: a twelfth of a wavelength
_MOST_SEARCH_STEPS = 400


def match_by_position(found_m: Reals, wanted_m: Reals, tolerance_m: float) -> Indices | None:
    """For each wanted place, the found one that lies there once both sets are centred."""
    from scipy.spatial import KDTree

    distances, order = KDTree(found_m - found_m.mean(0)).query(wanted_m - wanted_m.mean(0))
    if distances.max() > tolerance_m or len(set(order)) != len(found_m):
        return None
    return np.asarray(order)


class Survey:
    """Fields (T, P, N, C) over the front of the sphere, each scaled to a norm of one.

    Positions are in radians of path, k r.
    """

    def __init__(self, theta_rad: Reals, phi_rad: Reals, fields: Complexes) -> None:
        rings = int(np.searchsorted(theta_rad, _LAST_THETA_RAD).clip(1))
        count = rings * len(phi_rad)
        # A seeded random choice, since a regular one would have grating lobes of its own.
        chosen = np.random.default_rng(0).permutation(count)[:_MOST_DIRECTIONS]
        row, column = np.divmod(chosen, len(phi_rad))
        angles_rad = np.stack([theta_rad[row], phi_rad[column]], -1)
        self._directions = unit_vectors(np.degrees(angles_rad))
        weighted = fields[row, column] * np.sqrt(ring_areas(theta_rad))[row, None, None]
        self._fields = ratio(weighted, np.linalg.norm(weighted, axis=(0, 2))[:, None])

    def likeness(self, phase_positions: Reals) -> Reals:
        """(N), from 0 to 1: each pattern's correlation with the typical one, were they placed so.

        The typical pattern is the first singular vector, so a port's own phase does not count.
        """
        local = self._fields * phasor(-self._directions @ phase_positions.T)[..., None]
        rows = np.moveaxis(local, 1, 0).reshape(len(phase_positions), -1)
        values, vectors = np.linalg.eigh(rows @ rows.conj().T)
        return np.asarray(np.sqrt(values[-1]) * np.abs(vectors[:, -1]))

    def locate(self, reach_rad: float) -> tuple[Reals, Reals]:
        """Each pattern's (x, y) against the first one's, (N, 2), and the correlation there (N).

        It is the peak over d of |sum_u conj(g_0) . g_n e^{-j d.u}|, for d within `reach_rad`.
        """
        steps = min(int(reach_rad / _SEARCH_STEP_RAD), _MOST_SEARCH_STEPS // 2)
        offsets = _SEARCH_STEP_RAD * np.arange(-steps, steps + 1)
        along_x, along_y = (
            phasor(-np.outer(offsets, self._directions[:, axis])).astype(np.complex64)
            for axis in (0, 1)
        )
        products = np.vecdot(self._fields[:, :1], self._fields).astype(np.complex64)
        places, peaks = [], []
        for product in products.T:
            correlation = np.abs((along_x * product) @ along_y.T)
            places.append(offsets[[*np.unravel_index(correlation.argmax(), correlation.shape)]])
            peaks.append(correlation.max())
        return np.array(places), np.array(peaks)
