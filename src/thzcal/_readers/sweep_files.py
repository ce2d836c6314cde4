"""One sweep from one file: Touchstone, or the CSV that Keysight and Rohde & Schwarz save."""

import re

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import hertz
from thzcal._readers import traces
from thzcal._readers.files import text_and_guess
from thzcal._readers.headings import Heading
from thzcal._readers.sweeps import Hints, Source, Sweeps
from thzcal._readers.table import read_table
from thzcal._readers.touchstone import is_touchstone as is_touchstone
from thzcal._readers.touchstone import read_touchstone


def read_sweep(data: bytes, place: str, hints: Hints) -> Source:
    notes: list[str] = []
    if is_touchstone(place):
        parameter = (hints.parameter or "S21").upper()
        frequency_hz, values = read_touchstone(text_and_guess(data, place)[0], place, parameter)
    else:
        frequency_hz, values, parameter, notes = _instrument_csv(data, place, hints)
    check_limit("frequency points", len(frequency_hz), place)
    if not values.any():
        raise InputError(
            f"{place}: {parameter} is zero throughout, so it was not measured; name the trace "
            "that was with --parameter"
        )
    order = np.argsort(frequency_hz, kind="stable")
    frequency_hz, values = frequency_hz[order], values[order]
    if len(frequency_hz) > 1 and not np.ptp(frequency_hz):  # a CW sweep: each point is a repeat
        return Source([Sweeps(frequency_hz[:1], values[:, None], [place] * len(values))], parameter)
    twice = np.r_[False, np.diff(frequency_hz) == 0]
    if twice.any():
        notes = [*notes, f"{hertz(frequency_hz[twice][0])} is listed twice; the first was taken"]
    return Source([Sweeps(frequency_hz[~twice], values[None, ~twice], [place])], parameter, notes)


def _instrument_csv(
    data: bytes, place: str, hints: Hints
) -> tuple[Reals, Complexes, str, list[str]]:
    def is_header(headings: list[Heading]) -> bool:
        named = any(heading.key in traces.FREQUENCY_NAMES for heading in headings)
        return named and any(map(traces.part_and_trace, headings))

    wanted = (
        "a frequency and a trace, as in 'Freq(Hz),S21(DB),S21(DEG)' or 'freq[Hz],re:S21,im:S21'"
    )
    table = read_table(data, place, is_header, wanted, hints.decimal, hints.sheet)
    # Each channel has a block of its own, and the trace may be in a later one.
    for block in re.split(rb"(?m)^(?=BEGIN )", data)[2:]:
        if not traces.has_trace(table, hints):
            blank_lines = b"\n" * data[: data.index(block)].count(b"\n")
            table = read_table(blank_lines + block, place, is_header, wanted, hints.decimal)
    frequency = table.find(*traces.FREQUENCY_NAMES)
    assert frequency
    columns, parameter = traces.choose_trace(table, {frequency.index}, hints)
    values = traces.complex_values(table, columns, hints)
    return traces.frequencies_hz(table, frequency, hints), values, parameter, table.notes
