"""A resumed run goes on only with the unit that it began with."""

from contextlib import contextmanager

import numpy as np
import pytest

import lab_drivers
import thzcal
from lab_drivers import rig
from thzcal import BenchFault
from thzcal._acquire.recheck import least_miss
from truth import write_bench
from undrawn import without_report

METHODS = ("single", "coded", "rev", "power")


@pytest.fixture(autouse=True)
def _undrawn():
    with without_report():
        yield


def bench_for(folder, method, repeats=1):
    lab_drivers.reset(elements=16)
    sections = {
        "array": {"shape": "4x4"},
        "shifter": {"bits": 3, "can_switch_off": method == "single", "direction": "lead"},
        "method": {"name": method, "repeats": repeats},
        "analyzer": {"driver": "lab_drivers:Analyzer", "noise": 0.02},
        "board": {"driver": "lab_drivers:Board"},
    }
    return write_bench(folder / "b.toml", sections)


@contextmanager
def stopping_at(reading):
    def stop():
        if rig.readings == reading:
            raise KeyboardInterrupt

    rig.trouble = stop
    with pytest.raises(KeyboardInterrupt):
        yield
    rig.trouble = lambda: None


@pytest.mark.parametrize("method", METHODS)
def test_another_unit_is_refused_and_the_first_goes_on_at_a_new_gain(method, tmp_path):
    bench, run = bench_for(tmp_path, method, repeats=2), tmp_path / "out" / "run.h5"
    with stopping_at(200):
        thzcal.calibrate(bench, run.parent)
    stored, first = run.read_bytes(), rig.true
    rig.true = np.roll(first, 5, 0)
    with pytest.raises(BenchFault, match="no longer reads as it did"):
        thzcal.calibrate(bench, run.parent, resume=True)
    assert run.read_bytes() == stored

    warmed = np.exp(1j * np.random.default_rng(0).normal(0, np.radians(3), (16, 1)))
    rig.true, rig.turn = first * warmed, 0.9j
    assert thzcal.calibrate(bench, run.parent, resume=True)["verdict"] == "pass"


def test_a_dead_bench_costs_a_finished_run_neither_readings_nor_results(tmp_path):
    out = tmp_path / "out"
    thzcal.calibrate(bench_for(tmp_path, "coded"), out)
    stored = {path: path.read_bytes() for path in out.iterdir()}
    bench = bench_for(tmp_path, "coded", repeats=2)
    rig.true = 0 * rig.true
    with pytest.raises(BenchFault, match="no longer reads as it did"):
        thzcal.calibrate(bench, out, resume=True)
    assert {path: path.read_bytes() for path in out.iterdir()} == stored


def test_a_bench_that_dies_just_after_the_recheck_costs_no_earlier_reading(tmp_path):
    out = tmp_path / "out"
    before = thzcal.calibrate(bench_for(tmp_path, "coded"), out)["readings"]
    bench = bench_for(tmp_path, "coded", repeats=2)
    rig.trouble = lambda: [1e-3] if rig.readings > 16 else None
    with pytest.raises(BenchFault, match="reference reading has changed"):
        thzcal.calibrate(bench, out, resume=True)
    assert len(thzcal.open_run(out / "run.h5").readings.values) == before


def test_whole_beams_that_were_broken_off_are_all_read_again(tmp_path):
    whole = thzcal.calibrate(bench_for(tmp_path, "coded"), tmp_path / "whole")["readings"]
    bench, out = bench_for(tmp_path, "coded"), tmp_path / "out"
    with stopping_at(whole - 3):
        thzcal.calibrate(bench, out)
    result = thzcal.calibrate(bench, out, resume=True)
    assert result["verified"]
    assert result["readings"] >= whole - 4 + 2 * 14


def test_the_fit_ignores_gain_background_and_a_few_wild_readings():
    old = np.random.default_rng(0).standard_normal(32).view(complex)
    new = 0.5j * old + 3
    new[:4] *= -1
    assert least_miss(old, new) < 1e-20
    assert least_miss(old, old[::-1]) > 0.3
    assert least_miss(old, np.ones(16)) > 0.3
