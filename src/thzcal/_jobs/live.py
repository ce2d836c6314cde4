"""The jobs that drive a bench."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._acquire.checking import check_bench
from thzcal._acquire.instruments import Instruments
from thzcal._acquire.lent import lending, with_drivers
from thzcal._acquire.logged_warnings import logged_warnings
from thzcal._acquire.looking import take_views
from thzcal._acquire.opening import input_files, recording, refuse_to_overwrite
from thzcal._acquire.procedures import take_verification
from thzcal._acquire.quick import take_first_readings, take_second_round
from thzcal._acquire.recorder import Progress, Recorder
from thzcal._acquire.resuming import beams_still_hold
from thzcal._base import units
from thzcal._base.exceptions import InputError
from thzcal._base.signals import stopping_before_the_console_closes
from thzcal._bench.bench import Bench, load_bench
from thzcal._core.protocols import Analyzer, Board, Positioner
from thzcal._core.stages import ArrayState
from thzcal._jobs.arguments import Direction, FilePath, Result, parsed
from thzcal._jobs.replay import conclude
from thzcal._jobs.tables_in_use import beams_to_judge, check_sendable, tables_for
from thzcal._pipeline.calibration import solved
from thzcal._pipeline.quick import calibration_of
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._store.capacity import check_beams_fit
from thzcal._store.folder import RUN_NAME, UNIT
from thzcal._store.keeping import is_among, refuse_inputs
from thzcal._store.run_file import read_run
from thzcal._store.run_writer import exclusive
from thzcal._store.tables import TableSet
from thzcal._store.tables_folder import doubts_about

log = logging.getLogger("thzcal")


def measure(
    bench: FilePath,
    run: FilePath,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    analyzer: Analyzer | None = None,
    board: Board | None = None,
    positioner: Positioner | None = None,
) -> Result:
    """Take a calibration's readings into a run file, and nothing else."""
    with loaded_bench(bench, analyzer=analyzer, board=board, positioner=positioner) as (
        loaded,
        warnings,
    ):
        path = Path(run)
        with exclusive(path):
            refuse_to_overwrite(path, overwrite or resume, resumable=True)
            with recording(loaded, path, resume, progress, warnings=warnings) as recorder:
                take_first_readings(recorder, loaded)
        record = recorder.run.record
        return {
            "readings": recorder.writer.count,
            "method": recorder.run.method,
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
    analyzer: Analyzer | None = None,
    board: Board | None = None,
    positioner: Positioner | None = None,
) -> Result:
    """Measure, estimate, correct, verify and judge. Gives the content of result.json."""
    with loaded_bench(bench, analyzer=analyzer, board=board, positioner=positioner) as (
        loaded,
        warnings,
    ):
        return _judge_on_the_bench(
            loaded, Path(out), None, warnings, resume=resume, overwrite=overwrite, progress=progress
        )


def accept(
    bench: FilePath,
    table: FilePath,
    out: FilePath,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    analyzer: Analyzer | None = None,
    board: Board | None = None,
    positioner: Positioner | None = None,
) -> Result:
    """Judge a unit with the tables that it has, on fresh readings."""
    with loaded_bench(bench, analyzer=analyzer, board=board, positioner=positioner) as (
        loaded,
        warnings,
    ):
        loaded, tables = with_tables(loaded, Path(table), Path(out), warnings)
        return _judge_on_the_bench(
            loaded,
            Path(out),
            tables,
            warnings,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )


def steer(
    bench: FilePath, table: FilePath, direction: Direction, *, board: Board | None = None
) -> Result:
    """Put one corrected beam on the hardware, and leave it there."""
    with loaded_bench(bench, board=board) as (loaded, warnings), logged_warnings(warnings):
        toward = parsed("direction", units.direction_deg, direction)
        tables = tables_for(loaded, Path(table)).tables.for_beams(np.array([toward]))
        check_sendable(loaded, tables, Path(table))
        for doubt in doubts_about(tables):
            log.warning("%s", doubt.text)
        settings, instruments = tables.codebook.settings[0], Instruments(loaded, ("board",))
        with stopping_before_the_console_closes(), instruments.connected():
            instruments.leave_on(ArrayState(settings, np.ones(len(settings), bool)))
    marks: Result = {}
    driven = loaded.setup.driven
    if tables.modelled:
        marks["modelled"] = tables.modelled.mask(settings[:, None])[driven, 0].tolist()
    return marks | {
        "theta_deg": toward[0],
        "phi_deg": toward[1],
        "settings": loaded.setup.controls.for_board(settings[driven]).tolist(),
        "warnings": warnings,
    }


def check(
    bench: FilePath,
    *,
    progress: Progress | None = None,
    analyzer: Analyzer | None = None,
    board: Board | None = None,
    positioner: Positioner | None = None,
) -> Result:
    """Is the bench fit to calibrate, and how long will that take?"""
    with loaded_bench(bench, analyzer=analyzer, board=board, positioner=positioner) as (
        loaded,
        warnings,
    ):
        check_beams_fit(loaded.setup, loaded.path)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, RUN_NAME)
            with recording(
                loaded, path, False, progress, resumable=False, warnings=warnings
            ) as recorder:
                result = check_bench(recorder, loaded)
        for warning in result["warnings"]:
            if warning not in recorder.run.record.warnings:
                log.warning("%s", warning)
        return result


def take_readings(recorder: Recorder, bench: Bench) -> None:
    """All the stages of a calibration or an acceptance test."""
    tables, bench = recorder.run.tables, replace(bench, setup=recorder.run.setup)
    if tables is None:
        solution, run = take_first_readings(recorder, bench), recorder.run
        if not run.traits.verifies:
            return
        solver = None
        if run.is_quick or not recorder.watches_whole_sweep:
            recorder.writer.save()
            solver = Solver(read_run(recorder.writer.path))
            solution = solved(run, solver)
        tables = calibration_of(run, solver, solution, bench.setup).tables()
        del solution, solver
        # A resumed run goes on with the beams that it had begun to verify, if they still hold.
        index = last_stage(run.stages, "verification")
        if index is not None and beams_still_hold(run, index):
            tables = replace(tables, codebook=run.stages[index].codebook or tables.codebook)
        tables = tables.for_beams(bench.setup.tolerance.beams_deg)
    take_verification(recorder, bench, tables)
    tables = take_second_round(recorder, bench, tables)
    take_views(recorder, bench, tables)


def with_tables(
    bench: Bench, place: Path, out: Path, warnings: list[str]
) -> tuple[Bench, TableSet]:
    """The tables to try, and the bench with their antenna and beams. Adds to `warnings`."""
    with logged_warnings(warnings):
        found = tables_for(bench, place)
        tables = found.tables.for_beams(beams_to_judge(bench, found))
    if is_among(out, [place.parent if place.is_file() else place]):
        raise InputError(f"{out}: holds the tables under test; choose another folder for --out")
    check_sendable(bench, tables, place)
    setup = replace(
        bench.setup,
        antenna=tables.setup.antenna,
        frequency_hz=tables.setup.frequency_hz,
        tolerance=replace(bench.setup.tolerance, beams_deg=tables.codebook.directions_deg),
    )
    return replace(bench, setup=setup), tables


def _judge_on_the_bench(
    bench: Bench,
    folder: Path,
    tables: TableSet | None,
    warnings: list[str],
    *,
    resume: bool,
    overwrite: bool,
    progress: Progress | None,
) -> Result:
    path = folder / RUN_NAME
    refuse_inputs(UNIT.paths(folder), input_files(bench))
    check_beams_fit(bench.setup, bench.path)
    with exclusive(path):
        refuse_to_overwrite(path, overwrite or resume, resumable=True)
        with recording(bench, path, resume, progress, tables, warnings=warnings) as recorder:
            take_readings(recorder, bench)
        run = read_run(path)
        return conclude(path, folder, run, run.setup, told=recorder.run.record.warnings)


@contextmanager
def loaded_bench(bench: FilePath, **drivers: object) -> Iterator[tuple[Bench, list[str]]]:
    """With the caller's drivers in place of their sections, and the warnings that reading gave."""
    with lending(**drivers) as lent:
        with logged_warnings() as warnings:
            loaded = with_drivers(load_bench(Path(bench)), lent)
        yield loaded, warnings
