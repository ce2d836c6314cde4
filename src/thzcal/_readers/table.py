"""The one reader of tables: CSV, TSV and xlsx, however they were saved."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._base.units import Units, tidy
from thzcal._readers.files import check_archive, foreign_parser, text_and_guess
from thzcal._readers.headings import Heading, is_unit
from thzcal._readers.numerals import (
    Ambiguous,
    decimal_mark,
    is_formula_error,
    parse_cell,
    parse_complex,
    without_placeholders,
)
from thzcal._readers.rows import (
    DELIMITERS,
    HEADER_REACH,
    Row,
    cell_text,
    delimiter_of_numbers,
    is_comment,
    is_commented_row,
    is_data,
    is_remark,
    split_rows,
    trimmed,
    within_limit,
)

_MOST_COLUMNS = 16_384  # as in Excel

HeaderTest = Callable[[list[Heading]], bool]


class NoHeader(InputError):
    """No row is the header that was asked for."""


class Misfit(InputError):
    """Words that passed for a header do not fit the rows, so they may have been a title."""


class OpenDecimal(InputError):
    """The table does not show which mark is its decimal one."""


@dataclass
class Table:
    place: str
    headings: list[Heading]
    header_line: int
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    decimal: str | None = "."
    notes: list[str] = field(default_factory=list)

    def error(self, row: int | None, message: str) -> InputError:
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.place}, line {line}: {message}")

    def find(self, *names: str) -> Heading | None:
        """The column with the earliest of these names."""
        for name in names:
            found = [heading for heading in self.headings if heading.key == name]
            if len(found) > 1:
                raise self.error(None, f"two columns are named '{found[0].label}'; keep one")
            if found:
                return found[0]
        return None

    def cells(self, column: Heading) -> list[str]:
        try:
            return [row[column.index] for row in self.rows]
        except IndexError:
            short = next(i for i, row in enumerate(self.rows) if len(row) <= column.index)
            raise self.error(short, f"the row ends before its '{column.label}'") from None

    def numbers(self, column: Heading, labelled: bool = False) -> tuple[Reals, list[str] | None]:
        """NaN where blank, and the unit written in each cell if any has one.

        `labelled` lets a number carry a name in front, as in TX3.
        """
        cells, units = self.cells(column), None
        try:
            if self.decimal != "." or "_" in "".join(cells):
                raise ValueError
            values = np.array(cells, float)
        except ValueError:
            parsed = {
                cell: self._parse(cell, cells, column, labelled) for cell in dict.fromkeys(cells)
            }
            values = np.array([parsed[cell][0] for cell in cells])
            if any(unit for _, unit in parsed.values()):
                units = [parsed[cell][1] for cell in cells]
        return without_placeholders(values), units

    def _parse(
        self, cell: str, cells: list[str], column: Heading, labelled: bool
    ) -> tuple[float, str]:
        try:
            return parse_cell(cell, self.decimal, labelled)
        except ValueError as error:
            row, named = cells.index(cell), f"'{cell[:40]}' under '{column.label}'"
            if isinstance(error, Ambiguous):
                problem = "could hold a decimal or a thousands mark; state --decimal comma or point"
                raise OpenDecimal(self.error(row, f"{named} {problem}")) from None
            raise self.error(row, f"{named} is not a number") from None

    def complex_numbers(self, column: Heading) -> Complexes:
        """NaN where blank."""
        values = np.empty(len(self.rows), complex)
        for row, cell in enumerate(self.cells(column)):
            try:
                values[row] = parse_complex(cell)
            except ValueError:
                problem = f"'{cell[:40]}' under '{column.label}' is not a complex number"
                raise self.error(row, problem) from None
        return without_placeholders(values)

    def unit_of(self, column: Heading) -> str:
        """From the heading, or else from the cells."""
        return column.unit or next(filter(None, self.numbers(column)[1] or ()), "")

    def quantities(
        self, column: Heading, units: Units, assumed: str = "", labelled: bool = False
    ) -> Reals:
        """In base units. A cell's own unit comes before the heading's."""
        values, written = self.numbers(column, labelled)
        names = [name or column.unit or assumed for name in written or [""]]
        for row, name in enumerate(names):
            if name not in units and not (written and np.isnan(values[row])):
                problem = f"has the unknown unit '{name}'" if name else "needs a unit"
                example = f"{column.key or 'value'}_{next(iter(units))}".rstrip("_")
                message = f"'{column.label}' {problem}; head the column as in '{example}'"
                raise self.error(row if written else None, message)
        return np.asarray(values * np.array([units.get(name, 1.0) for name in names]))

    def required(self, column: Heading, values: Reals, whole: bool = False) -> Reals:
        bad = np.isnan(values) | (whole & ((values % 1 != 0) | (values < 0) | (values > 1e9)))
        if bad.any():
            row = int(bad.argmax())
            wanted = "a whole number from 0 up" if whole else "a number"
            found = self.cells(column)[row]
            raise self.error(row, f"'{column.label}' needs {wanted}, not '{found[:40]}'")
        return values.astype(int) if whole else values

    def indices(self, column: Heading) -> Reals:
        return self.required(column, self.quantities(column, {"": 1.0}, labelled=True), whole=True)


def read_table(
    data: bytes,
    place: str,
    is_header: HeaderTest | None,
    wanted: str,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table under the first row that passes `is_header`. `wanted` describes such a row.

    With no `is_header` the table starts at the first row of numbers, and needs no header.
    """
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{place}: an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        table = _from_workbook(data, place, is_header, sheet)
    else:
        text, guess = text_and_guess(data, place)
        table = _from_text(text, place, is_header, decimal)
        if table and guess:
            table.notes.append(guess)
    if table is None:
        missing = "header row" if is_header else "rows of numbers"
        raise NoHeader(f"{place}, line 1: found no {missing}. It needs {wanted}.")
    if not table.rows:
        problem = "; ".join(["there are no rows of numbers below the header", *table.notes])
        raise Misfit(table.error(None, problem))
    return table


def _from_text(
    text: str, place: str, is_header: HeaderTest | None, decimal: str | None
) -> Table | None:
    for delimiter in DELIMITERS if is_header else delimiter_of_numbers(text, place, decimal):
        rows = split_rows(text, delimiter, place)
        if table := (_gather_words if delimiter == " " else _gather)(rows, place, is_header):
            cells = (cell for row in table.rows for cell in row)
            table.decimal = decimal or (decimal_mark(cells, delimiter) if "," in text else ".")
            return table
    return None


def _gather_words(rows: Iterable[Row], place: str, is_header: HeaderTest | None) -> Table | None:
    """With only spaces between cells, a blank one would shift the others."""
    try:
        table = _gather(rows, place, is_header)
    except InputError as error:
        raise Misfit(error) from None
    for index, row in enumerate(table.rows if table else ()):
        if table and len(row) != len(table.headings):
            problem = f"{len(row)} cells under {len(table.headings)} headings"
            raise Misfit(table.error(index, problem))
    return table


def _from_workbook(
    data: bytes, place: str, is_header: HeaderTest | None, sheet: str | None
) -> Table | None:
    import openpyxl

    with foreign_parser(place, "an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(archive, place)
        check_limit("bytes of text", max(m.file_size for m in archive.infolist()), place)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        tables = {}
        for page in book.worksheets:
            if sheet is None or tidy(page.title) == tidy(sheet):
                page.reset_dimensions()
                rows = ([cell_text(v) for v in row] for row in page.iter_rows(values_only=True))
                numbered = within_limit(islice(rows, 1 << 20), place)
                if table := _gather(numbered, f"{place}, sheet '{page.title}'", is_header):
                    tables[page.title] = table
        if sheet is not None and not tables:
            raise InputError(f"{place}: no table on a sheet '{sheet}' among {book.sheetnames}")
    if len(tables) > 1:
        raise InputError(
            f"{place}: the sheets {list(tables)} all hold tables; name one with --sheet"
        )
    for table in tables.values():
        typed = (cell for row in table.rows for cell in row if not cell.endswith("e0"))
        table.decimal = decimal_mark(typed, "\t")
    return next(iter(tables.values()), None)


def _headings(labels: list[str]) -> list[Heading]:
    return [Heading.parse(index, label) for index, label in enumerate(labels[:_MOST_COLUMNS])]


def _passes(labels: list[str], is_header: HeaderTest) -> bool:
    has_words = bool(re.search(r"[^\W\deE]", "".join(labels)))
    return len(labels) > 1 and has_words and is_header(_headings(labels))


def _header(rows: Iterator[Row], is_header: HeaderTest | None) -> tuple[Row, list[Row]] | None:
    """The header, and any row of numbers that had to be read to find it."""
    above: Row = (0, [])
    for line, cells in islice(rows, HEADER_REACH):
        labels = trimmed(cells)
        if is_header and _passes(labels, is_header):
            return (line, labels), []
        if not is_header and is_data(labels):
            if len(above[1]) != len(labels):
                above = line, [f"column {place + 1}" for place in range(len(labels))]
            return above, [(line, cells)]
        above = line, labels
    return None


def _gather(rows: Iterable[Row], place: str, is_header: HeaderTest | None) -> Table | None:
    rows = (row for row in rows if any(map(str.strip, row[1])))
    if not (found := _header(rows, is_header)):
        return None
    (header_line, labels), first_rows = found
    headings = _headings(labels)
    table = Table(place, headings, header_line)
    text_line = None
    unread: list[int] = []
    for line, cells in chain(first_rows, rows):
        row = [cell.strip() for cell in cells]
        filled = trimmed(row)
        if not filled or filled == labels:
            continue
        if is_comment(row[0]) or all(is_formula_error(cell) for cell in filled if cell):
            if is_commented_row(filled) or not is_comment(row[0]):
                unread.append(line)
            continue
        if next(filter(None, filled)).upper() == "END":
            break
        if not table.rows and all(is_unit(cell) for cell in filled if cell):
            units = row + [""] * len(headings)
            table.headings = [h.with_unit(units[h.index]) for h in headings]
        elif not table.rows and is_header and not is_data(row) and _passes(filled, is_header):
            # What came before was a title that looked like a header.
            labels, headings = filled, _headings(filled)
            table = Table(place, headings, line)
        elif len(labels) > 1 and is_remark(filled):
            text_line = text_line or (line if table.rows else None)
        elif len(filled) > len(labels):
            raise InputError(
                f"{place}, line {line}: {len(filled)} cells under {len(labels)} headings. If the "
                "commas are decimal marks, save the table with semicolons or tabs between cells."
            )
        else:
            if text_line:
                table.notes.append(f"line {text_line} is text and was skipped")
            text_line = None
            table.lines.append(line)
            table.rows.append(row)
    if unread:
        table.notes.append(
            f"line {listing(unread)} was left out: it is marked as a comment, or holds only "
            "failed formulas"
        )
    table.notes += _past_the_end(rows)
    return table


def _past_the_end(rows: Iterable[Row]) -> list[str]:
    for line, cells in rows:
        if cells[0].strip().upper().startswith("BEGIN"):
            return ["only the first block of data with the wanted columns was read"]
        if is_data(trimmed(cells)):
            return [f"the numbers from line {line} on come after END, and were left out"]
    return []
