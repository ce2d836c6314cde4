"""The Qontrol and the QDAC-II, against their vendors' clients and recordings."""

import os

import numpy as np
import pytest
from test_driver_contract import driver

import thzcal
from rig import emulated, is_safe, on_a_pty, overheard

EVERYONE = np.ones(12, bool)
EIGHT_BY_EIGHT = {"array": {"shape": "8x8"}}


def up_to(volts, steps=8):
    return {"shifter": {"volts": {"min": 0, "max": volts, "steps": steps}}}


def test_an_8x8_costs_at_most_two_lines_a_reading_for_each_qontrol_module(tmp_path):
    with emulated(
        tmp_path / "b.toml", "anritsu", "qontrol", EIGHT_BY_EIGHT, up_to(11.5, steps=5)
    ) as served:
        counts = []
        thzcal.measure(
            tmp_path / "b.toml",
            tmp_path / "run.h5",
            progress=lambda *_: counts.append(served.board.lines),
        )
        readings = served.analyzer.sweeps
        assert readings > 300
        assert np.diff(counts).max() == 8 + 1, "a vector for each module, and one fault check"
        assert served.board.lines / readings <= 2 * 8, "with connecting and the safe state"


def test_the_longest_vector_fits_the_buffer_and_is_precise(tmp_path):
    volts = np.random.default_rng(0).uniform([10] * 32 + [0] * 32, 11.9996)
    volts[-1] = 11.9996
    with (
        emulated(
            tmp_path / "b.toml", "anritsu", "qontrol", EIGHT_BY_EIGHT, up_to(11.9996)
        ) as served,
        driver(served, "board") as board,
    ):
        sent = overheard(served.board)
        board.apply(volts, np.ones(64, bool))
        assert [line.partition(b"=")[0] for line in sent] == [b"VVEC%d" % (8 * m) for m in range(8)]
        assert max(map(len, sent)) <= 64
        errors = np.abs(served.truth.settings - volts)
        assert errors[volts < 10].max() <= 5e-5
        assert errors.max() < 1e-3
        assert served.truth.settings.max() <= 11.9996


def test_a_trip_is_found_when_replies_take_as_long_as_recorded(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "qontrol") as served,
        driver(served, "board") as board,
    ):
        served.board.reply_delay_s = 0.016
        served.board.limits["vmax"][10] = 3.0  # in the last vector, so E01 follows the last OK
        board.apply(np.full(12, 5), EVERYONE)
        with pytest.raises(thzcal.BenchFault, match="E01:02"):
            board.confirm()
        served.board.reply_delay_s = 0


def test_a_vector_never_reaches_a_channel_that_is_not_the_arrays(tmp_path):
    channels = [14, 13, 12, 11, 9, 8, 7, 6, 5, 2, 1, 17]
    with emulated(
        tmp_path / "b.toml", "anritsu", "qontrol", {"board": {"channels": channels}}
    ) as served:
        volts = np.linspace(1, 6.5, 12)
        with driver(served, "board") as board:
            board.apply(volts, EVERYONE)
            assert served.truth.settings.tolist() == volts.tolist()
        assert {channel for channel, _ in served.board.outputs.history} == set(channels)


def test_firmware_without_vectors_is_set_channel_by_channel(tmp_path, caplog):
    with emulated(tmp_path / "b.toml", "anritsu", "qontrol") as served:
        served.board.has_vectors = False
        with driver(served, "board") as board:
            for volts in (2, 5):
                board.apply(np.full(12, volts), EVERYONE)
                board.confirm()
                assert served.truth.settings.tolist() == [volts] * 12
        assert is_safe(served)
    assert caplog.text.count("VVEC") == 1


def test_the_top_voltage_does_not_trip_a_meter_that_reads_high(tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", "qontrol") as served:
        served.board.meter_error_v, limits = 0.21, served.board.limits
        limits["vmax"][3], limits["imax"][4] = 8.22, 15.5
        found = {name: list(values) for name, values in limits.items()}
        with driver(served, "board", imax="10mA") as board:
            board.apply(np.full(12, 8), EVERYONE)
            board.confirm()
            assert limits["vmax"][:12] == [8.25] * 3 + [8.22] + [8.25] * 8
            assert limits["imax"][:12] == [10] * 12
            served.board.reboot()
            with pytest.raises(ConnectionError):
                board.confirm()
            board.apply(np.full(12, 8), EVERYONE)
            assert served.board.limits["vmax"][3] == 8.22, "the lab's limit outlives a reboot"
        assert served.board.limits == found


def test_a_trip_at_a_limit_with_no_room_for_the_margin_says_so(tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", "qontrol", up_to(12)) as served:
        served.board.meter_error_v = 0.02
        with driver(served, "board") as board, pytest.raises(thzcal.BenchFault, match="measured"):
            board.apply(np.full(12, 12), EVERYONE)
        assert is_safe(served)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_qdac_on_usb_through_visa_runs_at_its_own_baud_rate(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "qdac2") as served,
        on_a_pty(served.board, served.lock) as port,
        driver(served, "board", port=None, resource=f"ASRL{port}::INSTR", timeout="0.5s") as board,
    ):
        board.apply(np.full(12, 2.5), EVERYONE)
        served.board.feed(b"sour1:volt 7")  # a line that was cut short must never be ended
        board.reconnect()
        board.confirm()
        assert served.truth.settings.tolist() == [2.5] * 12


def test_a_qdacs_generators_are_stopped_on_the_arrays_channels_alone(tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", "qdac2") as served:
        served.board.feed(b"sour3:sine:init\nsour20:squ:init\n")
        with driver(served, "board") as board:
            board.apply(np.zeros(12), EVERYONE)
            assert served.board.generating == {20}
            with served.lock:
                served.board.feed(b"sour5:tri:init\n")
        assert served.board.generating == {20}


def test_a_qdac_is_set_in_batches(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "qdac2") as served,
        driver(served, "board") as board,
    ):
        board.apply(np.ones(12), EVERYONE)
        sent = overheard(served.board)
        board.apply(np.full(12, 2), EVERYONE)
        assert b"".join(sent).count(b"?") == 2
        assert served.truth.settings.tolist() == [2] * 12
