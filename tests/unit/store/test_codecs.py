"""Stored fields go by name: an added key is passed over, and a missing one takes its default."""

import json
import shutil
from dataclasses import dataclass, fields
from typing import ClassVar

import h5py
import numpy as np
import pytest

import thzcal
from helpers import ROOT
from thzcal._store import group_codec
from thzcal._store.record_codec import decode_record, encode_record
from thzcal._store.run import Record
from thzcal._store.run_file import read_run
from thzcal._store.tables_file import decode_tables, encode_tables

OLD = ROOT / "tests/format_1"


def test_no_field_is_left_out_of_its_codec():
    for kind, names in group_codec.STORED_NAMES.items():
        assert {part.name for part in fields(kind)} - {"purpose", "plan"} == set(names)
    for kind in group_codec.PLAN_TYPES.values():
        assert {part.name for part in fields(kind)} == set(kind.STORED_FIELDS.values())
    assert {part.name for part in fields(Record)} == set(json.loads(encode_record(Record())))


def test_a_new_field_takes_its_default_in_an_old_file(tmp_path):
    @dataclass
    class Plan:
        old: int
        new: str = "usual"
        unused: int | None = None
        STORED_FIELDS: ClassVar = {"stored_as": "old", "new": "new", "unused": "unused"}

    with h5py.File(tmp_path / "a.h5", "w") as file:
        group_codec.encode_group(file, Plan(3, "other"))
        assert set(file) == {"stored_as", "new"}
        assert group_codec.decode_group(file, Plan) == Plan(3, "other")
        del file["new"]
        assert group_codec.decode_group(file, Plan) == Plan(3, "usual")


def test_added_keys_are_not_damage(tmp_path):
    path = shutil.copy(OLD / "coded/run.h5", tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        record = json.loads(file["record"][()]) | {"humidity": 40}
        del file["record"]
        file["record"] = json.dumps(record)
        for name in ("", "stages/0", "stages/1/design", "stages/1/reference", "readings"):
            file[f"{name}/added"] = [1, 2]
    run, whole = read_run(path), read_run(OLD / "coded/run.h5")
    assert run.record == whole.record
    assert np.array_equal(run.log.values, whole.log.values)

    saved = json.loads((OLD / "coded/tables.json").read_text())
    for part in (saved, saved["origin"], saved["responses"], saved["beams"][1]):
        part["added"] = 1
    (tmp_path / "tables.json").write_text(json.dumps(saved))
    assert thzcal.load_tables(tmp_path).settings(30, 0).tolist() == saved["beams"][1]["settings"]


def test_a_stage_of_a_later_version_asks_for_an_upgrade(tmp_path):
    path = shutil.copy(OLD / "single.h5", tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file["stages/0"].attrs["design"] = "holographic"
    with pytest.raises(thzcal.InputError, match=r"holographic.*upgrade"):
        read_run(path)


def test_released_tables_are_written_back_as_they_were():
    saved = json.loads((OLD / "coded/tables.json").read_text())
    again = json.loads(json.dumps(encode_tables(decode_tables(saved, "tables.json"))))
    for key in ("origin", "beams", "flagged", "serial", "frequency_hz"):
        assert again[key] == saved[key]
    for key in saved["responses"].keys() - {"offset"}:
        assert np.allclose(again["responses"][key], saved["responses"][key], rtol=1e-12, atol=0)


def test_a_warning_is_logged_and_kept_once_with_its_code(caplog):
    record = Record(warnings=["from a driver"])
    record.warn("hot", "It is 100% hot.")
    record.warn("hot", "It is 100% hot.")
    assert "It is 100% hot." in caplog.messages
    kept = decode_record(encode_record(record)).findings
    assert [(f.code, f.text) for f in kept] == [
        ("recorded", "from a driver"),
        ("hot", "It is 100% hot."),
    ]
