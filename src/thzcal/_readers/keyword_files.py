"""What CITIfile and MDIF share. Both are turned into tables, and then read as any table is.

scikit-rf reads both, but only whole matrices, and it cannot name the line of a fault.
"""

import re
from collections.abc import Iterator, Sequence

from thzcal._readers.headings import Heading
from thzcal._readers.numerals import decimal_mark
from thzcal._readers.table import Table

Line = tuple[int, str]

MOST_COLUMNS = 40_000  # both parts of a 128-port's S-parameters, and some variables
_PAIRS = {"ri": ("re", "im"), "ma": ("mag (linear)", "angle (deg)"), "db": ("(dB)", "angle (deg)")}


def statements(text: str, comment_marks: str) -> Iterator[Line]:
    """The lines that say something, with their numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("!")[0].strip()
        if line and line[0] not in comment_marks:
            yield number, line


def cells_of(line: str) -> list[str]:
    """Numbers parted by a comma; or by a semicolon or a space, where commas mark decimals."""
    if ";" in line or line.count(",") == 2:
        return line.replace(";", " ").replace(",", ".").split()
    return re.split(r"\s*,\s*|\s+", line)


def pair_labels(name: str, form: str) -> list[str]:
    """Headings for the two numbers of a complex value, whose form is ri, ma or db."""
    return [f"{name} {part}" for part in _PAIRS[form]]


def stacked(blocks: Sequence[tuple[list[str], Table]]) -> list[Table]:
    """One table for all the blocks that have the same labels."""
    tables: dict[tuple[str, ...], Table] = {}
    for labels, block in blocks:
        table = tables.setdefault(tuple(label.lower() for label in labels), block)
        if table is block:
            table.headings = [Heading.parse(index, label) for index, label in enumerate(labels)]
        else:
            table.lines += block.lines
            table.rows += block.rows
    for table in tables.values():
        table.decimal = decimal_mark((cell for row in table.rows for cell in row), ";")
    return list(tables.values())
