"""The power pattern that all elements share, from a table or from a solver's export."""

from pathlib import Path

import numpy as np

from thzcal._antenna.elements import Tabulated
from thzcal._base.arrays import Reals, power
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import hertz
from thzcal._base.units import located
from thzcal._readers.far_fields import exports
from thzcal._readers.far_fields.frequencies import SAME, needed_frequencies
from thzcal._readers.level_table import Levels, read_levels

LEAST_REACH_DEG = 60
_TOO_SHORT = f"theta must run from 0 (broadside) to at least {LEAST_REACH_DEG} deg"
_FAINT = 0.01  # of the peak's power


def read_pattern(path: Path, frequency_hz: float | None = None) -> Tabulated:
    """A cut in theta, or a grid in theta and phi. Between two frequencies it is interpolated."""
    if exports.kind_of(path) == exports.TABLE:
        levels = read_levels(path, frequency_hz)
    else:
        levels = _from_export(path, frequency_hz)
    given_hz = np.unique(levels.frequency_hz)
    grids = [
        _grid(levels, levels.frequency_hz == at_hz, path)
        for at_hz in _enclosing(given_hz, frequency_hz, path)
    ]
    theta_deg, phi_deg, level = grids[0]
    if len(grids) == 2:
        if not all(np.array_equal(grids[0][axis], grids[1][axis]) for axis in (0, 1)):
            raise InputError(f"{path}: its frequencies have different grids; keep one")
        share = np.interp(frequency_hz or 0, given_hz, np.arange(len(given_hz))) % 1
        level = (1 - share) * level + share * grids[1][2]
    with located(path):
        check_reach(theta_deg, level, path)
    warn_unless_facing_z(theta_deg, level, path)
    return Tabulated(np.radians(theta_deg), np.radians(phi_deg), level)


def check_reach(theta_deg: Reals, level: Reals, path: Path) -> None:
    """`level` is power, (theta, phi)."""
    if len(theta_deg) < 3 or theta_deg[-1] < LEAST_REACH_DEG:
        raise InputError(_TOO_SHORT)
    if theta_deg[-1] < 80 and level[-1].mean() > _FAINT * level.max():
        warn(
            f"{path}: the pattern ends at {theta_deg[-1]:g} deg while it still radiates. Nothing "
            "is counted beyond, so directivities come out too high."
        )


def warn_unless_facing_z(theta_deg: Reals, level: Reals, path: Path) -> None:
    """Weak at broadside, or twice as strong near or behind the horizon as near broadside."""
    peaks = level.max(1)
    near, far = (peaks[chosen].max(initial=0) for chosen in (theta_deg <= 30, theta_deg >= 60))
    if peaks[0] < 0.1 * peaks.max() or far > 2 * near:
        warn(
            f"{path}: the pattern does not face z: it peaks at theta = "
            f"{theta_deg[peaks.argmax()]:g} deg. Theta counts from broadside; if the file's angle "
            "is an elevation, or the model faces another axis, export it again."
        )


def _from_export(path: Path, near_hz: float | None) -> Levels:
    found = list(exports.read_files([path], near_hz))
    ports = {field.port for field in found}
    if len(ports) > 1:
        if exports.kind_of(path) not in (exports.INDEX, exports.METADATA):
            raise InputError(
                f"{path}: it holds {len(ports)} patterns that no frequency tells apart. Keep one, "
                "or give it as the patterns if it has one for each element."
            )
        warn(f"{path}: its {len(ports)} ports were averaged; give it as the patterns to use each")
    columns = []
    for field in found:
        theta, phi = np.meshgrid(field.grid.theta_deg, field.grid.phi_deg, indexing="ij")
        level = power(field.grid.field).sum(-1)
        columns.append([theta, phi, level, np.full(level.shape, field.frequency_hz or 0.0)])
    theta, phi, level, frequency_hz = np.hstack([np.reshape(c, (4, -1)) for c in columns])
    return Levels(theta.round(3), phi.round(3), level, frequency_hz)


def _enclosing(given_hz: Reals, frequency_hz: float | None, path: Path) -> Reals:
    """One frequency, or the two on either side."""
    if len(given_hz) == 1:
        if frequency_hz and given_hz[0] and abs(given_hz[0] / frequency_hz - 1) > SAME:
            warn(
                f"{path}: the pattern is for {hertz(given_hz[0])}, and is taken to keep its shape "
                f"at {hertz(frequency_hz)}"
            )
        return given_hz
    with located(path):
        band_hz = (frequency_hz, frequency_hz) if frequency_hz else None
        return given_hz[list(needed_frequencies(given_hz.tolist(), frequency_hz, band_hz))]


def _grid(levels: Levels, rows: Reals, path: Path) -> tuple[Reals, Reals, Reals]:
    """Theta, phi and power with a peak of one. A negative theta lies at phi + 180 deg."""
    theta, phi = levels.theta_deg[rows], levels.phi_deg[rows]
    theta = np.where(theta > 180, theta - 360, theta)
    if len(np.unique(phi % 180)) > 1:
        phi = ((phi + 180 * (theta < 0)) % 360).round(3)
    else:  # one cut stands for all planes, its two sides averaged
        phi = np.zeros(len(phi))
    thetas, row = np.unique(np.abs(theta).round(3), return_inverse=True)
    phis, column = np.unique(phi, return_inverse=True)
    check_limit("directions", len(thetas) * len(phis), path)
    if thetas[0] > 0:
        raise InputError(f"{path}: {_TOO_SHORT}")
    total, count = np.zeros((2, len(thetas), len(phis)))
    np.add.at(total, (row, column), levels.power[rows])
    np.add.at(count, (row, column), 1)
    for pole in np.flatnonzero(thetas % 180 == 0):
        total[pole], count[pole] = total[pole].sum(), count[pole].sum()
    if not count.all():
        hole = np.argwhere(count == 0)[0]
        raise InputError(f"{path}: the grid lacks theta {thetas[hole[0]]:g}, phi {phis[hole[1]]:g}")
    level = total / count
    if not level.any():
        raise InputError(f"{path}: every level is zero")
    if len(phis) > 1 and np.diff(np.r_[phis, phis[0] + 360]).max() > 91:
        phis, level = _mirrored(phis, level, path)
    return thetas, phis, level / level.max()


def _mirrored(phis: Reals, level: Reals, path: Path) -> tuple[Reals, Reals]:
    """A quadrant or a half, as solvers export for a symmetric element."""
    if phis[0] != 0 or phis[-1] not in (90, 180):
        raise InputError(
            f"{path}: phi must go all round, or from 0 to 90 or 180 for a symmetric element"
        )
    if phis[-1] == 180:
        images = np.r_[phis, 360 - phis]
    else:
        images = np.r_[phis, 180 - phis, 180 + phis, 360 - phis]
    whole, source = np.unique(images % 360, return_index=True)
    return whole, level[:, source % len(phis)]
