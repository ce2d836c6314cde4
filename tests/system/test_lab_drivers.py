import numpy as np
import pytest

import thzcal
from helpers import responses_in, result_in
from lab_drivers import reset, rig
from truth import SINGLE, phase_error_deg, write_bench

LAB = {
    "array": {"shape": "4x4"},
    "shifter": {"bits": 3},
    "tolerance": {"max_loss": "15%"},
    "analyzer": {"driver": "lab_drivers:Analyzer", "noise": 0.002},
    "board": {"driver": "lab_drivers:Board", "name": "mine"},
}


@pytest.fixture(autouse=True)
def _rig(cli, monkeypatch):
    monkeypatch.setattr("thzcal._acquire.instruments._PAUSES_S", (0, 0, 0))
    reset(16)
    write_bench("b.toml", LAB, SINGLE)


def error_deg():
    return phase_error_deg(np.array(list(responses_in("o").values())).reshape(16, 8), rig.true)


def all_closed():
    opened = sorted(event[5:] for event in rig.events if event.startswith("open"))
    return opened == sorted(event[6:] for event in rig.events if event.startswith("close")) != []


def test_one_element_at_a_time_over_a_background(cli):
    assert cli("calibrate b.toml --out o").status == 0
    assert not result_in("o")["simulated"]
    readings = thzcal.open_run("o").readings
    assert readings.enabled[readings.stage != "beams"].sum(1).max() == 1
    assert error_deg() < 0.4
    assert rig.events == ["open analyzer", "open mine", "close mine", "close analyzer"]


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt, 130), (OSError, 3), (ZeroDivisionError, 3)]
)
def test_instruments_are_closed_on_every_way_out(cli, failure, status):
    def trouble():
        if rig.readings > 70:
            raise failure

    rig.trouble = trouble
    assert cli("calibrate b.toml --out o").refused("--resume", status=status)
    assert all_closed()
    assert cli("replay o/run.h5 --out p").refused("70 readings", "--resume")
    rig.trouble, rig.turn = lambda: None, np.exp(2.5j)
    assert cli("calibrate b.toml --out o --resume").status == 0
    assert error_deg() < 0.4


@pytest.mark.parametrize("reading", [[np.nan], [9.91e37], [1, 2], "junk"])
def test_a_garbled_reading_is_taken_again(cli, reading):
    rig.trouble = lambda: reading if rig.readings == 60 else None
    assert "connecting again" in cli("calibrate b.toml --out o").err
    assert error_deg() < 0.4
    assert all_closed()


@pytest.mark.parametrize("method", ["single", "coded"])
def test_a_phase_jump_without_warning_is_bridged(cli, method):
    write_bench("b.toml", LAB, SINGLE, {"method": {"name": method}})
    rig.trouble = lambda: setattr(rig, "turn", np.exp(2j)) if rig.readings == 77 else None
    assert cli("calibrate b.toml --out o").status == 0
    assert error_deg() < (0.4 if method == "single" else 0.8)


def test_keys_that_the_driver_does_not_take(cli):
    write_bench("b.toml", LAB, {"board": {"colour": "red"}})
    assert cli("check b.toml").refused("colour")
    write_bench("b.toml", LAB, {"board": {"driver": "lab_drivers:Analyzer"}})
    assert cli("check b.toml").refused("apply")
    assert not rig.events


def test_a_changed_bench_is_not_resumed(cli):
    assert cli("measure b.toml -o r.h5").status == 0
    for change, word in (
        ({"unit": {"serial": "B"}}, "serial"),
        ({"shifter": {"bits": 2}}, "[shifter]"),
        ({"probe": {"distance": "1m"}}, "[probe]"),
    ):
        write_bench("c.toml", LAB, SINGLE, change)
        assert cli("measure c.toml -o r.h5 --resume").refused("no longer matches", word)
    write_bench("c.toml", LAB, SINGLE, {"unit": {"operator": "night shift"}})
    readings = rig.readings
    assert cli("measure c.toml -o r.h5 --resume").status == 0
    assert rig.readings == readings


@pytest.mark.parametrize("method", ["single", "coded"])
@pytest.mark.parametrize("frozen", [False, True])
def test_a_bench_that_dies_midway_does_not_fail_the_unit(cli, method, frozen):
    write_bench("b.toml", LAB, SINGLE, {"method": {"name": method, "repeats": 2}})
    held = []

    def trouble():
        if rig.readings < 170:
            return None
        held.append(rig.field * frozen)
        return [held[0] + 0.002 * rig.rng.standard_normal()]

    rig.trouble = trouble
    for _ in range(2):
        assert cli("calibrate b.toml --out o --resume").refused("Check the array", status=3)
    rig.trouble = lambda: None
    assert cli("calibrate b.toml --out o --resume").status == 0
    assert error_deg() < (0.4 if method == "single" else 0.8)


def test_a_rewired_board_gets_what_the_tables_and_steer_say(tmp_path, monkeypatch):
    reset()
    wiring, sent = [1, 2, 0, 3, 5, 4], []
    sections = {
        "array": {"shape": "1x6", "wiring": wiring},
        "shifter": {"bits": 3},
        "analyzer": {"driver": "lab_drivers:Analyzer", "noise": 0.01},
        "board": {"driver": "lab_drivers:Board"},
    }
    bench, out = write_bench(tmp_path / "b.toml", sections), tmp_path / "out"
    thzcal.calibrate(bench, out)
    monkeypatch.setattr("lab_drivers.Board.apply", lambda _, codes, on: sent.append(list(codes)))
    assert [thzcal.steer(bench, out, (30, 0))["settings"]] == sent
    assert [list(thzcal.load_tables(out).settings(30, 0))] == sent
    header = (out / "tables.h").read_text()
    assert "thzcal_channel_of[THZCAL_ELEMENTS] = {\n    1, 2, 0, 3, 5, 4\n}" in header
