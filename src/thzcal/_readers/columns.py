"""What a table's columns mean: which are indices, and which hold the wanted trace."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from thzcal._base.exceptions import InputError
from thzcal._base.text import listing, suggestion
from thzcal._base.units import ANGLE, tidy
from thzcal._readers.headings import DECIBELS, LINEAR, Heading
from thzcal._readers.numerals import is_complex
from thzcal._readers.ports import ports_in
from thzcal._readers.quantities import CORRECTION_WORDS, LEVELS, PHASES, has_phase, is_whole
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import Table

INDEX_NAMES = {
    "element": "element port elem el elt channel chan ch antenna ant tx rx kanal élément antenne",
    "setting": "setting state code phasecode phasestate phasesetting shifterstate shiftercode "
    "voltage volts volt v bias biasvoltage control controlvoltage vctrl vbias vtune dac daccode "
    "zustand spannung einstellung état",
    "setting_2": "",  # two_settings.py finds it
    "frequency": "frequency freq f frequenz fréquence stimulus",
    "repeat": "repeat rep repetition trial take run sweep round",
    "row": "row",
    "column": "column col",
    "parameter": "parameter param trace sparameter",
    "probe_removed": "proberemoved",
}
INDEX_OF = {name: role for role, names in INDEX_NAMES.items() for name in names.split()}
PARTS = {
    "re": "re real i realpart",
    "im": "im imag imaginary q imagpart",
    "phase": "phase angle ang arg pha phi ph winkel",
    "magnitude": "magnitude mag amplitude amp ampl abs linmag betrag",
    "gain": "gain level logmag power log",
    "loss": "loss il attenuation",
    "complex": "",
    "error": "",
    "correction": "",
}
PART_OF = {word: part for part, words in PARTS.items() for word in words.split()}
_TELLING_ENDS = {(word,) for word in ("element", "channel", "state", "code", "setting", "voltage")}
_IDLE_WORDS = {"part", "insertion", "shift", "unwrapped", "wrapped", "of", "transmission"}
_IDLE_WORDS |= {"meas", "measured", "actual"}
_ERROR_WORDS = {"error", "errors", "err", "deviation", "dev", "residual", "fehler", "abweichung"}
# Rohde & Schwarz and Touchstone comments join the part to the trace. Each form has one unit.
_JOINED = re.compile(r"(re|im|db|mag|ang)((?:trc|mem)\d+|s\d\d)")
_JOINED_UNITS = {"db": "db", "mag": "linear", "ang": "deg"}
_JOINED_QUALIFIER = re.compile(r"(phase|gain|amp|mag)(err|error|corr|correction|dev|deviation)")
MATRIX_ENTRY = re.compile(r"\[\d+,\d+\]")  # as in Z[2,1]
_CELLS_SAMPLED = 50


@dataclass(frozen=True)
class Column:
    """'re:Trc2_S21' is the part 're' of the trace ('trc2', 's21')."""

    part: str
    trace: tuple[str, ...]
    heading: Heading


def value_column(heading: Heading) -> Column | None:
    """From the heading alone; None if that does not say what the numbers are."""
    heading = _unjoined(heading)
    words = [word for word in heading.words if word not in _IDLE_WORDS]
    trace = tuple(word for word in words if word not in PART_OF)
    part = next((PART_OF[word] for word in words if word in PART_OF), None)
    if part is None and heading.unit in ANGLE:
        part = "phase"
    if part is None and heading.unit in DECIBELS:
        part = "gain"
    if part is None and heading.unit in LINEAR and ports_in(heading.label):
        part = "magnitude"
    return None if part is None else Column(qualified(part, trace), trace, heading)


def qualified(part: str, words: Collection[str]) -> str:
    """A phase that is called an error or a correction is not the phase itself."""
    if part == "phase" and CORRECTION_WORDS & set(words):
        return "correction"
    return "error" if part == "phase" and _ERROR_WORDS & set(words) else part


def _unjoined(heading: Heading) -> Heading:
    words: list[str] = []
    unit = heading.unit
    for word in heading.words:
        if joined := _JOINED.fullmatch(word):
            unit = unit or _JOINED_UNITS.get(joined[1], "")
            words += [joined[2]] if joined[1] == "db" else joined.groups()
        elif joined := _JOINED_QUALIFIER.fullmatch(word):
            words += joined.groups()
        else:
            words.append(word)
    return replace(heading, words=tuple(words), unit=unit)


def role_of(heading: Heading) -> str | None:
    """The index or the part that a heading names."""
    if heading.key in INDEX_OF:
        return INDEX_OF[heading.key]
    if column := value_column(heading):
        return column.part
    return INDEX_OF[heading.words[-1]] if heading.words[-1:] in _TELLING_ENDS else None


def check_kinds(hints: Hints) -> None:
    for kind in hints.columns:
        if kind not in (known := [*INDEX_NAMES, *PARTS]):
            raise InputError(f"--column: '{kind}' is no kind of column; {suggestion(kind, known)}")


def named_column(table: Table, label: str) -> Heading:
    """By its heading, or by its place, counted from 1."""
    found = [heading for heading in table.headings if tidy(heading.label) == tidy(label)]
    if len(found) > 1:
        places = " or ".join(str(heading.index + 1) for heading in found)
        raise table.error(None, f"several columns are '{label}'; give its place instead, {places}")
    if found:
        return found[0]
    if is_place(label) and 1 <= int(label) <= len(table.headings):
        return table.headings[int(label) - 1]
    held = listing(heading.label for heading in table.headings)
    raise table.error(None, f"no column '{label}' among {held} (places count from 1)")


def is_place(label: str) -> bool:
    return bool(re.fullmatch(r"\s*[0-9]{1,6}\s*", label))


def stated_columns(table: Table, hints: Hints) -> dict[str, Heading]:
    stated = {kind: named_column(table, label) for kind, label in hints.columns.items()}
    if len({heading.index for heading in stated.values()}) < len(stated):
        raise table.error(None, "--column gives one column two meanings")
    return stated


def index_columns(
    table: Table, free: Sequence[Heading], stated: Collection[str]
) -> dict[str, Heading]:
    """The indices that headings name, other than those `stated` elsewhere."""
    roles = {}
    named = [(role_of(heading), heading) for heading in free]
    for role in (role for role in INDEX_NAMES if role not in stated):
        found = [heading for kind, heading in named if kind == role]
        found = (
            [heading for heading in found if heading.key == role]
            or [heading for heading in found if heading.key in INDEX_OF]
            or found
        )
        if len(found) > 1:
            labels = " and ".join(f"'{heading.label}'" for heading in found)
            raise table.error(None, f"{labels} could each be the {role}; give --column {role}=NAME")
        if found:
            roles[role] = found[0]
    return roles


def value_columns(table: Table, free: Sequence[Heading]) -> list[Column]:
    """Those whose heading names a part, or whose cells are complex."""
    found = []
    for heading in free:
        column = value_column(heading)
        cells = (row[heading.index] for row in table.rows[:_CELLS_SAMPLED] if row[heading.index :])
        if any(is_complex(cell) for cell in cells if re.search("[ij]", cell, re.IGNORECASE)):
            column = Column("complex", column.trace if column else heading.words, heading)
        if column:
            found.append(column)
    return found


def names_trace(column: Column, parameter: str) -> bool:
    wanted = tuple(re.findall(r"[^\W_]+", tidy(parameter)))
    if any(column.trace[i : i + len(wanted)] == wanted for i in range(len(column.trace))):
        return True
    only_ports = all(re.fullmatch(r"s?\d*", word) for word in wanted)
    return only_ports and ports_of(column) is not None and ports_of(column) == ports_in(parameter)


def ports_of(column: Column) -> tuple[int, int] | None:
    return ports_in(column.heading.label) or ports_in(" ".join(column.trace))


def choose_trace(
    table: Table, columns: Sequence[Column], stated: dict[str, Heading], parameter: str | None
) -> tuple[str, dict[str, Heading]]:
    """The wanted trace's name, and its columns by part. Those `stated` always win."""
    own = [column for heading in stated.values() if (column := value_column(heading))]
    # A column that is named brings the rest of its own trace, and of no other.
    wanted = parameter or next(("_".join(c.trace) for c in own if c.trace), "S21")
    named = [column for column in columns if names_trace(column, wanted)]
    chosen = list(named)
    if not is_whole({column.part: None for column in named}):
        chosen += [column for column in columns if not column.trace]
    name = wanted if named else "the table's values"
    lacks_phase = not has_phase({column.part: None for column in chosen} | stated)
    if not parameter and (lacks_phase or not (chosen or own)):
        # What is left, if it is one trace and no other S-parameter.
        others = [column for column in columns if column not in chosen and not _in_matrix(column)]
        traces = {without_qualifiers(column.trace) for column in others}
        if len(traces) == 1 and (chosen or stated or len(others) == len(columns)):
            chosen, name = chosen + others, "_".join(others[-1].trace)
    if chosen and not is_whole({column.part: None for column in chosen} | stated):
        chosen += [c for c in columns if c not in chosen and _is_level_in_odd_unit(c)]
    if not chosen and not stated:
        held = listing(dict.fromkeys("_".join(column.trace).upper() for column in columns))
        raise table.error(None, f"no trace {wanted} among {held}; name one with --parameter")
    parts: dict[str, Heading] = {}
    for column in chosen:
        if any(_clash(column.part, part) for part in stated):
            continue
        if column.part in parts:
            raise table.error(
                None,
                f"both '{parts[column.part].label}' and '{column.heading.label}' could be the "
                f"{column.part}; name the trace with --parameter, or the column with --column "
                f"{column.part}=NAME",
            )
        parts[column.part] = column.heading
    return name, parts | stated


def _in_matrix(column: Column) -> bool:
    return bool(ports_of(column) or MATRIX_ENTRY.search(column.heading.label))


def _is_level_in_odd_unit(column: Column) -> bool:
    """In 'Magnitude (a.u.)' the brackets name no other trace. 'Power (W)' may be the supply's."""
    name = tidy(re.split(r"[(\[]", column.heading.label)[0])
    is_level = PART_OF.get(name) in LEVELS and name != "power"
    return is_level and column.heading.unit in ("", "u") and not _in_matrix(column)


def without_qualifiers(trace: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word for word in trace if word not in _ERROR_WORDS | CORRECTION_WORDS)


def _clash(part: str, stated: str) -> bool:
    """Whether a part gives way to one that --column names."""
    if part in ("re", "im") and stated in ("re", "im"):
        return part == stated
    return not ({part, stated} & set(PHASES) and {part, stated} & set(LEVELS))
