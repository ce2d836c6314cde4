"""Boards that set two controls for each element."""

import numpy as np
import pytest
from test_driver_contract import driver

from rig import emulated, is_safe, overheard
from thzcal import InputError

FOUR = {"array": {"shape": "2x2"}}
GAIN_BITS, GAIN_VOLTS = {"gain": {"bits": 2}}, {"gain": {"volts": {"min": 1, "max": 2, "steps": 4}}}
IQ = {"shifter": {"kind": "iq"}}
ON = np.ones(4, bool)
CODES = np.array([[0, 3], [7, 0], [3, 1], [4, 2]])
VOLTS = np.array([[0, 1], [8, 2], [3.25, 1.5], [0.5, 1.125]])


def board_keys(**keys):
    return {"board": keys}


@pytest.mark.parametrize(
    ("name", "changes", "settings"),
    [
        ("line", [GAIN_BITS], CODES),
        ("line", [IQ, board_keys(channels=[7, 6, 5, 4], channels_2=[0, 1, 2, 3])], CODES),
        (
            "line",
            [GAIN_BITS, {"shifter": {"can_switch_off": False}}, board_keys(set_all="W{hex}")],
            CODES,
        ),
        (
            "line",
            [GAIN_VOLTS, board_keys(set_2="G{channel}={millivolts}", max_step="0.4V")],
            np.c_[CODES[:, 0], VOLTS[:, 1]],
        ),
        ("qontrol", [GAIN_VOLTS], VOLTS),
        ("qdac2", [IQ, board_keys(channels=[1, 2, 3, 4], channels_2=[24, 23, 22, 21])], VOLTS),
        ("adar1000", [GAIN_BITS, board_keys(channels=[5, 0, 4, 1])], CODES),
        (
            "adar1000",
            [IQ, {"shifter": {"bits": 6}}],
            np.array([[0, 63], [31, 32], [30, 33], [5, 5]]),
        ),
    ],
)
def test_both_settings_reach_their_element_and_neither_may_pass_its_limit(
    tmp_path, name, changes, settings
):
    with emulated(tmp_path / "b.toml", "anritsu", name, FOUR, *changes) as served:
        with driver(served, "board") as board:
            for sent in (settings, np.c_[settings[:, 0], settings[::-1, 1]]):
                board.apply(sent, ON)
                board.confirm()
                assert served.truth.settings == pytest.approx(sent)
                assert served.truth.enabled.all()
            heard = overheard(served.board)
            past = settings.astype(float)
            past[2, 1] = board.outputs.high[1] + 1
            for wrong in (past, settings[:, 0], settings.ravel()):
                with pytest.raises(InputError):
                    board.apply(wrong, ON)
            assert not heard
        assert is_safe(served)


def test_a_qontrol_limits_each_control_to_its_own_range(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "qontrol", FOUR, GAIN_VOLTS) as served,
        driver(served, "board"),
    ):
        assert served.board.limits["vmax"][:8] == [8.25, 2.25] * 4


@pytest.mark.parametrize(
    ("changes", "first", "frames"),
    [
        ({"gain": {"bits": 7}}, [0, 100], {"0010e4", "00143f", "001520"}),
        ({"shifter": {"kind": "iq", "bits": 6}}, [0, 63], {"0010ff", "00141f", "00153f"}),
    ],
)
def test_an_adar1000_gets_the_bytes_of_its_register_map(tmp_path, changes, first, frames):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "adar1000", FOUR, changes) as served,
        driver(served, "board") as board,
    ):
        board.apply(np.array([first, [1, 1], [1, 1], [1, 1]]), ON)
        assert frames <= {frame.hex() for frame in served.board.frames}


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("qontrol", [GAIN_BITS], "needs gain.volts"),
        ("qontrol", [IQ, board_keys(channels=[0, 1, 2, 3])], "both channels and channels_2"),
        ("qontrol", [IQ, board_keys(channels=[0, 1, 2, 3], channels_2=[3, 4, 5, 6])], "in both"),
        ("qontrol", [GAIN_VOLTS, board_keys(safe_2="3V")], "within gain.volts"),
        ("qontrol", [board_keys(channels_2=[4, 5, 6, 7])], "for a second control"),
        ("qdac2", [{"gain": {"volts": {"min": 0, "max": 11, "steps": 4}}}], "10 V"),
        ("adar1000", [GAIN_BITS, board_keys(gain=3)], "replaces board.gain"),
        ("adar1000", [IQ, {"shifter": {"bits": 7}}], "at most 6 bits"),
    ],
)
def test_a_map_that_cannot_work_is_refused(tmp_path, name, changes, words):
    with (
        pytest.raises(InputError, match=words),
        emulated(tmp_path / "b.toml", "anritsu", name, FOUR, *changes),
    ):
        pass
