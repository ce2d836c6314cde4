"""CITIfile, as Keysight analyzers and ADS write it.

A package declares its variables (VAR) and its arrays (DATA), lists each variable's values, and
then gives one BEGIN to END block for each array. The last variable changes fastest.
"""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.keyword_files import (
    MOST_COLUMNS,
    Line,
    cells_of,
    pair_labels,
    stacked,
    statements,
)
from thzcal._readers.table import Table

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "MA": "ma", "DBANGLE": "db", "DB": "db", "MAG": "ma"}


@dataclass
class _Package:
    line: int
    variables: list[tuple[str, int]] = field(default_factory=list)
    """Names, and how many values each has."""
    arrays: list[tuple[str, str]] = field(default_factory=list)
    """Names and forms."""
    constants: dict[str, str] = field(default_factory=dict)
    values: list[list[str]] = field(default_factory=list)
    blocks: list[list[Line]] = field(default_factory=list)


def is_citi(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*CITIFILE\b", text[:100_000]))


def citi_tables(text: str, place: str) -> list[Table]:
    """A row for each point, with its variables and its value in every array."""
    packages: list[_Package] = []
    lines = statements(text, comment_marks="#!")
    for number, line in lines:
        keyword, *words = line.split()
        if keyword.upper() == "CITIFILE":
            packages.append(_Package(number))
        elif packages:
            _take(packages[-1], keyword.upper(), words, lines, f"{place}, line {number}")
    if not packages:
        raise InputError(f"{place}, line 1: a CITIfile starts with a line such as CITIFILE A.01.00")
    return stacked([_table(package, place) for package in packages])


def _take(
    package: _Package, keyword: str, words: list[str], lines: Iterator[Line], where: str
) -> None:
    if keyword == "VAR":
        if len(words) < 3 or not re.fullmatch("0*[1-9][0-9]{0,11}", words[-1]):
            raise InputError(f"{where}: a variable is declared as in 'VAR FREQ MAG 201'")
        package.variables.append((" ".join(words[:-2]), int(words[-1])))
        check_limit("values", math.prod(count for _, count in package.variables), where)
    elif keyword == "DATA":
        if len(words) < 2 or words[-1].upper() not in _FORMS:
            raise InputError(f"{where}: an array is 'DATA S[2,1]' with RI, MAGANGLE or DBANGLE")
        package.arrays.append((" ".join(words[:-1]), _FORMS[words[-1].upper()]))
    elif keyword == "CONSTANT" and len(words) == 2:
        package.constants[words[0]] = words[1]
    elif keyword == "VAR_LIST_BEGIN":
        package.values.append([line for _, line in _until_end(lines, where)])
    elif keyword == "SEG_LIST_BEGIN":
        package.values.append(_segments(_until_end(lines, where), where))
    elif keyword == "BEGIN":
        package.blocks.append(_until_end(lines, where))
    elif keyword not in ("NAME", "COMMENT", "CONSTANT"):
        raise InputError(f"{where}: '{keyword[:40]}' is no keyword of a CITIfile")
    if len(package.variables) + 2 * len(package.arrays) + len(package.constants) > MOST_COLUMNS:
        raise InputError(
            f"{where}: its variables and arrays are past the limit of {MOST_COLUMNS:,}"
        )


def _until_end(lines: Iterator[Line], where: str) -> list[Line]:
    body: list[Line] = []
    for number, line in lines:
        if line.upper() in ("END", "VAR_LIST_END", "SEG_LIST_END"):
            return body
        body.append((number, line))
    raise InputError(f"{where}: this block has no END; the file may be cut short")


def _segments(body: list[Line], where: str) -> list[str]:
    values: list[str] = []
    for _, line in body:
        try:
            _, start, stop, count = line.replace(",", ".").split()
            check_limit("frequency points", len(values) + int(count), where)
            if not math.isfinite(float(stop) - float(start)):
                raise ValueError
            values += map(repr, np.linspace(float(start), float(stop), int(count)).tolist())
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{where}: a segment is written as in 'SEG 1E9 2E9 201'") from None
    return values


def _table(package: _Package, place: str) -> tuple[list[str], Table]:
    where = f"{place}, line {package.line}"
    if not package.variables or len(package.values) != len(package.variables):
        raise InputError(
            f"{where}: it declares {len(package.variables)} variables and lists the values of "
            f"{len(package.values)}; save it with its frequencies"
        )
    for (name, count), values in zip(package.variables, package.values, strict=True):
        if len(values) != count:
            raise InputError(
                f"{where}: it promises {count} values of {name} but lists {len(values)}"
            )
    if not package.arrays or len(package.blocks) != len(package.arrays):
        raise InputError(
            f"{where}: it declares {len(package.arrays)} arrays and holds {len(package.blocks)}; "
            "the file may be cut short"
        )
    points = math.prod(count for _, count in package.variables)
    for (name, _), block in zip(package.arrays, package.blocks, strict=True):
        if len(block) != points:
            raise InputError(
                f"{where}: it promises {points} points of {name} but holds {len(block)}"
            )
    labels = [_variable_label(name) for name, _ in package.variables] + list(package.constants)
    check_limit("values", points * len(labels), where)
    rows = [[*values, *package.constants.values()] for values in itertools.product(*package.values)]
    for (name, form), block in zip(package.arrays, package.blocks, strict=True):
        cells = [cells_of(line) for _, line in block]
        # A magnitude may come alone.
        width = 1 if form != "ri" and len(cells[0]) == 1 else 2
        labels += pair_labels(name, form)[:width]
        for row, pair, (number, _) in zip(rows, cells, block, strict=True):
            if len(pair) != width:
                raise InputError(
                    f"{place}, line {number}: {len(pair)} numbers where {width} belong"
                )
            row += pair
    return labels, Table(place, [], package.line, [number for number, _ in package.blocks[0]], rows)


def _variable_label(name: str) -> str:
    return f"{name} (Hz)" if name.upper() in ("FREQ", "FREQUENCY") else name
