"""Each element's own pattern, from its fields toward a grid of views.

A view gives d_n(u) = c(u) a_n l_n(u) p_n(u): an unknown common factor, the element's feed and
shifter, its local pattern, and the known path to the probe. Dividing by the same toward the probe's
own direction leaves l_n(u) / l_n(u0), which holds nothing of this unit's shifters.

With the probe turned, the same settings give the other polarisation, which is divided by the same.
Its phase against the first is lost in the moves. No directivity depends on that, since the two
polarisations add as powers, so it is set to zero, which keeps the patterns smooth.
"""

from dataclasses import dataclass, replace

import numpy as np

from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.horizon import horizon_share
from thzcal._antenna.sampling import without_common_phase
from thzcal._antenna.sphere import Sampled, ring_areas
from thzcal._base.arrays import Complexes, Reals, phasor, power, ratio, unit
from thzcal._methods.own_fields import FieldFit
from thzcal._methods.visits import Visits
from thzcal._pipeline.scan_readings import ScanReadings, listed

_LEAST_PARALLAX_RAD = 2e-4  # less than this changes no field by 0.1%


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPatterns:
    geometry: Geometry
    frequency_hz: Reals
    theta_deg: Reals
    phi_deg: Reals
    local: Complexes
    """(F, T, P, N, C), each about its own element. The first polarisation is the probe's own, and
    is one toward it; a second is that of the probe turned."""
    column: int
    """The frequency nearest to the array's."""
    noise: float
    """The variance of a sample of `local`."""

    @property
    def polarisations(self) -> int:
        return int(self.local.shape[-1])

    @property
    def directions_deg(self) -> Reals:
        """(T, P, 2)."""
        return np.stack(np.meshgrid(self.theta_deg, self.phi_deg, indexing="ij"), -1)

    def fields(self, column: int) -> Complexes:
        """(T, P, N, C), with phases about the array's centre."""
        directions = unit_vectors(self.directions_deg)
        geometric = self.geometry.steering(self.frequency_hz[column], directions)
        return np.asarray(self.local[column] * geometric[..., None])

    @property
    def ring_powers(self) -> Reals:
        """(T): the mean over phi and the elements."""
        return np.asarray(power(self.local[self.column]).sum(-1).mean((1, 2)))

    @property
    def horizon_share(self) -> float:
        rings, theta_rad = self.ring_powers, np.radians(self.theta_deg)
        return horizon_share(lambda toward: np.interp(np.arccos(toward[:, 2]), theta_rad, rings))

    @property
    def unseen_share(self) -> float:
        """Of an element's power, were it to go on to the horizon as strong as at the last ring."""
        theta_rad = np.radians(self.theta_deg)
        unseen = self.ring_powers[-1] * np.cos(theta_rad[-1]).round(12)
        return float(unseen / (unseen + ring_areas(theta_rad) @ self.ring_powers))


def measured_patterns(readings: ScanReadings, turned: ScanReadings | None) -> MeasuredPatterns:
    """`turned` are the readings with the probe turned, if they are complete."""
    fit = FieldFit(listed(readings.anchor_stage))
    at_probe = _aligned_mean(_local_fields(readings, fit, readings.anchors))
    patterns = _on_grid(readings, at_probe, None)
    if turned is None:
        return patterns
    # No reading ties the gain across the turn, so it is taken to be where the first grid left it.
    last_gain = readings.gain(readings.anchors.row[-1:])[0]
    crossed = _on_grid(turned, at_probe * np.sqrt(last_gain), patterns.local)
    return replace(patterns, local=np.concatenate([patterns.local, crossed.local], -1))


def _on_grid(readings: ScanReadings, scale: Complexes, first: Complexes | None) -> MeasuredPatterns:
    """One polarisation, over `scale` (N, F). The second is put in phase with the `first`."""
    run, (index,) = readings.run, readings.indices("elements")
    stage, screened = run.stages[index], readings.stages[index]
    assert stage.views_deg is not None
    fit = FieldFit(listed(stage))
    seen = ratio(_local_fields(readings, fit, screened.counted), scale)

    theta_deg, ring = np.unique(np.r_[0.0, stage.views_deg[:, 0]], return_inverse=True)
    phi_deg, meridian = np.unique(stage.views_deg[:, 1], return_inverse=True)
    # Broadside is a view of its own only where the anchors are elsewhere.
    local = np.ones((len(theta_deg), len(phi_deg), *scale.shape), complex)
    read_deg = np.zeros((*local.shape[:2], 2))
    local[ring[1:], meridian], read_deg[ring[1:], meridian] = seen, screened.counted.direction_deg
    local[0], read_deg[0] = local[0, 0], read_deg[0, 0]
    local = np.moveaxis(local, -1, 0)[..., None]
    if first is None:
        local = np.array([without_common_phase(each) for each in local])
    else:
        local = local * phasor(np.angle((local.conj() * first).sum(-2, keepdims=True)))
    noise = np.median(screened.misfit) * fit.noise_gain / power(scale[:, readings.column]).mean()
    patterns = MeasuredPatterns(
        geometry=run.setup.geometry,
        frequency_hz=run.frequency_hz,
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        local=local,
        column=readings.column,
        noise=float(noise),
    )
    return without_parallax(patterns, unit_vectors(read_deg), run.setup.probe.distance_m)


def _local_fields(readings: ScanReadings, fit: FieldFit, visits: Visits) -> Complexes:
    """(M, N, F), less the path to where the probe was read to be, and less the gain's drift."""
    setup, band_hz = readings.run.setup, readings.run.frequency_hz
    paths = [
        setup.geometry.probe_path(band_hz, toward, setup.probe.distance_m).T
        for toward in unit_vectors(visits.direction_deg)
    ]
    gain = np.sqrt(readings.gain(visits.row))[:, None]
    return ratio(fit.fields(visits.values), gain * paths)


def _aligned_mean(fields: Complexes) -> Complexes:
    """Of visits (M, N, F) to one view, each turned to the phase of the first."""
    turns = unit((fields.conj() * fields[0]).sum(1, keepdims=True))
    return np.asarray((fields * turns).mean(0))


def without_parallax(
    patterns: MeasuredPatterns, read: Reals, distance_m: float | None
) -> MeasuredPatterns:
    """For one polarisation, sampled with the probe toward the unit vectors `read` (T, P, 3).

    An element at r sees a probe at the distance R toward s = (R read - r) / |R read - r|, and not
    toward the grid's own u. The samples L(u) are l(s), so to first order l(u) = L(2u - s).
    """
    grid = unit_vectors(patterns.directions_deg).reshape(-1, 3)
    theta_rad, phi_rad = np.radians(patterns.theta_deg), np.radians(patterns.phi_deg)
    local = patterns.local.copy()
    for element, position_m in enumerate(patterns.geometry.positions_m):
        seen = read.reshape(-1, 3) - (position_m / distance_m if distance_m else 0)
        seen /= np.linalg.norm(seen, axis=1, keepdims=True)
        if np.abs(seen - grid).max() < _LEAST_PARALLAX_RAD:
            continue
        x, y, z = (2 * grid - seen).T
        within_rad = np.minimum(np.arctan2(np.hypot(x, y), z), theta_rad[-1])
        wanted = unit_vectors(np.degrees(np.column_stack([within_rad, np.arctan2(y, x)])))
        samples = Sampled(theta_rad, phi_rad, np.moveaxis(local[..., element, 0], 0, -1))
        local[..., element, 0] = samples.toward(wanted).T.reshape(local.shape[:-2])
    return replace(patterns, local=local)
