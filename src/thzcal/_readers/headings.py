"""A column's heading, taken apart into its words and its unit."""

import re
from dataclasses import dataclass, replace
from typing import Self

from thzcal._base.units import ANGLE, FREQUENCY, LENGTH, VOLTAGE, WAVELENGTHS, tidy

DECIBELS = ("db", "dbm", "dbi", "dbc")
LINEAR = ("linear", "lin", "u")
_UNITS = {*ANGLE, *FREQUENCY, *LENGTH, *VOLTAGE, *WAVELENGTHS, *DECIBELS, *LINEAR} - {""}
_ALIASES = {"volt": "v", "volts": "v", "grad": "deg", "degs": "deg", "rads": "rad"}
_FILLERS = {"no", "nr", "num", "number", "index", "idx", "id", "in", "value", "measured", "meas"}
_STUCK_ON = re.compile(r"(freq|frequency|f|phase|angle|mag|magnitude|gain|x|y|z|theta|phi)(\w+)")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")


def _unit(word: str) -> str:
    word = word.strip("()[]{} .").replace(" ", "")
    word = _ALIASES.get(word, word)
    return word if word in _UNITS else ""


def is_unit(cell: str) -> bool:
    text = tidy(cell)
    return bool(_unit(text)) or text.strip("()[]") in ("-", "")


@dataclass(frozen=True)
class Heading:
    index: int
    label: str
    words: tuple[str, ...]
    unit: str

    @classmethod
    def parse(cls, index: int, label: str) -> Self:
        text, unit = tidy(label[:200]), ""
        if (bracketed := _BRACKETS.search(text)) and (unit := _unit(bracketed[1])):
            text = text[: bracketed.start()]
        words = re.findall(r"[^\W_]+|°", re.sub(r"s\((\d+),(\d+)\)", r"s\1\2", text))
        if not unit and words:
            stuck = _STUCK_ON.fullmatch(words[-1])
            if _unit(words[-1]) and (
                len(words) > 1 or words[0] in (*DECIBELS, "deg", "rad", "ghz")
            ):
                unit = _unit(words.pop())
            elif stuck and _unit(stuck[2]):
                words[-1], unit = stuck[1], _unit(stuck[2])
            elif len(words) > 1 and words[0] in (*DECIBELS, "deg"):
                unit = words.pop(0)
        return cls(index, label, tuple(w for w in words if w not in _FILLERS) or tuple(words), unit)

    @property
    def key(self) -> str:
        return "".join(self.words)

    def with_unit(self, cell: str) -> Self:
        return replace(self, unit=_unit(tidy(cell)) or self.unit)
