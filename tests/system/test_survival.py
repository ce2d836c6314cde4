"""Whatever goes wrong, and whenever, a run ends right or resumes right."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import rig
import thzcal
from helpers import SMALL
from thzcal._acquire.opening import recording
from thzcal._bench.bench import load_bench
from thzcal._jobs.live import take_readings
from thzcal._pipeline.analysing import analyse
from thzcal._store.run_file import read_run
from truth import CODED, SINGLE, Trial, Truth, write_bench

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
EXACT = {
    "snr": "55dB",
    "state": "0deg",
    "state_gain": "0dB",
    "leakage": "-70dB",
    "drift": "50deg",
    "range_spread": "0%",
}


def take(bench, run, progress=None):
    loaded = load_bench(bench)
    with recording(loaded, run, True, progress) as recorder:
        take_readings(recorder, loaded)


def ended_right(bench, path):
    run = read_run(path)
    trial = Trial(Truth(bench), analyse(run, run.setup))
    assert trial.error_deg() < 0.6
    assert trial.result["verified"]
    assert trial.result["after"]["loss_pct"] == pytest.approx(trial.true_loss_pct, abs=0.5)
    return True


@pytest.mark.parametrize("seed", range(50))
def test_a_fault_in_a_link(seed, tmp_path):
    rng, bench = np.random.default_rng(seed), tmp_path / "b.toml"
    analyzer, board = rig.ANALYZERS[seed % 4], list(rig.BOARDS)[seed // 4 % 4]
    fault = ("reboot", "cut", "stall", "corrupt", "corrupt")[seed % 5]
    quick = {role: {"timeout": "0.4s"} for role in ("analyzer", "board")}
    with rig.emulated(
        bench, analyzer, board, quick, {"array": {"shape": "2x4"}}, **EXACT
    ) as served:
        device = served.board if fault == "reboot" or rng.random() < 0.4 else served.analyzer
        moment, struck = rng.integers(1, 200), []

        def strike(count):
            if count != moment:
                return None
            struck.append(count)
            served.truth.readings += 1000  # the phase has run on by the time all is well again
            served.truth.readings -= 1000 * (fault in ("reboot", "corrupt"))
            return served.board.reboot() if fault == "reboot" else getattr(rig, fault)

        rig.before_each_exchange(device, strike)
        take(bench, tmp_path / "run.h5")
        assert struck
        assert rig.is_safe(served)
        assert served.analyzer.running_freely
    assert ended_right(bench, tmp_path / "run.h5")


def take_until_killed(bench, run, taken):
    def count(*_):
        taken.value += 1
        time.sleep(0.0002)

    take(bench, run, count)
    time.sleep(60)


@posix
@pytest.mark.parametrize("seed", range(50))
def test_the_process_is_killed(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "run.h5"
    bench = write_bench(tmp_path / "b.toml", SMALL, (SINGLE, CODED)[seed % 2], **EXACT)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["thzcal._jobs.live", "pytest", "thzcal_drivers._sim.drivers"])
    taken, moment = context.RawValue("i", 0), rng.integers(1, 225)
    process = context.Process(target=take_until_killed, args=(bench, path, taken))
    process.start()
    try:
        rig.wait_until(lambda: taken.value >= moment)
        time.sleep(rng.uniform(0, 0.02))
    finally:
        process.kill()
        process.join()
    with h5py.File(path) as file:
        assert file["readings/count"][()] >= taken.value - 64
    take(bench, path)
    assert ended_right(bench, path)


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_reaches_the_safe_state_and_a_second_writer_is_refused(number, cli):
    with rig.emulated(
        "b.toml", "keysight-pna", "qontrol", {"board": {"settle": "20ms"}}, **EXACT
    ) as served:
        command = [sys.executable, "-m", "thzcal", "calibrate", "b.toml", "--out", "o"]
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                rig.wait_until(lambda: served.analyzer.sweeps > 40)
                assert cli("calibrate b.toml --out o --resume").refused("another process")
            finally:
                process.send_signal(number)
            assert "--resume" in process.stderr.read()
        assert process.returncode == 130
        assert rig.is_safe(served)
        assert served.analyzer.running_freely
        assert cli("calibrate b.toml --out o --resume").status == 0
    assert ended_right("b.toml", Path("o/run.h5"))


def test_an_unplugged_board(cli):
    with rig.emulated(
        "b.toml", "anritsu", "qdac2", {"board": {"timeout": "0.3s"}}, **EXACT
    ) as served:
        plugged = []
        rig.before_each_exchange(
            served.board, lambda count: rig.cut if count > 900 and not plugged else None
        )
        assert cli("calibrate b.toml --out o").refused(
            "board", "safe state was NOT reached", "--resume", status=3
        )
        assert not Path("o/result.json").exists()
        plugged.append(True)
        assert cli("calibrate b.toml --out o --resume").status == 0
    assert ended_right("b.toml", Path("o/run.h5"))


@posix
@pytest.mark.parametrize("room", [20_000, 150_000, 260_000])
def test_a_full_disk(room, tmp_path):
    import resource

    bench = write_bench(tmp_path / "b.toml", **EXACT)
    ran = subprocess.run(
        [sys.executable, "-B", "-m", "thzcal", "calibrate", bench, "--out", tmp_path / "o"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 3, ran.stderr
    assert "cannot be written" in ran.stderr
    assert {path.name for path in (tmp_path / "o").iterdir()} <= {"run.h5"}
    assert thzcal.calibrate(bench, tmp_path / "o", resume=True)["verdict"] == "pass"
    assert ended_right(bench, tmp_path / "o/run.h5")
