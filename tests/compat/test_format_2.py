"""Simulated files of format version 2, which every later version must open. Never remake them."""

import json
import shutil

import h5py
import pytest

import thzcal
from helpers import ROOT, beams_in, rows_in
from thzcal._store.run_file import read_run

FOLDER = ROOT / "tests/format_2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_run_opens_whole(name):
    with h5py.File(FOLDER / name) as file:
        assert file.attrs["format_version"] == 2
    result, expected = thzcal.replay(FOLDER / name), EXPECTED[name]
    for key in ("unit", "readings", "verdict", "verified"):
        assert result[key] == expected[key]
    assert result["errors"]["sigma_rad"] == pytest.approx(expected["sigma_rad"], rel=0.01)
    assert result["after"]["loss_pct"] == pytest.approx(expected["loss_pct"], abs=0.2)


def test_a_history_is_read():
    started, resumed = read_run(FOLDER / "coded/run.h5").history
    assert (started.event, started.unit["operator"]) == ("started", "first")
    assert resumed.changes == {"unit.operator": ["first", "second"]}


def test_tables_and_their_bench_file_still_work(tmp_path):
    settings = thzcal.load_tables(FOLDER / "coded").settings(30, 0)
    assert settings.tolist() == beams_in(FOLDER / "coded")[1][1].tolist()
    result = thzcal.accept(FOLDER / "bench.toml", FOLDER / "coded", tmp_path)
    assert result["verdict"] == EXPECTED["acceptance.h5"]["verdict"]


def test_an_unfinished_run_still_resumes(tmp_path):
    shutil.copy(FOLDER / "unfinished.h5", tmp_path / "run.h5")
    assert read_run(tmp_path / "run.h5").readings > 0
    result = thzcal.calibrate(FOLDER / "bench.toml", tmp_path, resume=True)
    sigma_rad = EXPECTED["coded/run.h5"]["sigma_rad"]
    assert result["errors"]["sigma_rad"] == pytest.approx(sigma_rad, rel=0.05)


@pytest.mark.parametrize(
    "path",
    sorted(set(FOLDER.glob("*.json")) - {FOLDER / "expected.json"}),
    ids=lambda path: path.name,
)
def test_the_tables_of_every_kind_open(path):
    beam = json.loads(path.read_text())["beams"][1]
    settings = thzcal.load_tables(path).settings(beam["theta_deg"], beam["phi_deg"])
    assert settings.tolist() == beam["settings"]


def test_a_scan_replays(tmp_path):
    thzcal.replay(FOLDER / "scan.h5", tmp_path)
    now, then = (
        [10 ** (float(row["measured_db"]) / 20) for row in rows_in(folder / "cuts.csv")]
        for folder in (tmp_path, FOLDER)
    )
    # In field, against the peak: how a stray path is taken out may move a null by decibels.
    assert now == pytest.approx(then, abs=0.01)
