"""Element positions and element patterns."""

from pathlib import Path

import numpy as np

from thzcal._antenna.elements import Tabulated
from thzcal._antenna.geometry import Geometry
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.units import ANGLE, Units
from thzcal._readers.files import read_bytes
from thzcal._readers.headings import DECIBELS, LINEAR, Heading
from thzcal._readers.table import Table, read_table

_THETA, _PHI = ("theta", "θ", "th", "angle"), ("phi", "φ", "ph")
_LEVELS = {"gain", "directivity", "dir", "power", "level", "pattern", "gaintotal", "realizedgain"}
_FIELDS = {"amplitude", "field", "magnitude", "mag"}


def _axis_names(axis: str) -> tuple[str, ...]:
    return axis, f"{axis}pos", f"pos{axis}", f"{axis}position", f"position{axis}"


def read_positions(path: Path, lengths: Units) -> Geometry:
    def is_header(headings: list[Heading]) -> bool:
        return any(heading.key in _axis_names("x") for heading in headings)

    wanted = "x and y with their unit, as in 'x_mm,y_mm' (z and element are optional)"
    table = read_table(read_bytes(path), str(path), is_header, wanted)
    check_limit("elements", len(table.rows), path)
    positions = np.zeros((len(table.rows), 3))
    for index, axis in enumerate("xyz"):
        if column := table.find(*_axis_names(axis)):
            positions[:, index] = table.required(column, table.quantities(column, lengths))
        elif axis == "y" and len(table.headings) > 1 + bool(table.find("element")):
            raise table.error(None, "there is no y column; head it as in 'y_mm'")
    _, first = np.unique(positions, axis=0, return_index=True)
    if len(first) < len(positions):
        row = int(np.setdiff1d(np.arange(len(positions)), first)[0])
        raise table.error(row, "an earlier element has the same position")
    if column := table.find("element", "elem", "el", "n", "index", "id", "channel"):
        numbers = table.indices(column)
        if numbers.min() > 1 or not np.array_equal(
            np.sort(numbers) - numbers.min(), np.arange(len(numbers))
        ):
            raise table.error(
                None, f"'{column.label}' must name each element once, from 0 or from 1"
            )
        positions = positions[np.argsort(numbers)]
    return Geometry.listed(positions)


def read_pattern(path: Path) -> Tabulated:
    """A cut in theta, or a grid in theta and phi. A negative theta lies at phi + 180 deg."""

    def is_header(headings: list[Heading]) -> bool:
        return any(heading.key in _THETA for heading in headings)

    wanted = "theta, perhaps phi, and a level, as in 'theta_deg,phi_deg,gain_db'"
    table = read_table(read_bytes(path), str(path), is_header, wanted)
    theta_column, phi_column = table.find(*_THETA), table.find(*_PHI)
    assert theta_column
    theta = _angles_deg(table, theta_column)
    phi = _angles_deg(table, phi_column, theta_column) if phi_column else np.zeros(len(theta))
    power = _power(table, {theta_column, phi_column})
    theta = np.where(theta > 180, theta - 360, theta)
    if (np.abs(theta) > 180).any():
        raise table.error(int(np.abs(theta).argmax()), "theta must lie within 180 deg of broadside")
    # One cut stands for all planes, its two sides averaged.
    phi = (phi + 180 * (theta < 0)) % 360 if len(np.unique(phi % 180)) > 1 else 0 * phi
    thetas, row = np.unique(np.abs(theta), return_inverse=True)
    phis, column = np.unique(phi, return_inverse=True)
    check_limit("frequency points", len(thetas) * len(phis) / 10, path)
    if len(thetas) < 3 or thetas[0] > 0 or thetas[-1] < 60:
        raise InputError(f"{path}: theta must run from 0 (broadside) to at least 60 deg")
    total, count = np.zeros((2, len(thetas), len(phis)))
    np.add.at(total, (row, column), power)
    np.add.at(count, (row, column), 1)
    for pole in np.flatnonzero(thetas % 180 == 0):
        total[pole], count[pole] = total[pole].sum(), count[pole].sum()
    if not count.all():
        hole = np.argwhere(count == 0)[0]
        raise InputError(f"{path}: the grid lacks theta {thetas[hole[0]]:g}, phi {phis[hole[1]]:g}")
    if len(phis) > 1 and np.diff(np.r_[phis, phis[0] + 360]).max() > 91:
        phis, total, count = _mirrored(phis, total, count, path)
    return Tabulated(np.radians(thetas), np.radians(phis), total / count)


def _mirrored(phis: Reals, total: Reals, count: Reals, path: Path) -> tuple[Reals, Reals, Reals]:
    """A quadrant or a half, as solvers export for a symmetric element."""
    if phis[0] != 0 or phis[-1] not in (90, 180):
        raise InputError(
            f"{path}: phi must go all round, or from 0 to 90 or 180 for a symmetric element"
        )
    images = (
        np.r_[phis, 360 - phis]
        if phis[-1] == 180
        else np.r_[phis, 180 - phis, 180 + phis, 360 - phis]
    )
    whole, source = np.unique(images % 360, return_index=True)
    return whole, total[:, source % len(phis)], count[:, source % len(phis)]


def _angles_deg(table: Table, column: Heading, like: Heading | None = None) -> Reals:
    plainly_degrees = (np.abs(table.numbers(like or column)[0]) > 7).any()
    radians = table.quantities(column, ANGLE, "deg" if plainly_degrees else "")
    return np.asarray(np.degrees(table.required(column, radians)).round(3))


def _power(table: Table, angles: set[Heading | None]) -> Reals:
    others = [heading for heading in table.headings if heading not in angles]
    found = [h for h in others if h.unit in DECIBELS or (_LEVELS | _FIELDS) & set(h.words)]
    if len(found) != 1:
        raise table.error(
            None, "one column must hold the level, headed 'gain_db' or 'power_linear'"
        )
    column = found[0]
    values = table.required(column, table.numbers(column)[0])
    unit = table.unit_of(column)
    if unit in DECIBELS or (not unit and (values < 0).any()):
        return np.asarray(10 ** ((values - values.max()) / 10))
    plainly_linear = not unit and values.max() <= 1 and {"power", *_FIELDS} & set(column.words)
    if not (unit in LINEAR or plainly_linear):
        raise table.error(
            None, f"is '{column.label}' in dB or linear? Head it 'gain_db' or 'power_linear'"
        )
    if values.min() < 0 or not values.any():
        raise table.error(int(values.argmin()), "linear levels must be positive")
    return values**2 if _FIELDS & set(column.words) else values
