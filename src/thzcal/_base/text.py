"""Small helpers for messages."""

import difflib
from collections.abc import Iterable


def printable(text: object) -> str:
    """One line with every control character spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def listing(items: Iterable[object], most: int = 8) -> str:
    names = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def suggestion(word: str, choices: Iterable[str]) -> str:
    names = sorted(choices)
    begun = [name for name in names if word and name.startswith(f"{word}-")]
    close = " or ".join(
        f"'{name}'" for name in begun or difflib.get_close_matches(word, names, n=1)
    )
    return f"did you mean {close}?" if close else f"choose from {', '.join(names)}"


def hertz(frequency_hz: float) -> str:
    for name, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if frequency_hz >= scale:
            return f"{frequency_hz / scale:.9g} {name}"
    return f"{frequency_hz:.9g} Hz"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
