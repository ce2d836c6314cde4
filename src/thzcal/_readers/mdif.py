"""MDIF, as ADS and Microwave Office write it.

VAR lines label the block that follows. In a block, lines that start with % name the columns, and
a row may run over several lines. An ACDATA block has an option line as in Touchstone.
"""

import re
from collections.abc import Iterator

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.units import FREQUENCY
from thzcal._readers.keyword_files import MOST_COLUMNS, Line, pair_labels, stacked, statements
from thzcal._readers.table import Table

_VARIABLE = re.compile(r"(?i)VAR\s+([^=]+?)\s*(?:\((?:real|int\w*|string|\d)\))?\s*=\s*(.*)")
_COLUMN = re.compile(r"(?i)(.+?)(?:\((real|int\w*|string|complex|\d)\))?")
_COMPLEX_TYPES = ("complex", "3")
_NETWORK_COLUMN = re.compile(r"(?i)n(\d\d|\d+_\d+)([xy])")


def is_mdif(text: str) -> bool:
    """A block whose columns are named after a percent sign."""
    start = r"(?im)^[ \t]*BEGIN\b.*\n(?:[ \t]*(?:[!#].*|REM\b.*)?\n)*[ \t]*%"
    return bool(re.search(start, text[:100_000]))


def mdif_tables(text: str, place: str) -> list[Table]:
    """A row for each point, with the variables of its block. Blocks alike make one table."""
    blocks = []
    variables: dict[str, str] = {}
    lines = statements(text, comment_marks="!")
    for number, line in lines:
        keyword, where = line.split()[0].upper(), f"{place}, line {number}"
        if keyword == "VAR":
            if not (match := _VARIABLE.fullmatch(line[:1000])):
                raise InputError(f"{where}: a variable is written as in 'VAR state(real) = 0'")
            variables[match[1]] = match[2].strip('"')
        elif keyword == "BEGIN":
            blocks.append(_block(lines, variables, place, number))
        elif blocks and keyword != "REM" and not line.startswith("#"):
            raise InputError(f"{where}: '{line[:40]}' stands outside BEGIN and END")
    if not blocks:
        raise InputError(f"{place}, line 1: it holds no block from BEGIN to END")
    return stacked(blocks)


def _block(
    lines: Iterator[Line], variables: dict[str, str], place: str, begin: int
) -> tuple[list[str], Table]:
    names: list[str] = []
    options: list[str] = []
    body: list[Line] = []
    for number, line in lines:
        keyword = line.split()[0].upper()
        if keyword == "END":
            break
        if line.startswith("%"):
            names += re.sub(r"\s+(?=\()|(?<=,)\s+(?=\d)", "", line[1:]).split()
        elif line.startswith("#"):
            options = re.findall(r"[a-z]+", line.lower())
        elif keyword != "REM":
            body.append((number, line))
    else:
        raise InputError(f"{place}, line {begin}: this block has no END; the file may be cut short")
    labels = [label for name in names for label in _labels(name, options)]
    if not labels or not body:
        raise InputError(f"{place}, line {begin}: a block needs a % line with names, and rows")
    if len(labels) + len(variables) > MOST_COLUMNS:
        raise InputError(
            f"{place}, line {begin}: its columns are past the limit of {MOST_COLUMNS:,}"
        )
    check_limit("values", len(body) * len(variables), place)
    table = Table(place, [], begin)
    for number, cells in _rows(body, len(labels), place):
        table.lines.append(number)
        table.rows.append([*variables.values(), *cells])
    return [*variables, *labels], table


def _labels(name: str, options: list[str]) -> list[str]:
    """The headings of the one or two columns that a name stands for."""
    match = _COLUMN.fullmatch(name[:200])
    assert match
    name = match[1]
    form = next((word for word in options if word in ("ri", "ma", "db")), "ma" if options else "ri")
    if (match[2] or "").lower() in _COMPLEX_TYPES:
        return pair_labels(name, form)
    if network := _NETWORK_COLUMN.fullmatch(name):
        kind = next((word for word in options if word in ("s", "y", "z", "g", "h")), "s")
        ports = network[1].split("_") if "_" in network[1] else network[1]
        pair = pair_labels(f"{kind.upper()}[{','.join(ports)}]", form)
        return [pair["xy".index(network[2].lower())]]
    if name.lower() in ("f", "freq", "frequency"):
        unit = next((word for word in options if word in FREQUENCY), "" if options else "Hz")
        return [f"{name} ({unit})" if unit else name]
    return [name]


def _rows(body: list[Line], width: int, place: str) -> Iterator[tuple[int, list[str]]]:
    """A row ends with a line, so a number lost from one row cannot be made up from the next."""
    start = 0
    cells: list[str] = []
    for number, line in body:
        start = start if cells else number
        words = re.findall(r'"[^"]*"|\S+', line if "." in line else line.replace(",", "."))
        cells += [word.strip('"') for word in words]
        if len(cells) > width:
            break
        if len(cells) == width:
            yield start, cells
            cells = []
    if cells:
        raise InputError(f"{place}, line {start}: this row does not have the {width} numbers named")
