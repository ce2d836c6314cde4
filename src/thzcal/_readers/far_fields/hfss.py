"""Ansys HFSS: .ffd files, and the index or JSON that lists one for each port."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.far_fields.far_field import FarField, complex_pairs, gridded, spherical
from thzcal._readers.far_fields.lines import Lines
from thzcal._readers.files import decode, foreign_parser, read_bytes

_CELL = re.compile(r'"([^"]*)"|([^\s;]+)')


def read_ffd(path: Path) -> Iterator[FarField]:
    """Theta's and phi's first value, last value and count; then rows, with phi running fastest."""
    lines = Lines(path)
    lines.skip_to_numbers(3)
    axes = [lines.numbers(3, f"{name}'s first value, last value and count") for name in "θφ"]
    rows = lines.count(axes[0][2] * axes[1][2], "rows")
    spans = (np.linspace(first, last, lines.count(count, "angles")) for first, last, count in axes)
    theta, phi = (angles.ravel() for angles in np.meshgrid(*spans, indexing="ij"))
    blocks = _keyed(lines, "frequencies")
    for _ in range(1 if blocks is None else lines.count(blocks, "frequencies")):
        place, frequency_hz = lines.place, _keyed(lines, "frequency")
        if blocks is not None and frequency_hz is None:
            raise lines.unexpected("'Frequency' and a value in Hz")
        e_theta, e_phi = complex_pairs(lines.block(rows, 4)).T
        grid = gridded(theta, phi, spherical(e_theta, e_phi, phi), place)
        yield FarField(str(path), grid, frequency_hz)
    lines.finish()


def _keyed(lines: Lines, word: str) -> float | None:
    line = lines.peek().strip('"').lower()
    if not line.startswith(word):
        return None
    values = lines.parsed(line.removeprefix(word))
    if len(values) != 1:
        raise lines.unexpected(f"one number after '{word}'")
    lines.take()
    return float(values[0])


def read_index(path: Path) -> Iterator[FarField]:
    """A header, then each port's name, its file's name, and x, y and z in metres."""
    lines = Lines(path)
    check_limit("patterns", lines.left - 1, path)
    ports = []
    while lines.left:
        line = lines.peek()
        cells = [quoted or bare for quoted, bare in _CELL.findall(line)]
        if len(cells) < 5:
            cells = line.split(",")
        position_m = lines.parsed(" ".join(cells[-3:]))
        if len(cells) >= 5 and len(position_m) == 3:
            ports.append((cells[-4], position_m))
        elif ports:
            raise lines.unexpected("a port's name, its file's name, and x, y and z in metres")
        lines.take()
    if not ports:
        raise InputError(f"{path}: lists no port with its file's name and x, y and z in metres")
    for name, position_m in ports:
        yield from _port(path, name, position_m, {})


def read_metadata(path: Path) -> Iterator[FarField]:
    """PyAEDT's JSON: under `element_pattern`, each port's file, location and incident power."""
    with foreign_parser(path, "PyAEDT's antenna metadata, with 'element_pattern'"):
        listed = json.loads(decode(read_bytes(path), path))["element_pattern"].values()
        check_limit("patterns", len(listed), path)
        ports = [
            (
                str(port["file_name"]),
                np.array(port["location"], float).reshape(3),
                {float(f): float(w) for f, w in (port.get("incident_power") or {}).items() if w},
            )
            for port in listed
        ]
    for name, position_m, incident_w in ports:
        if not (np.isfinite(position_m).all() and all(0 < w < 1e9 for w in incident_w.values())):
            raise InputError(f"{path}: the location or incident power of '{name}' is impossible")
        yield from _port(path, name, position_m, incident_w)


def _port(
    index: Path, name: str, position_m: Reals, incident_w: dict[float, float]
) -> Iterator[FarField]:
    """The file lies beside its index, whatever folder the index names. Fields are for 1 W."""
    name = PureWindowsPath(name.strip()).name
    if not name.lower().endswith(".ffd"):
        name += ".ffd"
    for found in read_ffd(index.parent / name):
        grid = found.grid
        if incident_w:
            nearest = min(incident_w, key=lambda f: abs(f - (found.frequency_hz or 0)))
            grid = replace(grid, field=grid.field / incident_w[nearest] ** 0.5)
        yield replace(found, grid=grid, port=name, origin_m=position_m)
