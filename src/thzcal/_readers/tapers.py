"""A table that gives each element its wanted amplitude."""

from pathlib import Path

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._readers.antenna_columns import name_unused
from thzcal._readers.files import read_bytes
from thzcal._readers.headings import DECIBELS, LINEAR, Heading
from thzcal._readers.table import Table, read_table

_COLUMNS = ("element", "amplitude")
_MOST_BYTES = 32 * 2**20  # over 100 for each element of the largest array
_MOST_DB = 200.0


def read_taper(path: Path, elements: int) -> Reals:
    """(N), linear. Elements count from 0 or from 1, and a heading may say that it is in dB."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path}: is past the limit of {_MOST_BYTES >> 20} MiB for such a table")

    def is_header(headings: list[Heading]) -> bool:
        return set(_COLUMNS) <= {heading.key for heading in headings}

    table = read_table(read_bytes(path), str(path), is_header, "element and amplitude")
    element, amplitude = (table.find(name) for name in _COLUMNS)
    assert element
    assert amplitude
    numbers = table.indices(element)
    order = np.argsort(numbers)
    if not any(np.array_equal(numbers[order], np.arange(elements) + first) for first in (0, 1)):
        raise table.error(None, f"it must list each of the {elements:,} elements once")
    name_unused(table, [element, amplitude])
    return np.asarray(_amplitudes(table, amplitude)[order])


def _amplitudes(table: Table, column: Heading) -> Reals:
    if table.unit_of(column) in DECIBELS:
        level_db = table.required(column, table.quantities(column, {"db": 1.0}))
        if (far := ~(np.abs(level_db) <= _MOST_DB)).any():
            raise table.error(int(far.argmax()), f"a level must lie within {_MOST_DB:g} dB")
        return np.asarray(10 ** (level_db / 20))
    values = table.required(column, table.quantities(column, dict.fromkeys(("", *LINEAR), 1.0)))
    if (bad := (values < 0) | ~np.isfinite(values)).any():
        raise table.error(
            int(bad.argmax()),
            "an amplitude is a number from 0 up; for levels in dB, head the column amplitude_db",
        )
    if not values.any():
        raise table.error(None, "every amplitude is zero")
    return values
