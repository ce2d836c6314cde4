"""The codec of a run's `record`, which is JSON.

To store a new field of `Record`, give it a line here with the value that older files stand for.
Keys that this version does not know are passed over.
"""

import json
from typing import Any

from pydantic import BaseModel

from thzcal._store.run import Record, Sitting


class _StoredSitting(BaseModel):
    event: str
    time: str
    software: str
    readings_before: int
    stages_before: int
    unit: dict[str, str | None]
    instruments: dict[str, str]
    changes: dict[str, list[Any]]
    earlier_bench: str | None


class _StoredRecord(BaseModel):
    started: str
    software: str
    instruments: dict[str, str]
    simulated: bool
    method: str
    method_reason: str
    warnings: list[str]
    notes: list[str]
    shared_shifter: bool
    probe_removed: bool
    conditions: dict[str, Any]
    # Version 1 lacks those below.
    warning_codes: dict[str, str] = {}
    history: list[_StoredSitting] = []
    power_readings: bool = False
    out_of_reach: list[list[float]] = []
    board_channels: list[int] = []
    unit_cells: bool = False


def encode_record(record: Record) -> str:
    return json.dumps(_StoredRecord.model_validate(record, from_attributes=True).model_dump())


def decode_record(text: str) -> Record:
    stored = _StoredRecord.model_validate(json.loads(text))
    values: dict[str, Any] = dict(stored)
    values["history"] = [Sitting(**dict(sitting)) for sitting in stored.history]
    return Record(**values)
