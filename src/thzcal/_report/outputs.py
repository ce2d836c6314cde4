"""Everything that an analysis leaves in its folder."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from thzcal._base.limits import check_limit
from thzcal._core.result import UnitResult
from thzcal._pipeline.analysis import Analysis
from thzcal._report import sheets
from thzcal._report.canvas import page
from thzcal._report.firmware import c_header
from thzcal._report.summary import facts
from thzcal._report.unit_plots import unit_plots
from thzcal._store.folder import UNIT, write_results
from thzcal._store.tables import TableSet
from thzcal._store.tables_file import encode_tables


def write_outputs(folder: Path, analysis: Analysis, result: UnitResult) -> None:
    tables = replace(analysis.tables, origin=_origin(analysis, result))
    analysis = replace(analysis, tables=tables)
    files: dict[str, str | bytes] = {
        "responses.csv": sheets.responses_csv(analysis),
        "elements.csv": sheets.elements_csv(analysis),
        "table.csv": sheets.table_csv(analysis),
        "beams.csv": sheets.beams_csv(tables),
        "tables.json": _tables_json(tables),
    }
    for name in ("beams.csv", "tables.json"):  # accept and steer must be able to read them
        check_limit("bytes of text", len(files[name]), folder / name)
    if len(tables.codebook.settings):
        files["tables.h"] = c_header(tables)
    plots = unit_plots(analysis, result)
    files["report.html"] = page("report.html", result=result, plots=plots, facts=facts(result))
    files["result.json"] = json.dumps(result, indent=2, allow_nan=False) + "\n"
    write_results(folder, UNIT, result["record"]["run_sha256"], files)


def _tables_json(tables: TableSet) -> str:
    """Most of it is the responses' numbers, which pydantic writes ten times as fast as json."""
    content = encode_tables(tables)
    responses = to_json(content.pop("responses")).decode().replace(",", ", ").replace(":", ": ")
    if "NaN" in responses or "Infinity" in responses:
        raise ValueError("the responses hold a value that JSON cannot")
    rest = json.dumps(content, allow_nan=False).removesuffix("}")
    return f'{rest}, "responses": {responses}}}\n'


def _origin(analysis: Analysis, result: UnitResult) -> dict[str, Any]:
    """The run that made the tables, and the latest verdict on them."""
    this_run = {
        "run_sha256": result["record"]["run_sha256"],
        "measured": result["record"]["started"],
        "method": result["method"]["name"],
        "loss_pct": result["after"]["loss_pct"],
        "simulated": result["simulated"],
        "verified": result["verified"],
        "verdict": result["verdict"],
    }
    doubt = {"steering_in_doubt": True} if analysis.steering_in_doubt else {}
    this_run |= doubt
    if analysis.run.is_quick:
        return this_run | {"read_by": analysis.run.record.method}
    if not analysis.run.tables:
        return this_run
    made = dict(analysis.run.tables.origin)
    made.pop("steering_in_doubt", None)
    return made | {
        **doubt,
        "simulated": bool(made.get("simulated") or result["simulated"]),
        "verified": result["verified"],
        "verdict": result["verdict"],
        "verdict_when_made": made.get("verdict_when_made", made.get("verdict")),
        "acceptance": this_run,
    }
