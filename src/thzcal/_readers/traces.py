"""What one file holds, before anything is decided that needs the whole source."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import hertz
from thzcal._core.findings import Finding
from thzcal._readers.headings import Heading
from thzcal._readers.sweeps import FILE_NAME, PASS, Sweeps, Texts


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column or an array as it was written. `unit` is empty where the file omits it."""

    heading: Heading
    values: Complexes
    unit: str
    place: str
    header_line: int | None = None
    lines: Indices | None = None

    @property
    def label(self) -> str:
        return f"'{self.heading.label}'"

    def error(self, message: str, bad: Mask | None = None) -> InputError:
        """At the first bad row, or else at the header."""
        line = self.header_line
        if bad is not None and self.lines is not None:
            line = int(self.lines[bad.argmax()])
        return InputError(f"{self.place}{f', line {line}' if line else ''}: {message}")

    def rows(self, kept: Mask) -> Self:
        lines = None if self.lines is None else self.lines[kept]
        return replace(self, values=self.values[kept], lines=lines)


@dataclass(frozen=True, eq=False)
class Trace:
    """Rows of one measured quantity. An index is 'element', 'setting' or 'repeat'."""

    name: str
    parts: dict[str, Numbers]
    """By kind: complex; re and im; or a phase with perhaps a magnitude, gain or loss."""
    frequency: Numbers | None
    by_row: dict[str, Reals | Texts] = field(default_factory=dict)
    """The indices that columns give. Rounds are still named as in the file."""
    by_heading: dict[str, float] = field(default_factory=dict)
    """The index that a port or a wide table's heading gives."""
    by_name: dict[str, float] = field(default_factory=dict)
    """The indices in the file's name."""
    conditions: dict[str, Texts] = field(default_factory=dict)
    """The cells of the columns that were not used."""
    file_pattern: str = ""
    """The file's name with its indices masked, as in hot/ch{element}.s2p."""

    @property
    def first(self) -> Numbers:
        return next(iter(self.parts.values()))

    def __len__(self) -> int:
        return len(self.first.values)

    def indices(self) -> dict[str, Reals]:
        """Every index, for every row."""
        fixed = self.by_name | self.by_heading
        return {role: np.full(len(self), value) for role, value in fixed.items()} | self.by_row

    def rows(self, kept: Mask) -> Self:
        return replace(
            self,
            parts={part: numbers.rows(kept) for part, numbers in self.parts.items()},
            frequency=self.frequency and self.frequency.rows(kept),
            by_row={role: values[kept] for role, values in self.by_row.items()},
            conditions={name: cells[kept] for name, cells in self.conditions.items()},
        )


@dataclass
class Contents:
    traces: list[Trace]
    notes: list[str] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    probe_removed: bool = False
    decimal: str | None = None
    """The decimal mark, where the file's own numbers prove it."""


def sweeps_of(
    trace: Trace, frequency_hz: Reals, values: Complexes, as_repeats: bool, notes: list[str]
) -> list[Sweeps]:
    """Rows gathered into sweeps. The n-th listing of a point belongs to the n-th sweep."""
    index, conditions = trace.indices(), dict(trace.conditions)
    listing = _listing_numbers(np.stack([*index.values(), frequency_hz]).astype(float))
    rows = np.arange(len(values))
    if not trace.by_row and not as_repeats and listing.any() and np.ptp(frequency_hz):
        # Segments of one sweep often share their ends.
        twice = hertz(frequency_hz[listing > 0][0])
        more = np.count_nonzero(listing) - 1
        also = f", as are {more} more points (--as-repeats averages them)" if more else ""
        notes.append(f"{twice} is listed twice{also}; the first was taken")
        rows = rows[listing == 0]
    if trace.by_row and (np.diff(listing) >= 0).all():
        conditions[PASS] = listing.astype(str)
    keys = np.stack([*index.values(), listing, frequency_hz]).astype(float)
    order = rows[np.lexsort(keys[::-1, rows])]
    starts = np.flatnonzero((np.diff(keys[:-1, order]) != 0).any(0)) + 1
    grids: dict[bytes, list[Indices]] = {}
    for sweep in np.split(order, starts):
        grids.setdefault(frequency_hz[sweep].tobytes(), []).append(sweep)
    blocks = []
    for sweeps in map(np.array, grids.values()):
        check_limit("frequency points", sweeps.shape[1], trace.first.place)
        heads = sweeps[:, 0]
        known = {name: cells[heads] for name, cells in conditions.items()}
        if trace.file_pattern:
            known[FILE_NAME] = np.full(len(heads), trace.file_pattern)
        blocks.append(
            Sweeps(
                frequency_hz[sweeps[0]],
                values[sweeps],
                _origins(trace, heads),
                conditions=known,
                **{role: numbers[heads] for role, numbers in index.items()},
            )
        )
    return blocks


def _listing_numbers(keys: Reals) -> Indices:
    """For each column of keys (K, rows), how many equal ones come before it."""
    order = np.lexsort(keys[::-1])
    place = np.arange(len(order))
    is_new = np.r_[True, (np.diff(keys[:, order]) != 0).any(0)]
    numbers = np.empty(len(order), int)
    numbers[order] = place - np.maximum.accumulate(np.where(is_new, place, 0))
    return numbers


def _origins(trace: Trace, rows: Indices) -> list[str]:
    place, lines = trace.first.place, trace.first.lines
    if lines is None or not trace.by_row:
        return [place] * len(rows)
    return [f"{place}, line {line}" for line in lines[rows]]
