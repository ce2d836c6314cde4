"""What a step has to tell the user, carried as data to the result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Kind = Literal["warning", "main assumption", "assumption"]


@dataclass(frozen=True)
class Finding:
    kind: Kind
    """A main assumption is one that could overturn the verdict."""
    code: str
    """Names what was found, whatever the figures in the text."""
    text: str


def texts(findings: Iterable[Finding], *kinds: Kind) -> list[str]:
    """Kind by kind, each text once."""
    found = list(findings)
    return list(dict.fromkeys(f.text for kind in kinds for f in found if f.kind == kind))
