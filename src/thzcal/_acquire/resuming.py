"""A stored run taken up again: what may not have changed since, and a note of what has."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._bench.bench import Bench
from thzcal._bench.setup import feed_as_dict
from thzcal._methods import quick
from thzcal._store import history
from thzcal._store.run import Run, Sitting
from thzcal._store.run_file import read_axis, read_run
from thzcal._store.tables import TableSet

_LINK_KEYS = {"resource", "port", "timeout", "visa", "boot_wait", "baud"}
_MAY_CHANGE = {
    "analyzer": _LINK_KEYS,
    "board": _LINK_KEYS,
    "positioner": _LINK_KEYS | {"home", "unlock", "settle", "speed", "poll", "home_timeout"},
}
_ADVISED_CHANGES = ("tolerance.", "unit.notes")
"""These go into the history with no warning, since every result states them itself."""


def conditions(bench: Bench, tables: TableSet | None) -> dict[str, Any]:
    """What gives the readings their meaning. An address may change, as after replugging.

    Stored runs hold these digests, so what goes into one must never change. Add a key instead,
    which is None for any bench that an earlier version could describe.
    """
    file, setup, groups = bench.file, bench.setup, bench.setup.antenna.groups
    facts = {
        "unit.serial": file.unit.serial,
        "[array]": _digest([setup.geometry.positions_m.tolist(), setup.frequency_hz]),
        "[shifter]": _digest(
            [bench.settings.tolist(), file.shifter.bits, file.shifter.can_switch_off]
        ),
        "array.wiring": setup.wiring and _digest(setup.wiring),
        "shifter.multiplier": None if file.shifter.multiplier == 1 else file.shifter.multiplier,
        "shifter.shared_by": groups and _digest(groups.control.tolist()),
        "shifter.kind": None if file.shifter.kind == "phase" else file.shifter.kind,
        "[gain]": file.gain and _digest(file.gain.model_dump()),
        "converter.lo": file.converter and file.converter.lo,
        "[feed]": setup.antenna.feed and _digest(feed_as_dict(setup.antenna.feed)),
        "[sweep]": _digest(bench.frequency_hz.tolist()),
        "[probe]": _digest([file.probe.distance, file.probe.direction]),
        "method.name": quick.NAME if bench.quick else file.method.name,
        "[simulation]": _digest(file.simulation),
        "the tables under test": tables and _digest(tables.codebook.settings.tolist()),
    }
    for role, free in _MAY_CHANGE.items():
        if section := getattr(file, role, None):
            options = section.model_dump()
            if role == "positioner":  # whose axes may each have a port
                for axis in options.values():
                    if isinstance(axis, dict):
                        axis.pop("port", None)
            # A lab's own keys may mean anything, so only its driver's name is held to.
            keys = ["driver"] if ":" in options["driver"] else options.keys() - free
            facts[f"[{role}]"] = _digest({key: options[key] for key in keys})
        else:
            facts[f"[{role}]"] = None
    return facts


def _digest(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def resumed(bench: Bench, path: Path, fresh: Run) -> tuple[Run, int, int]:
    """The stored run under the bench as it now is, its count of readings, and its next segment."""
    old = read_run(path, np.zeros(0, int))
    if old.log is None:
        raise InputError(f"{path}: was imported, so it cannot be resumed")
    needed, held = fresh.record.conditions, old.record.conditions
    if changed := [name for name in needed if needed[name] != held.get(name)]:
        raise InputError(
            f"{bench.path} no longer matches {path}: {' and '.join(changed)} changed. Put "
            "that back, or start a new run."
        )
    setup = fresh.setup
    if not (bench.states_its_antenna or fresh.tables):  # tables bring their own
        setup = replace(setup, antenna=replace(old.setup.antenna, taper=setup.antenna.taper))
    sitting = Sitting(
        event="resumed",
        readings_before=old.readings,
        stages_before=len(old.stages),
        unit=asdict(setup.unit),
        changes=history.changes(old.setup, setup),
        earlier_bench=None if old.bench_text == fresh.bench_text else old.bench_text,
    )
    record = replace(old.record, history=[*old.history, sitting], warnings=[*old.record.warnings])
    for key, (before, after) in sitting.changes.items():
        if not key.startswith(_ADVISED_CHANGES):
            record.warn(
                "changed-on-resuming",
                f"{key} was {_shown(before)} for the first {old.readings:,} readings, and "
                f"{_shown(after)} when the run was resumed.",
            )
    run = replace(
        fresh, setup=setup, record=record, stages=old.stages, frequency_hz=read_axis(path)
    )
    return run, old.readings, int(old.log.segment.max(initial=-1)) + 1


def _shown(value: object) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)


def beams_still_hold(run: Run, verification: int) -> bool:
    """Whether all that a verification stage's beams were chosen on is as it was then."""
    if run.outdated(verification):
        return False
    since = [sitting for sitting in run.history if sitting.stages_before > verification]
    changed = [key for sitting in since for key in sitting.changes]
    return all(key.startswith(("unit.", "tolerance.")) for key in changed)
