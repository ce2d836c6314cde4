"""The run file: its content, and how it is read. docs/formats.md describes the layout."""

import hashlib
import json
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._base.arrays import Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.version import __version__
from thzcal._bench.setup import Setup
from thzcal._core.stages import ArrayState, Codebook, Log, Stage
from thzcal._methods.method import Traits
from thzcal._methods.plans import ListedPlan
from thzcal._methods.registry import METHODS, traits_of
from thzcal._methods.repeats import Samples
from thzcal._readers import hdf5
from thzcal._store.tables import TableSet, check_version

FORMAT = "thzcal-run"
FORMAT_VERSION = 1
PLAN_TYPES: dict[str, Any] = {"listed": ListedPlan} | {
    name: method.plan_type for name, method in METHODS.items()
}
LOG_COLUMNS = ("stage", "step", "segment", "time_s")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass
class Record:
    """Who measured what, and how. It is stored as JSON."""

    started: str = field(default_factory=now)
    software: str = f"thzcal {__version__}"
    instruments: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    method: str = ""
    method_reason: str = ""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    shared_shifter: bool = False
    probe_removed: bool = False
    conditions: dict[str, Any] = field(default_factory=dict)
    """What must not change if the run is to be resumed."""


@dataclass(eq=False)
class Run:
    setup: Setup
    record: Record
    frequency_hz: Reals
    bench_text: str = ""
    stages: list[Stage] = field(default_factory=list)
    log: Log | None = None
    samples: Samples | None = None
    """In place of stages and a log, where the run was imported."""
    tables: TableSet | None = None
    """The tables under test, in an acceptance run."""

    @property
    def traits(self) -> Traits:
        return traits_of(self.record.method)

    @property
    def readings(self) -> int:
        source = self.samples or self.log
        return len(source.values) if source else 0


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_run(path: Path, columns: Indices | None = None) -> Run:
    """`columns` picks some of the frequencies, so that a long run need not be held whole."""
    with hdf5.opened(path, "a thzcal run") as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path}: this is not a thzcal run; bring it in with thzcal import")
        check_version(file.attrs["format_version"], FORMAT_VERSION, path)
        run = Run(
            Setup.from_dict(json.loads(_text(file, "setup"))),
            Record(**json.loads(_text(file, "record"))),
            _array(file, "frequency_hz"),
            _text(file, "bench"),
        )
        if "tables" in file:
            run.tables = TableSet.from_dict(json.loads(_text(file, "tables")), path)
        if "imported" in file:
            run.samples = _filled(Samples, hdf5.member(file, "imported"))
        else:
            stages = hdf5.member(file, "stages")
            run.stages = [_stage(hdf5.member(stages, str(i))) for i in range(len(stages))]
            run.log = _log(hdf5.member(file, "readings"), columns)
        if columns is not None:
            run.frequency_hz = run.frequency_hz[columns]
        _check(run)
    return run


def read_axis(path: Path) -> Reals:
    with hdf5.opened(path, "a thzcal run") as file:
        return np.asarray(_array(file, "frequency_hz"))


def _array(group: Any, name: str) -> Any:
    return hdf5.sized(group, name)[()]


def _text(group: Any, name: str) -> str:
    return str(hdf5.sized(group, name).asstr()[()])


def _filled(kind: Any, group: Any) -> Any:
    values = {part.name: _array(group, part.name) for part in fields(kind)}
    return kind(**{name: v if np.ndim(v) else v.item() for name, v in values.items()})


def _stage(group: Any) -> Stage:
    reference, codebook = (
        _filled(kind, hdf5.member(group, name)) if name in group else None
        for kind, name in ((ArrayState, "reference"), (Codebook, "codebook"))
    )
    kind, stored = PLAN_TYPES[group.attrs["design"]], hdf5.member(group, "design")
    values = {
        name: _array(stored, key) for key, name in kind.STORED_FIELDS.items() if key in stored
    }
    plan = kind(**{name: v if np.ndim(v) else v.item() for name, v in values.items()})
    settings, steps = _array(group, "settings"), _array(group, "steps")
    return Stage(group.attrs["purpose"], plan, settings, steps, reference, codebook)


def _log(group: Any, columns: Indices | None) -> Log:
    count = int(_array(group, "count"))
    stored = hdf5.sized(group, "values")
    if columns is None:
        values = stored[:count]
    else:
        values = np.empty((count, len(columns)), complex)
        for start in range(0, count, 256):
            values[start : start + 256] = stored[start : min(start + 256, count)][:, columns]
    return Log(values, *(hdf5.sized(group, name)[:count] for name in LOG_COLUMNS))


def _check(run: Run) -> None:
    """A failure here is reported as damage to the file."""
    source, size = run.samples or run.log, run.setup.geometry.size
    assert source
    if source.values.shape[1:] != run.frequency_hz.shape or (np.diff(run.frequency_hz) <= 0).any():
        raise ValueError("its values do not fit its frequencies")
    lengths = {len(getattr(source, part.name)) for part in fields(source)}
    if len(lengths) > 1 or any(len(stage.settings) != size for stage in run.stages):
        raise ValueError("its parts differ in length")
    if run.samples and not ((run.samples.element >= 0) & (run.samples.element < size)).all():
        raise ValueError("it names elements that the array lacks")
    if run.log and run.readings:
        takes = np.array([stage.planned_readings for stage in run.stages])
        if (run.log.step >= takes[run.log.stage]).any() or not np.isfinite(run.log.values.sum()):
            raise ValueError("some of its readings are invalid")
