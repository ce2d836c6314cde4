"""A run: all that was measured of one unit, and how. run_file.py stores it."""

import logging
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.version import __version__
from thzcal._bench.setup import Setup
from thzcal._core.findings import Finding
from thzcal._core.result import MethodUsed
from thzcal._core.stages import Log, Stage
from thzcal._methods import quick
from thzcal._methods.method import Traits
from thzcal._methods.registry import traits_of
from thzcal._methods.repeats import Samples
from thzcal._store.tables import TableSet


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(kw_only=True)
class Sitting:
    """One time that a run was begun, resumed or imported."""

    event: str
    time: str = field(default_factory=now)
    software: str = f"thzcal {__version__}"
    readings_before: int = 0
    stages_before: int = 0
    unit: dict[str, str | None]
    """The serial, operator, temperature and notes."""
    instruments: dict[str, str] = field(default_factory=dict)
    changes: dict[str, list[Any]] = field(default_factory=dict)
    """[old, new] for each key of the setup that differed from the sitting before."""
    earlier_bench: str | None = None
    """The bench file's text until then, if it differed."""


@dataclass
class Record:
    """Who measured what, and how."""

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
    unit_cells: bool = False
    """A surface's cells were imported as measured in a fixture, without its feed and probe."""
    conditions: dict[str, Any] = field(default_factory=dict)
    """What must not change if the run is to be resumed."""
    warning_codes: dict[str, str] = field(default_factory=dict)
    """By the warning's text. Those that a driver logged have none."""
    history: list[Sitting] = field(default_factory=list)
    """Only ever added to. Read it through `Run.history`."""
    power_readings: bool = False
    """The readings are real powers, and not complex amplitudes."""
    out_of_reach: list[list[float]] = field(default_factory=list)
    """The beams that the positioner could not look at."""
    board_channels: list[int] = field(default_factory=list)
    """Each element's channel on a built-in board, for the line that mends a wrong order."""

    def warn(self, code: str, text: str) -> None:
        """Tell the user now, and keep it for every result that is made of this run."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.warning_codes[text] = code
        logging.getLogger("thzcal").warning("%s", text)

    @property
    def findings(self) -> list[Finding]:
        codes = self.warning_codes
        return [Finding("warning", codes.get(text, "recorded"), text) for text in self.warnings]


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
    def is_quick(self) -> bool:
        """The record's method is then the one by which its few states were read."""
        return self.record.conditions.get("method.name") == quick.NAME and not self.tables

    @property
    def method(self) -> MethodUsed:
        name, reason = self.record.method, self.record.method_reason
        if self.is_quick:
            return quick.described(name, reason)
        return {"name": name, "reason": reason}

    @property
    def history(self) -> list[Sitting]:
        """Where none is stored yet, as in version 1, the first sitting is what the record says."""
        record = self.record
        first = Sitting(
            event="imported" if self.samples else "started",
            time=record.started,
            software=record.software,
            unit=asdict(self.setup.unit),
            instruments=dict(record.instruments),
        )
        return record.history or [first]

    def without_phase(self, values: Complexes) -> Reals:
        """Readings as real numbers that rise with the signal."""
        return values.real if self.record.power_readings else np.abs(values)

    def in_view(self, index: int) -> "Run":
        """With only the readings of this stage's view, which then give their own drift."""
        assert self.log
        first = index - (self.stages[index].purpose == "view beam")
        later = [stage.purpose for stage in self.stages[first + 1 : first + 2]]
        own = [first, first + 1] if later == ["view beam"] else [first]
        stages = [replace(s, views_deg=None) if i in own else s for i, s in enumerate(self.stages)]
        return replace(self, stages=stages, log=self.log.of_stages(own))

    def outdated(self, verification: int) -> bool:
        """Whether the calibration has gained repeats since this stage's beams were chosen."""
        repeats = [stage.repeats for stage in self.stages if stage.purpose == "calibration"]
        return bool(repeats) and self.stages[verification].repeats < repeats[-1]

    @property
    def readings(self) -> int:
        source = self.samples or self.log
        return len(source.values) if source else 0
