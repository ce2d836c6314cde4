"""lot.csv and lot.html."""

from pathlib import Path
from typing import Any

import numpy as np

from thzcal._pipeline.lot import COLUMNS, Family
from thzcal._report.canvas import AFTER, BEFORE, axes, embedded, page
from thzcal._report.job_summaries import lot_summary
from thzcal._report.model_plots import loss_histogram
from thzcal._report.sheets import as_text, csv_text
from thzcal._report.unit_plots import element_map
from thzcal._store.folder import LOT, write_results


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, int | float) else as_text(value)


def write_lot(folder: Path, subject: str, result: dict[str, Any], families: list[Family]) -> None:
    """An earlier summary is replaced only if it has the same `subject`."""
    judged = [run for run in result["runs"] if not run["error"]]
    limits = {run["max_loss_pct"] / 100 for run in judged}
    plots = []
    spread = axes("σ as made (rad)", "Loss with tables (%)")
    for label, verified, colour in (("verified", True, AFTER), ("unverified", False, BEFORE)):
        if runs := [run for run in judged if run["verified"] == verified]:
            losses = np.array([run["loss_pct"] for run in runs])
            histogram = loss_histogram(
                losses / 100, min(limits) if len(limits) == 1 else None, label
            )
            plots.append((f"Loss with tables, {label} runs", histogram))
            spread.plot([run["sigma_rad"] for run in runs], losses, "o", color=colour, label=label)
    if judged:
        spread.legend(frameon=False)
        plots.append(("Each run", spread))
    for family in families:
        mean_deg = np.degrees(family.mean_error_rad)
        picture = element_map(
            family.antenna, mean_deg, np.abs(mean_deg).max(), list(family.findings)
        )
        plots.append(
            (f"Mean static error of the {family.name}, over {family.units} units", picture)
        )
    pictures = [(caption, embedded(plot)) for caption, plot in plots]
    files = {
        "lot.csv": csv_text(
            COLUMNS, ([_cell(run[key]) for key in COLUMNS] for run in result["runs"])
        ),
        "lot.html": page("lot.html", result=result, plots=pictures, summary=lot_summary(result)),
    }
    write_results(folder, LOT, subject, files)
