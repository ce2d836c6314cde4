"""Measured cuts through the beams, or each element's own pattern."""

import logging
import math
from pathlib import Path

from thzcal._acquire.opening import input_files, recording, refuse_to_overwrite
from thzcal._acquire.recorder import Progress
from thzcal._acquire.scan_procedures import take_cross_scan, take_scan
from thzcal._acquire.scanning import Overall
from thzcal._antenna.sampling import MOST_THETA_STEP_DEG
from thzcal._base import units
from thzcal._base.exceptions import InputError
from thzcal._base.limits import LIMITS, check_limit
from thzcal._bench.bench import Bench
from thzcal._core.protocols import Analyzer, Board, Positioner
from thzcal._core.stages import is_scan
from thzcal._jobs.arguments import FilePath, Result, parsed
from thzcal._jobs.live import loaded_bench, with_tables
from thzcal._jobs.scan_replay import BYTES_PER_PATTERN_ROW, conclude_scan
from thzcal._methods.registry import traits_of
from thzcal._pipeline.scan_readings import ScanReadings
from thzcal._store.folder import RUN_NAME, SCAN
from thzcal._store.keeping import refuse_inputs
from thzcal._store.run_file import read_run
from thzcal._store.run_writer import exclusive

log = logging.getLogger("thzcal")

_CUT_STEP, _ELEMENT_STEP = "2deg", "10deg"
_FINEST_STEP_DEG = 0.01
_COARSEST_CUT_STEP_DEG = 30.0
_NEEDS_PHASE = (
    "--elements needs each element's phase toward every direction, which {} does not give. Use a "
    "VNA; cuts (--table) can be measured with power alone"
)


def scan(
    bench: FilePath,
    out: FilePath,
    *,
    table: FilePath | None = None,
    elements: bool = False,
    cross: bool = False,
    step: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    analyzer: Analyzer | None = None,
    board: Board | None = None,
    positioner: Positioner | None = None,
) -> Result:
    """Measure cuts through the beams of a `table`, or with `elements` their own patterns.

    `cross` says that the probe has been turned by 90 deg about its axis, and adds that polarisation
    to the finished scan of the elements in `out`. Gives the content of result.json.
    """
    if elements == (table is not None):
        raise InputError(
            "give --table DIR for cuts through its beams, or --elements for each element's own "
            "pattern, and not both"
        )
    step_deg, folder = _step_deg(step, elements), Path(out)
    if cross:
        _check_cross(folder, elements, overwrite)
        resume = True
    drivers = {"analyzer": analyzer, "board": board, "positioner": positioner}
    with loaded_bench(bench, **drivers) as (loaded, warnings):
        if not loaded.file.positioner:
            raise InputError(f"{loaded.path}: a scan needs a [positioner] to turn the array")
        tables, path = None, folder / RUN_NAME
        if table is None:
            _check_elements(loaded, step_deg, 2 if cross else 1)
        else:
            loaded, tables = with_tables(loaded, Path(table), folder, warnings)
        refuse_inputs(SCAN.paths(folder), input_files(loaded))
        overall, job = Overall(progress), f"{'elements' if elements else 'cuts'}, {step_deg:g} deg"
        with exclusive(path):
            refuse_to_overwrite(path, overwrite or resume, resumable=True)
            with recording(
                loaded, path, resume, overall, tables, warnings=warnings, scan=job
            ) as recorder:
                if elements and recorder.run.record.power_readings:
                    raise InputError(f"{loaded.path}: {_NEEDS_PHASE.format('a power reading')}")
                if cross:
                    take_cross_scan(recorder, overall)
                else:
                    take_scan(recorder, loaded, step_deg, overall)
            return conclude_scan(path, folder, read_run(path), recorder.run.record.warnings)


def _step_deg(step: str | None, elements: bool) -> float:
    if step is None:
        step = _ELEMENT_STEP if elements else _CUT_STEP
    step_deg = round(math.degrees(parsed("--step", units.positive, step, units.ANGLE)), 6)
    most_deg = MOST_THETA_STEP_DEG if elements else _COARSEST_CUT_STEP_DEG
    if not _FINEST_STEP_DEG <= step_deg <= most_deg:
        raise InputError(f"--step: must lie from {_FINEST_STEP_DEG:g} to {most_deg:g} deg")
    return step_deg


def _check_cross(folder: Path, elements: bool, overwrite: bool) -> None:
    if not elements or overwrite:
        raise InputError(
            "--cross adds to a scan of the elements: give --elements, and no --overwrite"
        )
    run = read_run(folder / RUN_NAME) if (folder / RUN_NAME).is_file() else None
    if not (run and is_scan(run.stages) and not run.tables and ScanReadings(run).complete):
        raise InputError(
            f"{folder}: holds no finished scan of the elements. Take that first, without --cross "
            "and with the probe as it stands for a calibration"
        )


def _check_elements(bench: Bench, step_deg: float, polarisations: int) -> None:
    """What would otherwise come to light only after the readings."""
    setup, method = bench.setup, bench.file.method.name
    if setup.antenna.groups:
        raise InputError(
            f"{bench.path}: elements that share a control cannot be told apart, so --elements "
            "cannot measure their patterns; cuts (--table) can be measured"
        )
    if traits_of(method).power_only:
        raise InputError(f"{bench.path}: {_NEEDS_PHASE.format(f'method {method}')}")
    check_limit("patterns", setup.geometry.size, bench.path)
    rows = setup.geometry.size * (90 / step_deg + 2) * (360 / step_deg + 2)
    frequencies = min(len(bench.frequency_hz), 2)  # the array's own may lie between two
    if rows * frequencies * BYTES_PER_PATTERN_ROW[polarisations] > LIMITS["bytes of text"]:
        raise InputError(
            f"--step: at {step_deg:g} deg, patterns.csv would be past the "
            f"{LIMITS['bytes of text'] >> 20} MiB that array.patterns can read; take a larger step"
        )
    if step_deg > _step_deg(None, elements=True):
        log.warning(
            "A step over %s follows only weak coupling, and array.patterns may refuse the result.",
            _ELEMENT_STEP,
        )
