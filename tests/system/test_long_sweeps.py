"""A long sweep is held in single precision. That must show nowhere."""

import h5py
import numpy as np
import pytest

import thzcal
from helpers import SMALL, responses_in
from thzcal._store import run_file
from truth import CODED, POWER, REV, SINGLE, write_bench

SWEPT = {
    "sweep": {"start": "295GHz", "stop": "305GHz", "points": 3},
    "simulation": {"drift": "10deg"},
}


def round_every_run(monkeypatch):
    monkeypatch.setattr(run_file, "_MOST_IN_DOUBLE_PRECISION", 0)


@pytest.mark.parametrize("method", [CODED, SINGLE, REV, POWER])
def test_the_results_are_those_of_double_precision(tmp_path, monkeypatch, method):
    bench = write_bench(tmp_path / "bench.toml", SMALL, SWEPT, method)
    exact = thzcal.calibrate(bench, tmp_path / "exact")
    round_every_run(monkeypatch)
    assert run_file.read_run(tmp_path / "exact" / "run.h5").log.values.dtype == np.complex64
    rounded = thzcal.replay(tmp_path / "exact", tmp_path / "rounded")
    assert rounded["verdict"] == exact["verdict"]
    assert rounded["warnings"] == exact["warnings"]
    for figure in ("loss_pct", "loss_uncertainty_pct", "sigma_rad"):
        assert rounded["after"][figure] == pytest.approx(exact["after"][figure], rel=1e-4)
    ours, theirs = (responses_in(tmp_path / name) for name in ("rounded", "exact"))
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_the_readings_are_given_as_they_are_stored(tmp_path, monkeypatch):
    round_every_run(monkeypatch)
    thzcal.measure(write_bench(tmp_path / "bench.toml", SMALL, SWEPT), tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        stored = file["readings/values"][()]
    assert np.array_equal(thzcal.open_run(tmp_path / "run.h5").readings.values, stored)
