"""The part of tables.json that tells modelled states from measured ones."""

import math
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._core.modelled import CurveSource, Modelled
from thzcal._store.tables import TableSet

_FIGURES = ("gain_variance_rad2", "unseen_variance_rad2", "dof")
_BY_STATE = {
    "radial": "residual_radial",
    "tangential": "residual_tangential",
    "constant": "hidden_offset",
}
"""The error terms that differ between a measured state and a modelled one."""
_DIGITS = 4


def encode_modelled(tables: TableSet) -> dict[str, Any]:
    """Nothing for a full table."""
    if not (modelled := tables.modelled):
        return {}
    responses = tables.responses
    stored = {
        "curve": modelled.curve,
        "departure_deg": math.degrees(modelled.departure),
        "tested": modelled.tested,
        "measured_settings": modelled.measured.tolist(),
        "beams": modelled.mask(tables.codebook.settings.T).T.astype(int).tolist(),
        "table": modelled.mask(tables.phase_table.settings).astype(int).tolist(),
        "responses": modelled.mask(tables.settings).astype(int).tolist(),
    }
    stored |= {name: getattr(modelled, name) for name in _FIGURES}
    for key, term in _BY_STATE.items():
        stored[key] = _rounded(responses.full(getattr(responses.errors, term))[0]).tolist()
    return {"modelled": stored}


def with_modelled(tables: TableSet, saved: dict[str, Any], place: object) -> TableSet:
    if (stored := saved.get("modelled")) is None:
        return tables
    shape = tables.responses.values.shape
    modelled = Modelled(
        measured=np.array(stored["measured_settings"], float).reshape(shape[1], -1),
        curve=stored["curve"],
        departure=math.radians(stored["departure_deg"]),
        tested=stored["tested"] is True,
        **{name: float(stored[name]) for name in _FIGURES},
    )
    terms = {term: np.array(stored[key], float).reshape(shape) for key, term in _BY_STATE.items()}
    figures = np.array([modelled.departure, *(getattr(modelled, name) for name in _FIGURES)])
    if not all(np.all(np.isfinite(x) & (x >= 0)) for x in (figures, *terms.values())):
        raise InputError(f"{place}: the figures under 'modelled' must be finite and not negative")
    if modelled.curve not in get_args(CurveSource):
        raise InputError(f"{place}: modelled.curve must be nominal, supplied or learnt")
    return replace(tables, modelled=modelled, responses=tables.responses.with_errors(**terms))


def _rounded(variances: Reals) -> Reals:
    """To a few significant digits, which keeps a large file small."""
    flat = [float(f"{value:.{_DIGITS}g}") for value in variances.ravel().tolist()]
    return np.reshape(flat, variances.shape)
