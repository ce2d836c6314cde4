"""Columns that tables of positions and of patterns share."""

import math
import re
from collections.abc import Collection

import numpy as np

from thzcal._base.arrays import Indices, Reals
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._base.units import ANGLE, FREQUENCY
from thzcal._readers.columns import INDEX_NAMES
from thzcal._readers.headings import Heading
from thzcal._readers.table import Table

THETA, PHI = ("theta", "θ", "th", "angle"), ("phi", "φ", "ph")
_FREQUENCY = INDEX_NAMES["frequency"].split()
_ELEMENT = INDEX_NAMES["element"].split()
_COUNTS = ("n", "index", "idx", "id", "number", "num", "no", "nr")
_TELLING_ENDS = (("element",), ("channel",))
_NUMBERED = re.compile(r"\D*\d.*")
_FULL_TURN_RAD = 7


def element_column(table: Table) -> Heading | None:
    """One that is headed 'element' settles it. Others that could number them must agree."""
    if column := table.find("element"):
        return column
    named = [h for h in table.headings if h.key in _ELEMENT or h.words[-1:] in _TELLING_ENDS]
    counts = [h for h in table.headings if h.key in _COUNTS or h.label.strip() == "#"]
    orders = _orders(table, named) or _orders(table, counts)
    first = next(iter(orders), None)
    for other, order in orders.items():
        if first and not np.array_equal(order, orders[first]):
            raise table.error(
                None,
                f"'{first.label}' and '{other.label}' put the elements in different orders. Head "
                "the one that the board and the measurements go by 'element'.",
            )
    return first


def _orders(table: Table, columns: list[Heading]) -> dict[Heading, Indices]:
    """Of the columns that hold numbers, and more than one."""
    numbered = ((column, whole_numbers(table, column)) for column in columns)
    return {c: np.argsort(n, kind="stable") for c, n in numbered if n is not None and np.ptp(n)}


def whole_numbers(table: Table, column: Heading) -> Indices | None:
    """None for a column of other text. A number that is damaged among sound ones is refused."""
    try:
        return table.indices(column)
    except InputError:
        cells = [row[column.index] for row in table.rows if len(row) > column.index]
        if column.key in (*_ELEMENT, *_COUNTS) and any(map(_NUMBERED.fullmatch, cells)):
            raise
        return None


def angles_deg(table: Table, column: Heading, like: Heading | None = None) -> Reals:
    """With no unit, degrees are known by their size; `like` is the column that shows it."""
    plainly_degrees = (np.abs(table.numbers(like or column)[0]) > _FULL_TURN_RAD).any()
    radians = table.quantities(column, ANGLE, "deg" if plainly_degrees else "")
    return np.asarray(np.degrees(table.required(column, radians)).round(3))


def frequencies_hz(table: Table, near_hz: float | None) -> tuple[Heading | None, Reals]:
    """Zero where there is no such column. Units lie a thousand apart, so `near_hz` settles one."""
    column = table.find(*_FREQUENCY) or next(
        (heading for heading in table.headings if heading.unit in FREQUENCY), None
    )
    if column is None:
        return None, np.zeros(len(table.lines))
    values = table.required(column, table.numbers(column)[0])
    if values.min() <= 0:
        raise table.error(int(values.argmin()), f"'{column.label}' must be above zero")
    if table.unit_of(column) or (near_hz is None and np.ptp(values)):
        return column, table.quantities(column, FREQUENCY)
    if near_hz is None:
        return column, np.zeros(len(values))
    return column, values * 1000.0 ** round(math.log(near_hz / np.median(values), 1000))


def name_unused(table: Table, used: Collection[Heading | None]) -> None:
    """Says which columns were left out, and what else the table's reader had to note."""
    unused = [f"'{h.label}'" for h in table.headings if h not in used and h.label]
    if unused:
        warn(f"{table.place}: left out the column(s) {listing(unused)}")
    for note in table.notes:
        warn(f"{table.place}: {note}")
