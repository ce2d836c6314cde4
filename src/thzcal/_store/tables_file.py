"""The codec of tables.json. Keys are read by name, and any that are unknown are passed over."""

from typing import Any

import numpy as np

from thzcal._antenna.groups import noun
from thzcal._base.arrays import Reals, known_mean
from thzcal._base.exceptions import InputError
from thzcal._bench.setup import Setup, complex_as_dict, complex_from_dict, nullable
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses
from thzcal._core.stages import Codebook
from thzcal._store.modelled_file import encode_modelled, with_modelled
from thzcal._store.tables import TableSet, matching_beams
from thzcal._store.versions import check_version

FORMAT = "thzcal-tables"
FORMAT_VERSION = 1
_CONVENTIONS = (
    "Elements count from 0, row by row; x runs along a row, y along a column, z is broadside. "
    "Theta is from z, phi from x. Time goes as exp(+jwt), so a delay is a negative phase, and a "
    "beam toward u wants the phases -k r.u plus any common phase."
)
_WITH_A_FEED = (
    " A target is the phase that the element radiates: the feed's path is in the tables already, "
    "so do not subtract it."
)
_FIRST_ERROR_KEYS = {
    "radial": "residual_radial",
    "tangential": "residual_tangential",
    "gain": "element_gain",
    "constant": "hidden_offset",
    "unseen": "unmodelled",
    "reach": "stuck_amplitude",
}
"""Keys in the file, and the error terms that they fill. Every file has these."""
_ERROR_KEYS = _FIRST_ERROR_KEYS | {}
"""A key that is added here is zero in a file that lacks it."""


def conventions_of(setup: Setup) -> str:
    return _CONVENTIONS + _WITH_A_FEED if setup.antenna.feed else _CONVENTIONS


def encode_tables(tables: TableSet) -> dict[str, Any]:
    setup, table, codebook = tables.setup, tables.phase_table, tables.codebook

    def settings(values: Reals) -> Any:
        if setup.controls.pair:
            return nullable(setup.controls.pair.expanded(values))
        return nullable(values if np.isnan(values).any() else setup.controls.for_board(values))

    measured = settings(tables.settings) if setup.controls.pair else tables.settings.tolist()
    channel = noun(setup.antenna.groups)
    beams = zip(codebook.directions_deg.tolist(), codebook.settings, strict=True)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "serial": setup.unit.serial,
        "frequency_hz": setup.frequency_hz,
        "conventions": conventions_of(setup),
        "origin": tables.origin,
        "flagged": [{channel: n, "reason": reason} for n, reason in tables.flagged.items()],
        "beams": [{"theta_deg": t, "phi_deg": p, "settings": settings(s)} for (t, p), s in beams],
        "table": {
            "target_deg": np.degrees(table.target_rad).round(6).tolist(),
            "settings": settings(table.settings),
        },
        "setup": setup.as_dict(),
        "responses": {"settings": measured, **_encode_responses(tables.responses)},
        **encode_modelled(tables),
    }


def decode_tables(saved: dict[str, Any], place: object) -> TableSet:
    if saved.get("format") != FORMAT:
        raise InputError(f"{place}: these are not thzcal tables")
    check_version(saved["format_version"], FORMAT_VERSION, place)
    setup = Setup.from_dict(saved["setup"])
    channel = noun(setup.antenna.groups)
    tables = TableSet(
        setup=setup,
        settings=_decode_settings(saved["responses"]["settings"], setup),
        responses=_decode_responses(saved["responses"], setup),
        flagged={int(entry[channel]): str(entry["reason"]) for entry in saved["flagged"]},
        codebook=_decode_beams(saved["beams"], setup),
        origin=dict(saved["origin"]),
    )
    measured = tables.settings
    if not np.isfinite(measured).all() or (np.diff(measured) <= 0).any():
        raise InputError(f"{place}: responses.settings must be rising numbers")
    if (invalid := setup.controls.invalid(measured)).any():
        raise InputError(f"{place}: {measured[invalid][0]:g} is no {setup.controls} code")
    check_beams(tables, place)
    return with_modelled(tables, saved, place)


def check_beams(tables: TableSet, place: object) -> None:
    """The one check of stored beams, whichever file they come from and whoever is to use them."""
    directions_deg, settings = tables.codebook.directions_deg, tables.codebook.settings

    def refusal(beam: int, problem: str) -> InputError:
        theta, phi = directions_deg[beam]
        return InputError(f"{place}: the beam {theta:g},{phi:g} {problem}")

    if (outside := ~(np.abs(directions_deg) <= (90 + 1e-6, 360 + 1e-6)).all(1)).any():
        raise refusal(int(outside.argmax()), "must have theta within 90 deg, and phi within 360")
    twins = matching_beams(tables.codebook, directions_deg) != np.arange(len(settings))
    if twins.any():
        raise refusal(int(twins.argmax()), "has the same direction as another")
    low, high = tables.settings[0], tables.settings[-1]
    controls = tables.setup.controls
    if controls.pair:
        usable = controls.pair.among(settings, tables.settings)
    elif controls.continuous:
        usable = (settings >= low) & (settings <= high)
    else:
        usable = np.isin(settings, tables.settings)
    usable |= np.isnan(settings) & tables.unmeasured
    if not usable.all():
        beam, element = np.argwhere(~usable)[0]
        given, held = settings[beam, element], f"{controls}, {low:g} to {high:g}"
        words = f"{given:g}"
        if controls.pair:
            words, held = controls.pair.words(given), controls.pair.span_in_words(tables.settings)
        raise refusal(
            beam,
            f"gives {noun(tables.setup.antenna.groups)} {element} the setting "
            f"{'none' if np.isnan(given) else words}, which is not one that was measured ({held})",
        )


def _encode_responses(responses: Responses) -> dict[str, Any]:
    def per_element(array: Reals) -> Reals:
        return known_mean(responses.full(array)[0])

    errors = responses.errors
    return {
        **complex_as_dict(responses.values[0]),
        **{key: per_element(getattr(errors, term)).tolist() for key, term in _ERROR_KEYS.items()},
        "offset": complex_as_dict(per_element(errors.shared_offset)),
        "dof": errors.dof,
    }


def _decode_responses(stored: dict[str, Any], setup: Setup) -> Responses:
    size = setup.channels.size
    terms: dict[str, Any] = {
        term: np.array(stored[key], float).reshape(1, size, 1)
        for key, term in _ERROR_KEYS.items()
        if key in stored or key in _FIRST_ERROR_KEYS
    }
    terms["shared_offset"] = complex_from_dict(stored["offset"]).reshape(1, size, 1)
    values = complex_from_dict(stored).reshape(1, size, len(stored["settings"]))
    errors = ErrorTerms(dof=float(stored["dof"]), **terms)
    return Responses(np.array([setup.frequency_hz]), values, errors)


def _decode_settings(stored: list[Any], setup: Setup) -> Reals:
    settings = np.array(stored, float)
    if setup.controls.pair and settings.size:
        return setup.controls.pair.checked_label(*np.moveaxis(settings, -1, 0))
    return settings


def _decode_beams(beams: list[dict[str, Any]], setup: Setup) -> Codebook:
    directions_deg = np.array([[beam["theta_deg"], beam["phi_deg"]] for beam in beams], float)
    settings = _decode_settings([beam["settings"] for beam in beams], setup)
    return Codebook(
        directions_deg.reshape(len(beams), 2),
        settings.reshape(len(beams), setup.channels.size),
        setup.frequency_hz,
    )
