"""The traces in a table: long or wide, a whole array's or one sweep's."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from thzcal._base.arrays import Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._base.units import ANGLE, VOLTAGE, located, tidy
from thzcal._core.controls import Controls
from thzcal._core.findings import VALUES_IN_DOUBT, Finding
from thzcal._readers import columns, ports
from thzcal._readers.axes import axis_values
from thzcal._readers.columns import Column
from thzcal._readers.forms import one_form
from thzcal._readers.headings import Heading
from thzcal._readers.quantities import UNITS_OF, has_phase
from thzcal._readers.selection import is_called
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import Table
from thzcal._readers.traces import Contents, Numbers, Trace
from thzcal._readers.two_settings import setting_columns
from thzcal._readers.wide_table import numbered_columns

TIME_NAMES = (("time",), ("t",), ("zeit",))


@dataclass(frozen=True)
class Context:
    """What is known of a table from outside its rows."""

    by_name: Mapping[str, float] = field(default_factory=dict)
    """The indices in the file's name."""
    named_part: Column | None = None
    """The part that the file's name tells, as ch0_phase.csv does."""
    cw_hz: float | None = None
    """The one frequency of a sweep over time or power."""


@dataclass
class _Choice:
    name: str
    parts: dict[str, Heading]
    by_heading: dict[str, float] = field(default_factory=dict)


class NoSuchTrace(InputError):
    """The table does not hold the trace that was asked for; another block of the file may."""


def traces_in(table: Table, hints: Hints, context: Context) -> Contents:
    stated = columns.stated_columns(table, hints)
    stated |= setting_columns(table, hints, stated)
    if hints.shared_by and "element" not in {*stated, *context.by_name}:
        stated |= _shared_control(_without(table.headings, list(stated.values())), hints.shared_by)
    selecting = [h for h in table.headings if any(is_called(h.label, n) for n in hints.select)]
    free = _without(table.headings, [*stated.values(), *selecting])
    roles = _own_indices(table, free, stated, context)
    if "parameter" in roles:
        table = _rows_of_parameter(table, roles["parameter"], hints.parameter or "S21")
    by_row = _indices(table, roles, hints)
    free = [h for h in _without(free, roles.values()) if h.key not in columns.INDEX_OF]
    is_cw = bool(context.cw_hz) and "frequency" not in roles and not by_row
    if is_cw and table.headings[0].key == "power":
        free = _without(free, table.headings[:1])  # the stimulus, and no magnitude
    known = [*by_row, *context.by_name]
    stated_parts = {kind: heading for kind, heading in stated.items() if kind in columns.PARTS}
    choices = _choices(table, free, stated_parts, known, hints, context)
    check_limit("values", len(choices) * len(table.rows), table.place)
    for choice in choices:
        choice.parts = one_form(table, choice.parts, by_row.get("setting"), bool(stated_parts))
    used = [*roles.values(), *(h for choice in choices for h in choice.parts.values())]
    unused = [heading for heading in _without(table.headings, used) if heading.label]
    if is_cw and (times := [heading for heading in unused if heading.words[:1] in TIME_NAMES]):
        unused = _without(unused, times)
        table.notes.append("the points of a CW sweep were read as repeats")
    elif not by_row and "frequency" not in roles and len(table.rows) > 1:
        by_row = _rows_as_settings(table, unused, [*known, *choices[0].by_heading], hints)
    if unused:
        table.notes.append(f"columns not used: {listing(repr(h.label) for h in unused)}")
    frequency, lines = _frequency(table, roles, hints, context), np.array(table.lines)
    if frequency and not by_row and len(np.unique(frequency.values)) == len(lines):
        unused = [h for h in unused if h in selecting or not columns.value_column(h)]  # not traces
    conditions = {heading.label: np.array(_cells(table, heading)) for heading in unused}
    traces = [
        Trace(
            choice.name,
            {part: _numbers(table, h, part, lines) for part, h in choice.parts.items()},
            frequency,
            by_row=by_row,
            by_heading=choice.by_heading,
            conditions=conditions,
        )
        for choice in choices
    ]
    mark = roles.get("probe_removed")
    if mark and _is_marked(table, unused, "modelled"):
        raise table.error(
            None, "it holds modelled states, which would pass for measured; replay the run instead"
        )
    warnings = _ports_left_out(table, choices, "element" in known, hints)
    if mark and _is_marked(table, unused, "doubt", "indoubt"):
        warnings.append(VALUES_IN_DOUBT)
    return Contents(
        traces,
        notes=table.notes,
        warnings=warnings,
        probe_removed=mark is not None and all(_marks(table, mark)),
        decimal=_proved_decimal(table),
    )


def _is_marked(table: Table, headings: Iterable[Heading], *keys: str) -> bool:
    """Whether any row has a 1 in a column with one of these keys."""
    return any(any(_marks(table, heading)) for heading in headings if heading.key in keys)


def _marks(table: Table, column: Heading) -> list[bool]:
    """Whether each distinct cell of one of thzcal's own flags is 1, as any spreadsheet saves it."""
    return [
        bool(re.fullmatch(r"\+?0*1([.,]0*)?(e[+-]?0+)?|true", tidy(cell)))
        for cell in set(table.cells(column))
    ]


def _without(headings: Iterable[Heading], others: Iterable[Heading]) -> list[Heading]:
    places = {heading.index for heading in others}
    return [heading for heading in headings if heading.index not in places]


def _every_port(headings: Iterable[Heading]) -> set[int]:
    found = (columns.value_column(h) or Column("", h.words, h) for h in headings)
    return {port for column in found for port in columns.ports_of(column) or ()}


def _ports_left_out(
    table: Table, choices: Sequence[_Choice], has_elements: bool, hints: Hints
) -> list[Finding]:
    path = ports.ports_in(choices[0].name)
    if path is None or len(choices) > 1 or hints.columns.keys() & columns.PARTS.keys():
        return []
    return ports.ports_left_out(path, _every_port(table.headings), hints, has_elements, table.place)


def _cells(table: Table, column: Heading) -> list[str]:
    return [row[column.index] if column.index < len(row) else "" for row in table.rows]


def _proved_decimal(table: Table) -> str | None:
    """A table gets a point as its mark even where it has no marks at all."""
    has_points = any("." in cell for row in table.rows[:50] for cell in row)
    return table.decimal if table.decimal == "," or has_points else None


def _own_indices(
    table: Table, free: Sequence[Heading], stated: Mapping[str, Heading], context: Context
) -> dict[str, Heading]:
    roles = {kind: heading for kind, heading in stated.items() if kind in columns.INDEX_NAMES}
    if clash := roles.keys() & context.by_name.keys():
        raise table.error(None, f"both --pattern and --column give the {min(clash)}; keep one")
    given = [*roles, *context.by_name, *(["row", "column"] if "element" in context.by_name else [])]
    found = columns.index_columns(table, free, given)
    frequency = roles.get("frequency") or found.get("frequency")
    if context.by_name and frequency:
        # In one sweep of many, a column such as 'Channel' is a remark, unless it parts sweeps.
        is_one_sweep = len(set(table.cells(frequency))) == len(table.rows)
        found = {
            role: heading
            for role, heading in found.items()
            if role == "frequency" or (not is_one_sweep and len(set(_cells(table, heading))) > 1)
        }
    return found | roles


def _shared_control(free: Sequence[Heading], shared_by: str) -> dict[str, Heading]:
    """The column that numbers shared controls, where none numbers the elements."""
    if any(columns.role_of(heading) == "element" for heading in free):
        return {}
    for name in ("control", shared_by):
        for heading in free:
            if heading.key == name and not heading.unit:
                return {"element": heading}
    return {}


def _indices(table: Table, roles: Mapping[str, Heading], hints: Hints) -> dict[str, Reals]:
    index = {}
    if "element" in roles:
        index["element"] = table.indices(roles["element"])
    elif "row" in roles:
        index["element"] = _from_rows_and_columns(table, roles, hints)
    for role in ("setting", "setting_2"):
        if column := roles.get(role):
            units = dict(VOLTAGE) | ({column.unit: 1.0} if column.unit not in VOLTAGE else {})
            index[role] = table.required(column, table.quantities(column, units))
    if "repeat" in roles:
        index["repeat"] = np.array(table.cells(roles["repeat"]))
    return index


def _choices(
    table: Table,
    free: Sequence[Heading],
    stated: dict[str, Heading],
    known: Sequence[str],
    hints: Hints,
    context: Context,
) -> list[_Choice]:
    found = columns.value_columns(table, free)
    if hints.parameter and ports.is_series(hints.parameter):
        if "element" in known:
            raise table.error(
                None, "its elements are numbered already; --parameter needs no {port}"
            )
        paths = ports.element_ports(hints.parameter, _every_port(free), table.place)
        chosen = (columns.choose_trace(table, found, {}, ports.port_name(p))[1] for p in paths)
        return [_Choice(hints.parameter, parts, {"element": n}) for n, parts in enumerate(chosen)]
    refusal, single = None, None
    try:
        found = found or ([] if has_phase(stated) else _untitled(table, free, hints, context))
        single = _Choice(*columns.choose_trace(table, found, stated, hints.parameter))
    except InputError as error:
        refusal = NoSuchTrace(error)
    is_settled = single is not None and (has_phase(single.parts) or bool(stated))
    if not is_settled and (wide := numbered_columns(table, free, known, hints)):
        role, groups = wide
        return [
            _Choice(*_in_group(table, headings, hints, context), {role: number})
            for number, headings in groups.items()
        ]
    if single is None:
        assert refusal
        raise refusal
    return [single]


def _in_group(
    table: Table, headings: Sequence[Heading], hints: Hints, context: Context
) -> tuple[str, dict[str, Heading]]:
    found = columns.value_columns(table, headings) or _untitled(table, headings, hints, context)
    return columns.choose_trace(table, found, {}, hints.parameter)


def _untitled(
    table: Table, free: Sequence[Heading], hints: Hints, context: Context
) -> list[Column]:
    """Columns whose headings do not say what they hold, where the file's name or --unit does."""
    free = [heading for heading in free if heading.label]
    wanted = hints.parameter or "S21"
    candidates = [h for h in free if columns.names_trace(Column("", h.words, h), wanted)] or free
    part, unit = ("phase", "") if hints.unit_among(ANGLE) else (None, "")
    if context.named_part:
        part, unit = context.named_part.part, context.named_part.heading.unit
        if len(candidates) == 2 and not table.numbers(candidates[1])[0].any():
            candidates = candidates[:1]  # an ENA pads a scalar format with zeros
    if part and len(candidates) == 1:
        (heading,) = candidates
        told_by = "the file's name" if context.named_part else "--unit"
        part = columns.qualified(part, heading.words)
        table.notes.append(f"by {told_by}, a column with no such heading was read as the {part}")
        trace = heading.words if ports.ports_in(heading.label) else ()
        return [Column(part, trace, replace(heading, unit=heading.unit or unit))]
    held = listing(f"'{heading.label}' (place {heading.index + 1})" for heading in free)
    first, second = ([heading.index + 1 for heading in free] + ["N", "N"])[:2]
    raise table.error(
        None,
        f"the header does not say which columns hold the values, or in what form: {held or 'none'}."
        f" Name them, as in --column re={first} --column im={second}, or --column "
        f"magnitude={first} --column phase={second} with --unit dB and --unit deg",
    )


def _rows_as_settings(
    table: Table, unused: Sequence[Heading], known: Sequence[str], hints: Hints
) -> dict[str, Reals]:
    """For rows that no index tells apart."""
    count = len(table.rows)
    if hints.settings and "setting" not in known:
        with located("--settings"):
            return {"setting": axis_values(hints.settings, count, VOLTAGE)}
    if hints.as_repeats or hints.select:
        return {}
    telling = [heading for heading in unused if len(set(_cells(table, heading))) == count]
    codes = Controls(hints.bits).codes
    if not telling and "element" in known and "setting" not in known and count == len(codes):
        table.notes.append(f"the rows were taken as the codes 0 to {count - 1}")
        return {"setting": codes}
    name = telling[0].label if telling else "NAME"
    raise table.error(
        None,
        f"no column is known to tell its {count} rows apart. Name one, with --column "
        f'"element={name}" (or setting=, or frequency=); or give the rows\' --settings, as in '
        f"0..{count - 1}; or pick some with --select; or keep them --as-repeats",
    )


def _frequency(
    table: Table, roles: Mapping[str, Heading], hints: Hints, context: Context
) -> Numbers | None:
    if column := roles.get("frequency"):
        numbers = _numbers(table, column, "frequency", np.array(table.lines))
        table.required(column, numbers.values)
        return numbers
    if context.cw_hz:
        values = np.full(len(table.rows), context.cw_hz)
        return Numbers(Heading.parse(0, "CW Freq"), values, "hz", table.place)
    if not hints.frequency_hz:
        raise table.error(None, "a frequency column is needed")
    table.notes.append("there is no frequency column, so the array's frequency is assumed")
    return None


def _numbers(table: Table, column: Heading, part: str, lines: Indices) -> Numbers:
    """In one unit. A cell's own unit comes before the heading's."""
    unit = column.unit
    if part == "complex":
        values = table.complex_numbers(column)
    else:
        values, written = table.numbers(column)
        unit = unit or next(filter(None, written or ()), "")
        if written and unit in (units := UNITS_OF[part]):
            alike = {
                name: scale for name, scale in units.items() if ("db" in name) == ("db" in unit)
            }
            values = table.quantities(column, alike, unit) / units[unit]
    return Numbers(column, values, unit, table.place, table.header_line, lines)


def _rows_of_parameter(table: Table, column: Heading, parameter: str) -> Table:
    names = [tidy(cell) for cell in table.cells(column)]
    kept = [row for row, name in enumerate(names) if name == tidy(parameter)]
    if not kept:
        held = listing(dict.fromkeys(table.cells(column)))
        raise table.error(None, f"no rows of {parameter} among {held}; name one with --parameter")
    table.notes.append(f"{len(names) - len(kept)} rows of other parameters were left out")
    return replace(table, rows=[table.rows[i] for i in kept], lines=[table.lines[i] for i in kept])


def _from_rows_and_columns(table: Table, roles: Mapping[str, Heading], hints: Hints) -> Indices:
    if hints.shape is None or "column" not in roles:
        raise table.error(
            None, "rows need columns and a rectangular array; or give an element column"
        )
    (height, width), first = hints.shape, hints.first_element
    row, column = table.indices(roles["row"]), table.indices(roles["column"])
    if first is None:
        first = int(min(row.min(), column.min()) > 0)
    outside = (row < first) | (column < first) | (row >= height + first) | (column >= width + first)
    if outside.any():
        raise table.error(int(outside.argmax()), f"this is outside a {height}x{width} array")
    return np.asarray((row - first) * width + column)
