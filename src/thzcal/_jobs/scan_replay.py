"""The analysis of a stored scan, with no instruments."""

import logging
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._base import cautions
from thzcal._base.arrays import Indices
from thzcal._base.exceptions import InputError
from thzcal._base.limits import LIMITS
from thzcal._bench.antenna import patterns_from
from thzcal._core.frequency import locate
from thzcal._jobs.arguments import Result
from thzcal._pipeline.scan_cuts import CutScan
from thzcal._pipeline.scan_elements import MeasuredPatterns, measured_patterns
from thzcal._pipeline.scan_readings import ScanReadings
from thzcal._pipeline.scan_result import cuts_result, elements_result
from thzcal._report.scan_sheets import patterns_csv
from thzcal._store.keeping import sha256_of
from thzcal._store.run import Run

log = logging.getLogger("thzcal")

BYTES_PER_PATTERN_ROW = {1: 64, 2: 82}  # by polarisations
_MOST_PATTERN_FREQUENCIES = 9  # a local pattern changes slowly, and is interpolated between them


def conclude_scan(path: Path, folder: Path | None, run: Run, told: Iterable[str] = ()) -> Result:
    """`told` are warnings that the user has had already."""
    assert run.log
    if run.log.direction_deg is None or any(stage.views_deg is None for stage in run.stages):
        raise InputError(f"{path}: this scan is damaged, since its directions are missing")
    columns = _columns(run)
    log_at = replace(run.log, values=run.log.values[:, columns])
    readings = ScanReadings(replace(run, frequency_hz=run.frequency_hz[columns], log=log_at))
    if not readings.complete:
        raise InputError(f"{path}: this scan is not finished; repeat its command with --resume")
    if run.tables:
        cuts = CutScan(readings)
        beams = cuts.beams()
        result = cuts_result(cuts, beams, sha256_of(path))
    else:
        turned = ScanReadings(readings.run, crossed=True)
        patterns = measured_patterns(readings, turned if turned.complete else None)
        result = elements_result(readings, turned, patterns, _when_read(patterns), sha256_of(path))
    for warning in result["warnings"]:
        if warning not in told:
            log.warning("%s", warning)
    if folder:
        from thzcal._report import scan_outputs

        if run.tables:
            scan_outputs.write_cuts(folder, beams, result)
        else:
            scan_outputs.write_patterns(folder, patterns, result)
    return result


def _columns(run: Run) -> Indices:
    """The array's frequency, or the two around it. Patterns get a few more, if they fit."""
    band_hz, wanted_hz = run.frequency_hz, run.setup.frequency_hz
    nearest, exact = locate(band_hz, wanted_hz)
    columns = np.array([nearest]) if exact else np.searchsorted(band_hz, wanted_hz) - np.r_[1, 0]
    if run.tables:
        return np.asarray(columns)
    views = max(stage.planned_readings // stage.plan.rows for stage in run.stages)
    with_broadside = 1.25 * views  # which is written once for each phi
    polarisations = max(sum(stage.purpose == "elements" for stage in run.stages), 1)
    each_bytes = BYTES_PER_PATTERN_ROW[polarisations] * run.setup.geometry.size * with_broadside
    count = min(int(LIMITS["bytes of text"] / each_bytes) - len(columns), _MOST_PATTERN_FREQUENCIES)
    return np.union1d(columns, np.linspace(0, len(band_hz) - 1, max(count, 0)).round().astype(int))


def _when_read(patterns: MeasuredPatterns) -> list[str]:
    """Why `array.patterns` would refuse these, or what it would warn of, but for their reach."""
    frequency_hz = float(patterns.frequency_hz[patterns.column])
    with tempfile.TemporaryDirectory() as folder, cautions.collected(quietly=True) as warnings:
        path = Path(folder, "patterns.csv")
        path.write_text(patterns_csv(patterns, [patterns.column]), encoding="utf-8")
        try:
            patterns_from(path, patterns.geometry, frequency_hz)
            told = [f"array.patterns will warn: {t}" for t in warnings if "still radiates" not in t]
        except InputError as error:
            told = [
                f"array.patterns will REFUSE these patterns: {str(error).rstrip('.')}. For a scan, "
                "check the wiring, the signs in [positioner], --step and method.repeats"
            ]
    return [text.replace(f"{path}: ", "").rstrip(".") + "." for text in told]
