"""No work is lost, and no record says what is not so."""

import ctypes
import json
import logging
import shutil
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import thzcal
from helpers import ROOT, beams_in, result_in
from thzcal._acquire.instruments import Instruments
from thzcal._acquire.logged_warnings import logged_warnings
from thzcal._acquire.opening import recording
from thzcal._base.limits import LIMITS
from thzcal._bench.bench import load_bench
from thzcal._jobs.live import take_readings
from thzcal._store.run_file import read_run
from truth import SINGLE, Truth, write_bench

TINY = {"array": {"shape": "2x2"}, "shifter": {"bits": 3}, "tolerance": {"max_loss": "30%"}}
WARM = {"unit": {"operator": "Ann", "temperature": "23C"}}


@pytest.fixture(scope="module")
def _calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    thzcal.calibrate(write_bench(folder / "b.toml", TINY, SINGLE, WARM), folder / "cal")
    return folder


@pytest.fixture
def tiny(_calibrated, tmp_path, cli):
    """b.toml and its results in cal/, in the folder where `cli` runs."""
    shutil.copytree(_calibrated, tmp_path, dirs_exist_ok=True)


def take(bench, path):
    """As `calibrate --resume`, less the analysis."""
    loaded = load_bench(Path(bench))
    with recording(loaded, Path(path), True, None) as recorder:
        take_readings(recorder, loaded)
    return read_run(Path(path))


def edit(path, *pairs):
    text = Path(path).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    Path(path).write_text(text)


def test_swapped_angles_fail_and_the_new_tables_say_so(tiny, cli):
    edit("cal/beams.csv", ("\n30,0,", "\nX"), ("\n40,250,", "\n30,0,"), ("\nX", "\n40,250,"))
    before = {path: path.read_bytes() for path in Path("cal").iterdir()}
    assert cli("accept b.toml --table cal --out o").status == 1
    result = result_in("o")
    true_pct = Truth("b.toml").worst_loss_pct(*beams_in("cal"))
    assert result["after"]["loss_pct"] == pytest.approx(true_pct, abs=3)
    assert any("has been changed" in warning for warning in result["warnings"])
    assert {path: path.read_bytes() for path in Path("cal").iterdir()} == before

    origin = json.loads(Path("o/tables.json").read_text())["origin"]
    assert (origin["verdict"], origin["verdict_when_made"]) == ("fail", "pass")
    assert origin["run_sha256"] == result_in("cal")["record"]["run_sha256"]
    assert '#define THZCAL_VERDICT "fail"' in Path("o/tables.h").read_text()
    steered = cli("steer b.toml --table o 0,0")
    assert steered.status == 0
    assert "'fail'" in steered.err
    assert "SIMULATED" in steered.err
    assert "did not pass" not in cli("steer b.toml --table cal/tables.json 0,0").err


def test_a_changed_angle_is_judged_and_every_warning_recorded_in_silence(tiny, caplog):
    edit("cal/beams.csv", ("\n30,0,", "\n30,180,"))
    edit("cal/table.csv", ("\n0,", "\n1,"))
    listed = {"tolerance": {"beams": [[0, 0], [30, 0]]}, "unit": {"temperature": "85C"}}
    caplog.set_level(logging.CRITICAL, "thzcal")
    caplog.handler.setLevel(logging.NOTSET)
    result = thzcal.accept(write_bench("b.toml", TINY, SINGLE, listed), "cal", "o")
    loss_pct = {(b["theta_deg"], b["phi_deg"]): b["loss_pct"] for b in result["beams"]}
    assert result["verdict"] == "fail"
    assert loss_pct[30, 180] > 80 > 30 > loss_pct[30, 0]
    report = Path("o/report.html").read_text(encoding="utf-8")
    for words in ("does not hold: (30,0)", "temperature of 23C", "table.csv has been changed"):
        assert any(words in warning for warning in result["warnings"])
        assert words in report
    assert not caplog.messages
    assert logging.getLogger("thzcal").level == logging.CRITICAL


def test_sorted_rows_are_no_edit(tiny, caplog):
    header, *rows = Path("cal/beams.csv").read_text().splitlines()
    Path("cal/beams.csv").write_text("\r\n".join([header, *reversed(rows)]))
    thzcal.load_tables("cal")
    assert not any("changed" in message for message in caplog.messages)


@pytest.mark.parametrize("name", ["beams.csv", "tables.json"])
@pytest.mark.parametrize("code", [99, -1, 2.5, None])
def test_what_is_no_code_is_refused_wherever_tables_are_read(tiny, cli, name, code):
    path = Path("cal", name)
    if name == "beams.csv":
        path.write_text(f"{path.read_text().rpartition(',')[0]},{code or ''}\n")
    else:
        saved = json.loads(path.read_text())
        saved["beams"][-1]["settings"][3] = code
        path.write_text(json.dumps(saved))
    with pytest.raises(thzcal.InputError, match=f"{name}.*element 3 the setting {code or 'none'}"):
        thzcal.load_tables("cal")
    assert cli("accept b.toml --table cal --out o").refused(name, "nothing was sent")
    assert cli("steer b.toml --table cal 0,0").refused(name, "nothing was sent")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\n30,0,", "\n130,0,", "within 90"),
        ("\n30,0,", "\n0,45,", "same direction"),
        ("\n30,0,1,0,1,", "\n30,0,1,1,0,", "element 1 is in row 0"),
        ("\n30,0,3,", "\n30,0,4,", "each of the 4"),
    ],
)
def test_beams_that_cannot_be_meant(tiny, old, new, words):
    edit("cal/beams.csv", (old, new))
    with pytest.raises(thzcal.InputError, match=words):
        thzcal.load_tables("cal")


def test_volts_that_a_csv_rounds_are_read_back(tmp_path, caplog):
    rows = [f"{n},{k / 3!r},{40 * k + 50 * n}" for n in range(4) for k in range(1, 6)]
    (tmp_path / "m.csv").write_text("\n".join(["element,setting,phase_deg", *rows]))
    thzcal.import_run(tmp_path / "m.csv", tmp_path / "run.h5", array="2x2", frequency="300GHz")
    thzcal.replay(tmp_path, tmp_path)
    directions, settings = beams_in(tmp_path)
    assert settings.min() == pytest.approx(1 / 3, abs=1e-6)
    caplog.clear()
    assert thzcal.load_tables(tmp_path).settings(*directions[1]) == pytest.approx(settings[1])
    assert not any("changed" in message for message in caplog.messages)
    edit(tmp_path / "beams.csv", ("\n30,0,", "\n31,0,"))
    assert thzcal.load_tables(tmp_path).settings(31, 0) == pytest.approx(settings[1])


def test_bits_written_as_a_real_number(tiny):
    edit("cal/tables.json", ('"bits": 3', '"bits": 3.0'))
    assert thzcal.steer("b.toml", "cal", (30, 0))["settings"] == beams_in("cal")[1][1].tolist()


def test_no_stale_verdict_lies_beside_a_new_run(tiny, cli):
    shutil.copytree("cal", "again")
    shutil.copy("cal/responses.csv", "r.csv")
    write_bench("other.toml", TINY, {"unit": {"serial": "B"}})
    assert cli("measure other.toml -o cal/run.h5 --overwrite").status == 0
    assert cli("import r.csv --bench other.toml -o again/run.h5 --overwrite").status == 0
    for folder in ("cal", "again"):
        assert [path.name for path in Path(folder).iterdir()] == ["run.h5"]


def test_a_replay_keeps_the_measurements_that_it_came_from(tiny, cli):
    measured = Path(shutil.copy("cal/responses.csv", "table.csv")).read_bytes()
    assert cli("import table.csv --bench b.toml -o m.h5").status == 0
    assert "Kept in kept" in cli("replay m.h5 -o .").err
    assert [path.read_bytes() for path in Path("kept").glob("*/*")] == [measured]


def test_resuming_only_adds_to_the_history(tiny):
    whole, text = Path("cal/run.h5").read_bytes(), Path("b.toml").read_text()
    (first,) = take("b.toml", "cal/run.h5").history
    assert Path("cal/run.h5").read_bytes() == whole
    assert Path("cal/result.json").exists()
    assert (first.event, first.unit["operator"]) == ("started", "Ann")

    other = {"unit": {"operator": "Bob", "temperature": "85C"}, "array": {"element": "cos^2"}}
    second = take(write_bench("b.toml", TINY, SINGLE, other), "cal/run.h5")
    assert not Path("cal/result.json").exists()
    assert second.history[0] == first
    assert second.history[1].earlier_bench == text
    changes = second.history[1].changes
    assert changes.keys() == {"unit.operator", "unit.temperature", "array.element"}
    assert changes["unit.temperature"] == ["23C", "85C"]

    third = take(write_bench("b.toml", TINY, SINGLE, WARM), "cal/run.h5")
    assert third.history[:2] == second.history
    assert third.history[2].readings_before == second.readings
    assert any('"Bob"' in warning for warning in thzcal.replay("cal")["warnings"])


def test_a_released_run_gains_a_history_and_keeps_its_antenna(tmp_path):
    old = read_run(ROOT / "tests/format_1/unfinished.h5")
    path = shutil.copy(ROOT / "tests/format_1/unfinished.h5", tmp_path)
    run = take(ROOT / "tests/format_1/bench.toml", path)
    assert [(s.event, s.changes) for s in run.history] == [("started", {}), ("resumed", {})]
    assert run.history[0].time == old.record.started
    assert run.record.conditions.items() >= old.record.conditions.items()
    assert np.array_equal(run.log.values[: old.readings], old.log.values)
    assert run.setup.as_dict()["array"]["element"] == {"kind": "isotropic"}


def test_more_repeats_give_new_beams(tmp_path):
    noisy, losses_pct = {"array": {"shape": "4x4"}, "shifter": {"bits": 3}}, []
    for repeats in (1, 16):
        more = {"method": {"repeats": repeats}}
        bench = write_bench(tmp_path / "b.toml", noisy, SINGLE, more, snr="8dB")
        stages = take(bench, tmp_path / "run.h5").stages
        codebook = [stage for stage in stages if stage.purpose == "verification"][-1].codebook
        losses_pct.append(Truth(bench).worst_loss_pct(codebook.directions_deg, codebook.settings))
    assert losses_pct[1] < 0.6 * losses_pct[0]
    result = thzcal.replay(tmp_path / "run.h5")
    assert result["verified"]
    assert (
        abs(result["after"]["loss_pct"] - losses_pct[1]) < result["after"]["loss_uncertainty_pct"]
    )


def test_replay_with_another_antenna_or_an_array_of_beams(tiny, cli):
    own = result_in("cal")
    assert thzcal.replay("cal", element="isotropic") == own
    other = thzcal.replay("cal", element="cos^2", beams=np.array([[0.0, 0.0], [30, 0]]))
    assert len(other["beams"]) == 2
    assert other["beams"][0]["directivity_dbi"] > own["beams"][0]["directivity_dbi"] + 3
    assert cli("replay cal -o o --element unknown --patterns p.csv").refused("not both")


@pytest.mark.parametrize("job", ["check b.toml", "measure b.toml -o r.h5", "calibrate b.toml -o o"])
@pytest.mark.parametrize(
    "huge",
    [
        {
            "sweep": {"start": "1GHz", "stop": "400GHz", "points": 200_001},
            "method": {"repeats": 50},
        },
        {"array": {"shape": "256x256"}},
    ],
    ids=["values", "bytes"],
)
def test_a_run_too_large_to_read_is_refused_before_the_first_reading(cli, monkeypatch, job, huge):
    monkeypatch.setattr(Instruments, "connected", lambda _: pytest.fail("it began to measure"))
    write_bench("b.toml", TINY, huge)
    assert cli(job).refused("past the limit", "sweep.points")


def test_a_stage_that_would_not_fit_leaves_the_run_readable(tiny, monkeypatch):
    before = read_run(Path("cal/run.h5")).readings
    monkeypatch.setitem(LIMITS, "values", before + 10)
    with pytest.raises(thzcal.InputError, match="past the limit"):
        take(write_bench("b.toml", TINY, SINGLE, WARM, {"method": {"repeats": 2}}), "cal/run.h5")
    assert thzcal.replay("cal") == result_in("cal")


def test_warnings_from_closing_and_from_before_a_fault_are_kept(tmp_path, monkeypatch):
    bench, close = write_bench(tmp_path / "b.toml", TINY), Instruments._close

    def noisy_close(self):
        logging.getLogger("thzcal.lab").warning("Closed after %d readings.", self._readings)
        close(self)

    def stop(stage, done, _):
        if stage == "calibration" and done == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(Instruments, "_close", noisy_close)
    with pytest.raises(KeyboardInterrupt):
        thzcal.measure(bench, tmp_path / "run.h5", progress=stop)
    warnings = take(bench, tmp_path / "run.h5").record.warnings
    assert sum(warning.startswith("Closed after") for warning in warnings) == 2


def test_two_jobs_at_once_keep_their_warnings_apart():
    def other_job():
        with logged_warnings(theirs):
            logging.getLogger("thzcal").warning("theirs")

    theirs = []
    with logged_warnings() as ours:
        thread = threading.Thread(target=other_job)
        thread.start()
        thread.join()
        logging.getLogger("thzcal").warning("ours")
    assert (ours, theirs) == (["ours"], ["theirs"])


def test_what_a_driver_prints_does_not_spoil_json(tiny, cli, monkeypatch):
    read = Instruments.read
    monkeypatch.setattr(Instruments, "read", lambda *a: print("chatter") or read(*a))
    ended = cli("check b.toml --json")
    assert "warnings" in ended.json
    assert "chatter" in ended.err


def test_closing_a_windows_console_reaches_the_safe_state(tmp_path, monkeypatch):
    """With a mock of kernel32; it has not met Windows."""
    handlers, events, close = [], [], Instruments._close

    def register(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    def windows(handler):
        assert not handler(0)  # Ctrl-C is left to Python
        handler(2)
        events.append("process ended")

    def click(*_):
        if not threads:
            threads.append(threading.Thread(target=windows, args=handlers))
            threads[0].start()
            for _ in range(500):
                time.sleep(0.01)

    threads, kernel32 = [], SimpleNamespace(SetConsoleCtrlHandler=register)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(Instruments, "_close", lambda self: (close(self), events.append("safe")))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            thzcal.measure(
                write_bench(tmp_path / "b.toml", TINY), tmp_path / "r.h5", progress=click
            )
    finally:
        signal.signal(signal.SIGINT, before)
    threads[0].join()
    assert (events, handlers) == (["safe", "process ended"], [])
