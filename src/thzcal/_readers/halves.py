"""Magnitude and phase, or real and imaginary parts, that were saved apart."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from thzcal._readers.columns import PART_OF, Column, value_column
from thzcal._readers.headings import Heading, is_unit
from thzcal._readers.quantities import is_whole
from thzcal._readers.traces import Trace

_WORD = re.compile(r"[^\W\d_]+")


def part_in_name(masked_name: str) -> Column | None:
    """As in ch{element}_phase.csv, or mag_db/ch{element}.csv. The last such word counts."""
    words = _WORD.findall(masked_name.rpartition(".")[0].lower())
    units = [word for word in words if is_unit(word) and len(word) > 1]
    named = [word for word in words if word in PART_OF]
    return value_column(Heading.parse(0, " ".join(named[-1:] + units[-1:])))


def joined_halves(traces: list[Trace]) -> list[Trace]:
    """Halves belong together if only the part tells their files' names apart, or if they are the
    only two of their element and setting."""
    traces = _joined(traces, lambda trace: _without_part(trace.file_pattern))
    return _joined(traces, lambda trace: None)


def _without_part(masked_name: str) -> str:
    def mask(word: re.Match[str]) -> str:
        return "*" if word[0].lower() in PART_OF or is_unit(word[0]) else word[0]

    return _WORD.sub(mask, masked_name)


def _joined(traces: list[Trace], key: Callable[[Trace], Hashable]) -> list[Trace]:
    groups: dict[Hashable, list[Trace]] = {}
    for number, trace in enumerate(traces):
        indices = tuple(sorted((trace.by_name | trace.by_heading).items()))
        groups.setdefault(number if is_whole(trace.parts) else (indices, key(trace)), []).append(
            trace
        )
    joined = []
    for group in groups.values():
        if len(group) == 2 and is_whole(group[0].parts | group[1].parts):
            joined.append(_whole(*group))
        else:
            joined += group
    return joined


def _whole(first: Trace, second: Trace) -> Trace:
    def rows(trace: Trace) -> dict[str, np.ndarray]:
        frequency = {"frequency": trace.frequency.values} if trace.frequency else {}
        return trace.by_row | frequency

    one, other = rows(first), rows(second)
    same = len(first) == len(second) and one.keys() == other.keys()
    if not same or not all(np.array_equal(one[name], other[name]) for name in one):
        raise second.first.error(
            f"{second.first.label} goes with {first.first.label} of {first.first.place}, but their "
            "rows differ in number, order or frequency"
        )
    return replace(
        first, parts=first.parts | second.parts, file_pattern=_without_part(first.file_pattern)
    )
