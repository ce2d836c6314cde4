"""The jobs that drive a bench."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._acquire.checking import check_bench
from thzcal._acquire.instruments import Instruments
from thzcal._acquire.opening import recording, refuse_to_overwrite
from thzcal._acquire.procedures import take_calibration, take_verification
from thzcal._acquire.recorder import Progress, Recorder
from thzcal._base import units
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz, listing
from thzcal._bench.bench import Bench, load_bench
from thzcal._core.stages import ArrayState
from thzcal._jobs.arguments import Direction, FilePath, Result, parsed
from thzcal._jobs.replay import conclude
from thzcal._pipeline.calibration import from_solution, solved
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._report.folder import clear_outputs
from thzcal._store.run_file import read_run
from thzcal._store.run_writer import exclusive
from thzcal._store.tables import TableSet
from thzcal._store.tables_folder import read_tables

log = logging.getLogger("thzcal")


def measure(
    bench: FilePath,
    run: FilePath,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Take a calibration's readings into a run file, and nothing else."""
    loaded, path = load_bench(Path(bench)), Path(run)
    with exclusive(path):
        refuse_to_overwrite(path, overwrite or resume, resumable=True)
        with recording(loaded, path, resume, progress) as recorder:
            take_calibration(recorder, loaded)
    record = recorder.run.record
    method = {"name": record.method, "reason": record.method_reason}
    return {
        "readings": recorder.writer.count,
        "method": method,
        "simulated": record.simulated,
        "warnings": record.warnings,
    }


def calibrate(
    bench: FilePath,
    out: FilePath,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Measure, estimate, correct, verify and judge. Gives the content of result.json."""
    return _judge_on_the_bench(
        load_bench(Path(bench)), Path(out), None, resume, overwrite, progress
    )


def accept(
    bench: FilePath,
    table: FilePath,
    out: FilePath,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Judge a unit with the tables that it has, on fresh readings."""
    loaded = load_bench(Path(bench))
    tables = _tables_for(loaded, Path(table))
    if Path(out).resolve() in (
        Path(table).resolve(),
        Path(table).resolve().parent if Path(table).is_file() else None,
    ):
        raise InputError(f"{out}: holds the tables under test; choose another folder for --out")
    stated = loaded.file.tolerance.beams or loaded.file.tolerance.scan
    tables = tables.for_beams(
        loaded.setup.tolerance.beams_deg if stated else tables.codebook.directions_deg
    )
    _check_settings(loaded, tables, Path(table))
    tolerance = replace(loaded.setup.tolerance, beams_deg=tables.codebook.directions_deg)
    setup = replace(loaded.setup, tolerance=tolerance, frequency_hz=tables.setup.frequency_hz)
    return _judge_on_the_bench(
        replace(loaded, setup=setup), Path(out), tables, resume, overwrite, progress
    )


def steer(bench: FilePath, table: FilePath, direction: Direction) -> Result:
    """Put one corrected beam on the hardware, and leave it there."""
    loaded, toward = load_bench(Path(bench)), parsed("direction", units.direction_deg, direction)
    tables = _tables_for(loaded, Path(table)).for_beams(np.array([toward]))
    _check_settings(loaded, tables, Path(table))
    settings, instruments = tables.codebook.settings[0], Instruments(loaded, ("board",))
    with instruments.connected():
        instruments.leave_on(ArrayState(settings, np.ones(len(settings), bool)))
    return {
        "theta_deg": toward[0],
        "phi_deg": toward[1],
        "settings": loaded.setup.controls.for_board(settings).tolist(),
    }


def check(bench: FilePath, *, progress: Progress | None = None) -> Result:
    """Is the bench fit to calibrate, and how long will that take?"""
    loaded = load_bench(Path(bench))
    with (
        tempfile.TemporaryDirectory() as folder,
        recording(loaded, Path(folder, "run.h5"), False, progress, resumable=False) as recorder,
    ):
        result = check_bench(recorder, loaded)
    for warning in result["warnings"]:
        if warning not in recorder.run.record.warnings:
            log.warning("%s", warning)
    return result


def take_readings(recorder: Recorder, bench: Bench) -> None:
    """All the stages of a calibration or an acceptance test."""
    tables = recorder.run.tables
    if tables is None:
        solution, run = take_calibration(recorder, bench), recorder.run
        if not run.traits.verifies:
            return
        if not recorder.watches_whole_sweep:
            recorder.writer.save()
            solution = solved(run, Solver(read_run(recorder.writer.path)))
        tables = from_solution(run, solution, bench.setup).tables()
        del solution
        # A resumed run goes on with the beams that it had begun to verify.
        if (index := last_stage(run.stages, "verification")) is not None:
            tables = replace(tables, codebook=run.stages[index].codebook or tables.codebook)
        tables = tables.for_beams(bench.setup.tolerance.beams_deg)
    take_verification(recorder, bench, tables)


def _judge_on_the_bench(
    bench: Bench,
    folder: Path,
    tables: TableSet | None,
    resume: bool,
    overwrite: bool,
    progress: Progress | None,
) -> Result:
    path = folder / "run.h5"
    with exclusive(path):
        refuse_to_overwrite(path, overwrite or resume, resumable=True)
        with recording(bench, path, resume, progress, tables) as recorder:
            clear_outputs(folder)
            take_readings(recorder, bench)
            told = list(recorder.run.record.warnings)
        run = read_run(path)
        return conclude(path, folder, run, run.setup, told)


def _tables_for(bench: Bench, folder: Path) -> TableSet:
    tables, warnings = read_tables(folder)
    theirs, ours = tables.setup, bench.setup
    there, here = theirs.geometry.positions_m, ours.geometry.positions_m
    wavelength_m = units.SPEED_OF_LIGHT_M_S / ours.frequency_hz
    problem = None
    if theirs.unit.serial and theirs.unit.serial != ours.unit.serial:
        problem = (
            f"unit '{theirs.unit.serial}', but unit.serial is {ours.unit.serial or 'not given'}"
        )
    elif there.shape != here.shape or np.abs(there - here).max() > 1e-3 * wavelength_m:
        problem = f"another array: its {len(there)} elements do not lie where these {len(here)} do"
    elif abs(theirs.frequency_hz / ours.frequency_hz - 1) > 1e-6:
        problem = f"{hertz(theirs.frequency_hz)}, but array.frequency is {hertz(ours.frequency_hz)}"
    elif theirs.controls != ours.controls:
        problem = f"other shifters ({theirs.controls})"
    if problem:
        raise InputError(f"{folder}: these tables are for {problem} in {bench.path}")
    if not theirs.unit.serial:
        warnings.append("The tables carry no serial, so nothing shows that they are this unit's.")
    if (
        theirs.unit.temperature
        and ours.unit.temperature
        and theirs.unit.temperature != ours.unit.temperature
    ):
        warnings.append(f"The tables were made at a temperature of {theirs.unit.temperature}.")
    for warning in warnings:
        log.warning("%s", warning)
    return replace(tables, setup=replace(theirs, antenna=ours.antenna))


def _check_settings(bench: Bench, tables: TableSet, folder: Path) -> None:
    settings = tables.codebook.settings
    if (unknown := np.isnan(settings).any(0)).any():
        raise InputError(
            f"{folder}: elements {listing(np.flatnonzero(unknown))} were never measured, so they "
            "have no settings"
        )
    low, high = (
        max(bench.settings[0], tables.settings[0]),
        min(bench.settings[-1], tables.settings[-1]),
    )
    bad = (settings < low) | (settings > high)
    if not bench.setup.controls.continuous:
        bad |= ~np.isin(settings, tables.settings)
    if bad.any():
        raise InputError(
            f"{folder}: the setting {settings[bad][0]:g} is not one that was measured and that "
            f"{bench.path} allows ({low:g} to {high:g}); nothing was sent"
        )
