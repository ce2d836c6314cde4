"""A run file opened for measuring: new, or resumed."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from thzcal._acquire.instruments import Instruments
from thzcal._acquire.logged_warnings import logged_warnings
from thzcal._acquire.recorder import Progress, Recorder
from thzcal._acquire.resuming import conditions, resumed
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.signals import stopping_before_the_console_closes
from thzcal._bench.antenna import relative_to
from thzcal._bench.bench import Bench
from thzcal._core.frequency import same_axis
from thzcal._methods import quick, selection
from thzcal._methods.registry import METHODS
from thzcal._store.capacity import check_room
from thzcal._store.keeping import refuse_inputs
from thzcal._store.run import Record, Run
from thzcal._store.run_writer import RunWriter
from thzcal._store.tables import TableSet

log = logging.getLogger("thzcal")

_WITH_REFERENCES = 1.05  # the fewest reference readings that a long plan is given


def input_files(bench: Bench) -> list[Path]:
    """The bench file, and every file that one of its values names."""
    found = [bench.path]
    for section in bench.document.values():
        for value in section.values() if isinstance(section, dict) else ():
            with suppress(OSError, ValueError):  # most texts are no file's name
                if isinstance(value, str) and relative_to(bench.path.parent, value).is_file():
                    found.append(relative_to(bench.path.parent, value))
    return found


def refuse_to_overwrite(path: Path, overwrite: bool, resumable: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'run.h5'}")
    if path.exists() and not overwrite:
        finish = "finish it with --resume, " if resumable else ""
        raise InputError(
            f"{path}: exists already. Choose another name, {finish}or replace it with --overwrite."
        )


@contextmanager
def recording(
    bench: Bench,
    path: Path,
    resume: bool,
    progress: Progress | None,
    tables: TableSet | None = None,
    resumable: bool = True,
    warnings: Iterable[str] = (),
    scan: str | None = None,
) -> Iterator[Recorder]:
    """The caller holds the run's lock. `warnings` are those that the job has logged so far.

    `scan` names a scan's kind and step. A scan checks its own size, once it knows its path.
    """
    if obstacle := selection.obstacle(bench.file.method.name, bench.hardware):
        raise InputError(f"{bench.path}: {obstacle}")
    if not scan:
        check_room(
            bench.setup, len(bench.frequency_hz), _fewest_readings(bench, tables), bench.path
        )
    inputs = input_files(bench)
    refuse_inputs([path], inputs)
    instruments, record = Instruments(bench), Record(conditions=conditions(bench, tables))
    record.conditions["the job or its --step"] = scan
    run = Run(bench.setup, record, bench.frequency_hz, bench.text, tables=tables)
    count, segment, writer = 0, 0, None
    if resume and path.exists():
        run, count, segment = resumed(bench, path, run)
    stored_warnings = len(run.record.warnings)
    run.record.warnings += [text for text in warnings if text not in run.record.warnings]
    try:
        with (
            logged_warnings(run.record.warnings),
            stopping_before_the_console_closes(),
            instruments.connected(),
        ):
            if count and not same_axis(run.frequency_hz, instruments.frequency_hz):
                raise BenchFault(f"the analyzer now gives other frequencies than {path} holds")
            _note_instruments(run, instruments)
            _note_powers(bench, run, instruments.power_only, resumed=bool(count))
            if not scan:
                _check_method(bench, run, instruments.power_only)
            writer = RunWriter(path, run, count, inputs, not bench.file.shifter.can_switch_off)
            if run.history[-1].changes:  # the recorder solves what it reads back, setup and all
                writer.finish()
            try:
                yield Recorder(writer, instruments, segment, progress)
            finally:
                writer.close()
        # Only now, since closing the instruments may warn too.
        if writer.count == count:
            log.info("The run was complete already, so no new readings were taken.")
        news = run.history[-1].earlier_bench or run.record.warnings[stored_warnings:]
        if writer.has_written or news:
            writer.finish()
    except (BenchFault, KeyboardInterrupt) as error:
        if resumable and writer and writer.has_written and run.record.warnings[stored_warnings:]:
            with suppress(BenchFault, InputError):  # the first failure is the news
                writer.finish()
        if resumable and (count or (writer and writer.count)):
            error.add_note(f"The readings so far are in {path}. Repeat the command with --resume.")
        raise


def _note_instruments(run: Run, instruments: Instruments) -> None:
    record = run.record
    for role, identity in record.instruments.items():
        if identity != instruments.identities.get(role):
            text = f"The {role} was '{identity}' before the run was resumed."
            record.warn("other-instrument", text)
    run.frequency_hz, record.instruments = instruments.frequency_hz, instruments.identities
    record.simulated |= instruments.simulated
    if record.history:
        record.history[-1].instruments = dict(instruments.identities)


def _note_powers(bench: Bench, run: Run, power_only: bool, resumed: bool) -> None:
    """Only an analyzer that has been opened can say that it gives powers."""
    if resumed and power_only != run.record.power_readings:
        raise InputError(
            f"{bench.path}: the analyzer's power_only is not as it was when this run began. Put "
            "that back, or start a new run."
        )
    run.record.power_readings = power_only


def _check_method(bench: Bench, run: Run, power_only: bool) -> None:
    asked = bench.file.method.name
    if obstacle := selection.obstacle(asked, replace(bench.hardware, power_only=power_only)):
        raise InputError(f"{bench.path}: {obstacle}")
    if power_only and asked in METHODS and not METHODS[asked].traits.fits_powers:
        run.record.warn(
            "offset-not-fitted",
            f"Method {asked} takes the detector's offset to be zero, and a negative power as none. "
            "Zero the detector first, or use method power.",
        )


def _fewest_readings(bench: Bench, tables: TableSet | None) -> int:
    """Of the whole run. Where the survey is to choose the method, this is for the cheapest; the
    writer then checks each stage as planned, before its first reading."""
    hardware, options = bench.hardware, bench.file.method
    usual = tables.read_by if tables else None
    chosen = selection.without_readings(options.name, hardware, usual)
    methods = (
        [chosen.method] if chosen else [m for m in METHODS.values() if not m.obstacle(hardware)]
    )
    states = min(len(bench.setup.tolerance.beams_deg), hardware.states)  # to verify the beams
    if tables:
        hardware = replace(hardware, states=max(states, 2))
    elif hardware.quick:
        beams = len(bench.setup.tolerance.beams_deg)
        return min(quick.planned_readings(method, hardware, beams) for method in methods)
    else:
        states += hardware.states
    per_state = min(method.forecast(hardware).readings_per_state for method in methods)
    return math.ceil(_WITH_REFERENCES * per_state * states * (options.repeats or 1))
