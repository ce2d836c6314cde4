"""Shared controls in a bench file: the groups, the beams that suit them, and the probe's view."""

from pathlib import Path

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.groups import Groups
from thzcal._antenna.reach import MOST_SHORTFALL_DB, free_axis, rest_direction
from thzcal._base.arrays import Reals, power
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.units import tidy
from thzcal._bench.antenna import relative_to, scan_directions
from thzcal._bench.setup import DEFAULT_BEAMS_DEG, Setup

_ONE_AXIS_BEAMS_DEG = np.array([0.0, 30, -20, 40])  # the usual ones, turned into one plane
_DRAWN_IN = 0.8 ** np.arange(30)  # trial shares of a default beam's way from the rest direction
_LINE = Geometry.lattice((1, 2), 1, 1)
# Under its sum in phase, a group's reading hangs on errors within it, which no control can mend.
_PROBE_WARNS_DB, _PROBE_REFUSED_DB = 6.0, 12.0


def groups_from(text: str, geometry: Geometry, folder: Path) -> Groups:
    name = tidy(text)
    if name in ("column", "columns"):
        groups = Groups.of_lattice(geometry, "column")
    elif name in ("row", "rows"):
        groups = Groups.of_lattice(geometry, "row")
    elif Path(text).suffix[1:].isalpha():
        from thzcal._readers.shared_controls import read_controls

        groups = Groups(read_controls(relative_to(folder, text), geometry.size))
    else:
        raise InputError(f"'{text[:60]}' is not column, row or a CSV file of element,control")
    check_limit("shared controls", groups.count, text)
    if groups.count < 2:
        raise InputError("all the elements would share one control, so nothing can be steered")
    return groups


def default_beams(antenna: Antenna, frequency_hz: float) -> Reals:
    """The usual four, or as much like them as shared controls allow."""
    if not antenna.groups:
        return DEFAULT_BEAMS_DEG
    if (axis := free_axis(antenna)) is not None:
        return _along(antenna, axis, _ONE_AXIS_BEAMS_DEG)
    rest, beams = rest_direction(antenna), []
    for usual in unit_vectors(DEFAULT_BEAMS_DEG)[:, :2]:
        trials = rest + _DRAWN_IN[:, None] * usual
        for trial_deg in _directions_deg(trials[power(trials).sum(1) < 1]):
            if _group_loss_db(antenna, trial_deg, frequency_hz) <= MOST_SHORTFALL_DB:
                beams.append(trial_deg)
                break
    return np.array(beams)


def _group_loss_db(antenna: Antenna, direction_deg: Reals, frequency_hz: float) -> float:
    """How far the groups' own pattern has fallen that way."""
    assert antenna.groups
    away = unit_vectors(direction_deg) - np.r_[rest_direction(antenna), 0]
    fields = antenna.groups.summed(antenna.geometry.steering(frequency_hz, away))
    return float(20 * np.log10(antenna.geometry.size / (np.abs(fields).sum() + 1e-9)))


def scan_beams(most_rad: float, step_rad: float, antenna: Antenna, frequency_hz: float) -> Reals:
    """An array that steers along one axis is scanned as a line is."""
    axis = free_axis(antenna) if antenna.groups else None
    if axis is None:
        return scan_directions(most_rad, step_rad, antenna.geometry)
    theta_deg, phi_deg = scan_directions(most_rad, step_rad, _LINE).T
    return _along(antenna, axis, np.where(phi_deg == 0, theta_deg, -theta_deg))


def _along(antenna: Antenna, axis: Reals, angles_deg: Reals) -> Reals:
    """Beams at these angles along the free axis, on the cone that the groups keep to."""
    rest = rest_direction(antenna)
    sideways = rest - (rest @ axis) * axis
    reach = np.sqrt(1 - power(sideways).sum())
    return _directions_deg(sideways + reach * np.sin(np.radians(angles_deg))[:, None] * axis)


def _directions_deg(cosines: Reals) -> Reals:
    """From (B, 2)."""
    x, y = cosines.T
    theta = np.degrees(np.arcsin(np.hypot(x, y).clip(0, 1))).round(3)
    phi = np.degrees(np.arctan2(y, x)).round(3) % 360
    return np.stack([theta, np.where(theta == 0, 0, phi)], 1)


def check_probe(setup: Setup) -> None:
    """The probe must lie where the elements of every group add."""
    antenna, frequency_hz = setup.antenna, setup.frequency_hz
    if not antenna.groups:
        return
    seen = np.abs(setup.probe.factor(antenna, np.array([frequency_hz]))[0])
    in_phase = antenna.groups.summed(np.abs(antenna.spread(np.ones(len(seen)), frequency_hz)))
    under_db = 20 * np.log10(in_phase / np.maximum(seen, 1e-5 * in_phase))
    if under_db.max() <= _PROBE_WARNS_DB:
        return
    theta, phi = _directions_deg(rest_direction(antenna)[None])[0]
    text = (
        f"From the probe, the elements of control {under_db.argmax()} add to {under_db.max():.0f} "
        "dB less than they would in phase, so small errors among them would pass for the "
        f"control's. Move the probe further off, or toward {theta:g},{phi:g}."
    )
    if under_db.max() > _PROBE_REFUSED_DB:
        raise InputError(text)
    warn(text)
