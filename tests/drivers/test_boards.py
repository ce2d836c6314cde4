"""What is particular to one board."""

from pathlib import Path

import numpy as np
import pytest
from test_driver_contract import driver

import thzcal
from helpers import beams_in
from rig import VOLTS, before_each_exchange, emulated, is_safe
from thzcal_drivers._boards.adar1000 import PHASE_STATES


def test_adar1000_bytes_match_a_working_example(tmp_path):
    changes = {"shifter": {"bits": 7}, "board": {"mode": "tx"}}
    with (
        emulated(tmp_path / "b.toml", "anritsu", "adar1000", changes) as served,
        driver(served, "board") as board,
    ):
        board.apply(np.r_[16, np.zeros(11)], np.arange(12) == 0)
        sent = [frame.hex() for frame in served.board.frames]
    assert {"002036", "002135", "002802", "002f47", "003142", "202f07"} <= set(sent)
    assert sent.index("002135") < sent.index("002802")
    gate_biases = {
        f"00{register:02x}" for register in (*range(0x29, 0x2E), 0x30, *range(0x46, 0x4B))
    }
    assert "000081" not in sent
    assert not gate_biases & {frame[:4] for frame in sent}


def test_adar1000_states_are_off_nominal_as_published():
    i, q = np.array(
        [[(byte & 31) * (1 if byte & 32 else -1) for byte in pair] for pair in PHASE_STATES]
    ).T
    errors = np.angle((i + 1j * q) * np.exp(-2j * np.pi * np.arange(128) / 128), deg=True)
    assert (np.abs(errors).max(), np.sqrt(np.mean(errors**2))) == pytest.approx(
        (3.1, 1.4), abs=0.05
    )
    spot_checks = {22: (0x2F, 0x3A), 64: (0x1F, 0x20), 96: (0x01, 0x1D), 127: (0x3F, 0x01)}
    assert {state: PHASE_STATES[state] for state in spot_checks} == spot_checks


def test_a_silent_chip_is_a_bench_fault(cli):
    with emulated("b.toml", "anritsu", "adar1000") as served:
        served.board.chips.remove(1)
        assert cli("measure b.toml -o r.h5").refused("address 1", status=3)


def test_a_qontrol_trip_is_not_tried_again(cli):
    with emulated("b.toml", "anritsu", "qontrol") as served:
        before_each_exchange(
            served.board,
            lambda count: served.board.unasked.append("E02:03") if count == 300 else None,
        )
        ended = cli("measure b.toml -o r.h5")
        assert ended.refused("over-current", "--resume", status=3)
        assert "connecting again" not in ended.err
        assert is_safe(served)
        assert set(served.board.limits["vmax"]) == {12}


def test_a_qontrol_trip_that_follows_a_reply(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "qontrol") as served,
        driver(served, "board") as board,
    ):
        board.apply(np.ones(12), np.ones(12, bool))
        assert set(served.board.limits["vmax"][:12]) == {8.25}
        served.board.unasked_after.append("E01:02")
        with pytest.raises(thzcal.BenchFault, match="over-voltage"):
            board.confirm()


@pytest.mark.parametrize(
    ("name", "stuck", "refusal"),
    [("qontrol", (b"V1=", b"VVEC0="), b"E13:01\n"), ("line", b"SET 1 ", b"ERR\n")],
)
def test_one_refusing_channel_does_not_keep_the_others_live(name, stuck, refusal, tmp_path):
    changes = (
        VOLTS,
        {
            "shifter": {"can_switch_off": False},
            "board": {"stop": ["HV OFF"]} if name == "line" else {},
        },
    )
    with emulated(tmp_path / "b.toml", "anritsu", name, *changes) as served:
        sent, feed = [], served.board.feed
        with pytest.raises(ValueError, match=r"E13|refused"), driver(served, "board") as board:
            board.apply(np.full(12, 6), np.ones(12, bool))
            served.board.feed = lambda data: (
                sent.append(data) or (refusal if data.startswith(stuck) else feed(data))
            )
        assert np.flatnonzero(served.truth.settings).tolist() == [1]
        assert name != "line" or sent[-1] == b"HV OFF\n"


def test_a_silent_chip_does_not_keep_the_others_on_or_cost_them_their_bias(tmp_path):
    changes = {"board": {"reset": True, "registers": [[0x46, 0x85]]}}
    with emulated(tmp_path / "b.toml", "anritsu", "adar1000", changes) as served:
        with pytest.raises(ConnectionError, match="address 2"), driver(served, "board") as board:
            board.apply(np.ones(12), np.ones(12, bool))
            served.board.chips.remove(2)
            board.confirm()
        assert not served.truth.enabled[:8].any()
        assert served.board.written[0][0x46] == 0x85


def test_a_labs_own_voltage_limit_is_not_raised_unasked(cli):
    with emulated("b.toml", "anritsu", "qontrol") as served:
        served.board.limits["vmax"][5] = 3.0
        assert cli("measure b.toml -o r.h5").refused("channel 5", "board.vmax", status=3)
        assert not any(level for _, level in served.board.outputs.history)
        served.rewrite({"board": {"vmax": "8.5V"}})
        assert cli("measure b.toml -o r.h5").status == 0


def test_a_qdac_range_that_is_too_small(cli):
    with emulated("b.toml", "anritsu", "qdac2") as served:
        served.board.ranges[3] = "LOW"
        assert cli("measure b.toml -o r.h5").refused("channel 3", "low", status=3)


@pytest.mark.parametrize(
    ("shifter", "protocol", "first_line"),
    [
        (
            {"bits": 3},
            {"set": "P{channel:02d}={value:02X}", "first_channel": 1, "latch": "GO", "ack": "ok*"},
            b"P01=01\n",
        ),
        ({"bits": 1}, {"set_all": "!0x{hex}", "ack": "#OK"}, b"!0xAAA\n"),
        (
            {"bits": 3},
            {"set_all": "W {values}", "separator": " ", "echo": True, "terminator": "\r"},
            b"W 1 0 1 0 1 0 1 0 1 0 1 0\r",
        ),
        (
            {"bits": 3, "can_switch_off": True},
            {"set": "{channel},{value},{enabled}", "start": ["INIT"]},
            b"0,1,1\n",
        ),
        (
            VOLTS["shifter"],
            {"set": "DAC{channel} {millivolts}", "terminator": "\r\n"},
            b"DAC0 1000\r\n",
        ),
        (VOLTS["shifter"], {"set": "V {channel} {value:.3f}", "stop": ["HV OFF"]}, b"V 0 1.000\n"),
    ],
)
def test_line_protocols(shifter, protocol, first_line, tmp_path):
    changes = {"shifter": {"can_switch_off": False} | shifter, "board": protocol}
    with (
        emulated(tmp_path / "b.toml", "anritsu", "line", changes) as served,
        driver(served, "board") as board,
    ):
        sent, feed = [], served.board.feed
        served.board.feed = lambda data: (sent.append(data), feed(data))[1]
        board.apply(1 - np.arange(12) % 2, np.ones(12, bool))
        board.confirm()
        assert sent[0] == first_line
        assert served.truth.settings.tolist() == [1, 0] * 6


@pytest.mark.parametrize(
    "template",
    [
        "SET {channel}",
        "SET {channel} {value.real}",
        "SET {channel} {value:.0f}",
        "S {channel} {value:q}",
    ],
)
def test_a_line_protocol_that_cannot_work_is_refused(template, tmp_path):
    changes = (VOLTS, {"shifter": {"can_switch_off": False}, "board": {"set": template}})
    with (
        pytest.raises(thzcal.InputError, match="board"),
        emulated(tmp_path / "b.toml", "anritsu", "line", *changes),
    ):
        pass


def test_no_reading_is_filed_under_a_refused_setting(cli):
    import h5py

    with emulated("b.toml", "anritsu", "line") as served:
        sweeps = []

        def refuse(count):
            if count == 200:
                served.board.refusing = True
                sweeps.append(served.analyzer.sweeps)

        before_each_exchange(served.board, refuse)
        assert cli("measure b.toml -o r.h5").refused(
            "refused", "safe state was NOT reached", status=3
        )
    with h5py.File("r.h5") as file:
        assert 0 < file["readings/count"][()] < sweeps[0]


def test_steer_leaves_its_beam_on_and_debug_logs_the_traffic(cli):
    with emulated("b.toml", "rohde-schwarz", "qontrol") as served:
        assert cli("calibrate b.toml --out cal --debug traffic.log").status == 0
        assert cli("steer b.toml --table cal 30,0").status == 0
        assert served.truth.settings == pytest.approx(beams_in("cal")[1][1], abs=1e-4)
        assert cli("steer b.toml --table cal -30,0").status == 0
        assert np.abs(served.truth.settings - beams_in("cal")[1][1]).max() > 1
    log = Path("traffic.log").read_text(encoding="utf-8")
    assert all(
        words in log
        for words in ("analyzer > *IDN?", "analyzer < ", "board > b'VVEC0=", "board < b'OK")
    )
