"""Tables of plain numbers that are too long to take apart cell by cell."""

from pathlib import Path

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._readers.files import read_bytes
from thzcal._readers.headings import Heading
from thzcal._readers.table import HeaderTest, Table, read_table

_HEAD_BYTES = 50_000
_LARGEST = 9e37  # past this, a number is an instrument's mark for a gap


class _Numbers(Table):
    """The headings of `head` over numbers that were read at once."""

    def __init__(self, head: Table, values: Reals) -> None:
        vars(self).update(vars(head))
        self.lines, self._values = list(range(head.lines[0], head.lines[0] + len(values))), values

    def cells(self, column: Heading) -> list[str]:
        return [f"{value:g}" for value in self._values[:, column.index]]

    def numbers(self, column: Heading, labelled: bool = False) -> tuple[Reals, list[str] | None]:
        return self._values[:, column.index], None


def read_large_table(path: Path, is_header: HeaderTest, wanted: str) -> Table:
    """As `read_table`, which also gets whatever is not plain. `rows` may hold only the first."""
    data = read_bytes(path)
    if len(data) > _HEAD_BYTES and b"\0" not in data and not data.startswith(b"PK"):
        try:
            head = read_table(data[:_HEAD_BYTES].rpartition(b"\n")[0], str(path), is_header, wanted)
            values = _plain_numbers(data, head)
            if values.shape[1] == len(head.headings) and (np.abs(values) < _LARGEST).all():
                return _Numbers(head, values)
        except ValueError:
            pass
    return read_table(data, str(path), is_header, wanted)


def _plain_numbers(data: bytes, head: Table) -> Reals:
    if head.decimal == ",":
        if b"." in data.split(b"\n", head.lines[0] - 1)[-1]:
            raise ValueError("a point among decimal commas")
        data = data.replace(b",", b".")
    elif head.decimal != ".":
        raise ValueError("the decimal mark is open")
    lines = data.splitlines()[head.lines[0] - 1 :]
    delimiter = next((mark for mark in "\t;," if mark.encode() in lines[0]), None)
    return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2, quotechar='"')
