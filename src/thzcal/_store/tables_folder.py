"""A unit's tables as they lie in a results folder: tables.json, and beams.csv beside it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._base.units import ANGLE
from thzcal._bench.setup import Setup
from thzcal._core.stages import Codebook
from thzcal._readers.files import decode, foreign_parser, read_bytes
from thzcal._readers.table import read_table
from thzcal._store.tables import TableSet
from thzcal._store.tables_file import decode_tables


def read_tables(folder: Path) -> tuple[TableSet, list[str]]:
    """Also gives warnings. beams.csv is what people edit and load, so it has the last word."""
    path = folder if folder.suffix.lower() == ".json" else folder / "tables.json"
    if not path.exists():
        raise InputError(f"{path}: does not exist. Give the folder that calibrate or replay wrote.")
    with foreign_parser(path, "thzcal tables"):
        tables = decode_tables(json.loads(decode(read_bytes(path), path)), path)
    if len(tables.settings) < 2:
        raise InputError(f"{path}: only one state was measured, so there are no settings to choose")
    if path == folder or not (folder / "beams.csv").exists():
        return tables, []
    listed, stored = _read_beams(folder / "beams.csv", tables.setup), tables.codebook
    if listed.settings.shape == stored.settings.shape and np.allclose(
        listed.settings, stored.settings, 0, 1e-9, True
    ):
        return tables, []
    warning = f"{folder / 'beams.csv'} has been changed since it was made; its settings are used."
    return replace(tables, codebook=listed), [warning]


def _read_beams(path: Path, setup: Setup) -> Codebook:
    names = ("theta", "phi", "element", "setting")
    wanted = "theta_deg, phi_deg, element and setting"
    table = read_table(
        read_bytes(path), str(path), lambda row: set(names) <= {h.key for h in row}, wanted
    )
    theta, phi, element, setting = (next(h for h in table.headings if h.key == n) for n in names)
    angles = np.degrees(
        [table.required(h, table.quantities(h, ANGLE, "deg")) for h in (theta, phi)]
    )
    _, first, beam = np.unique(angles, axis=1, return_index=True, return_inverse=True)
    beam, elements, size = (
        np.argsort(np.argsort(first))[beam.ravel()],
        table.indices(element),
        setup.geometry.size,
    )
    if not np.array_equal(np.sort(beam * size + elements), np.arange(len(first) * size)):
        raise table.error(None, f"each beam must list each of the {size} elements once")
    settings = np.empty((len(first), size))
    settings[beam, elements] = table.quantities(setting, {"": 1.0, "v": 1.0})
    return Codebook(angles.T[np.sort(first)].round(9), settings, setup.frequency_hz)
