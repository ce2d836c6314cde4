"""The ADAR1000 and its bridge, against what the firmware and the register map say."""

import numpy as np
import pytest
from test_driver_contract import driver

from rig import emulated

EVERYONE = np.ones(12, bool)


def switch_registers(served):
    return [served.board.written[chip][0x031] for chip in range(3)]


def test_the_emulated_bridge_loses_what_arrives_while_it_replies(tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", "adar1000") as served:
        assert served.board.feed(b"e1") + served.board.feed(b"e2") == b"12"
        assert served.board.feed(b"e1e2") == b"1"
        assert len(served.board.feed(b"?e1")) == 80
        assert served.board.dropped_bytes == 3


def test_nothing_is_sent_while_the_bridge_replies(tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", "adar1000") as served:
        with driver(served, "board", timeout="0.3s") as board:
            for code in (3, 5):
                board.apply(np.full(12, code), EVERYONE)
                board.confirm()
                assert served.truth.settings.tolist() == [code] * 12
                board.reconnect()
        assert served.board.dropped_bytes == 0


def test_a_byte_changed_on_the_way_to_a_read_is_noticed(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "anritsu", "adar1000") as served,
        driver(served, "board") as board,
    ):
        feed = served.board.feed
        served.board.feed = lambda data: feed(data.replace(b"\x60\x00\x00", b"\x60\x1c\x00"))
        with pytest.raises(ConnectionError, match="CRC"):
            board.confirm()
        served.board.feed = feed


@pytest.mark.parametrize(("mode", "live"), [("rx", 0x20), ("tx", 0x42)])
@pytest.mark.parametrize("source", ["found", "listed"])
def test_the_bits_for_external_switches_are_kept(mode, live, source, tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", "adar1000") as served:
        if source == "found":
            theirs, registers = [0x99, 0x10, 0x09], []
            for chip, bits in enumerate(theirs):
                served.board.written[chip][0x031] = bits | 0x66  # and left switched on
        else:
            theirs, registers = [0x98] * 3, [[0x031, 0x98]]
        with driver(served, "board", mode=mode, registers=registers) as board:
            board.apply(np.ones(12), EVERYONE)
            assert switch_registers(served) == [bits | live for bits in theirs]
            served.board.reboot()
            with pytest.raises(ConnectionError):
                board.confirm()
            board.apply(np.ones(12), EVERYONE)
            assert switch_registers(served) == [bits | live for bits in theirs]
            assert served.truth.enabled.all()
        assert switch_registers(served) == theirs
        assert not served.truth.enabled.any()
