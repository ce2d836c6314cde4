"""The complex values and the frequencies in a table, whatever form its columns give them."""

import re

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor
from thzcal._base.text import listing
from thzcal._base.units import ANGLE, FREQUENCY, tidy
from thzcal._readers.headings import DECIBELS, LINEAR, Heading
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import Table

FREQUENCY_NAMES = ("frequency", "freq", "f", "frequenz", "fréquence", "stimulus")
PARTS = {
    "re": ("re", "real", "i", "realpart"),
    "im": ("im", "imag", "imaginary", "q", "imagpart"),
    "phase": ("phase", "angle", "ang", "arg", "pha", "phi", "ph", "winkel"),
    "magnitude": ("magnitude", "mag", "amplitude", "amp", "ampl", "abs", "linmag", "betrag"),
    "gain": ("gain", "level", "logmag", "power", "log"),
    "loss": ("loss", "il", "attenuation"),
}
_PART_OF = {word: part for part, words in PARTS.items() for word in words}
_IDLE_WORDS = {"part", "insertion", "shift", "unwrapped", "wrapped", "of", "transmission"}
_IDLE_WORDS |= {"meas", "measured", "actual"}
_PLAINLY_DEGREES = 45.0  # seven turns, were these radians


def part_and_trace(heading: Heading) -> tuple[str, tuple[str, ...]] | None:
    """'re:Trc2_S21' is the real part of the trace (trc2, s21), and 'S21(DEG)' its phase."""
    words = [word for word in heading.words if word not in _IDLE_WORDS]
    named = [_PART_OF[word] for word in words if word in _PART_OF]
    trace = tuple(word for word in words if word not in _PART_OF)
    if named:
        return named[0], trace
    if heading.unit in ANGLE:
        return "phase", trace
    return ("gain", trace) if heading.unit in DECIBELS else None


def _names(trace: tuple[str, ...], parameter: str) -> bool:
    wanted = re.findall(r"[^\W_]+", tidy(parameter))
    return any(list(trace[i : i + len(wanted)]) == wanted for i in range(len(trace)))


def has_trace(table: Table, hints: Hints) -> bool:
    return any(_names(heading.words, hints.parameter or "S21") for heading in table.headings)


def choose_trace(table: Table, taken: set[int], hints: Hints) -> tuple[dict[str, Heading], str]:
    """The columns of the wanted trace by part, and its name."""
    traces: dict[tuple[str, ...], list[tuple[str, Heading]]] = {}
    for heading in table.headings:
        if heading.index not in taken and (found := part_and_trace(heading)):
            traces.setdefault(found[1], []).append((found[0], heading))
    parameter = hints.parameter or "S21"
    chosen = [trace for trace in traces if _names(trace, parameter)]
    name = parameter if chosen else "the table's values"
    if () in traces:
        chosen.append(())
    if not chosen and len(traces) == 1 and not hints.parameter:
        chosen = [t for t in traces if not any(re.fullmatch(r"s\d\d+", word) for word in t)]
        name = "_".join(next(iter(traces)))
    stated = {
        part: named_column(table, label) for part, label in hints.columns.items() if part in PARTS
    }
    if not chosen and not stated:
        held = listing("_".join(trace).upper() for trace in traces)
        wide = ". If those are settings or elements, give each a row of its own" * (len(traces) > 4)
        raise table.error(
            None, f"no trace {parameter} among {held}; name one with --parameter{wide}"
        )
    columns: dict[str, Heading] = {}
    for part, heading in (entry for trace in chosen for entry in traces[trace]):
        if part in columns and part not in stated:
            raise table.error(
                None,
                f"both '{columns[part].label}' and '{heading.label}' could be the {part}; name the "
                f"trace with --parameter, or the column with --column {part}=NAME",
            )
        columns[part] = heading
    return columns | stated, name


def named_column(table: Table, label: str) -> Heading:
    for heading in table.headings:
        if tidy(heading.label) == tidy(label):
            return heading
    raise table.error(None, f"no column '{label}' among {listing(h.label for h in table.headings)}")


def complex_values(table: Table, columns: dict[str, Heading], hints: Hints) -> Complexes:
    if "re" in columns and "im" in columns:
        units = dict.fromkeys(("", *LINEAR, "v"), 1.0) | {"mv": 1e-3}
        real, imag = (table.quantities(columns[part], units) for part in ("re", "im"))
        return np.asarray(real + 1j * imag)
    if "phase" not in columns:
        held = listing(f"'{heading.label}'" for heading in columns.values())
        raise table.error(None, f"{held} gives no phase; save real and imaginary parts, or phase")
    phase = _phase_rad(table, columns["phase"], hints)
    part = next((part for part in ("magnitude", "gain", "loss") if part in columns), None)
    if part is None:
        table.notes.append("there is no magnitude, so all amplitudes are taken as equal")
        return phasor(phase)
    return np.asarray(_amplitude(table, columns[part], part, hints) * phasor(phase))


def _stated(table: Table, column: Heading, hints: Hints, units: dict[str, float]) -> str:
    own, stated = table.unit_of(column), hints.unit_among(units)
    if own in units and stated and units[own] != units[stated]:
        raise table.error(None, f"'{column.label}' is in {own}, but --unit says {stated}")
    return own or stated


def _phase_rad(table: Table, column: Heading, hints: Hints) -> Reals:
    unit = _stated(table, column, hints, dict(ANGLE))
    if not unit:
        if not (np.abs(table.numbers(column)[0]) > _PLAINLY_DEGREES).any():
            raise table.error(
                None,
                f"is '{column.label}' in degrees or radians? Head it 'phase_deg' or 'phase_rad', "
                "or give --unit deg or --unit rad",
            )
        unit = "deg"
        table.notes.append(f"'{column.label}' has no unit; its values are too large for radians")
    phase = table.quantities(column, ANGLE, unit)
    doubtful = ANGLE[unit] == 1 and _PLAINLY_DEGREES < np.nanmax(np.abs(phase), initial=0) <= 360
    if doubtful and not hints.unit_among(ANGLE):
        raise table.error(
            None,
            f"'{column.label}' looks like degrees; confirm with --unit rad, or mend its heading",
        )
    return phase


def _amplitude(table: Table, column: Heading, part: str, hints: Hints) -> Reals:
    kinds = dict.fromkeys(DECIBELS, 1.0) | dict.fromkeys(LINEAR, 2.0)
    unit = _stated(table, column, hints, kinds)
    values = table.numbers(column)[0]
    if not unit:
        if (values < 0).any() or {"log", "logmag"} & set(column.words):
            unit = "db"
        elif "linmag" in column.words or (part == "magnitude" and not (values > 1).any()):
            unit = "linear"
        else:
            raise table.error(
                None,
                f"is '{column.label}' in dB or linear? Head it 'magnitude_db' or "
                "'magnitude_linear', or give --unit dB or --unit linear",
            )
        table.notes.append(f"'{column.label}' has no unit; from its values it was read as {unit}")
    if unit in DECIBELS:
        level_db = table.quantities(column, dict.fromkeys(DECIBELS, 1.0), unit)
        if (np.abs(level_db) > 600).any():
            raise table.error(int((np.abs(level_db) > 600).argmax()), "no level is that many dB")
        # A loss is written with either sign, and never amplifies.
        return np.asarray(10 ** ((-np.abs(level_db) if part == "loss" else level_db) / 20))
    values = table.quantities(column, dict.fromkeys((*LINEAR, "v"), 1.0) | {"mv": 1e-3}, unit)
    if (values < 0).any():
        raise table.error(int((values < 0).argmax()), f"'{column.label}' is linear but negative")
    return np.sqrt(values) if "power" in column.words else values


def frequencies_hz(table: Table, column: Heading, hints: Hints) -> Reals:
    unit = _stated(table, column, hints, dict(FREQUENCY))
    if not unit:
        values = table.required(column, table.numbers(column)[0])
        low, high, wanted = values.min() * 0.999, values.max() * 1.001, hints.frequency_hz or 0
        fits = [name for name, scale in FREQUENCY.items() if low <= wanted / scale <= high]
        if len(fits) != 1:
            raise table.error(
                None, f"'{column.label}' has no unit; head it 'frequency_ghz', or give --unit GHz"
            )
        unit = fits[0]
        table.notes.append(f"'{column.label}' has no unit; only {unit} fits the array's frequency")
    frequencies = table.required(column, table.quantities(column, FREQUENCY, unit))
    if (frequencies < 0).any():
        raise table.error(int((frequencies < 0).argmax()), "a frequency cannot be negative")
    return frequencies
