"""One port's far field at one frequency, on a grid, whichever file it came from."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.sphere import ludwig
from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._base.exceptions import InputError

_SAME_DEG = 0.02  # angles that differ by less were rounded differently when written
_LARGEST_FIELD = 1e15  # its square must fit single precision
_SAME_FIELD = 1e-3


@dataclass(frozen=True, eq=False)
class Grid:
    theta_deg: Reals
    """(T), rising within [0, 180]."""
    phi_deg: Reals
    """(P), rising within [0, 360)."""
    field: Complexes
    """(T, P, C): Ludwig's x and y, or one component."""

    def same_angles(self, other: "Grid") -> bool:
        pairs = (self.theta_deg, other.theta_deg), (self.phi_deg, other.phi_deg)
        return all(a.shape == b.shape and np.allclose(a, b, 0, _SAME_DEG) for a, b in pairs)


@dataclass(frozen=True, eq=False)
class FarField:
    place: str
    """Where it was read, for messages."""
    grid: Grid
    frequency_hz: float | None = None
    port: str = ""
    """Tells the ports of one export apart."""
    origin_m: Reals | None = None
    """The point that the file gives for this port, or for its phase."""
    lacks: str | None = None
    """Why it is good only for its power; None where it is a whole complex field."""
    scaled_apart: bool = False
    """Whether it is scaled to its own port's radiated or accepted power, and not to its wave."""
    scanned: bool = False
    """Whether a scan measured it, and so scaled it to one toward its probe."""


def spherical(e_theta: Complexes, e_phi: Complexes, phi_deg: Reals) -> Complexes:
    return ludwig(e_theta, e_phi, np.radians(phi_deg))


def complex_pairs(numbers: Reals) -> Complexes:
    """Columns of re, im, re, im and so on, as complex columns."""
    return np.asarray(numbers[:, 0::2] + 1j * numbers[:, 1::2])


def gridded(theta_deg: Reals, phi_deg: Reals, field: Complexes, place: str) -> Grid:
    """From samples (M) and (M, C) in any order. A negative theta lies at phi + 180 deg."""
    if np.abs(theta_deg).max() > 360.1 or np.abs(phi_deg).max() > 720.1:
        raise InputError(f"{place}: theta and phi must be in degrees, within a turn")
    if not (np.abs(field) < _LARGEST_FIELD).all():
        raise InputError(f"{place}: a field is far too large; check the columns and their units")
    _refuse_repeats(theta_deg, phi_deg, field, place)
    signed = np.where(np.abs(theta_deg) > 180, theta_deg - 360 * np.sign(theta_deg), theta_deg)
    turned = (phi_deg + 180 * (signed < 0) + _SAME_DEG) % 360 - _SAME_DEG
    thetas, row = _distinct(np.abs(signed))
    phis, column = _distinct(turned.clip(0))
    if len(thetas) * len(phis) > 4 * len(field) + 1000:
        raise InputError(f"{place}: the directions do not lie on a grid in theta and phi")
    source = np.full((len(thetas), len(phis)), len(field))
    np.minimum.at(source, (row, column), np.arange(len(field)))  # of 0 and 360 deg, the first
    for pole in np.flatnonzero((thetas < _SAME_DEG) | (thetas > 180 - _SAME_DEG)):
        source[pole, source[pole] == len(field)] = source[pole].min()
    if (source == len(field)).any():
        hole = np.argwhere(source == len(field))[0]
        raise InputError(
            f"{place}: the grid lacks theta {thetas[hole[0]]:g}, phi {phis[hole[1]]:g}"
        )
    return Grid(thetas, phis, field[source].astype(np.complex64))


def _distinct(angles_deg: Reals) -> tuple[Reals, Indices]:
    values, which = np.unique(angles_deg.round(6), return_inverse=True)
    new = np.r_[True, np.diff(values) > _SAME_DEG]
    return values[new], (np.cumsum(new) - 1)[which]


def _refuse_repeats(theta_deg: Reals, phi_deg: Reals, field: Complexes, place: str) -> None:
    """Two values for one direction mean two frequencies, ports or designs that are not named."""
    order = np.lexsort((phi_deg, theta_deg))
    same = (np.diff(theta_deg[order]) == 0) & (np.diff(phi_deg[order]) == 0)
    first, second = order[:-1][same], order[1:][same]
    differ = np.abs(field[first] - field[second]).max(1) > _SAME_FIELD * np.abs(field).max()
    if differ.any():
        row = first[differ.argmax()]
        raise InputError(
            f"{place}: theta {theta_deg[row]:g}, phi {phi_deg[row]:g} appears twice with different "
            "values. Keep one pattern, or add the column that tells them apart, such as "
            "frequency_hz."
        )


def require_plain_axes(place: str, axes: Reals, wanted: Reals) -> None:
    if not np.allclose(axes, wanted, atol=1e-6):
        raise InputError(
            f"{place}: the far field's axes are turned. Export it in the model's own axes, with "
            "the array facing z."
        )
