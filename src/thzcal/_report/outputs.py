"""Everything that an analysis leaves in its folder."""

import json
from dataclasses import replace
from pathlib import Path

from thzcal._core.result import UnitResult
from thzcal._pipeline.analysis import Analysis
from thzcal._report import sheets
from thzcal._report.canvas import page
from thzcal._report.firmware import c_header
from thzcal._report.folder import clear_outputs
from thzcal._report.summary import facts
from thzcal._report.unit_plots import unit_plots
from thzcal._store.atomic import make_folder, write_files
from thzcal._store.tables_file import encode_tables


def write_outputs(folder: Path, analysis: Analysis, result: UnitResult) -> None:
    tables, record = analysis.tables, result["record"]
    if not analysis.run.tables:
        origin = {
            "run_sha256": record["run_sha256"],
            "measured": record["started"],
            "method": result["method"]["name"],
            "loss_pct": result["after"]["loss_pct"],
            "simulated": result["simulated"],
            "verified": result["verified"],
            "verdict": result["verdict"],
        }
        tables = replace(tables, origin=origin)
    analysis = replace(analysis, tables=tables)
    files = {
        "responses.csv": sheets.responses_csv(analysis),
        "elements.csv": sheets.elements_csv(analysis),
        "table.csv": sheets.table_csv(analysis),
        "beams.csv": sheets.beams_csv(tables),
        "tables.json": json.dumps(encode_tables(tables), allow_nan=False) + "\n",
    }
    if len(tables.codebook.settings):
        files["tables.h"] = c_header(tables)
    plots = unit_plots(analysis, result)
    files["report.html"] = page("report.html", result=result, plots=plots, facts=facts(result))
    files["result.json"] = json.dumps(result, indent=2, allow_nan=False) + "\n"
    make_folder(folder)
    clear_outputs(folder)
    write_files(folder, files)
