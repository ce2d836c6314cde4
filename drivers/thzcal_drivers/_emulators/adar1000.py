"""An emulated SPIDriver with ADAR1000 chips behind it. What is written acts only once loaded."""

import binascii
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from thzcal_drivers._boards.adar1000 import PHASE_STATES
from thzcal_drivers._emulators.server import Device
from thzcal_drivers._emulators.wiring import Outputs

_STATE_OF = {pair: state for state, pair in enumerate(PHASE_STATES)}
# Gain, phase and enable registers, the load bit, and the switch bits that select the side.
_SIDES = ((0x010, 0x014, 0x02E, 0x01, 0x20), (0x01C, 0x020, 0x02F, 0x02, 0x42))


class Adar1000Emulator(Device):
    """The bridge has no receive queue: a byte that arrives while it sends one is lost.

    Source: `emit` in firmware/main.fs of jamesbowman/spidriver.
    """

    baud = 460_800

    def __init__(
        self,
        outputs: Outputs,
        chips: list[int],
        bench: Mapping[str, Any],
        enables_need_load: bool = True,
    ) -> None:
        self.outputs, self.chips, self._enables_need_load = outputs, chips, enables_need_load
        self._bits, self._gain_bits = bench["bits"], bench.get("gain_bits")
        self._raw_iq = bench.get("kind") == "iq"
        self._unread, self._frame, self._selected, self._crc = b"", b"", False, 0xFFFF
        self.frames: list[bytes] = []
        self.dropped_bytes = 0
        self.reboot()

    def reboot(self) -> None:
        self.outputs.power_up()
        self.written: dict[int, dict[int, int]] = {chip: defaultdict(int) for chip in self.chips}
        self._loaded: dict[int, dict[int, int]] = {chip: defaultdict(int) for chip in self.chips}

    def feed(self, data: bytes) -> bytes:
        data, start, reply = self._unread + data, 0, b""
        while start < len(data):
            command = data[start]
            size = (command & 0x3F) + 1 if command >= 0x80 else int(command in b"eabm")
            if start + size >= len(data):
                break
            answer = self._run(command, data[start + 1 : start + 1 + size])
            start += 1 + size
            lost = min(len(answer), len(data) - start)  # both directions run at one rate
            self.dropped_bytes += lost
            start += lost
            reply += answer
        self._unread = data[start:]
        return reply

    def _run(self, command: int, payload: bytes) -> bytes:
        if command >= 0x80:
            clocked_back = bytes(self._clock(byte) for byte in payload)
            reply = clocked_back if command < 0xC0 else b""
            self._crc = binascii.crc_hqx(payload + reply, self._crc)
            return reply
        if command in b"su":
            self._selected, self._frame = command == ord("s"), b""
        if command == ord("?"):
            lines = f"1 1 {int(not self._selected)}"
            fields = f"spidriver1 thzcal-sim 000000061 4.971 000 23.8 {lines} {self._crc:04x}"
            return f"[{fields:78}]".encode()
        return payload if command == ord("e") else b""

    def _clock(self, byte: int) -> int:
        if self._selected:
            self._frame += bytes([byte])
        if len(self._frame) != 3:
            return 0
        head, low, data = self._frame
        self.frames[:] = [*self.frames[-999:], self._frame]
        chip, register = head >> 5 & 3, (head & 0x07) << 8 | low
        if head & 0x80:
            # Any other chip that drives the line holds it low.
            driving = [c for c in self.chips if self.written[c][0] & 0x18 == 0x18]
            return self.written[chip][register] if driving == [chip] else 0
        for each in self.chips:
            if each == chip or head == 0x08 or (chip, register) == (0, 0):
                self._write(each, register, data)
        return 0

    def _write(self, chip: int, register: int, data: int) -> None:
        written, loaded = self.written[chip], self._loaded[chip]
        written[register] = data
        if (register, data) == (0, 0x81):
            written.clear()
            loaded.clear()
        elif register not in (0x028, 0x02E, 0x02F, 0x031, 0x038):
            return
        for gain, _, enable, load, _ in _SIDES:
            if register == 0x028 and data & load:
                loaded.update({r: written[r] for r in (*range(gain, gain + 12), enable)})
        powered = written[0x038] == 0x60 and written[0x400] == 0x55
        for port in range(4):
            lit = False
            for gain, phase, enable, _, switch in _SIDES:
                i, q = loaded[phase + 2 * port], loaded[phase + 2 * port + 1]
                codes = self._codes(loaded[gain + port], i, q)
                if written[0x031] & 0x62 == switch and codes:
                    enables, wanted = (
                        (loaded if self._enables_need_load else written)[enable],
                        0x40 >> port | 0x07,
                    )
                    lit = powered and enables & wanted == wanted and bool(loaded[gain + port])
                    for index, code in enumerate(codes):
                        self.outputs.set(4 * chip + port, code, second=bool(index))
            self.outputs.switch(4 * chip + port, lit)

    def _codes(self, gain: int, i: int, q: int) -> list[int]:
        """The simulated element's settings that are nearest to these bytes; none for no state."""
        if self._raw_iq:  # the sign bit puts a magnitude of zero on one side of mid-scale
            signed = [((byte & 0x1F) + 0.01) * (1 if byte & 0x20 else -1) for byte in (i, q)]
            return [round((1 + each / 31) / 2 * ((1 << self._bits) - 1)) for each in signed]
        if (i, q) not in _STATE_OF:
            return []
        codes = [_STATE_OF[i, q] >> 7 - self._bits]
        if self._gain_bits:
            codes.append(round((gain & 0x7F) / 127 * ((1 << self._gain_bits) - 1)))
        return codes
