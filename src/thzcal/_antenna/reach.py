"""The beams that an array can make where its elements share controls.

The controls turn each group as a whole, so the array's beam stays under the groups' own pattern.
Where that slopes, the beam's peak is pulled off the wanted direction; further out, a grating lobe
takes its place. All of this is the geometry's, and is worked out on the array factor.
"""

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.geometry import unit_vectors
from thzcal._antenna.pattern import Sky
from thzcal._base.arrays import Reals, power, ratio, unit
from thzcal._base.exceptions import InputError

MOST_SHORTFALL_DB = 1.0
_NO_SPREAD = 1e-9  # relative; only the rounding of floats
_LEAST_SHARE = 1e-6  # keeps the logarithm of a null finite


def rest_direction(antenna: Antenna) -> Reals:
    """The direction cosines (2) toward which the elements of each group add in phase.

    Under a feed, that is its mirror image. How a near feed also defocuses a group is the design's.
    """
    if antenna.feed is None:
        return np.zeros(2)
    return np.asarray(-unit_vectors(antenna.feed.direction_deg)[:2])


def free_axis(antenna: Antenna) -> Reals | None:
    """Where the groups are parallel lines, the unit vector (2) across them: their scan axis."""
    assert antenna.groups
    centres = antenna.channels.positions_m[antenna.groups.control]
    offsets = (antenna.geometry.positions_m - centres)[:, :2]
    (least, most), axes = np.linalg.eigh(offsets.T @ offsets)
    if least > _NO_SPREAD * most or not most:
        return None
    return np.asarray(axes[:, 0] * np.sign(axes[np.abs(axes[:, 0]).argmax(), 0]))


def shortfall_db(antenna: Antenna, direction_deg: Reals, frequency_hz: float) -> float:
    """How far the best beam toward a direction lies, there, below its own strongest lobe."""
    groups, geometry, toward = antenna.groups, antenna.geometry, unit_vectors(direction_deg)
    assert groups
    at_rest = geometry.steering(frequency_hz, np.r_[rest_direction(antenna), 0]).conj()
    fields = groups.summed(at_rest * geometry.steering(frequency_hz, toward))
    weights = at_rest * unit(fields).conj()[groups.control]
    wanted = np.abs(fields).sum() ** 2
    if wanted >= geometry.size**2 * 10 ** (-MOST_SHORTFALL_DB / 10):
        strongest = float(geometry.size**2)  # no lobe can be higher, so none need be looked for
    elif wanted < _LEAST_SHARE * geometry.size**2:
        strongest = wanted / _LEAST_SHARE if wanted else np.inf
    else:
        sky = Sky(geometry, frequency_hz, toward)
        strongest = sky.intensity(weights, *sky.grid).max()
    return float(-10 * np.log10(max(float(ratio(wanted, strongest)), _LEAST_SHARE)))


def check_reach(antenna: Antenna, directions_deg: Reals, frequency_hz: float) -> None:
    """Refuses a beam that shared controls cannot make."""
    if not antenna.groups:
        return
    for direction_deg in directions_deg:
        shortfall = shortfall_db(antenna, direction_deg, frequency_hz)
        if shortfall > MOST_SHORTFALL_DB:
            theta, phi = direction_deg
            raise InputError(
                f"the array cannot make the beam {theta:g},{phi:g}: each {antenna.groups.kind} "
                "shares one control (shifter.shared_by), so the best settings would leave that "
                f"direction {shortfall:.1f} dB under the strongest lobe. {_advice(antenna)}"
            )


def _advice(antenna: Antenna) -> str:
    axis = free_axis(antenna)
    if axis is None:
        return "Keep the beams within the groups' own main lobe."
    phi_deg = np.degrees(np.arctan2(axis[1], axis[0])) % 180
    across = np.array([-axis[1], axis[0]])
    if power(sideways := across @ rest_direction(antenna)) < _NO_SPREAD:
        return f"It scans only in the plane of phi = {phi_deg:g} and {phi_deg + 180:g}."
    return (
        "The feed tilts every beam, so it scans only on the cone where sin(theta) cos(phi - "
        f"{np.degrees(np.arctan2(across[1], across[0])) % 360:g}) = {sideways:.4f}."
    )
