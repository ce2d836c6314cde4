"""A unit's tables as they lie in a results folder: tables.json, and beams.csv beside it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thzcal._antenna.groups import Groups
from thzcal._antenna.reach import check_reach
from thzcal._base.arrays import Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.units import ANGLE, located
from thzcal._bench.setup import Setup
from thzcal._core.findings import Finding
from thzcal._core.stages import Codebook
from thzcal._readers.files import decode, foreign_parser, read_bytes
from thzcal._readers.headings import Heading
from thzcal._readers.table import Table, read_table
from thzcal._store.folder import edited_results
from thzcal._store.tables import TableSet, matching_beams
from thzcal._store.tables_file import check_beams, decode_tables

_CSV_PRECISION = 1e-9  # beams.csv has ten significant digits
_SETTING_UNITS = {"": 1.0, "v": 1.0}


@dataclass(frozen=True)
class FoundTables:
    tables: TableSet
    findings: list[Finding]
    edited: bool = False
    """The beams are those of a beams.csv that has been changed."""


def read_tables(place: Path) -> FoundTables:
    """From a folder or its tables.json. beams.csv is what people edit and load, so in a folder it
    has the last word."""
    path = place if place.suffix.lower() == ".json" else place / "tables.json"
    if not path.exists():
        raise InputError(f"{path}: does not exist. Give the folder that calibrate or replay wrote.")
    with foreign_parser(path, "thzcal tables"):
        tables = decode_tables(json.loads(decode(read_bytes(path), path)), path)
    if len(tables.settings) < 2:
        raise InputError(f"{path}: only one state was measured, so there are no settings to choose")
    beams_path = path.with_name("beams.csv")
    unread = {"table.csv", "tables.h"} | ({"beams.csv"} if path == place else set())
    findings = [
        Finding(
            "warning",
            "edit-unread",
            f"{path.with_name(name)} has been changed since it was made, but is not read: the "
            f"settings are those of {path.name if path == place else 'beams.csv'}.",
        )
        for name in edited_results(path.parent)
        if name in unread
    ]
    if path == place or not beams_path.exists():
        return FoundTables(tables, findings)
    codebook = _read_beams(beams_path, tables.setup)
    if _same_beams(codebook, tables.codebook, exact=bool(tables.setup.controls.pair)):
        return FoundTables(tables, findings)
    ends = () if tables.setup.controls.pair else tables.settings[[0, -1]]
    for end in ends:  # rounding must not put it outside the measured range
        codebook.settings[np.isclose(codebook.settings, end, rtol=_CSV_PRECISION, atol=0)] = end
    listed = replace(tables, codebook=codebook)
    check_beams(listed, beams_path)
    text = f"{beams_path} has been changed since it was made; its settings are used."
    return FoundTables(listed, [Finding("warning", "edited-beams", text), *findings], edited=True)


def doubts_about(tables: TableSet) -> list[Finding]:
    """What one should know before driving hardware with them."""
    found, verdict = [], tables.origin.get("verdict", "pass")
    if verdict != "pass":
        text = f"The unit did not pass with these tables: its verdict was '{verdict}'."
        found.append(Finding("warning", "tables-not-passed", text))
    if tables.origin.get("simulated"):
        text = "These tables are SIMULATED: they come from a simulated run, and not from a unit."
        found.append(Finding("warning", "simulated-tables", text))
    if tables.modelled:
        text = (
            "These tables come from a quick run: outside its verified beams, most states are "
            "MODELLED and were never measured."
        )
        found.append(Finding("warning", "modelled-tables", text))
    return found


def _same_beams(listed: Codebook, stored: Codebook, exact: bool) -> bool:
    """The order of the rows does not matter. The labels of pairs are `exact`."""
    if listed.settings.shape != stored.settings.shape:
        return False
    rows = matching_beams(stored, listed.directions_deg)
    if (rows < 0).any() or len(set(rows)) < len(rows):  # rounding alone can unmatch an angle
        rows = np.arange(len(rows))
        if not np.allclose(listed.directions_deg, stored.directions_deg, rtol=0, atol=1e-6):
            return False
    slack = 0 if exact else _CSV_PRECISION
    return np.allclose(listed.settings, stored.settings[rows], slack, slack, equal_nan=True)


def _read_beams(path: Path, setup: Setup) -> Codebook:
    names = ("theta", "phi", "element", "setting")
    wanted = "theta_deg, phi_deg, element and setting"
    table = read_table(
        read_bytes(path), str(path), lambda row: set(names) <= {h.key for h in row}, wanted
    )
    theta, phi, element, setting = (next(h for h in table.headings if h.key == n) for n in names)
    angles_deg = np.degrees(
        [table.required(h, table.quantities(h, ANGLE, "deg")) for h in (theta, phi)]
    )
    _, first_rows, sorted_beam = np.unique(
        angles_deg, axis=1, return_index=True, return_inverse=True
    )
    # Beams keep the order in which the file first names them.
    beam = np.argsort(np.argsort(first_rows))[sorted_beam.ravel()]
    elements, size, count = table.indices(element), setup.geometry.size, len(first_rows)
    if (
        len(elements) != count * size
        or elements.max() >= size
        or len(np.unique(beam * size + elements)) != count * size
    ):
        raise table.error(None, f"each beam must list each of the {size} elements once")
    _check_places(table, elements, setup)
    settings = np.empty((count, size))
    settings[beam, elements] = _settings_in(table, setting, setup)
    directions_deg = angles_deg.T[np.sort(first_rows)].round(9)
    if groups := setup.antenna.groups:
        settings = _by_control(table, directions_deg, settings, groups)
        with located(path):
            check_reach(setup.antenna, directions_deg, setup.frequency_hz)
    return Codebook(directions_deg, settings, setup.frequency_hz)


def _by_control(table: Table, directions_deg: Reals, settings: Reals, groups: Groups) -> Reals:
    """(B, C) from (B, N). The elements of a control must all have its setting."""
    _, firsts = np.unique(groups.control, return_index=True)
    shared = settings[:, firsts]
    unlike = ~np.isclose(settings, shared[:, groups.control], rtol=0, atol=0, equal_nan=True)
    if unlike.any():
        beam, element = np.argwhere(unlike)[0]
        (theta, phi), control = directions_deg[beam], groups.control[element]
        raise table.error(
            None,
            f"the beam {theta:g},{phi:g} gives elements {firsts[control]} and {element} different "
            f"settings, but they share control {control}",
        )
    return shared


def _settings_in(table: Table, column: Heading, setup: Setup) -> Reals:
    first, pair = table.quantities(column, _SETTING_UNITS), setup.controls.pair
    if not pair:
        return first
    if not (second := table.find("setting2")):
        raise table.error(None, "these tables set two controls, so a column setting_2 is needed")
    try:
        return pair.checked_label(first, table.quantities(second, _SETTING_UNITS))
    except ValueError as error:
        raise InputError(f"{table.place}: {error}") from None


def _check_places(table: Table, elements: Indices, setup: Setup) -> None:
    """Firmware may go by row, column or control, so those must not tell of another element."""
    known = dict(zip(("row", "column"), setup.geometry.rows_and_columns, strict=True))
    if setup.antenna.groups:
        known["control"] = setup.antenna.groups.control
    for name, places in known.items():
        for heading in (h for h in table.headings if h.label.strip().lower() == name):
            wrong = np.abs(table.quantities(heading, {"": 1.0}) - places[elements]) > 0
            if wrong.any():
                row = int(wrong.argmax())
                raise table.error(
                    row, f"element {elements[row]} is in {name} {places[elements[row]]:g}"
                )
