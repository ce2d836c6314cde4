"""A table that gives each element its control."""

from pathlib import Path

import numpy as np

from thzcal._base.arrays import Indices
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._readers.antenna_columns import name_unused
from thzcal._readers.files import read_bytes
from thzcal._readers.headings import Heading
from thzcal._readers.table import Table, read_table

_COLUMNS = ("element", "control")
_MOST_BYTES = 32 * 2**20  # over 100 for each element of the largest array


def read_controls(path: Path, elements: int) -> Indices:
    """(N): each element's control, from 0. Either column may count from 0 or from 1."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path}: is past the limit of {_MOST_BYTES >> 20} MiB for such a table")

    def is_header(headings: list[Heading]) -> bool:
        return set(_COLUMNS) <= {heading.key for heading in headings}

    table = read_table(read_bytes(path), str(path), is_header, "element and control")
    columns = [table.find(name) for name in _COLUMNS]
    assert columns[0]
    assert columns[1]
    if len(table.lines) != elements:
        raise table.error(
            None, f"it has {len(table.lines):,} rows, and each of {elements:,} elements needs one"
        )
    element, control = (_from_zero(table, column) for column in columns if column)
    _, first_rows = np.unique(element, return_index=True)
    if len(first_rows) < elements:
        row = int(np.setdiff1d(np.arange(elements), first_rows)[0])
        raise table.error(row, "this element is listed twice, and can have only one control")
    check_limit("shared controls", control.max() + 1, path)
    name_unused(table, columns)
    return np.asarray(control[np.argsort(element)])


def _from_zero(table: Table, column: Heading) -> Indices:
    """Numbers are never closed up, since the board gets one setting for each, in order."""
    numbers = table.indices(column)
    first = min(int(numbers.min()), 1)
    if numbers.max() - first >= len(numbers):
        raise table.error(
            int(numbers.argmax()),
            f"{column.key} {numbers.max()} is too high for {len(numbers):,} elements",
        )
    unused = np.setdiff1d(np.arange(first, numbers.max()), numbers)
    if unused.size:
        raise table.error(
            None,
            f"no row has {column.key} {listing(unused)}; they must count up from 0 or 1 with no "
            "gap. A board's own numbers go in board.channels",
        )
    return np.asarray(numbers - first)
