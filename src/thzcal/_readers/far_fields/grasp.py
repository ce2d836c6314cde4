"""TICRA GRASP: spherical cuts (.cut), and grids in theta and phi (.grd)."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.units import FREQUENCY
from thzcal._readers.far_fields.far_field import FarField, complex_pairs, gridded, spherical
from thzcal._readers.far_fields.lines import Lines

_THETA_PHI, _CIRCULAR, _LUDWIG = 1, 2, 3
_POLAR_CUT, _CONICAL_CUT = 1, 2
_THETA_PHI_GRID = 7
_FREQUENCIES = re.compile(r"frequenc(?:ies|y)\s*\[(\w*hz)\]:?(.*)")


def read_cut(path: Path) -> Iterator[FarField]:
    """Sets of cuts follow one another unmarked: a new one begins where a fixed angle returns."""
    lines = Lines(path)
    sets: list[dict[float, tuple[Reals, Reals, Complexes]]] = [{}]
    while lines.left:
        lines.skip_to_numbers(7)
        place = lines.place
        first, step, count, fixed, code, kind, parts = lines.numbers(7, "a cut's seven numbers")
        if kind not in (_POLAR_CUT, _CONICAL_CUT):
            raise InputError(f"{place}: the cut code must be 1 (polar) or 2 (conical)")
        _check_components(code, parts, place)
        values = complex_pairs(lines.block(count, 4))
        running, held = first + step * np.arange(len(values)), np.full(len(values), fixed)
        theta, phi = (running, held) if kind == _POLAR_CUT else (held, running)
        if fixed in sets[-1]:
            sets.append({})
            check_limit("patterns", len(sets), place)
        sets[-1][fixed] = theta, phi, _field(values, code, phi)
    if not sets[0]:
        raise lines.unexpected("a cut's seven numbers")
    for number, cuts in enumerate(sets, 1):
        place = f"{path}, set {number}" if len(sets) > 1 else str(path)
        theta, phi, field = (np.concatenate(part) for part in zip(*cuts.values(), strict=True))
        yield FarField(place, gridded(theta, phi, field, place), port=str(number))


def read_grd(path: Path) -> Iterator[FarField]:
    """Text up to '++++', which may list a frequency for each set. Phi runs fastest."""
    lines = Lines(path)
    frequencies_hz = _listed_frequencies(lines)
    lines.numbers(1, "the file type, 1, after a line of '++++'")
    place = lines.place
    count, code, parts, kind = lines.numbers(4, "the sets, component code, components and grid")
    _check_components(code, parts, place)
    if kind != _THETA_PHI_GRID:
        raise InputError(f"{place}: only grids in theta and phi (code 7) are read, not {kind:g}")
    centres = lines.block(count, 2)
    for index, centre in enumerate(centres):
        place = lines.place
        start, end = lines.numbers(4, "the limits of the grid").reshape(2, 2)
        *sizes, ragged = lines.numbers(3, "the two counts, and whether rows are ragged")
        if ragged or centre.any():
            raise InputError(f"{place}: the grid must be rectangular, and have no offset centre")
        values = complex_pairs(lines.block(sizes[0] * sizes[1], 4))
        if min(sizes) < 1 or sizes[0] % 1 or sizes[1] % 1:
            raise InputError(f"{place}: the counts of the grid must be whole numbers above zero")
        spans = (np.linspace(start[axis], end[axis], int(sizes[axis])) for axis in (0, 1))
        phi, theta = (angles.ravel() for angles in np.meshgrid(*spans))
        grid = gridded(theta, phi, _field(values, code, phi), place)
        if len(frequencies_hz) == len(centres):
            yield FarField(place, grid, frequencies_hz[index])
        else:
            only_hz = frequencies_hz[0] if len(frequencies_hz) == 1 else None
            yield FarField(place, grid, only_hz, port=str(index + 1))
    lines.finish()


def _listed_frequencies(lines: Lines) -> list[float]:
    frequencies_hz: list[float] = []
    scale = 0.0
    while lines.left and not (line := lines.take().lower()).startswith("++++"):
        if match := _FREQUENCIES.match(line):
            scale, line = FREQUENCY.get(match[1], 0.0), match[2]
        if scale:
            frequencies_hz += (scale * lines.parsed(line)).tolist()
    return frequencies_hz


def _check_components(code: float, parts: float, place: str) -> None:
    if parts != 2:
        raise InputError(f"{place}: a far field has 2 components, and this has {parts:g}")
    if code not in (_THETA_PHI, _CIRCULAR, _LUDWIG):
        raise InputError(
            f"{place}: the component code {code:g} does not give the whole field. Export theta and "
            "phi, circular or linear components (codes 1 to 3)."
        )


def _field(values: Complexes, code: float, phi_deg: Reals) -> Complexes:
    first, second = values.T
    if code == _THETA_PHI:
        return spherical(first, second, phi_deg)
    if code == _CIRCULAR:  # with e^{+jwt}, right-hand is (x - jy) / sqrt 2 and left-hand (x + jy)
        return np.asarray(np.stack([first + second, 1j * (second - first)], -1) / np.sqrt(2))
    return values
