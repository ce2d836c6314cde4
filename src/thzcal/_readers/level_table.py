"""A table of one element's gain, power or field strength against angle."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thzcal._base import units
from thzcal._base.arrays import Reals
from thzcal._base.cautions import warn
from thzcal._readers.antenna_columns import PHI, THETA, angles_deg, frequencies_hz, name_unused
from thzcal._readers.headings import DECIBELS, LINEAR, Heading
from thzcal._readers.large_table import read_large_table
from thzcal._readers.table import Table

_POWERS = {
    *("gain", "directivity", "dir", "power", "level", "pattern", "realizedgain"),
    *("gaintotal", "dirtotal", "realizedgaintotal"),
}
_FIELDS = {"amplitude", "field", "magnitude", "mag", "retotal"}
_AVERAGED = {"repeat", "rep", "run", "sweep", "trial", "element"}
# HFSS heads each trace of a report as in: dB(GainTotal) [] - Freq='300GHz' Phi='0deg'
_VARIATION = re.compile(r"(\w+)\s*=\s*'([^']*)'")
# Shares of the peak's power. Where a column parts the rows, they are less likely to be repeats.
_REPEATS_AGREE, _PARTED_REPEATS_AGREE = 0.3, 0.1


@dataclass(frozen=True, eq=False)
class Levels:
    """Samples, each (M). The frequency is zero where none is given."""

    theta_deg: Reals
    phi_deg: Reals
    power: Reals
    frequency_hz: Reals


def read_levels(path: Path, near_hz: float | None) -> Levels:
    def is_header(headings: list[Heading]) -> bool:
        return any(heading.key in THETA for heading in headings)

    wanted = "theta, perhaps phi, and a level, as in 'theta_deg,phi_deg,gain_db'"
    table = read_large_table(path, is_header, wanted)
    theta_column, phi_column = table.find(*THETA), table.find(*PHI)
    assert theta_column
    theta = angles_deg(table, theta_column)
    outside = (theta < -180) | (theta > 540)
    if outside.any():
        raise table.error(int(outside.argmax()), "theta must lie within 180 deg of broadside")
    phi = angles_deg(table, phi_column, theta_column) if phi_column else np.zeros(len(theta))
    frequency_column, frequency_hz = frequencies_hz(table, near_hz)
    used = {theta_column, phi_column, frequency_column}
    traces = _level_columns(table, [heading for heading in table.headings if heading not in used])
    phis, frequencies = zip(*(_variation(table, t, phi, frequency_hz) for t in traces), strict=True)
    levels = Levels(
        theta_deg=np.tile(theta, len(traces)),
        phi_deg=np.concatenate(phis),
        power=_power(table, traces),
        frequency_hz=np.concatenate(frequencies),
    )
    _check_repeats(table, levels, [h for h in table.headings if h not in {*used, *traces}])
    name_unused(table, {*used, *traces})
    return levels


def _quantity(column: Heading) -> Heading:
    """The heading without any variation."""
    if not _VARIATION.search(column.label):
        return column
    return Heading.parse(column.index, column.label.partition(" - ")[0])


def _level_columns(table: Table, others: list[Heading]) -> list[Heading]:
    """One column, or the traces of one quantity. Of several quantities, the total is meant."""
    found = [h for h in others if _in_db(_quantity(h)) or (_POWERS | _FIELDS) & set(h.words)]
    if len({_quantity(h).label for h in found}) > 1:
        found = [h for h in found if "total" in _quantity(h).key]
    if len({_quantity(h).label for h in found}) != 1 or len({h.label for h in found}) < len(found):
        hint = ""
        if any(h.words[:1] in (("re",), ("real",)) for h in others):
            hint = ". Complex fields for each element are given as the patterns, not the element"
        raise table.error(
            None, f"one column must hold the level, headed 'gain_db' or 'power_linear'{hint}"
        )
    return found


def _in_db(quantity: Heading) -> bool:
    return quantity.unit in DECIBELS or bool(re.match(r"db\w*\(", quantity.label.lower()))


def _variation(
    table: Table, trace: Heading, phi_deg: Reals, frequency_hz: Reals
) -> tuple[Reals, Reals]:
    stated = {name.lower(): value for name, value in _VARIATION.findall(trace.label)}
    with units.located(f"{table.place}, line {table.header_line}"):
        if "phi" in stated:
            degrees = round(np.degrees(units.quantity(stated["phi"], units.ANGLE)), 3)
            phi_deg = np.full(len(phi_deg), degrees)
        if "freq" in stated:
            frequency_hz = np.full(len(phi_deg), units.positive(stated["freq"], units.FREQUENCY))
    return phi_deg, frequency_hz


def _power(table: Table, traces: list[Heading]) -> Reals:
    values = np.concatenate([table.required(t, table.numbers(t)[0]) for t in traces])
    quantity = _quantity(traces[0])
    unit, is_field = quantity.unit or table.unit_of(traces[0]), bool(_FIELDS & set(quantity.words))
    if _in_db(quantity) or unit in DECIBELS or (not unit and (values < 0).any()):
        return np.asarray(10 ** ((values - values.max()) / 10))
    # HFSS writes a linear quantity with empty brackets, and puts any other inside dB().
    stated = unit in LINEAR or (is_field and unit in ("v", "mv")) or "[]" in quantity.label
    plain = not unit and values.max() <= 1 and (is_field or "power" in quantity.words)
    if not (stated or plain):
        raise table.error(
            None, f"is '{quantity.label}' in dB or linear? Head it 'gain_db' or 'power_linear'"
        )
    if values.min() < 0 or not values.any():
        raise table.error(int(values.argmin()) % len(table.lines), "linear levels must be positive")
    return np.asarray((values / values.max()) ** (2 if is_field else 1))


def _check_repeats(table: Table, levels: Levels, unused: list[Heading]) -> None:
    """Levels for one direction and frequency are averaged only where they are repeats."""
    keys = np.stack([levels.theta_deg, levels.phi_deg, levels.frequency_hz], 1)
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    twin = first[group.ravel()]
    apart = np.abs(levels.power - levels.power[twin])
    if not apart.any():
        return
    worst = int(apart.argmax())
    row, twin_row = worst % len(table.lines), int(twin[worst]) % len(table.lines)
    parting = [h for h in unused if table.cells(h)[row] != table.cells(h)[twin_row]]
    most = (_PARTED_REPEATS_AGREE if parting else _REPEATS_AGREE) * levels.power.max()
    if apart[worst] > most and not any(h.key in _AVERAGED for h in parting):
        by = f"; '{parting[0].label}' tells them apart" if parting else ""
        raise table.error(
            row,
            f"theta {levels.theta_deg[worst]:g}, phi {levels.phi_deg[worst]:g} has several levels "
            f"that clearly differ{by}. Keep one pattern, or number them in a column 'repeat' to "
            "have them averaged.",
        )
    warn(f"{table.place}: the levels given for one direction were averaged as repeats")
