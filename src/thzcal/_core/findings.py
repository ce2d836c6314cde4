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


VALUES_IN_DOUBT = Finding(
    "warning",
    "values-in-doubt",
    "These values are from a run that did not pass, and they do not show all that stood against "
    "it. They can give tables, but no pass: replay that run for its verdict.",
)


def texts(findings: Iterable[Finding], *kinds: Kind) -> list[str]:
    """Kind by kind, each text once."""
    found = list(findings)
    return list(dict.fromkeys(f.text for kind in kinds for f in found if f.kind == kind))
