"""A solver's text export, read line by line, with its large blocks of numbers read at once."""

import re
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.files import decode, read_bytes

_LARGEST = 1e100  # so that a product of two numbers is still one
_BLANK = " \t,;\xa0"
_COMMAS_SEPARATE = str.maketrans(',;"\xa0−', "    -")
_COMMAS_ARE_DECIMAL = str.maketrans(',;"\xa0−', ".   -")
_DECIMAL_COMMA = re.compile(r"\d,\d+(?:e[-+]?\d+)?\"?[ \t;]+\"?[-+−]?\d", re.IGNORECASE)


def _sound(values: Reals) -> bool:
    return bool((np.abs(values) < _LARGEST).all())


class Lines:
    """The lines that are neither blank nor comments."""

    def __init__(self, path: Path, comments: tuple[str, ...] = ()) -> None:
        self.path, self._at = path, 0
        lines = [line.strip(_BLANK) for line in decode(read_bytes(path), path).split("\n")]
        self._numbers = [
            n for n, line in enumerate(lines) if line and not line.startswith(comments)
        ]
        self._lines = [lines[n] for n in self._numbers]
        # Separators may be commas, so they mark decimals only where other separators stand by.
        sample = self._lines[:: len(self._lines) // 200 + 1]
        found = [line for line in sample if _DECIMAL_COMMA.search(line) and "." not in line]
        self._marks = _COMMAS_ARE_DECIMAL if found else _COMMAS_SEPARATE

    @property
    def left(self) -> int:
        return len(self._lines) - self._at

    @property
    def place(self) -> str:
        """Of the next line."""
        if not self._lines:
            return str(self.path)
        return f"{self.path}, line {self._numbers[min(self._at, len(self._lines) - 1)] + 1}"

    def peek(self) -> str:
        return self._lines[self._at] if self.left else ""

    def take(self) -> str:
        line = self.peek()
        self._at = min(self._at + 1, len(self._lines))
        return line

    def parsed(self, text: str) -> Reals:
        """The numbers in `text`; none, if anything else is there."""
        try:
            values = np.array(text.translate(self._marks).split(), float)
        except ValueError:
            return np.zeros(0)
        return values if _sound(values) else np.zeros(0)

    def skip_to_numbers(self, count: int) -> None:
        """Past any titles."""
        while self.left and len(self.parsed(self.peek())) < min(count, 2):
            self.take()

    def numbers(self, count: int, what: str) -> Reals:
        values = self.parsed(self.peek())
        if len(values) != count:
            raise self.unexpected(what)
        self.take()
        return values

    def count(self, value: float, what: str) -> int:
        """A number of things that must each have a line in what is left."""
        if value < 1 or value % 1:
            raise InputError(f"{self.place}: {value:g} cannot be the number of {what}")
        check_limit("pattern samples", value, self.place)
        if value > self.left:
            raise InputError(
                f"{self.place}: {value:,.0f} {what} are announced, but only {self.left:,} lines "
                "are left. The file may be cut short; export or copy it again."
            )
        return int(value)

    def block(self, rows: float, width: int) -> Reals:
        count = self.count(rows, "rows")
        text = "\n".join(self._lines[self._at : self._at + count]).translate(self._marks)
        try:
            values = np.loadtxt(text.split("\n"), comments=None, ndmin=2) if text.strip() else None
        except ValueError:
            values = None
        if values is None or values.shape != (count, width) or not _sound(values):
            return np.array([self.numbers(width, f"{width} numbers") for _ in range(count)])
        self._at += count
        return values

    def unexpected(self, what: str) -> InputError:
        found = f"'{self.peek()[:60]}'" if self.left else "the end of the file"
        return InputError(f"{self.place}: expected {what}, but found {found}")

    def finish(self) -> None:
        if self.left:
            raise self.unexpected("the end of the file")
