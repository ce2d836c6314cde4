"""Measurements as a long table: one row for each element, setting and frequency."""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing, suggestion
from thzcal._base.units import VOLTAGE, tidy
from thzcal._readers import traces
from thzcal._readers.headings import Heading
from thzcal._readers.sweeps import Hints, Source, Sweeps
from thzcal._readers.table import Table, read_table

_NAMES = {
    "element": "element port elem el elt channel chan ch antenna ant tx rx kanal élément antenne",
    "setting": "setting state code phasecode phasestate phasesetting shifterstate shiftercode "
    "voltage volts volt v bias biasvoltage control controlvoltage vctrl vbias vtune dac daccode "
    "zustand spannung einstellung état",
    "frequency": " ".join(traces.FREQUENCY_NAMES),
    "repeat": "repeat rep repetition trial take run sweep",
    "row": "row",
    "column": "column col",
    "parameter": "parameter param trace sparameter",
    "probe_removed": "proberemoved",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_TELLING_ENDS = {(word,) for word in ("element", "channel", "state", "code", "setting", "voltage")}
_WANTED = (
    "element and/or setting, and re and im or a phase, as in 'element,setting,frequency_ghz,"
    "magnitude_db,phase_deg'. For other names give --column element=NAME and so on"
)


def read_long_table(data: bytes, place: str, hints: Hints, shape: tuple[int, int] | None) -> Source:
    for role in hints.columns:
        if role not in (known := [*_NAMES, *traces.PARTS]):
            raise InputError(f"--column: '{role}' is no kind of column; {suggestion(role, known)}")
    stated = {tidy(label): role for role, label in hints.columns.items()}

    def is_header(headings: list[Heading]) -> bool:
        roles = {stated.get(tidy(h.label)) or _role(h) for h in headings}
        return bool(roles & {"element", "setting", "row"} and roles & set(traces.PARTS))

    table = read_table(data, place, is_header, _WANTED, hints.decimal, hints.sheet)
    roles = _index_columns(table, hints)
    if "parameter" in roles:
        table = _rows_of_parameter(table, roles["parameter"], hints.parameter or "S21")
    taken = {h.index for h in table.headings if h.key in _ROLE_OF} | {
        h.index for h in roles.values()
    }
    columns, parameter = traces.choose_trace(table, taken, hints)
    values = traces.complex_values(table, columns, hints)
    used = {heading.index for heading in (*roles.values(), *columns.values())}
    if unused := [h for h in table.headings if h.label and h.index not in used]:
        table.notes.append(f"columns not used: {listing(repr(h.label) for h in unused)}")

    if "frequency" in roles:
        frequency = traces.frequencies_hz(table, roles["frequency"], hints)
    elif hints.frequency_hz:
        frequency = np.full(len(values), hints.frequency_hz)
        table.notes.append("there is no frequency column, so the array's frequency is assumed")
    else:
        raise table.error(None, "a frequency column is needed")
    index: dict[str, Reals] = {}
    if "element" in roles:
        index["element"] = table.indices(roles["element"])
    elif "row" in roles:
        index["element"] = _from_rows_and_columns(table, roles, shape, hints.first_element)
    if column := roles.get("setting"):
        units = dict(VOLTAGE) | ({column.unit: 1.0} if column.unit not in VOLTAGE else {})
        index["setting"] = table.required(column, table.quantities(column, units))
    if "repeat" in roles:
        index["repeat"] = np.unique(table.cells(roles["repeat"]), return_inverse=True)[1]
    _check_repeats(table, [*index.values(), frequency], unused)
    marked = "probe_removed" in roles and set(table.cells(roles["probe_removed"])) <= {"1", "1.0e0"}
    return Source(_blocks(table, index, frequency, values), parameter, table.notes, marked)


def _role(heading: Heading) -> str | None:
    if heading.key in _ROLE_OF:
        return _ROLE_OF[heading.key]
    if found := traces.part_and_trace(heading):
        return found[0]
    return _ROLE_OF[heading.words[-1]] if heading.words[-1:] in _TELLING_ENDS else None


def _check_repeats(table: Table, keys: list[Reals], unused: list[Heading]) -> None:
    """Rows are no repeats if a column that was not understood tells them apart."""
    _, point = np.unique(np.stack(keys), axis=1, return_inverse=True)
    if point.max() + 1 == len(table.rows):
        return
    for column in unused:
        cells = [row[column.index] if column.index < len(row) else "" for row in table.rows]
        labels, label = np.unique(cells, return_inverse=True)
        few = len(labels) <= 1.1 * np.bincount(point.ravel()).max()
        if few and len(np.unique(point.ravel() * len(labels) + label)) == len(cells):
            raise table.error(
                None,
                f"only '{column.label}' tells some rows apart. Say what it is, with --column "
                f'"element={column.label}" (or setting=, or repeat=)',
            )


def _index_columns(table: Table, hints: Hints) -> dict[str, Heading]:
    roles = {r: traces.named_column(table, n) for r, n in hints.columns.items() if r in _NAMES}
    claimed = {heading.index for heading in roles.values()}
    for role in _NAMES.keys() - roles.keys():
        found = [h for h in table.headings if _role(h) == role and h.index not in claimed]
        if (
            len(
                found := [h for h in found if h.key == role]
                or [h for h in found if h.key in _ROLE_OF]
                or found
            )
            > 1
        ):
            labels = " and ".join(f"'{heading.label}'" for heading in found)
            raise table.error(None, f"{labels} could each be the {role}; give --column {role}=NAME")
        if found:
            roles[role] = found[0]
    return roles


def _rows_of_parameter(table: Table, column: Heading, parameter: str) -> Table:
    names = [tidy(cell) for cell in table.cells(column)]
    kept = [row for row, name in enumerate(names) if name == tidy(parameter)]
    if not kept:
        held = listing(dict.fromkeys(table.cells(column)))
        raise table.error(None, f"no rows of {parameter} among {held}; name one with --parameter")
    table.notes.append(f"{len(names) - len(kept)} rows of other parameters were left out")
    return replace(table, rows=[table.rows[i] for i in kept], lines=[table.lines[i] for i in kept])


def _from_rows_and_columns(
    table: Table, roles: dict[str, Heading], shape: tuple[int, int] | None, first: int | None
) -> Indices:
    if shape is None or "column" not in roles:
        raise table.error(
            None, "rows need columns and a rectangular array; or give an element column"
        )
    row, column = table.indices(roles["row"]), table.indices(roles["column"])
    if first is None:
        first = int(min(row.min(), column.min()) > 0)
    outside = (
        (row < first) | (column < first) | (row >= shape[0] + first) | (column >= shape[1] + first)
    )
    if outside.any():
        raise table.error(int(outside.argmax()), f"this is outside a {shape[0]}x{shape[1]} array")
    return np.asarray((row - first) * shape[1] + column)


def _blocks(table: Table, index: dict[str, Reals], frequency: Reals, values: Reals) -> list[Sweeps]:
    """Rows gathered into sweeps; the n-th listing of a point belongs to the n-th sweep."""
    keys = np.stack([*index.values(), frequency]).astype(float)
    order = np.lexsort(keys[::-1])
    place = np.arange(len(order))
    new_point = np.r_[True, (np.diff(keys[:, order]) != 0).any(0)]
    listed = np.empty(len(order))
    listed[order] = place - np.maximum.accumulate(np.where(new_point, place, 0))
    keys = np.vstack([keys[:-1], listed, frequency])
    order = np.lexsort(keys[::-1])
    starts = np.flatnonzero((np.diff(keys[:-1, order]) != 0).any(0)) + 1
    grids: dict[bytes, list[Indices]] = {}
    for rows in np.split(order, starts):
        grids.setdefault(frequency[rows].tobytes(), []).append(rows)
    blocks = []
    for group in grids.values():
        rows = np.array(group)
        check_limit("frequency points", rows.shape[1], table.place)
        origins = [f"{table.place}, line {table.lines[row]}" for row in rows[:, 0]]
        labels = {name: column[rows[:, 0]] for name, column in index.items()}
        blocks.append(Sweeps(frequency[rows[0]], values[rows], origins, **labels))
    return blocks
