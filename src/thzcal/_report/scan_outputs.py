"""Everything that a scan leaves in its folder."""

import base64
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from thzcal._base.arrays import power
from thzcal._pipeline.scan_cuts import BeamCuts, against_db
from thzcal._pipeline.scan_elements import MeasuredPatterns
from thzcal._report.canvas import AFTER, IDEAL, LIMIT, axes, drawn, page
from thzcal._report.scan_sheets import cuts_csv, patterns_csv
from thzcal._report.scan_summary import scan_summary
from thzcal._store.folder import SCAN, write_results

MOST_PICTURED = 12
_PANEL_INCHES = (5.0, 3.2)
_LEVEL_RANGE_DB = (-40, 2)
_PATTERN_RANGE_DB = 25


def write_cuts(folder: Path, beams: list[BeamCuts], result: dict[str, Any]) -> None:
    files = {"cuts.csv": cuts_csv((beam, beam.cut) for beam in beams)}
    if any(beam.crosscut for beam in beams):
        files["crosscuts.csv"] = cuts_csv((beam, beam.crosscut) for beam in beams)
    seen = [beam for beam in beams if beam.cut]
    caption = "Cuts through the beams"
    if len(seen) > MOST_PICTURED:
        caption = f"Cuts through the first {MOST_PICTURED} of the {len(seen)} beams that were seen"
    _write(folder, files, "cuts.png", _cuts_picture(seen[:MOST_PICTURED]), caption, result)


def write_patterns(folder: Path, patterns: MeasuredPatterns, result: dict[str, Any]) -> None:
    files = {"patterns.csv": patterns_csv(patterns, range(len(patterns.frequency_hz)))}
    caption = "Each element's pattern in two planes, and their mean power"
    _write(folder, files, "patterns.png", _patterns_picture(patterns), caption, result)


def _write(
    folder: Path, sheets: dict[str, str], name: str, plot: Any, caption: str, result: dict[str, Any]
) -> None:
    if result["simulated"]:
        plot.figure.text(0.995, 0.005, "SIMULATED", ha="right", color=IDEAL)
    picture = drawn(plot, "png")
    report = page(
        "scan.html",
        result=result,
        summary=scan_summary(result, with_beams=False),
        caption=caption,
        picture="data:image/png;base64," + base64.b64encode(picture).decode(),
    )
    text = json.dumps(result, indent=2, allow_nan=False) + "\n"
    files: dict[str, str | bytes] = {**sheets, name: picture}
    files |= {"report.html": report, "result.json": text}
    write_results(folder, SCAN, result["record"]["run_sha256"], files)


def _panels(count: int, y_label: str) -> list[Any]:
    """Two to a row."""
    (width, height), columns, rows = _PANEL_INCHES, min(count, 2), math.ceil(count / 2)
    figure = Figure((columns * width, rows * height))
    size = (1 - 0.9 / width) / columns, (1 - 0.9 / height) / rows
    panels = []
    for row, column in (divmod(index, 2) for index in range(count)):
        corner = (column + 0.72 / width) / columns, (rows - 1 - row + 0.55 / height) / rows
        panels.append(axes("θ (°)", y_label, on=figure.add_axes((*corner, *size))))
    return panels


def _cuts_picture(beams: list[BeamCuts]) -> Any:
    panels = _panels(len(beams), "Against the peak (dB)")
    for plot, beam in zip(panels, beams, strict=True):
        assert beam.cut
        measured_db, predicted_db = beam.levels_db(beam.cut)
        plot.axvline(beam.cut.wanted_deg, color=LIMIT, linewidth=0.6, linestyle=":")
        plot.plot(beam.cut.angle_deg, predicted_db, "--", color=IDEAL, label="predicted")
        plot.plot(beam.cut.angle_deg, measured_db, ".-", color=AFTER, ms=3, label="measured")
        plot.set_ylim(_LEVEL_RANGE_DB)
        title = "Beam {:g},{:g}, in the plane φ = {:.4g}°"
        plot.set_title(title.format(*beam.beam_deg, beam.cut.plane_deg), fontsize="medium")
    panels[0].legend(frameon=False, loc="upper left")
    return panels[0]


def _patterns_picture(patterns: MeasuredPatterns) -> Any:
    powers, count = power(patterns.local[patterns.column]).sum(-1), len(patterns.phi_deg)
    theta_deg = np.r_[-patterns.theta_deg[:0:-1], patterns.theta_deg]
    top_db = math.ceil(against_db(powers.max(), 1)) + 1
    panels = _panels(2, "Against the probe's direction (dB)")
    for plot, meridian in zip(panels, (0, count // 4), strict=True):
        cut = np.vstack([powers[:0:-1, meridian + count // 2], powers[:, meridian]])
        plot.plot(theta_deg, against_db(cut, 1), color=IDEAL, linewidth=0.5, alpha=0.6)
        plot.plot(theta_deg, against_db(cut.mean(1), 1), ".-", color=AFTER, label="mean")
        plot.set(xlim=(-90, 90), ylim=(top_db - _PATTERN_RANGE_DB, top_db))
        plot.set_title(f"φ = {patterns.phi_deg[meridian]:g}°", fontsize="medium")
    panels[0].legend(frameon=False, loc="lower center")
    return panels[0]
