"""The codec of the run file. The manual has its layout; run_writer.py adds the readings."""

import json
import math
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.text import printable
from thzcal._bench.setup import Setup
from thzcal._core.stages import Log, is_scan
from thzcal._methods.repeats import Samples
from thzcal._readers import hdf5
from thzcal._readers.files import foreign_parser, require_file
from thzcal._store.group_codec import (
    decode_array,
    decode_group,
    decode_stage,
    encode_array,
    encode_group,
    encode_stage,
)
from thzcal._store.record_codec import decode_record, encode_record
from thzcal._store.run import Run
from thzcal._store.seal import Seal, damaged, verified_seal
from thzcal._store.tables_file import decode_tables, encode_tables
from thzcal._store.versions import check_version

FORMAT = "thzcal-run"
FORMAT_VERSION = 2
_FIRST_SEALED_VERSION = 2
LOG_COLUMNS = ("stage", "step", "segment", "time_s")
_MOST_IN_DOUBLE_PRECISION = 4_000_000  # values; single's rounding is 144 dB under each reading
_UNSEALED = (
    "Another program has saved this run without its checksums, so nothing shows that it is as it "
    "was measured."
)


def encode_run(file: Any, run: Run) -> None:
    """All but the log of readings."""
    file.attrs.update(
        format=FORMAT, format_version=FORMAT_VERSION, simulated=int(run.record.simulated)
    )
    labels = {"serial": run.setup.unit.serial or "", **run.record.instruments}
    file.attrs.update({name: printable(label)[:1000] for name, label in labels.items()})
    file["bench"] = run.bench_text
    file["setup"] = json.dumps(run.setup.as_dict())
    file["record"] = encode_record(replace(run.record, history=run.history))
    encode_array(file, "frequency_hz", run.frequency_hz)
    if run.tables:
        file["tables"] = json.dumps(encode_tables(run.tables))
    if run.samples:
        encode_group(file.create_group("imported"), run.samples)
        return
    stages = file.create_group("stages")
    for index, stage in enumerate(run.stages):
        encode_stage(stages.create_group(str(index)), stage)


def read_run(path: Path, columns: Indices | None = None) -> Run:
    """`columns` picks some of the frequencies, so that a long run need not be held whole.

    The readings of a long sweep come in single precision, in half the memory.
    """
    require_file(path)
    with foreign_parser(path, "a thzcal run"):
        seal = verified_seal(path, FORMAT_VERSION)
    with hdf5.opened(path, "a thzcal run") as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path}: this is not a thzcal run; bring it in with thzcal import")
        check_version(file.attrs["format_version"], FORMAT_VERSION, path)
        unsealed = not seal and file.attrs["format_version"] >= _FIRST_SEALED_VERSION
        if unsealed and file.userblock_size:
            raise damaged(path)
        run = Run(
            setup=Setup.from_dict(json.loads(decode_array(file, "setup"))),
            record=decode_record(decode_array(file, "record")),
            frequency_hz=decode_array(file, "frequency_hz"),
            bench_text=decode_array(file, "bench"),
        )
        if unsealed and _UNSEALED not in run.record.warnings:
            run.record.warnings.append(_UNSEALED)
            run.record.warning_codes[_UNSEALED] = "unsealed"
        if "tables" in file:
            run.tables = decode_tables(json.loads(decode_array(file, "tables")), path)
        if "imported" in file:
            run.samples = decode_group(hdf5.member(file, "imported"), Samples)
        else:
            stages = hdf5.member(file, "stages")
            run.stages = [decode_stage(hdf5.member(stages, str(i))) for i in range(len(stages))]
            may_round = columns is None and not is_scan(run.stages)
            run.log = _log(hdf5.member(file, "readings"), seal, columns, may_round)
        if columns is not None:
            run.frequency_hz = run.frequency_hz[columns]
        _check(run)
    return run


def with_readings(run: Run, path: Path, columns: Indices) -> Run:
    """A run that is being measured, with the readings that its file holds at these frequencies.

    Its writer checks those rows whenever it copies them, and so before any result rests on them.
    """
    with foreign_parser(path, "a thzcal run"):
        seal = verified_seal(path, FORMAT_VERSION, with_rows=False)
    with hdf5.opened(path, "a thzcal run") as file:
        log = _log(hdf5.member(file, "readings"), seal, columns)
    return replace(run, stages=list(run.stages), log=log, frequency_hz=run.frequency_hz[columns])


def read_axis(path: Path) -> Reals:
    """Of a file that `read_run` has verified."""
    with hdf5.opened(path, "a thzcal run") as file:
        return np.asarray(decode_array(file, "frequency_hz"))


def read_readings(path: Path, count: int) -> tuple[Complexes, Reals, Mask]:
    """Each reading's exact values, its settings, and which elements were on, of a file that has
    been verified."""
    with hdf5.opened(path, "a thzcal run") as file:
        readings = hdf5.member(file, "readings")
        values, settings, enabled = (
            hdf5.sized(readings, name)[:count] for name in ("values", "settings", "enabled")
        )
    return values, settings.astype(float), enabled.astype(bool)


def _log(group: Any, seal: Seal | None, columns: Indices | None, may_round: bool = False) -> Log:
    count = seal.filling.count if seal and seal.filling else decode_array(group, "count")
    stored = hdf5.sized(group, "values")
    if stored.ndim != 2 or not 0 <= count <= len(stored):
        raise ValueError("its count does not fit its readings")
    shape = count, stored.shape[1] if columns is None else len(columns)
    is_rounded = may_round and math.prod(shape) > _MOST_IN_DOUBLE_PRECISION
    values = np.empty(shape, np.complex64 if is_rounded else complex)
    for part, rows in hdf5.row_blocks(stored, count, verified=seal is not None):
        values[part] = rows if columns is None else rows[:, columns]
    names = [*LOG_COLUMNS, "direction_deg"] if "direction_deg" in group else LOG_COLUMNS
    return Log(values, *(hdf5.sized(group, name)[:count] for name in names))


def _check(run: Run) -> None:
    """A failure here is reported as damage to the file."""
    source, size = run.samples or run.log, run.setup.channels.size
    assert source
    if source.values.shape[1:] != run.frequency_hz.shape or (np.diff(run.frequency_hz) <= 0).any():
        raise ValueError("its values do not fit its frequencies")
    parts = [getattr(source, part.name) for part in fields(source)]
    lengths = {len(part) for part in parts if part is not None}
    if len(lengths) > 1 or any(len(stage.settings) != size for stage in run.stages):
        raise ValueError("its parts differ in length")
    if run.samples and not ((run.samples.element >= 0) & (run.samples.element < size)).all():
        raise ValueError("it names elements that the array lacks")
    if run.log and run.readings:
        takes = np.array([stage.planned_readings for stage in run.stages])
        if (run.log.step >= takes[run.log.stage]).any() or not np.isfinite(run.log.values.sum()):
            raise ValueError("some of its readings are invalid")
