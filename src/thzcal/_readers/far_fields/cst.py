"""CST Studio: far-field source files (.ffs), and the text export of a far-field plot."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor
from thzcal._base.exceptions import InputError
from thzcal._readers.far_fields.far_field import (
    FarField,
    complex_pairs,
    gridded,
    require_plain_axes,
    spherical,
)
from thzcal._readers.far_fields.lines import Lines

FREQUENCY_IN_NAME = re.compile(r"\(f=\s*(\d+(?:[.,]\d+)?)\s*\)", re.IGNORECASE)
TEXT_HEADER = re.compile(r"theta\s*\[deg.*abs\s*\(", re.IGNORECASE)
_COLUMN = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")
_POWERS = ("dir", "gain", "grlz", "rlz", "real", "p", "power")
_FIELDS = ("e", "h", "v", "efield", "hfield")
_LUDWIG_PAIRS = (("horiz", "verti"), ("cross", "copol"))
_MOST_DB = 250.0


def read_ffs(path: Path) -> Iterator[FarField]:
    """Values are known by their order, since other writers change the labels."""
    lines = Lines(path, comments=("//",))
    lines.skip_to_numbers(1)
    lines.numbers(1, "the version of the format")
    if "farfield" not in lines.peek().lower():
        raise lines.unexpected("the data type 'Farfield'")
    lines.take()
    count = lines.count(lines.numbers(1, "the number of frequencies")[0], "frequencies")
    origin_m = lines.numbers(3, "the position")
    place, axes = lines.place, [lines.numbers(3, f"the {name} axis") for name in "zx"]
    require_plain_axes(place, np.array(axes), np.eye(3)[[2, 0]])
    headers = lines.block(4 * count, 1).reshape(count, 4)
    for index, (_, _, stimulated_w, frequency_hz) in enumerate(headers):
        place, rows = lines.place, lines.left / (count - index)
        if len(lines.parsed(lines.peek())) == 2:
            rows = lines.numbers(2, "the counts of phi and theta").prod()
        numbers = lines.block(rows, 6)
        phi, theta = numbers[:, :2].T
        e_theta, e_phi = complex_pairs(numbers[:, 2:]).T
        field = spherical(e_theta, e_phi, phi)
        if stimulated_w > 0:  # unknown powers are written as -1
            field /= math.sqrt(stimulated_w)
        grid = gridded(theta, phi, field, place)
        yield FarField(str(path), grid, float(frequency_hz), origin_m=origin_m)
    lines.finish()


def read_text(path: Path, near_hz: float | None) -> Iterator[FarField]:
    """Theta, phi, the total, and two components' magnitudes and phases, under their names."""
    lines = Lines(path, comments=("--",))
    while lines.left and not TEXT_HEADER.search(lines.peek()[:500]):
        lines.take()
    place = lines.place
    columns = [
        (re.sub(r"[^a-z()]", "", name), unit.strip())
        for name, unit in _COLUMN.findall(lines.take()[:500].lower())
    ]
    names = [name for name, _ in columns]
    if names[:2] != ["theta", "phi"] or len(names) < 3 or not names[2].startswith("abs("):
        raise InputError(f"{place}: the columns must begin with Theta, Phi and Abs(...)")
    numbers = lines.block(max(lines.left, 1), len(columns))
    theta, phi = numbers[:, :2].T
    quantity = names[2][4:-1]
    parts = {
        name[4:-1][:5]: _amplitude(numbers[:, index], quantity, unit, place)
        * phasor(np.radians(numbers[:, index + 1]))
        for index, (name, unit) in enumerate(columns[:-1])
        if name.startswith("abs(") and names[index + 1] == f"phase{name[3:]}"
    }
    field, lacks = _whole_field(parts, phi), None
    if field is None:
        field = _amplitude(numbers[:, 2], quantity, columns[2][1], place)[:, None]
        lacks = "its components are neither theta and phi nor Ludwig 3"
    yield FarField(
        str(path),
        gridded(theta, phi, field, place),
        _frequency_in_name(path, near_hz),
        lacks=lacks,
        scaled_apart=quantity.startswith(("dir", "gain")),
    )


def _amplitude(values: Reals, quantity: str, unit: str, place: str) -> Reals:
    """A linear gain is a power, and a linear field is not."""
    if unit.startswith("db"):
        if values.max() > _MOST_DB:
            raise InputError(f"{place}: {values.max():g} cannot be in {unit}")
        return np.asarray(10 ** (values / 20))
    if values.min() < 0:
        raise InputError(f"{place}: a magnitude is negative, and its unit is not dB")
    if quantity in _FIELDS:
        return values
    if quantity.startswith(_POWERS):
        return np.asarray(np.sqrt(values))
    raise InputError(f"{place}: is Abs({quantity}) a field or a power? Export it in dB")


def _whole_field(parts: dict[str, Complexes], phi_deg: Reals) -> Complexes | None:
    if parts.keys() == {"theta", "phi"}:
        return spherical(parts["theta"], parts["phi"], phi_deg)
    for pair in _LUDWIG_PAIRS:
        if parts.keys() == set(pair):
            return np.stack([parts[name] for name in pair], -1)
    return None


def _frequency_in_name(path: Path, near_hz: float | None) -> float | None:
    """It has no unit. Units lie a thousand apart, so the array's frequency settles which it is."""
    match = FREQUENCY_IN_NAME.search(path.name)
    if not match or not (value := float(match[1].replace(",", "."))):
        return None
    if near_hz is None:
        return value * 1e9  # it serves only to tell the files of several frequencies apart
    return float(value * 1000.0 ** round(math.log(near_hz / value, 1000)))
