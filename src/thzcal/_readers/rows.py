"""Rows of cells from text or a worksheet, and what kind of row each is."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from thzcal._base.exceptions import InputError
from thzcal._readers.files import foreign_parser
from thzcal._readers.numerals import is_complex, is_formula_error, is_number

HEADER_REACH = 300
_MOST_CELLS = 30_000_000  # of a worksheet, empty ones too
DELIMITERS = ("\t", ";", ",", "|", " ")
# Spaces that part no cells: before a unit in brackets, and within 0.2 + 0.1i.
_IN_ONE_CELL = re.compile(r"(?<!\s)\s+(?=[(\[](?![-+.\d]|nan))|(?<=\d) (?=[-+] )|(?<=\d [-+]) ")
_COMMENTS = ("#", "!", "%", "//")

Row = tuple[int, list[str]]


def split_rows(text: str, delimiter: str, place: str) -> Iterator[Row]:
    # Line by line, so that a stray quote in a title cannot swallow the table.
    lines = enumerate(io.StringIO(text), 1)
    for number, line in lines:
        if delimiter == " ":
            yield (
                number,
                _IN_ONE_CELL.sub("", line.lstrip("#%! ") if _named(line) else line).split(),
            )
        elif '"' not in line:
            yield number, line.split(delimiter)
        else:
            while line.count('"') % 2 and re.search(f'(^|[{delimiter}])"[^"]*$', line):
                more = next(lines, None)  # a spreadsheet cell with a line break in it
                if more is None or len(line) > 10_000:
                    raise InputError(f"{place}, line {number}: a quotation mark is never closed")
                line += more[1]
            with foreign_parser(f"{place}, line {number}", "a row of a table"):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            yield number, cells


def _named(line: str) -> bool:
    return line.lstrip("#%! ")[:1].isalpha() and not re.search(r"\s\d", line)


def delimiter_of_numbers(text: str, place: str, decimal: str | None) -> list[str]:
    """Where no header shows it: the first that cuts most rows into numbers."""
    for delimiter in DELIMITERS:
        if delimiter == decimal:
            continue
        rows = [trimmed(row) for _, row in islice(split_rows(text, delimiter, place), HEADER_REACH)]
        numeric = [row for row in rows if any(map(_is_value, row))]
        whole = [row for row in numeric if len(row) > 1 and is_data(row)]
        if whole and 2 * len(whole) >= len(numeric):
            return [delimiter]
    return ["\t"]  # a single column


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_complex(cell)


def is_data(cells: list[str]) -> bool:
    """Mostly numbers, or a number first. 'Temperature, 25' is a title."""
    filled = [cell for cell in cells if cell]
    if not filled or is_comment(filled[0]):
        return False
    return 2 * sum(map(_is_value, filled)) > len(filled) or _is_value(filled[0])


def is_comment(cell: str) -> bool:
    return cell.startswith(_COMMENTS) and not is_formula_error(cell)


def is_commented_row(cells: list[str]) -> bool:
    """Numbers behind a comment mark. They may be a row, whose first cell only looks like one."""
    first = cells[0].lstrip("".join(_COMMENTS) + " ")
    return len(cells) > 1 and is_data([first, *cells[1:]])


def is_remark(cells: list[str]) -> bool:
    """One cell of text between the rows."""
    return sum(map(bool, cells)) == 1 and not re.match(r"[-+.,]?\d", cells[-1])


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def within_limit(rows: Iterable[list[str]], place: str) -> Iterator[Row]:
    """A few bytes can claim a cell far to the right, and so a row of thousands."""
    cells = 0
    for number, row in enumerate(rows, 1):
        cells += len(row)
        if cells > _MOST_CELLS:
            raise InputError(f"{place}: its cells are past the limit of {_MOST_CELLS:,}")
        yield number, row


def cell_text(value: object) -> str:
    """A true number gets an exponent, so that no one can take its point for a thousands mark."""
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"
    return "" if value is None else str(value)
