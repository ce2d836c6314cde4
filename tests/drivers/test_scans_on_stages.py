"""Whole scans through both real positioner drivers and their emulators."""

import multiprocessing
import os
import time
from contextlib import contextmanager

import numpy as np
import pytest

import thzcal
from rig import cut, wait_until
from stage_rig import SECOND_AXIS, STAGES, emulated_stage, once_past
from thzcal import BenchFault
from truth import write_bench

each_stage = pytest.mark.parametrize("name", STAGES)
PAIR = {"array": {"shape": "1x2"}, "shifter": {"bits": 2}, "tolerance": {"beams": [[30, 0]]}}
EXACT = {"snr": "60dB", "static": "0deg", "state": "0deg", "background": "-60dB"}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("thzcal._report.scan_outputs.drawn", lambda *_: b"")


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    thzcal.calibrate(write_bench(folder / "b.toml", PAIR, **EXACT), folder / "t")
    return folder / "t"


@contextmanager
def bench_on(name, folder, **keys):
    with emulated_stage(folder, name, **{"timeout": "1s"} | keys) as served:
        served.write = lambda **more: write_bench(
            folder / "b.toml", PAIR, {"positioner": served.section | more}, **EXACT
        )
        yield served


def scan(bench, tables, progress=None):
    out = bench.parent / "out"
    return thzcal.scan(bench, out, table=tables, step="15deg", resume=True, progress=progress)


def ended_right(served, folder):
    rows = np.genfromtxt(folder / "out/cuts.csv", delimiter=",", names=True)
    np.testing.assert_allclose(rows["theta_deg"], np.arange(-90, 91, 15), atol=0.02)
    field = np.abs(np.cos(np.pi / 2 * (np.sin(np.radians(rows["theta_deg"])) - 0.5)))
    np.testing.assert_allclose(10 ** (rows["measured_db"] / 20), field, atol=0.06)
    return abs(served.motor.true_deg) < 0.02


@each_stage
def test_a_dropped_link_is_taken_up(name, tables, tmp_path):
    with bench_on(name, tmp_path) as served:
        once_past(served, 20, cut)
        served.motor.speed_deg_s = 1500
        assert any("connecting again" in text for text in scan(served.write(), tables)["warnings"])
        assert ended_right(served, tmp_path)


def jam(served):
    served.motor.jammed = True


def alarm(served):
    if hasattr(served.device, "alarm"):
        served.device.alarm(1)
    else:
        served.device.fault("Motor over-current")


@each_stage
@pytest.mark.parametrize("mishap", [jam, alarm])
def test_a_lost_position_stops_the_scan_until_the_stage_is_homed(name, mishap, tables, tmp_path):
    with bench_on(name, tmp_path) as served:
        once_past(served, 20, lambda reply: mishap(served) or reply())
        served.motor.speed_deg_s = 1500
        with pytest.raises(BenchFault, match="lost its position"):
            scan(served.write(), tables)
        assert not served.motor.moving
        served.motor.jammed = False
        if name == "grbl":
            served.device.settings[22] = 1
        assert scan(served.write(home=True), tables)["readings"] <= 220
        assert ended_right(served, tmp_path)


def scan_until_killed(bench, tables, taken):
    def count(_, done, total):
        taken.value = done
        time.sleep(60 * (done == 101))

    scan(bench, tables, count)


@each_stage
@pytest.mark.skipif(os.name != "posix", reason="needs a fork server")
def test_a_killed_scan_goes_on(name, tables, tmp_path):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["thzcal._jobs.scan", "pytest"])
    with bench_on(name, tmp_path) as served:
        taken = context.RawValue("i", 0)
        process = context.Process(target=scan_until_killed, args=(served.write(), tables, taken))
        process.start()
        try:
            wait_until(lambda: taken.value == 101)
        finally:
            process.kill()
            process.join()
        result = scan(served.write(), tables)
        assert result["record"]["history"][1]["readings_before"] >= 101 - 32
        assert ended_right(served, tmp_path)


@each_stage
def test_patterns_on_two_axes(name, tmp_path):
    axes = {"azimuth": {"min": "-60deg", "max": "60deg"}, "elevation": SECOND_AXIS[name]}
    with bench_on(name, tmp_path, **axes) as served:
        result = thzcal.scan(served.write(), tmp_path / "own", elements=True, step="15deg")
    assert result["patterns"]["last_theta_deg"] == 60
    rows = np.genfromtxt(tmp_path / "own/patterns.csv", delimiter=",", names=True).reshape(2, -1)
    first, second = rows["re"] + 1j * rows["im"]
    u = np.sin(np.radians(rows["theta_deg"][0])) * np.cos(np.radians(rows["phi_deg"][0]))
    np.testing.assert_allclose(second * first.conj(), np.exp(1j * np.pi * u), atol=0.02)
