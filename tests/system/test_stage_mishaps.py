"""Calibrations through the emulators of both stages, which go wrong on the way to a view."""

import os
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import pytest

import thzcal
from rig import cut, wait_until
from stage_rig import STAGES, once_past
from thzcal import BenchFault
from thzcal._acquire.drivers import description
from thzcal._bench.bench import load_bench
from thzcal_drivers._emulators.bench import EmulatedBench
from truth import write_bench
from undrawn import without_report

each_stage = pytest.mark.parametrize("name", STAGES)
LINE = {
    "array": {"shape": "1x4"},
    "shifter": {"bits": 3, "can_switch_off": True},
    "tolerance": {"beams": [[15, 0], [40, 0]], "max_loss": "25%"},
}


@contextmanager
def emulated(path, name):
    sections = {
        "analyzer": {"driver": "keysight-pna"},
        "board": {"driver": "line", "settle": "0ms"},
        "positioner": {"driver": name, "timeout": "1s", "settle": "0ms"},
    }
    served = EmulatedBench(description(load_bench(write_bench(path, LINE, sections))), **sections)
    stage = served.positioner
    stage.device, stage.motor = stage.devices[0], stage.gimbal.motors[0]
    stage.rewrite = lambda *more: write_bench(path, LINE, served.sections, *more)
    try:
        stage.rewrite()
        with without_report():
            yield stage
    finally:
        served.close()


def assert_sound(result):
    assert (result["verdict"], result["seen"], result["verified"]) == ("pass", True, True)
    assert result["views"]["wiring"] == "right"


def stall(stage):
    stage.motor.jammed = True


def alarm(stage):
    if hasattr(stage.device, "alarm"):
        stage.device.alarm(1)
    else:
        stage.device.fault("Motor over-current")


@each_stage
@pytest.mark.parametrize("mishap", [stall, alarm])
def test_a_lost_position_keeps_the_readings_and_homing_resumes(name, mishap, tmp_path):
    bench, out = tmp_path / "bench.toml", tmp_path / "out"
    with emulated(bench, name) as stage:
        once_past(stage, 16, lambda reply: mishap(stage) or reply())
        with pytest.raises(BenchFault, match="lost its position"):
            thzcal.calibrate(bench, out)
        stage.motor.jammed = False
        if name == "grbl":
            stage.device.settings[22] = 1
        result = thzcal.calibrate(stage.rewrite({"positioner": {"home": True}}), out, resume=True)
    assert_sound(result)
    assert result["measurement"]["retaken"] == 0


@each_stage
def test_a_dropped_link_is_taken_up(name, tmp_path):
    with emulated(tmp_path / "bench.toml", name) as stage:
        once_past(stage, 16, cut)
        result = thzcal.calibrate(tmp_path / "bench.toml", tmp_path / "out")
    assert_sound(result)
    assert any("positioner failed" in warning for warning in result["warnings"])


@each_stage
def test_a_kill_in_mid_move_is_resumed(name, tmp_path):
    bench, out = tmp_path / "bench.toml", tmp_path / "out"
    with emulated(bench, name) as stage:
        command = [sys.executable, "-m", "thzcal", "calibrate", bench, "--out", out]
        with subprocess.Popen(command, env=os.environ, stderr=subprocess.DEVNULL) as job:
            once_past(stage, 16, lambda reply: job.kill() or reply())
            wait_until(lambda: job.poll() is not None)
        assert not (out / "result.json").exists()
        assert_sound(thzcal.calibrate(bench, out, resume=True))


def test_the_line_mends_a_built_in_boards_channels(tmp_path):
    bench = tmp_path / "bench.toml"
    with emulated(bench, "grbl") as stage:
        stage.rewrite({"board": {"channels": [1, 2, 0, 3]}})
        result = thzcal.calibrate(bench, tmp_path / "wrong")
        assert (result["verdict"], result["wiring"]) == ("fail", [2, 0, 1, 3])
        mend = result["views"]["mend"]
        stage.rewrite({mend["section"]: tomllib.loads(mend["line"])})
        assert mend == {"section": "board", "line": "channels = [0, 1, 2, 3]"}
        assert_sound(thzcal.calibrate(bench, tmp_path / "mended"))
