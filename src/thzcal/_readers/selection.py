"""Columns that are no index, such as a temperature: their levels, and the rows of one level."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Indices, Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._base.units import tidy
from thzcal._readers.numerals import parse_cell
from thzcal._readers.sweeps import Hints, Texts
from thzcal._readers.traces import Trace

MOST_LEVELS = 32
_GAP_OVER_WIDTH = 3  # levels lie this much farther apart than the readings of any one of them
_WHOLE_SHARE = 0.9  # of the elements and settings, for a level to be a measurement of its own


def is_called(label: str, name: str) -> bool:
    """'Temperature (°C)' answers to that, and to 'temperature'."""
    return tidy(name) in (tidy(label), tidy(label.replace("[", "(").partition("(")[0]))


def readings_of(texts: Texts) -> Reals | None:
    """The numbers in cells such as '-19,8 °C', NaN where blank; None if any cell is a word."""
    names, which = np.unique(texts, return_inverse=True)
    try:
        numbers = [parse_cell(name, "," if "," in name else ".")[0] for name in names.tolist()]
    except ValueError:
        return None
    return None if np.isnan(numbers).all() else np.array(numbers)[which]


def levels_of(texts: Texts, cell: Indices) -> Indices:
    """For each row its level, from 0. Readings that scatter about a set point are one level.

    Readings are cut at their widest gaps. Of the cuts that leave the levels well apart, the
    finest is taken in which each level still holds nearly every `cell` (an element at a setting).
    """
    readings = readings_of(texts)
    if readings is None:
        return np.unique(texts, return_inverse=True)[1]
    known = ~np.isnan(readings)
    values = np.unique(readings[known])
    gaps = np.diff(values)
    widest = np.argsort(-gaps, kind="stable")[: MOST_LEVELS - 1]
    apart = []
    for count in range(1, len(widest) + 1):
        cuts = np.sort(widest[:count])
        widths = values[np.r_[cuts, -1]] - values[np.r_[0, cuts + 1]]
        if gaps[cuts].min() > _GAP_OVER_WIDTH * widths.max():
            apart.append(values[cuts + 1])
    cells = len(np.unique(cell))

    def is_whole(starts: Reals) -> bool:
        level = np.searchsorted(starts, readings[known], "right")
        pairs = np.unique(np.stack([level, cell[known]]), axis=1)
        return bool(np.bincount(pairs[0]).min() >= _WHOLE_SHARE * cells)

    starts = next(filter(is_whole, reversed(apart)), apart[0] if apart else values[1:])
    return np.where(known, np.searchsorted(starts, readings, "right"), len(starts) + 1)


def level_names(texts: Texts, level: Indices) -> list[str]:
    """What picks each level: its text, or the middle one of its readings."""
    readings = readings_of(texts)
    names = []
    for each in np.unique(level)[:MOST_LEVELS]:
        rows = np.flatnonzero(level == each)
        if readings is None or len(set(texts[rows])) == 1:
            names.append(str(texts[rows[0]]))
        else:
            names.append(f"{np.median(readings[rows]):.4g}")
    return names


def _cells(traces: Sequence[Trace]) -> Indices:
    """For every row of every trace, a number for its element and setting."""
    keys = [
        [index.get(role, np.zeros(len(trace))) for role in ("element", "setting", "setting_2")]
        for trace, index in ((trace, trace.indices()) for trace in traces)
    ]
    return np.unique(np.concatenate(keys, axis=1), axis=1, return_inverse=True)[1].ravel()


def _by_trace(rows: Reals, traces: Sequence[Trace]) -> list[Reals]:
    return np.split(rows, np.cumsum([len(trace) for trace in traces])[:-1])


def selected(traces: list[Trace], hints: Hints, notes: list[str]) -> list[Trace]:
    """The rows that --select picks."""
    for name, wanted in hints.select.items():
        columns = []
        for trace in traces:
            found = [cells for label, cells in trace.conditions.items() if is_called(label, name)]
            if len(found) != 1:
                held = listing(map(repr, trace.conditions)) or "none"
                raise trace.first.error(
                    f"--select: no column '{name}' among those not used: {held}"
                )
            columns += found
        texts = np.concatenate(columns)
        level = levels_of(texts, _cells(traces))
        kept = _picked(texts, level, wanted)
        if not kept.any():
            held = listing(level_names(texts, level))
            raise InputError(f"--select: no row has {name} = {wanted}; there are {held}")
        notes.append(f"{(~kept).sum()} rows were left out, whose {name} is not {wanted}")
        pairs = zip(traces, _by_trace(kept, traces), strict=True)
        traces = [trace.rows(rows) for trace, rows in pairs if rows.any()]
    return traces


def _picked(texts: Texts, level: Indices, wanted: str) -> Mask:
    readings, ends = (
        readings_of(texts),
        readings_of(np.array(re.split(r"\.\.", wanted, maxsplit=1))),
    )
    if readings is None or ends is None:
        return np.array([tidy(text) == tidy(wanted) for text in texts])
    if len(ends) == 2:
        return np.asarray((readings >= ends.min()) & (readings <= ends.max()))
    distance = np.nan_to_num(np.abs(readings - ends[0]), nan=np.inf)
    rows = np.asarray(level == level[distance.argmin()])
    # A set point may lie just outside its readings, but far nearer to them than to any others.
    to_others = distance[~rows].min(initial=np.inf)
    scale = abs(ends[0]) if np.isinf(to_others) else to_others
    is_near = bool(distance.min() <= max(np.ptp(readings[rows]), scale / 10))
    return np.asarray(rows & is_near)


def with_numbered_rounds(traces: list[Trace]) -> list[Trace]:
    """A repeat column's cells, which may be words or readings, numbered over all the files."""
    if not traces or not all("repeat" in trace.by_row for trace in traces):
        return traces
    texts = np.concatenate([trace.by_row["repeat"] for trace in traces])
    readings = readings_of(texts)
    if readings is not None and not (readings % 1 != 0).any():
        rounds = np.unique(readings, return_inverse=True)[1]
    else:
        rounds = levels_of(texts, _cells(traces))
    return [
        replace(trace, by_row=trace.by_row | {"repeat": numbers})
        for trace, numbers in zip(traces, _by_trace(rounds, traces), strict=True)
    ]


def check_told_apart(traces: Sequence[Trace], hints: Hints) -> None:
    """Rows are no repeats if a column that was not understood tells them apart."""
    for trace in traces:
        frequency = trace.frequency.values if trace.frequency else np.zeros(len(trace))
        is_cw_sweep = trace.frequency and not trace.by_row and not np.ptp(frequency)
        if hints.as_repeats or is_cw_sweep or not trace.conditions:
            continue
        keys = np.stack([*trace.by_row.values(), frequency])
        point = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        listings = np.bincount(point).max()
        for label, cells in trace.conditions.items() if listings > 1 else ():
            names, level = np.unique(cells, return_inverse=True)
            tells_apart = len(np.unique(point * len(names) + level)) == len(cells)
            if tells_apart and len(names) <= 1.1 * listings:
                raise trace.first.error(
                    f"only '{label}' tells some rows apart. Say what it is, with --column "
                    f'"element={label}" (or setting=, or repeat=); or pick one of its values, as '
                    f'in --select "{label}={names[0]}"; or keep them all --as-repeats'
                )
