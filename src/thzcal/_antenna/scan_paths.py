"""The directions that a scan visits, in an order that makes every move a short one."""

import math
from collections.abc import Callable

import numpy as np

from thzcal._antenna.geometry import Geometry, unit_vectors, wavenumber
from thzcal._base.arrays import Reals

Reaches = Callable[[Reals], bool]
"""Whether the positioner can put the probe toward (theta, phi), in degrees."""

_DECIMALS = 6
_HORIZON_DEG = 90
_FEWEST_POINTS = 5
_LEAST_LAST_RING = 1 / 3  # of a step; rings any closer would amplify noise when interpolated


def signed(directions_deg: Reals, plane_deg: float) -> Reals:
    """The same directions (M, 2) with phi near `plane_deg`, and theta negative on the far side."""
    theta, phi = directions_deg.T
    turn = (phi - plane_deg + 90) % 360 - 90
    far = turn > 90
    phi = np.where(theta == 0, plane_deg, plane_deg + turn - 180 * far)
    return np.asarray(np.column_stack([np.where(far, -theta, theta), phi]).round(_DECIMALS) + 0.0)


def cut_path(plane_deg: float, through_deg: Reals, step_deg: float, reaches: Reaches) -> Reals:
    """(M, 2): signed thetas in one plane, at whole steps and at `through_deg`, as far as reached.

    Empty if that is too little for a cut.
    """
    count = math.floor(_HORIZON_DEG / step_deg + 1e-9)
    thetas = np.unique(np.r_[step_deg * np.arange(-count, count + 1), through_deg].round(_DECIMALS))
    return _reached(np.column_stack([thetas + 0.0, np.full(len(thetas), plane_deg)]), reaches)


def widest_plane_deg(preferred_deg: list[float], reaches: Reaches) -> float:
    """For a beam at broadside, which lies in every plane. Of equals, the first preferred."""
    planes = [*preferred_deg, *map(float, range(180))]
    thetas = np.arange(-_HORIZON_DEG, _HORIZON_DEG + 1, 5.0)
    counts = np.array([sum(reaches(np.array([t, plane])) for t in thetas) for plane in planes])
    # A plane that is half as wide serves, since the corners of a two-axis mount reach further.
    return planes[int(np.argmax(counts > (counts.max() + 1) / 2))]


def crosscut_path(
    beam_deg: Reals, geometry: Geometry, frequency_hz: float, step_deg: float, reaches: Reaches
) -> Reals:
    """(M, 2) on the great circle through a beam that is square to its plane, over the main lobe.

    An aperture of width L has its half-power points 0.44 lambda / L from the peak. The path goes
    to lambda / d for the span d of the elements, which leaves room for a beam that points aside.
    Empty for an array with no width that way, or if the positioner cannot follow.
    """
    toward, across = unit_vectors(beam_deg), _across(beam_deg[1])
    span_rad = wavenumber(frequency_hz) * np.ptp(geometry.positions_m @ across)
    if span_rad < 1e-6:
        return np.zeros((0, 2))
    half_deg = min(math.degrees(2 * math.pi / span_rad), _HORIZON_DEG / 2)
    count = max(math.floor(half_deg / step_deg), _FEWEST_POINTS // 2)
    angles = np.radians(step_deg * np.arange(-count, count + 1))[:, None]
    x, y, z = (np.cos(angles) * toward + np.sin(angles) * across).T
    path = np.degrees(np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]))
    path[:, 1] %= 360
    return _reached(path.round(_DECIMALS), reaches)


def across_deg(directions_deg: Reals, beam_deg: Reals) -> Reals:
    """The angle (M) from a beam along its crosscut, rising with phi."""
    directions = unit_vectors(directions_deg)
    along, aside = directions @ unit_vectors(beam_deg), directions @ _across(beam_deg[1])
    return np.asarray(np.degrees(np.arctan2(aside, along)))


def _across(plane_deg: float) -> Reals:
    return unit_vectors((90.0, plane_deg + 90))


def _reached(path_deg: Reals, reaches: Reaches) -> Reals:
    path_deg = path_deg[[reaches(direction) for direction in path_deg]]
    return path_deg if len(path_deg) >= _FEWEST_POINTS else path_deg[:0]


def meridians_deg(step_deg: float) -> Reals:
    """An even number of equal steps all round, each at most `step_deg`."""
    count = 2 * math.ceil(180 / step_deg - 1e-9)
    return np.asarray((np.arange(count) * 360 / count).round(_DECIMALS))


def whole_rings_deg(step_deg: float, reaches: Reaches) -> Reals:
    """The thetas past broadside that are reached all round: whole steps, and the last degree."""
    phis = meridians_deg(step_deg)

    def reached(theta: float) -> bool:
        return all(reaches(np.array([theta, phi])) for phi in phis)

    rings = [0.0]
    while (theta := round(len(rings) * step_deg, _DECIMALS)) <= _HORIZON_DEG and reached(theta):
        rings.append(theta)
    further = np.arange(math.ceil(rings[-1] + _LEAST_LAST_RING * step_deg), min(theta, 91.0))
    last = [float(theta) for theta in further[::-1] if reached(theta)][:1]
    return np.array([*rings[1:], *last])


def petal_path(rings_deg: Reals, phis_deg: Reals) -> Reals:
    """Out from broadside along one meridian and back along the next, all round."""
    thetas = np.tile(np.r_[rings_deg, rings_deg[::-1]], len(phis_deg) // 2)
    return np.column_stack([thetas, np.repeat(phis_deg, len(rings_deg))])
