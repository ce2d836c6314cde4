"""The CSV files."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from thzcal._antenna.groups import noun
from thzcal._base.arrays import Indices, Mask, Reals, batches, known_mean, power
from thzcal._base.text import printable
from thzcal._diagnosis.phase_errors import delays_s
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.calibration import with_feed
from thzcal._pipeline.details import phase_uncertainty_deg
from thzcal._store.tables import TableSet

Column: TypeAlias = NDArray[np.bytes_]
_ROWS_AT_ONCE = 10_000  # keeps the memory of a large table small


def as_text(text: object) -> str:
    """A cell that no spreadsheet will run as a formula."""
    cell = printable("" if text is None else text)
    return f"'{cell}" if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([header, *rows])
    return buffer.getvalue()


def numerals(values: Reals, form: str = "%.10g") -> Column:
    """Blank for NaN. Most columns repeat a few numbers, and each is written only once."""
    flat = np.ravel(values) + 0.0
    distinct, place = np.unique(flat, return_inverse=True)
    known = distinct[~np.isnan(distinct)]  # NaN sorts last
    parts = (tuple(known[part].tolist()) for part in batches(len(known), 1, _ROWS_AT_ONCE))
    texts = [np.array((f"{form} ".encode() * len(part) % part).split()) for part in parts]
    return np.concatenate([*texts, [b""]])[place]


def cells(values: Reals) -> list[str]:
    return list(map(bytes.decode, numerals(values).tolist()))


def _numeric(header: str, *columns: Column, modelled: Mask | None = None) -> bytes:
    """`modelled` adds a last column, which is 1 in each row whose setting was never measured."""
    if modelled is not None:
        header, columns = f"{header},modelled", (*columns, numerals(modelled))
    parts = batches(len(columns[0]), 1, _ROWS_AT_ONCE)
    rows = (_rows([column[part] for column in columns]) for part in parts)
    return b"".join([f"{header}\n".encode(), *rows])


def _rows(columns: list[Column]) -> bytes:
    """numpy pads each cell with zero bytes, which are dropped once the cells are side by side."""
    comma, parts = np.full((len(columns[0]), 1), ord(","), np.uint8), []
    for column in columns:
        parts += [column.view(np.uint8).reshape(len(column), -1), comma]
    rows = np.hstack(parts)
    rows[:, -1] = ord("\n")
    return rows.tobytes().translate(None, b"\0")


def _degrees(radians: Reals) -> Column:
    return numerals(np.degrees(radians).round(3))


def _places(tables: TableSet, element: Indices) -> list[Column]:
    geometry = tables.setup.geometry
    return [
        numerals(each)[element] for each in (np.arange(geometry.size), *geometry.rows_and_columns)
    ]


def _channels(tables: TableSet, channel: Reals) -> tuple[str, list[Column]]:
    """The heading and the cells that name channels: elements, or the controls that they share."""
    if tables.setup.antenna.groups:
        return "control", [numerals(channel)]
    return "element,row,column", _places(tables, channel)


def _settings(tables: TableSet, settings: Reals) -> tuple[Column, str, list[Column]]:
    """The cells of `setting`. Two controls also give a heading and a column for the row's end."""
    if not (pair := tables.setup.controls.pair):
        return numerals(settings), "", []
    first, second = pair.split(settings)
    return numerals(first), ",setting_2", [numerals(second)]


def responses_csv(analysis: Analysis) -> bytes:
    responses, settings = analysis.estimate.measured
    responses = responses.at(analysis.estimate.index)
    if analysis.run.tables and analysis.verification:
        responses, settings = (
            analysis.verification.responses.at(analysis.verification.index),
            analysis.verification.stage.settings,
        )
    responses = with_feed(responses, analysis.setup)
    values = responses.values[0]
    known = ~np.isnan(values)
    count = int(known.sum())
    first, more, second = _settings(analysis.tables, np.broadcast_to(settings, values.shape)[known])
    if analysis.values_in_doubt:
        more, second = f"{more},in_doubt", [*second, np.full(count, b"1")]
    modelled = None if analysis.run.tables else analysis.tables.modelled
    return _numeric(
        f"{noun(analysis.setup.antenna.groups)},setting,frequency_hz,re,im,uncertainty_deg,probe_removed{more}",
        numerals(np.nonzero(known)[0]),
        first,
        np.full(count, b"%.15g" % analysis.setup.frequency_hz),
        numerals(values.real[known], "%.12g"),
        numerals(values.imag[known], "%.12g"),
        numerals(phase_uncertainty_deg(responses)[known].round(3)),
        np.full(count, b"1"),
        *second,
        modelled=modelled.mask(settings)[known] if modelled else None,
    )


def table_csv(analysis: Analysis) -> bytes:
    tables, size = analysis.tables, analysis.setup.channels.size
    targets = 1 if len(tables.settings) == 1 else len(tables.phase_table.target_rad)
    heading, places = _channels(tables, np.repeat(np.arange(size), targets))
    header = f"{heading},target_deg,setting,achieved_deg,residual_deg"
    if len(tables.settings) == 1:
        error = analysis.errors.each_rad[:, 0]
        setting = numerals(np.where(np.isnan(error), np.nan, tables.settings[0]))
        columns = (np.full(size, b"0"), setting, _degrees(error), _degrees(error), _degrees(-error))
        return _numeric(f"{header},offset_deg", *places, *columns)
    table = tables.phase_table
    first, more, second = _settings(tables, table.settings)
    return _numeric(
        header + more,
        *places,
        np.tile(numerals(np.degrees(table.target_rad)), size),
        first,
        _degrees(table.achieved_rad % (2 * np.pi)),
        _degrees(table.residual_rad),
        *second,
        modelled=tables.modelled.mask(table.settings) if tables.modelled else None,
    )


def beams_csv(tables: TableSet) -> bytes:
    settings, groups = tables.codebook.settings, tables.setup.antenna.groups
    if groups:
        settings = settings[:, groups.control]
    count, size = settings.shape
    theta, phi = (numerals(np.repeat(angle, size)) for angle in tables.codebook.directions_deg.T)
    places = _places(tables, np.tile(np.arange(size), count))
    header = "theta_deg,phi_deg,element,row,column,setting"
    first, more, second = _settings(tables, settings)
    if groups:
        more, second = f"{more},control", [*second, numerals(np.tile(groups.control, count))]
    modelled = None
    if tables.modelled:
        modelled = tables.modelled.mask(tables.codebook.settings.T).T
        modelled = modelled[:, groups.control] if groups else modelled
    return _numeric(header + more, theta, phi, *places, first, *second, modelled=modelled)


def elements_csv(analysis: Analysis) -> str:
    found, errors, flagged = analysis.estimate, analysis.errors, analysis.flagged
    values, size = found.at_table.values[0], analysis.setup.channels.size
    level = known_mean(power(values))
    level = np.where(level > 0, level, np.nan) / np.median(level[found.diagnosis.typical])
    delays = delays_s(found.responses, found.diagnosis.typical)
    delay_ps = np.full(size, np.nan) if delays is None else (1e12 * delays).round(4)
    silent = found.diagnosis.silent  # their phases over settings and frequency may be mere noise
    x_mm, y_mm, z_mm = (1e3 * analysis.setup.geometry.positions_m.T).round(6)
    element, row, column = _places(analysis.tables, np.arange(analysis.setup.geometry.size))
    places = {"element": element, "row": row, "column": column}
    places |= {"x_mm": numerals(x_mm), "y_mm": numerals(y_mm), "z_mm": numerals(z_mm)}
    columns = {
        "static_deg": _degrees(errors.static_each_rad),
        "offset_deg": _degrees(-errors.static_each_rad),
        "state_deg": _degrees(errors.state_each_rad),
        "gain_db": numerals((10 * np.log10(level)).round(3)),
        "range_deg": _degrees(np.where(silent, np.nan, found.ranges_rad)),
        "delay_ps": numerals(np.where(silent, np.nan, delay_ps)),
        "flag": np.array([as_text(flagged.get(n)) for n in range(size)]),
    }
    if groups := analysis.setup.antenna.groups:
        columns["control"] = numerals(np.arange(size))
        columns = {name: each[groups.control] for name, each in columns.items()}
    columns = places | columns
    texts = (column.astype(str).tolist() for column in columns.values())
    return csv_text(list(columns), zip(*texts, strict=True))
