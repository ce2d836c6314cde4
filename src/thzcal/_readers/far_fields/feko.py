"""Altair Feko: .ffe files, with a block for each configuration and frequency."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._readers.far_fields.far_field import (
    FarField,
    complex_pairs,
    gridded,
    require_plain_axes,
    spherical,
)
from thzcal._readers.far_fields.lines import Lines

_FIELDS = ("re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_TOTALS = ("gain(total)", "directivity(total)", "realisedgain(total)", "realizedgain(total)")
_MOST_DBI = 250.0


def read_ffe(path: Path) -> Iterator[FarField]:
    """Each block of one frequency is another port, in the order in which they come."""
    lines = Lines(path, comments=("##", "**"))
    while lines.left and not lines.peek().startswith("#"):
        lines.take()
    if not lines.left:
        raise InputError(f"{path}: found no block that begins with lines such as '#Frequency:'")
    seen: Counter[float] = Counter()
    while lines.left:
        place = lines.place
        keys, names = _header(lines)
        if keys.get("coordinate system", "spherical") != "spherical":
            raise InputError(f"{place}: the far field must be in spherical coordinates")
        if keys.get("result type", "").startswith(("rcs", "radar")):
            raise InputError(f"{place}: this is a radar cross section, and no antenna's pattern")
        frequency_hz, *counts = (
            float(_numbers(lines, keys, key, 1, place)[0])
            for key in ("frequency", "no. of theta samples", "no. of phi samples")
        )
        if names[:2] != ["theta", "phi"]:
            raise InputError(f'{place}: the columns must be named, from "Theta" and "Phi" on')
        for key, wanted in zip(("u-vector", "v-vector"), np.eye(3), strict=False):
            if key in keys:
                require_plain_axes(place, _numbers(lines, keys, key, 3, place), wanted)
        columns = dict(zip(names, lines.block(counts[0] * counts[1], len(names)).T, strict=True))
        field, lacks = _field(columns, place)
        seen[frequency_hz] += 1
        yield FarField(
            place,
            gridded(columns["theta"], columns["phi"], field, place),
            frequency_hz,
            port=str(seen[frequency_hz]),
            origin_m=_numbers(lines, keys, "origin", 3, place) if "origin" in keys else None,
            lacks=lacks,
        )


def _header(lines: Lines) -> tuple[dict[str, str], list[str]]:
    keys: dict[str, str] = {}
    names: list[str] = []
    if not lines.peek().startswith("#"):
        raise lines.unexpected("the end of the file, or the next block's '#' lines")
    while lines.peek().startswith("#"):
        line = lines.take()[1:].lower()
        key, colon, value = line.partition(":")
        if colon:
            keys[key.strip()] = value.strip()
        elif not names:
            quoted = re.findall(r'"([^"]*)"', line)
            names = [name.replace(" ", "") for name in quoted or re.findall(r"[^\s,;]+", line)]
    return keys, names


def _numbers(lines: Lines, keys: dict[str, str], key: str, count: int, place: str) -> Reals:
    text = keys.get(key, "").strip("() ")
    values = lines.parsed(text.replace(", ", " "))
    if len(values) != count:
        raise InputError(f"{place}: the block needs '#{key}:' with {count} number(s)")
    return values


def _field(columns: dict[str, Reals], place: str) -> tuple[Complexes, str | None]:
    if all(name in columns for name in _FIELDS):
        e_theta, e_phi = complex_pairs(np.stack([columns[name] for name in _FIELDS], 1)).T
        if e_theta.any() or e_phi.any():
            return spherical(e_theta, e_phi, columns["phi"]), None
    totals_dbi = [columns[name] for name in _TOTALS if name in columns]
    if not totals_dbi or totals_dbi[0].max() > _MOST_DBI:
        raise InputError(f"{place}: the block holds neither fields nor a total gain in dBi")
    return 10 ** (totals_dbi[0][:, None] / 20), "it holds gains, and no fields"
