"""A table of the elements' positions."""

import re
from pathlib import Path

import numpy as np

from thzcal._antenna.geometry import Geometry
from thzcal._base.arrays import Indices, Reals
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.units import Units, tidy
from thzcal._readers.antenna_columns import (
    element_column,
    name_unused,
    whole_numbers,
)
from thzcal._readers.files import read_bytes, text_and_guess
from thzcal._readers.headings import Heading
from thzcal._readers.table import Table, read_table

_PLACE_WORDS = (
    *("", "pos", "position", "coordinate", "coord", "location", "loc", "center", "centre", "mid"),
    "offset",
)
_COMPASS = {"x": ("east", "easting"), "y": ("north", "northing"), "z": ("up",)}
_HEIGHTS = ("height", "altitude", "alt", "elevation")
_SUMMARIES = ("total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average")
_WANTED = "x and y with their unit, as in 'x_mm,y_mm' (z and element are optional)"
_UNIT_IN_TITLE = re.compile(r"\b(?:units?(?: used)?\s*[:=]|in)\s*([^\W\d]+)")
_COMMENTED_NAMES = re.compile(r"\s*(?:[#%!]+|//)\s*(?:[^\W\d][\w ]*[:=])?(.*)")
_HEAD_LINES = 300


def read_positions(
    path: Path, lengths: Units, steps_m: tuple[float, float] | None = None
) -> Geometry:
    """`steps_m` is the length that 1 stands for, in x and in y, where the file names no unit."""
    data = read_bytes(path)
    table = _table(data, path)
    check_limit("elements", len(table.lines), path)
    _drop_summary_rows(table)
    axes = _axis_columns(table, lengths)
    bare = [column for column in axes if column and not table.unit_of(column)]
    if steps_m and not bare:
        raise InputError(f"{path}: a spacing has no meaning for listed positions with a unit")
    if bare and not steps_m:
        steps_m = _unit_in_title(data, table, lengths)
    positions = np.zeros((len(table.lines), 3))
    for index, column in enumerate(axes):
        if column in bare:
            positions[:, index] = _scaled(table, column, steps_m, index)
        elif column:
            positions[:, index] = table.required(column, table.quantities(column, lengths))
    _, first = np.unique(positions, axis=0, return_index=True)
    if len(first) < len(positions):
        row = int(np.setdiff1d(np.arange(len(positions)), first)[0])
        raise table.error(row, "an earlier element has the same position")
    order, numbering = _order(table, [h for h in table.headings if h not in axes])
    name_unused(table, {*axes, *numbering})
    return Geometry.listed(positions[order])


def _axis_names(axis: str) -> list[str]:
    names = [name for word in _PLACE_WORDS for name in (axis + word, word + axis)]
    return [*names, *_COMPASS[axis], *(axis + word for word in _COMPASS[axis])]


def _table(data: bytes, path: Path) -> Table:
    def is_header(headings: list[Heading]) -> bool:
        return any(heading.key in _axis_names("x") for heading in headings)

    mended = _with_header_from_comment(data, path)
    if mended is not None:
        try:
            return read_table(mended, str(path), is_header, _WANTED)
        except InputError:
            pass  # the comment was no header after all
    return read_table(data, str(path), is_header, _WANTED)


def _with_header_from_comment(data: bytes, path: Path) -> bytes | None:
    """Names in a comment, as in '# columns: x_mm, y_mm', need not be parted as the cells are."""
    if data.startswith((b"PK", b"\xd0\xcf")):
        return None
    lines = text_and_guess(data, path)[0].split("\n")
    body = next((line for line in lines if line.strip() and not _COMMENTED_NAMES.match(line)), "")
    if not re.search(r"(^|[\s,;])[-+]?\.?\d", body):
        return None
    delimiter = next((mark for mark in "\t;," if mark in body), " ")
    for number, line in enumerate(lines[: min(lines.index(body), _HEAD_LINES)]):
        if match := _COMMENTED_NAMES.match(line[:2000]):
            names = match[1].strip()
            parts = re.split(r"[\t;,]" if re.search(r"[\t;,]", names) else r" +(?![ (\[])", names)
            if any(Heading.parse(0, part).key in _axis_names("x") for part in parts):
                lines[number] = delimiter.join(part.strip().replace(" ", "_") for part in parts)
    return "\n".join(lines).encode()


def _drop_summary_rows(table: Table) -> None:
    """A spreadsheet's total, under the last row, would be one more element."""
    while len(table.rows) > 1 and any(tidy(c).rstrip(":") in _SUMMARIES for c in table.rows[-1]):
        table.rows.pop()
        table.notes.append(f"line {table.lines.pop()} sums up the others, and was skipped")


def _axis_columns(table: Table, lengths: Units) -> list[Heading | None]:
    """Those of x, y and z. Any other column of lengths could be a coordinate too."""
    x, y, z = (table.find(*_axis_names(axis)) for axis in "xyz")
    others = [h for h in table.headings if h not in (x, y, z)]
    if y is None and any(h != element_column(table) for h in others):
        raise table.error(None, "there is no y column; head it as in 'y_mm'")
    doubtful = [h for h in others if _holds_lengths(table, h, lengths)]
    if z is None and len(doubtful) == 1 and doubtful[0].key in _HEIGHTS:
        z = doubtful.pop()
        warn(f"{table.place}: '{z.label}' was read as z, which is broadside")
    if doubtful:
        raise table.error(
            None,
            f"is '{doubtful[0].label}' a coordinate? If so, head it x, y or z with its unit, as "
            "in 'z_mm'; if not, remove the column.",
        )
    return [x, y, z]


def _holds_lengths(table: Table, column: Heading, lengths: Units) -> bool:
    if column.unit in lengths or column.key in _HEIGHTS:
        return True
    try:
        return table.unit_of(column) in lengths
    except InputError:
        return False  # text


def _unit_in_title(data: bytes, table: Table, lengths: Units) -> tuple[float, float] | None:
    """As placement files state it, in a line such as 'Unit = mm' above the header."""
    if data.startswith(b"PK"):
        return None
    titles = text_and_guess(data, table.place)[0].split("\n")[: table.header_line - 1]
    names = {name for name in _UNIT_IN_TITLE.findall(tidy(" . ".join(titles))) if name in lengths}
    if len(names) != 1:
        return None
    name = names.pop()
    warn(f"{table.place}: the positions were read in {name}, as the text above the header says")
    return lengths[name], lengths[name]


def _scaled(table: Table, column: Heading, steps_m: tuple[float, float] | None, axis: int) -> Reals:
    values = table.required(column, table.numbers(column)[0])
    if not np.ptp(values):
        return np.zeros(len(values))
    if steps_m is None or (axis == 2 and steps_m[0] != steps_m[1]):
        raise table.error(
            None,
            f"'{column.label}' needs a unit. Head the column as in '{'xyz'[axis]}_mm', or give the "
            'length that 1 stands for: --spacing 1mm or 1m (spacing = "1mm" in a bench file).',
        )
    return np.asarray(values * steps_m[axis % 2])


def _order(table: Table, others: list[Heading]) -> tuple[Indices, list[Heading]]:
    """The row of each element, and the columns that told it."""
    in_file_order = np.arange(len(table.lines))
    if column := element_column(table):
        numbers = table.indices(column)
        rising = column.key != "element" and (np.diff(numbers) > 0).all()
        if not (rising or _counts_each_once(numbers)):
            raise table.error(
                None, f"'{column.label}' must name each element once, from 0 or from 1"
            )
        return np.argsort(numbers), [column]
    row, across = table.find("row"), table.find("column", "col")
    if row and across:
        return np.lexsort((table.indices(across), table.indices(row))), [row, across]
    for column in others:
        labels = whole_numbers(table, column)
        if labels is not None and _counts_each_once(labels) and (np.diff(labels) < 0).any():
            raise table.error(
                None,
                f"'{column.label}' numbers the rows in another order than the file's. If it is "
                "the element's number, head it 'element'; if not, add such a column.",
            )
    return in_file_order, []


def _counts_each_once(numbers: Indices) -> bool:
    first = numbers.min()
    return bool(first <= 1 and np.array_equal(np.sort(numbers) - first, np.arange(len(numbers))))
