"""What an analyzer is asked to measure."""

import re
from dataclasses import dataclass
from typing import Self

_RECEIVERS = {
    "A": "B1",
    "B": "B2",
    "C": "B3",
    "D": "B4",
    "R1": "A1",
    "R2": "A2",
    "R3": "A3",
    "R4": "A4",
}
_RECEIVER = r"([AB]\d|[A-D]|R[1-4])"


@dataclass(frozen=True)
class Parameter:
    """An S-parameter, or else a ratio of two waves such as B2 over A1."""

    name: str
    over: str = ""
    source_port: int = 0

    @classmethod
    def parse(cls, text: object) -> Self:
        plain = str(text).upper().replace(" ", "")
        if re.fullmatch(r"S[1-9][1-9]", plain):
            return cls(plain)
        match = re.fullmatch(rf"{_RECEIVER}/{_RECEIVER}(?:[,_](\d))?", plain)
        if not match:
            raise ValueError(f"'{text}' is neither an S-parameter (S21) nor a ratio (b2/a1)")
        wave, over = (_RECEIVERS.get(name, name) for name in match.groups()[:2])
        return cls(wave, over, int(match[3] or (over[1] if over[0] == "A" else 1)))
