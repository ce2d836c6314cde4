"""Measurements of elements with two controls: each has a `setting` and a `setting_2`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._core.gain_curves import phase_cut
from thzcal._core.iq_surface import FEWEST_POINTS
from thzcal._core.pair import Pair
from thzcal._readers.headings import Heading
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import Table

_NAMES: dict[str, dict[str, tuple[str, ...]]] = {
    "gain": {"setting_2": ("gaincode", "gainstate", "gainsetting")},
    "iq": {"setting": ("icode", "isetting"), "setting_2": ("qcode", "qsetting")},
}


def setting_columns(
    table: Table, hints: Hints, stated: Mapping[str, Heading]
) -> dict[str, Heading]:
    """Those that only two controls have, unless --column has named them."""
    found = {}
    if "setting_2" not in stated and (second := table.find("setting2")) and not hints.select:
        found["setting_2"] = second
    if hints.pair:
        for role, names in _NAMES[hints.pair.kind].items():
            names = ("setting2", *names) if role == "setting_2" else names
            if role not in stated and (column := table.find(*names)):
                found[role] = column
    return {role: column for role, column in found.items() if column not in stated.values()}


def labelled(first: Reals | None, second: Reals | None, pair: Pair | None, path: Path) -> Reals:
    if pair is None:
        raise InputError(
            f"{path}: it has a setting_2, but the array has one control. Give --bench with a "
            '[gain] section or shifter.kind = "iq"; or pick one value with --select setting_2=VALUE'
        )
    if first is None or second is None:
        raise InputError(
            f"{path}: the array has two controls, {' and '.join(pair.names)}, so each value needs "
            "a setting and a setting_2. Head two columns so, name them with --column, or put "
            "{setting} and {setting_2} in --pattern"
        )
    try:
        return pair.checked_label(first.astype(float), second.astype(float))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def coverage(pair: Pair, labels: Reals, values: Complexes, path: Path) -> list[str]:
    """Notes on values (N, K). Pairs from which no others can be foretold are refused."""
    first, second = pair.split(labels)
    notes = []
    if pair.kind == "gain":
        cut = phase_cut(pair, labels, values)
        if len(cut) < 2:
            raise InputError(
                f"{path}: no gain was measured at more than one phase. Measure every phase at "
                "full gain, and every gain at two opposite phases"
            )
        if lone := np.count_nonzero(~np.isin(first, first[cut])):
            notes.append(
                f"{lone} pairs have a phase that was not measured at gain {second[cut[0]]:g}, so "
                "they foretell no others"
            )
    else:
        plane = np.stack([np.ones(len(labels)), first, second], 1)
        if len(labels) < FEWEST_POINTS or np.linalg.matrix_rank(plane) < 3:
            raise InputError(
                f"{path}: I and Q need at least {FEWEST_POINTS} pairs that do not lie on one line"
            )
    if (absent := np.isnan(values).all(1)).any():
        notes.append(f"elements missing (counted from 0): {listing(np.flatnonzero(absent))}")
    if holes := int(np.isnan(values[~absent]).sum()):
        notes.append(f"{holes:,} responses are missing at pairs that other elements have")
    return notes
