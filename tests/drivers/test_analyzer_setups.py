"""Analyzers as a lab may have left them, and the links that reach them."""

import json
import socket
from pathlib import Path

import pytest
import pyvisa
from test_driver_contract import CLEAN, SWEEP_HZ, driver, state_of, true_reading

from rig import ANALYZERS, emulated, talk
from thzcal_drivers._visa import Link

HISLIP = {"analyzer": {"resource": "TCPIP0::127.0.0.1::hislip0::INSTR"}}
NAMED = ["keysight-pna", "rohde-schwarz"]


def reads_fresh(served, analyzer):
    served.truth.enabled[:] = True
    served.truth.settings[::2] = (served.truth.settings[::2] + 3) % 8
    return analyzer.measure() == pytest.approx(true_reading(served, SWEEP_HZ), rel=1e-5)


@pytest.mark.parametrize("name", NAMED)
def test_the_users_traces_are_not_trusted_or_touched(name, tmp_path):
    with emulated(tmp_path / "b.toml", name, **CLEAN) as served:
        vna = served.analyzer
        vna.traces, vna.selected = {"first": "S21", "second": "S21"}, "second"
        vna.computed_from, vna.titles = {"first": "S11"}, {"second": "Gain, cold"}
        with driver(served, "analyzer") as analyzer:
            for _ in range(2):
                analyzer.configure(SWEEP_HZ)
                assert reads_fresh(served, analyzer)
                analyzer.reconnect()
        assert (list(vna.traces), vna.selected) == (["first", "second"], "second")


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("left", [{}, {"Trc1": "S11"}, {"thzcal_1_S21": "S11"}])
def test_no_selection_or_a_trace_left_by_a_killed_run(name, left, tmp_path):
    with emulated(tmp_path / "b.toml", name, **CLEAN) as served:
        vna = served.analyzer
        vna.traces, vna.selected = dict(left), "thzcal_1_S21" if "thzcal_1_S21" in left else ""
        with driver(served, "analyzer") as analyzer:
            for _ in range(2):
                analyzer.configure(SWEEP_HZ)
                assert reads_fresh(served, analyzer)
        assert set(vna.traces) == set(left) - {"thzcal_1_S21"}
        assert vna.running_freely
        assert not vna.errors


def test_a_title_in_another_script_is_told_from_a_garbled_list(tmp_path):
    with emulated(tmp_path / "b.toml") as served:
        vna = served.analyzer
        found, vna.titles = list(vna.traces), {"CH1_S11_2": "25 °C"}
        with driver(served, "analyzer") as analyzer:
            analyzer.configure(SWEEP_HZ)
            replies = ['"\xff,S21"']
            vna.on(
                "CALCulate#:PARameter:CATalog:EXTended?",
                lambda *_: replies.pop() if replies else vna.catalogue(),
            )
        assert list(vna.traces) == found


def test_a_pna_is_not_made_to_redraw_for_each_reading(tmp_path):
    with emulated(tmp_path / "b.toml") as served, driver(served, "analyzer") as analyzer:
        analyzer.configure(SWEEP_HZ)
        before = served.analyzer.redraws
        analyzer.measure()
        assert served.analyzer.redraws == before


@pytest.mark.parametrize(
    ("name", "cure", "argument"),
    [
        ("keysight-pna", "SENS1:FOM:DISP:SEL", "'Primary'"),
        ("rohde-schwarz", "SENS1:SWE:AXIS:FREQ", "'Channel Base; Source'"),
    ],
)
def test_an_axis_that_shows_the_receivers_names_its_cure(name, cure, argument, tmp_path, caplog):
    with emulated(tmp_path / "b.toml", name) as served:
        served.analyzer.shown.value = "Receivers" if "FOM" in cure else "Port 2; Receiver"
        with driver(served, "analyzer") as analyzer:
            served.analyzer.receiver_offset_hz = 7.6e6
            analyzer.configure(SWEEP_HZ)
            assert cure in caplog.text
            served.analyzer.receiver_offset_hz = -279e6
            with pytest.raises(ValueError, match=cure):
                analyzer.configure(SWEEP_HZ)
        talk(served.sections["analyzer"]["resource"], f"{cure} {argument}")
        with driver(served, "analyzer") as analyzer:
            assert analyzer.configure(SWEEP_HZ) == pytest.approx(SWEEP_HZ, rel=1e-11)


@pytest.mark.parametrize(
    ("label", "words"), [("Cal int", None), ("CAL OFF", "went off"), ("Ca?", "questionable")]
)
def test_a_correction_that_is_switched_on_but_does_not_apply(label, words, tmp_path, caplog):
    with (
        emulated(tmp_path / "b.toml", "rohde-schwarz") as served,
        driver(served, "analyzer") as analyzer,
    ):
        served.analyzer.correction_label = label
        analyzer.configure(SWEEP_HZ)
    assert words in caplog.text if words else not caplog.records


@pytest.mark.parametrize("name", ["copper-mountain", "anritsu"])
def test_connecting_again_adds_no_more_traces(name, tmp_path):
    with emulated(tmp_path / "b.toml", name, **CLEAN) as served:
        if name == "anritsu":  # how it spells a ratio is not published, so nothing may rest on it
            served.analyzer.on("CALCulate#:PARameter#:DEFine?", lambda *_: "USR")
        with driver(served, "analyzer", parameter="b2/a1") as analyzer:
            for _ in range(3):
                analyzer.configure(SWEEP_HZ)
                assert len(served.analyzer.traces) == (2 if name == "anritsu" else 3)
                assert reads_fresh(served, analyzer)
                analyzer.reconnect()
        assert len(served.analyzer.traces) == 1


def test_a_copper_mountains_receivers_are_told_apart_by_source_port(tmp_path):
    with emulated(tmp_path / "b.toml", "copper-mountain") as served:
        vna = served.analyzer
        vna.feed(b"CALC1:PAR:COUN 2\nCALC1:PAR1:DEF B\nCALC1:PAR1:SPOR 2\nCALC1:PAR2:DEF R1\n")
        with driver(served, "analyzer", parameter="b2/a1") as analyzer:
            analyzer.configure(SWEEP_HZ)
            held = [vna.feed(b"CALC1:PAR%d:DEF?\n" % n) for n in range(1, len(vna.traces) + 1)]
        assert held == [b"B(2)\n", b"R1(1)\n", b"B(1)\n"]


@pytest.mark.parametrize("scope", ["ACT", "ALL"])
def test_a_copper_mountain_with_another_channel_active(scope, tmp_path):
    with emulated(tmp_path / "b.toml", "copper-mountain", **CLEAN) as served:
        vna = served.analyzer
        vna.scope.value, vna.active_channel.value = scope, 2
        found = state_of(vna)
        with driver(served, "analyzer") as analyzer:
            analyzer.configure(SWEEP_HZ)
            assert reads_fresh(served, analyzer)
            vna.active_channel.value = 3  # someone touches the screen
            assert reads_fresh(served, analyzer)
            analyzer.configure(SWEEP_HZ)
        assert state_of(vna) == found


@pytest.mark.parametrize("name", ANALYZERS)
def test_hislip_carries_binary_and_frees_a_blocked_analyzer(name, tmp_path, capsys):
    with emulated(tmp_path / "b.toml", name, "line", HISLIP, **CLEAN) as served:
        found, served.analyzer.blocked = state_of(served.analyzer), True
        with driver(served, "analyzer", timeout="1s") as analyzer:
            analyzer.configure(SWEEP_HZ)
            assert served.analyzer.width == 8
            assert reads_fresh(served, analyzer)
        assert state_of(served.analyzer) == found
    assert capsys.readouterr().out == ""


def test_what_visa_prints_stays_out_of_the_json(cli, monkeypatch):
    clear = pyvisa.resources.Resource.clear  # not every version of pyvisa-py prints by itself
    monkeypatch.setattr("pyvisa.resources.Resource.clear", lambda it: (print("chatter"), clear(it)))
    with emulated("b.toml", "keysight-pna", "line", HISLIP):
        ended = cli("check b.toml --json --debug traffic.log")
    assert ended.status == 0
    assert json.loads(ended.out)
    assert "chatter" in Path("traffic.log").read_text(encoding="utf-8")


def test_a_socket_gets_no_device_clear(tmp_path, monkeypatch):
    cleared = []
    monkeypatch.setattr("pyvisa.resources.Resource.clear", cleared.append)
    with emulated(tmp_path / "b.toml") as served:
        Link(served.sections["analyzer"]["resource"], "@py", 1, "analyzer.resource").close()
    assert not cleared


@pytest.mark.parametrize(
    ("role", "key", "address"),
    [
        ("analyzer", "resource", "TCPIP0::127.0.0.1::{}::SOCKET"),
        ("analyzer", "resource", "TCPIP0::127.0.0.1::hislip0,{}::INSTR"),
        ("analyzer", "resource", "TCPIP0::127.0.0.1,{}::inst0::INSTR"),
        ("board", "port", "socket://127.0.0.1:{}"),
    ],
)
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_address_that_is_not_found_is_named(role, key, address, tmp_path):
    with emulated(tmp_path / "b.toml") as served, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # ours, and not listening
        address = address.format(deaf.getsockname()[1])
        with (
            pytest.raises(ConnectionError, match=address),
            driver(served, role, timeout="0.3s", **{key: address}),
        ):
            pass
