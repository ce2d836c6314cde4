"""A long sweep is held in single precision, and solved on one thread. Neither must show."""

import importlib

import h5py
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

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


@pytest.mark.parametrize(("method", "threads"), [(CODED, 1), (POWER, 2)])
def test_numpy_has_one_thread_for_small_products_and_then_its_own_again(
    tmp_path, monkeypatch, method, threads
):
    def now():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def result_of(*given):
        seen.append(now())
        return as_it_was(*given)

    if not now():
        pytest.skip("this numpy's matrix library has no threads to set")
    thzcal.measure(write_bench(tmp_path / "bench.toml", SMALL, method), tmp_path / "run.h5")
    replaying = importlib.import_module("thzcal._jobs.replay")
    seen, as_it_was = [], replaying.result_of
    monkeypatch.setattr(replaying, "_LONG_SWEEP", 0)
    monkeypatch.setattr(replaying, "result_of", result_of)
    with threadpool_limits(2, "blas"):
        thzcal.replay(tmp_path / "run.h5")
        assert [*seen, now()] == [{threads}, {2}]
