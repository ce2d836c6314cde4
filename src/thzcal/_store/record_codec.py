"""The codec of a run's `record`, which is JSON.

To store a new field of `Record`, give it a line here with the value that older files stand for.
Keys that this version does not know are passed over.
"""

import json
from typing import Any

from pydantic import BaseModel

from thzcal._store.run import Record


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


def encode_record(record: Record) -> str:
    return json.dumps(_StoredRecord.model_validate(record, from_attributes=True).model_dump())


def decode_record(text: str) -> Record:
    return Record(**dict(_StoredRecord.model_validate(json.loads(text))))
