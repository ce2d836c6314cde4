"""A unit's tables, with the responses that they were made from: the content of tables.json."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.geometry import unit_vectors
from thzcal._base.arrays import Mask, Reals, known_mean
from thzcal._base.exceptions import InputError
from thzcal._base.units import ANGLE
from thzcal._bench.setup import Setup, complex_as_dict, complex_from_dict, nullable
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses
from thzcal._core.stages import Codebook
from thzcal._readers.files import decode, foreign_parser, read_bytes
from thzcal._readers.table import read_table
from thzcal._tables.nearest import Choices, PhaseTable
from thzcal._tables.search import best_columns

FORMAT = "thzcal-tables"
FORMAT_VERSION = 1
_ERROR_KEYS = {
    "radial": "residual_radial",
    "tangential": "residual_tangential",
    "gain": "element_gain",
    "constant": "hidden_offset",
    "unseen": "unmodelled",
    "reach": "stuck_amplitude",
}
CONVENTIONS = (
    "Elements count from 0, row by row; x runs along a row, y along a column, z is broadside. "
    "Theta is from z, phi from x. Time goes as exp(+jwt), so a delay is a negative phase, and a "
    "beam toward u wants the phases -k r.u plus any common phase."
)


def check_version(found: int, newest: int, place: object) -> None:
    if not 1 <= int(found) <= newest:
        raise InputError(
            f"{place}: format version {found} is newer than this thzcal reads ({newest}); upgrade "
            "it"
        )


def matching_beams(codebook: Codebook, directions_deg: Reals) -> Reals:
    """For each direction its row in the codebook, or -1."""

    def keys(directions: Reals) -> list[bytes]:
        return [row.tobytes() for row in unit_vectors(directions).round(7) + 0.0]

    rows = {key: row for row, key in enumerate(keys(codebook.directions_deg))}
    return np.array([rows.get(key, -1) for key in keys(directions_deg)], int)


@dataclass(frozen=True, eq=False)
class TableSet:
    setup: Setup
    settings: Reals
    responses: Responses
    """The likeliest responses at the table's frequency."""
    flagged: dict[int, str]
    codebook: Codebook
    origin: dict[str, Any]
    """The run's checksum, date and method, and how the unit did."""

    @cached_property
    def choices(self) -> Choices:
        return Choices.of(self.settings, self.responses.values[0], self.setup.controls.continuous)

    @property
    def unmeasured(self) -> Mask:
        return np.asarray(np.isnan(self.responses.values[0]).all(1))

    @cached_property
    def phase_table(self) -> PhaseTable:
        table = PhaseTable.of(self.choices, self.setup.controls.table_phases)
        blank = np.where(self.unmeasured, np.nan, 1.0)[:, None]
        return replace(
            table, settings=table.settings * blank, achieved_rad=table.achieved_rad * blank
        )

    def for_beams(self, directions_deg: Reals) -> Self:
        """With a codebook for these directions, which keeps the beams that it already has."""
        rows = matching_beams(self.codebook, directions_deg)
        settings = np.empty((len(rows), self.setup.geometry.size))
        settings[rows >= 0] = self.codebook.settings[rows[rows >= 0]]
        if (rows < 0).any():
            beams = Beams(self.setup.antenna, directions_deg[rows < 0], self.setup.frequency_hz)
            chosen = self.choices.settings[best_columns(beams, self.choices)]
            settings[rows < 0] = np.where(self.unmeasured, np.nan, chosen)
        return replace(self, codebook=Codebook(directions_deg, settings, self.setup.frequency_hz))

    def as_dict(self) -> dict[str, Any]:
        responses, table, controls = self.responses, self.phase_table, self.setup.controls

        def settings(values: Reals) -> Any:
            return nullable(values if np.isnan(values).any() else controls.for_board(values))

        def per_element(array: Reals) -> Reals:
            return known_mean(responses.full(array)[0])

        beams = zip(self.codebook.directions_deg.tolist(), self.codebook.settings, strict=True)
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "serial": self.setup.unit.serial,
            "frequency_hz": self.setup.frequency_hz,
            "conventions": CONVENTIONS,
            "origin": self.origin,
            "flagged": [{"element": n, "reason": reason} for n, reason in self.flagged.items()],
            "beams": [
                {"theta_deg": t, "phi_deg": p, "settings": settings(s)} for (t, p), s in beams
            ],
            "table": {
                "target_deg": np.degrees(table.target_rad).round(6).tolist(),
                "settings": settings(table.settings),
            },
            "setup": self.setup.as_dict(),
            "responses": {
                "settings": self.settings.tolist(),
                **complex_as_dict(responses.values[0]),
                **{
                    key: per_element(getattr(responses.errors, term)).tolist()
                    for key, term in _ERROR_KEYS.items()
                },
                "offset": complex_as_dict(per_element(responses.errors.shared_offset)),
                "dof": responses.errors.dof,
            },
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any], place: object) -> Self:
        if saved.get("format") != FORMAT:
            raise InputError(f"{place}: these are not thzcal tables")
        check_version(saved["format_version"], FORMAT_VERSION, place)
        setup, stored = Setup.from_dict(saved["setup"]), saved["responses"]
        size, settings = setup.geometry.size, np.array(stored["settings"], float)
        parts: dict[str, Any] = {
            term: np.array(stored[key], float) for key, term in _ERROR_KEYS.items()
        }
        parts["shared_offset"] = complex_from_dict(stored["offset"])
        parts = {name: part.reshape(1, size, 1) for name, part in parts.items()}
        values = complex_from_dict(stored).reshape(1, size, len(settings))
        errors = ErrorTerms(dof=float(stored["dof"]), **parts)
        responses = Responses(np.array([setup.frequency_hz]), values, errors)
        codebook = Codebook(
            np.array([[b["theta_deg"], b["phi_deg"]] for b in saved["beams"]], float).reshape(
                -1, 2
            ),
            np.array([beam["settings"] for beam in saved["beams"]], float).reshape(-1, size),
            setup.frequency_hz,
        )
        flagged = {int(entry["element"]): str(entry["reason"]) for entry in saved["flagged"]}
        return cls(setup, settings, responses, flagged, codebook, dict(saved["origin"]))


def read_tables(folder: Path) -> tuple[TableSet, list[str]]:
    """Also gives warnings. beams.csv is what people edit and load, so it has the last word."""
    path = folder if folder.suffix.lower() == ".json" else folder / "tables.json"
    if not path.exists():
        raise InputError(f"{path}: does not exist. Give the folder that calibrate or replay wrote.")
    with foreign_parser(path, "thzcal tables"):
        tables = TableSet.from_dict(json.loads(decode(read_bytes(path), path)), path)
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
