"""Simulated files of format version 1, which every later version must open. Never remake them."""

import json
import shutil

import pytest

import thzcal
from helpers import ROOT, beams_in

FOLDER = ROOT / "tests/format_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_run_opens_whole(name, tmp_path):
    result, expected = thzcal.replay(FOLDER / name, tmp_path), EXPECTED[name]
    for key in ("unit", "readings", "verdict", "verified"):
        assert result[key] == expected[key]
    assert result["errors"]["sigma_rad"] == pytest.approx(expected["sigma_rad"], rel=0.01)
    assert result["after"]["loss_pct"] == pytest.approx(expected["loss_pct"], abs=0.2)


def test_tables_and_their_bench_file_still_work(tmp_path):
    assert (
        thzcal.load_tables(FOLDER / "coded").settings(30, 0).tolist()
        == beams_in(FOLDER / "coded")[1][1].tolist()
    )
    assert thzcal.accept(FOLDER / "bench.toml", FOLDER / "coded", tmp_path)["verdict"] == "pass"


def test_an_unfinished_run_still_resumes(tmp_path):
    shutil.copy(FOLDER / "unfinished.h5", tmp_path / "run.h5")
    result = thzcal.calibrate(FOLDER / "bench.toml", tmp_path, resume=True)
    assert result["errors"]["sigma_rad"] == pytest.approx(
        EXPECTED["coded/run.h5"]["sigma_rad"], rel=0.02
    )
