"""A table with a row for each element and direction, and perhaps frequency."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.limits import check_limit
from thzcal._readers.antenna_columns import (
    PHI,
    THETA,
    angles_deg,
    element_column,
    frequencies_hz,
    name_unused,
)
from thzcal._readers.far_fields.far_field import FarField, gridded, spherical
from thzcal._readers.headings import Heading
from thzcal._readers.large_table import read_large_table
from thzcal._readers.table import Table

_WANTED = (
    "'element,theta_deg,phi_deg', then 're_theta,im_theta,re_phi,im_phi' or 're,im'; "
    "frequency_hz is optional"
)


def read_long_table(path: Path, near_hz: float | None) -> Iterator[FarField]:
    def is_header(headings: list[Heading]) -> bool:
        return any(heading.key in THETA for heading in headings)

    table = read_large_table(path, is_header, _WANTED)
    element, theta_column, phi_column = element_column(table), table.find(*THETA), table.find(*PHI)
    if not (element and theta_column and phi_column):
        raise table.error(None, f"each element's own pattern needs {_WANTED}")
    theta, phi = angles_deg(table, theta_column), angles_deg(table, phi_column, theta_column)
    field, parts = _field(table, phi)
    frequency_column, frequency_hz = frequencies_hz(table, near_hz)
    mark = table.find("scanned")
    scanned = bool(mark and table.required(mark, table.numbers(mark)[0]).any())
    name_unused(table, {element, theta_column, phi_column, frequency_column, mark, *parts})
    elements = table.indices(element)
    numbers = np.unique(elements)
    check_limit("patterns", len(numbers), path)
    if numbers[0] > 1 or (np.diff(numbers) > 1).any():
        raise table.error(None, f"'{element.label}' must count from 0 or from 1, with no gap")
    order = np.lexsort((frequency_hz, elements))
    changes = (np.diff(elements[order]) != 0) | (np.diff(frequency_hz[order]) != 0)
    for rows in np.split(order, np.flatnonzero(changes) + 1):
        port = f"{element.label} {elements[rows[0]]}"
        place = f"{table.place}, {port}"
        grid = gridded(theta[rows], phi[rows], field[rows], place)
        yield FarField(
            place, grid, float(frequency_hz[rows[0]]) or None, port=port, scanned=scanned
        )


def _field(table: Table, phi_deg: Reals) -> tuple[Complexes, list[Heading]]:
    both = [_part(table, part, name) for name in ("theta", "phi") for part in ("re", "im")]
    columns = both if any(both) else [_part(table, part, "") for part in ("re", "im")]
    found = [column for column in columns if column]
    if len(found) < len(columns):
        raise table.error(None, f"the field's columns are missing; the table needs {_WANTED}")
    values = np.array([table.required(column, table.numbers(column)[0]) for column in found])
    parts = values[0::2] + 1j * values[1::2]
    return spherical(parts[0], parts[1], phi_deg) if len(parts) == 2 else parts.T, found


def _part(table: Table, part: str, component: str) -> Heading | None:
    """As in re_theta, Re(Etheta) or Etheta_real."""
    spellings = ("re", "real") if part == "re" else ("im", "imag", "imaginary")
    fields = [prefix + component for prefix in ("", "e", "re")]
    return table.find(*(key for s in spellings for f in fields for key in (s + f, f + s)))
