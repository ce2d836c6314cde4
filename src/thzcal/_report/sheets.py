"""The CSV files."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from thzcal._antenna.groups import noun
from thzcal._base.arrays import Mask, Reals, known_mean, power
from thzcal._base.text import printable
from thzcal._diagnosis.phase_errors import delays_s
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.calibration import with_feed
from thzcal._pipeline.details import phase_uncertainty_deg
from thzcal._store.tables import TableSet


def as_text(text: object) -> str:
    """A cell that no spreadsheet will run as a formula."""
    cell = printable("" if text is None else text)
    return f"'{cell}" if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([header, *rows])
    return buffer.getvalue()


def cells(values: Reals, form: str = "%.10g") -> list[str]:
    """Blank for NaN."""
    flat = np.ravel(values) + 0.0
    distinct, place = np.unique(flat, return_inverse=True)
    known = distinct[~np.isnan(distinct)].tolist()  # NaN sorts last
    texts = np.array([*(f"{form} " * len(known) % tuple(known)).split(), ""], object)
    return list(texts[place])


def _numeric(header: str, *columns: list[str]) -> str:
    return "\n".join([header, *map(",".join, zip(*columns, strict=True)), ""])


def _marked(sheet: str, modelled: Mask | None) -> str:
    """With a last column that is 1 in each row whose setting was never measured."""
    if modelled is None:
        return sheet
    marks = ["modelled", *cells(modelled)]
    return "".join(f"{row},{mark}\n" for row, mark in zip(sheet.splitlines(), marks, strict=True))


def _degrees(radians: Reals) -> list[str]:
    return cells(np.degrees(radians).round(3))


def _places(tables: TableSet, element: Reals) -> list[list[str]]:
    return [cells(element), *(cells(a[element]) for a in tables.setup.geometry.rows_and_columns)]


def _channels(tables: TableSet, channel: Reals) -> tuple[str, list[list[str]]]:
    """The heading and the cells that name channels: elements, or the controls that they share."""
    if tables.setup.antenna.groups:
        return "control", [cells(channel)]
    return "element,row,column", _places(tables, channel)


def _settings(tables: TableSet, settings: Reals) -> tuple[list[str], str, list[list[str]]]:
    """The cells of `setting`. Two controls also give a heading and a column for the row's end."""
    if not (pair := tables.setup.controls.pair):
        return cells(settings), "", []
    first, second = pair.split(settings)
    return cells(first), ",setting_2", [cells(second)]


def responses_csv(analysis: Analysis) -> str:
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
    modelled = None if analysis.run.tables else analysis.tables.modelled
    sheet = _numeric(
        f"{noun(analysis.setup.antenna.groups)},setting,frequency_hz,re,im,uncertainty_deg,probe_removed{more}",
        cells(np.nonzero(known)[0]),
        first,
        [f"{analysis.setup.frequency_hz:.15g}"] * count,
        cells(values.real[known], "%.12g"),
        cells(values.imag[known], "%.12g"),
        cells(phase_uncertainty_deg(responses)[known].round(3)),
        ["1"] * count,
        *second,
    )
    return _marked(sheet, modelled.mask(settings)[known] if modelled else None)


def table_csv(analysis: Analysis) -> str:
    tables, size = analysis.tables, analysis.setup.channels.size
    targets = 1 if len(tables.settings) == 1 else len(tables.phase_table.target_rad)
    heading, places = _channels(tables, np.repeat(np.arange(size), targets))
    header = f"{heading},target_deg,setting,achieved_deg,residual_deg"
    if len(tables.settings) == 1:
        error = analysis.errors.each_rad[:, 0]
        setting = cells(np.where(np.isnan(error), np.nan, tables.settings[0]))
        columns = (["0"] * size, setting, _degrees(error), _degrees(error), _degrees(-error))
        return _numeric(f"{header},offset_deg", *places, *columns)
    table = tables.phase_table
    first, more, second = _settings(tables, table.settings)
    sheet = _numeric(
        header + more,
        *places,
        cells(np.tile(np.degrees(table.target_rad), size)),
        first,
        _degrees(table.achieved_rad % (2 * np.pi)),
        _degrees(table.residual_rad),
        *second,
    )
    return _marked(sheet, tables.modelled.mask(table.settings) if tables.modelled else None)


def beams_csv(tables: TableSet) -> str:
    settings, groups = tables.codebook.settings, tables.setup.antenna.groups
    if groups:
        settings = settings[:, groups.control]
    count, size = settings.shape
    theta, phi = (cells(np.repeat(angle, size)) for angle in tables.codebook.directions_deg.T)
    places = _places(tables, np.tile(np.arange(size), count))
    header = "theta_deg,phi_deg,element,row,column,setting"
    first, more, second = _settings(tables, settings)
    if groups:
        more, second = f"{more},control", [*second, cells(np.tile(groups.control, count))]
    sheet = _numeric(header + more, theta, phi, *places, first, *second)
    if not tables.modelled:
        return sheet
    modelled = tables.modelled.mask(tables.codebook.settings.T).T
    return _marked(sheet, modelled[:, groups.control] if groups else modelled)


def elements_csv(analysis: Analysis) -> str:
    found, errors, flagged = analysis.estimate, analysis.errors, analysis.flagged
    values, size = found.at_table.values[0], analysis.setup.channels.size
    level = known_mean(power(values))
    level = np.where(level > 0, level, np.nan) / np.median(level[found.diagnosis.typical])
    delays = delays_s(found.responses, found.diagnosis.typical)
    x_mm, y_mm, z_mm = (1e3 * analysis.setup.geometry.positions_m.T).round(6)
    element, row, column = _places(analysis.tables, np.arange(analysis.setup.geometry.size))
    places = {"element": element, "row": row, "column": column}
    places |= {"x_mm": cells(x_mm), "y_mm": cells(y_mm), "z_mm": cells(z_mm)}
    columns = {
        "static_deg": _degrees(errors.static_each_rad),
        "offset_deg": _degrees(-errors.static_each_rad),
        "state_deg": _degrees(errors.state_each_rad),
        "gain_db": cells((10 * np.log10(level)).round(3)),
        "range_deg": _degrees(analysis.estimate.ranges_rad),
        "delay_ps": [""] * size if delays is None else cells((1e12 * delays).round(4)),
        "flag": [as_text(flagged.get(n)) for n in range(size)],
    }
    if groups := analysis.setup.antenna.groups:
        columns["control"] = cells(np.arange(size))
        columns = {name: [each[c] for c in groups.control] for name, each in columns.items()}
    columns = places | columns
    return csv_text(list(columns), zip(*columns.values(), strict=True))
