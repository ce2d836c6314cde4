"""A run file opened for measuring: new, or resumed."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._acquire.instruments import Instruments
from thzcal._acquire.recorder import Progress, Recorder
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._bench.bench import Bench
from thzcal._core.frequency import same_axis
from thzcal._methods import selection
from thzcal._store.run import Record, Run
from thzcal._store.run_file import read_axis, read_run
from thzcal._store.run_writer import RunWriter
from thzcal._store.tables import TableSet

_MAY_CHANGE = {"resource", "port", "timeout", "visa", "boot_wait", "baud"}


def conditions(bench: Bench, tables: TableSet | None) -> dict[str, Any]:
    """What gives the readings their meaning. An address may change, as after replugging."""
    file, saved = bench.file, bench.setup.as_dict()

    def digest(value: object) -> str:
        return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[
            :16
        ]

    facts = {
        "unit.serial": file.unit.serial,
        "[array]": digest([saved["array"]["positions_m"], saved["frequency_hz"]]),
        "[shifter]": digest(
            [bench.settings.tolist(), file.shifter.bits, file.shifter.can_switch_off]
        ),
        "[sweep]": digest(bench.frequency_hz.tolist()),
        "[probe]": digest([file.probe.distance, file.probe.direction]),
        "method.name": file.method.name,
        "[simulation]": digest(file.simulation),
        "the tables under test": tables and digest(tables.codebook.settings.tolist()),
    }
    for role in ("analyzer", "board"):
        options = getattr(file, role).model_dump()
        # A lab's own keys may mean anything, so only its driver's name is held to.
        keys = ["driver"] if ":" in options["driver"] else options.keys() - _MAY_CHANGE
        facts[f"[{role}]"] = digest({key: options[key] for key in keys})
    return facts


def refuse_to_overwrite(path: Path, overwrite: bool, resumable: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'run.h5'}")
    if path.exists() and not overwrite:
        finish = "finish it with --resume, " * resumable
        raise InputError(
            f"{path}: exists already. Choose another name, {finish}or replace it with --overwrite."
        )


class _Collector(logging.Handler):
    """Drivers' warnings belong in the record."""

    def __init__(self, record: Record) -> None:
        super().__init__(logging.WARNING)
        self._warnings = record.warnings

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._warnings and len(self._warnings) < 20:
            self._warnings.append(record.getMessage())


@contextmanager
def recording(
    bench: Bench,
    path: Path,
    resume: bool,
    progress: Progress | None,
    tables: TableSet | None = None,
    resumable: bool = True,
) -> Iterator[Recorder]:
    """The caller holds the run's lock."""
    if obstacle := selection.obstacle(bench.file.method.name, bench.hardware):
        raise InputError(f"{bench.path}: {obstacle}")
    instruments, needed = Instruments(bench), conditions(bench, tables)
    run = Run(bench.setup, Record(conditions=needed), bench.frequency_hz, bench.text, tables=tables)
    writer, count, segment = None, 0, 0
    if resume and path.exists():
        old = read_run(path, np.zeros(0, int))
        if old.log is None:
            raise InputError(f"{path}: was imported, so it cannot be resumed")
        if changed := [name for name in needed if needed[name] != old.record.conditions.get(name)]:
            raise InputError(
                f"{bench.path} no longer matches {path}: {' and '.join(changed)} changed. Put "
                "that back, or start a new run."
            )
        run = replace(run, record=old.record, stages=old.stages, frequency_hz=read_axis(path))
        count, segment = old.readings, int(old.log.segment.max(initial=-1)) + 1
    collector, logger = _Collector(run.record), logging.getLogger("thzcal")
    logger.addHandler(collector)
    try:
        with instruments.connected():
            if count and not same_axis(run.frequency_hz, instruments.frequency_hz):
                raise BenchFault(f"the analyzer now gives other frequencies than {path} holds")
            for role, identity in run.record.instruments.items():
                if identity != instruments.identities[role]:
                    logger.warning("The %s was '%s' before the run was resumed.", role, identity)
            run.frequency_hz, run.record.instruments = (
                instruments.frequency_hz,
                instruments.identities,
            )
            run.record.simulated |= instruments.simulated
            writer = RunWriter(path, run, count)
            try:
                yield Recorder(writer, instruments, segment, progress)
                if writer.count == count:
                    logger.info("The run was complete already, so no new readings were taken.")
                writer.finish()
            finally:
                writer.close()
    except (BenchFault, KeyboardInterrupt) as error:
        if resumable and (count or (writer and writer.count)):
            error.add_note(f"The readings so far are in {path}. Repeat the command with --resume.")
        raise
    finally:
        logger.removeHandler(collector)
