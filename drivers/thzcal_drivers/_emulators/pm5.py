"""A PM5 calorimeter. It starts as a colleague might have left it: streaming, and autoranging."""

import math
import time
from collections import deque
from collections.abc import Callable

from thzcal_drivers._emulators.server import Device

_ACK, _NAK = b"\x06", b"\x15"
_FULL_SCALE_W = (200e-6, 2e-3, 20e-3, 200e-3)
_FRAME = 8


class Pm5Emulator(Device):
    baud = 115_200

    def __init__(self, watts: Callable[[], float]) -> None:
        self._watts, self._partial = watts, b""
        self.range, self.autoranging, self.streaming, self.remote = 2, True, True, True
        self.heater, self.factor_db, self.zero_w = 0, -1.3, 0.0
        self.time_constant_s = 0.0
        """Zero makes a rehearsal quick. Otherwise a fresh sample is not a settled one."""
        self.received: deque[bytes] = deque(maxlen=5000)
        self._head_w, self._when = 0.0, time.monotonic()

    def connected(self) -> bytes:
        self._partial = b""
        return self._sample()[3:] + self._sample() if self.streaming else b""

    def feed(self, data: bytes) -> bytes:
        self._partial, replies = self._partial + data, b""
        while len(self._partial) >= _FRAME:
            frame, self._partial = self._partial[:_FRAME], self._partial[_FRAME:]
            if self.streaming:
                replies += self._sample()
            if frame[:1] in b"!?" and frame[-1:] == b"\r":
                self.received.append(frame[:3])
                replies += _ACK + self._act(frame[:3])
            else:
                replies += _NAK
        return replies

    def _act(self, command: bytes) -> bytes:
        """A command that is unknown, or not allowed, has been acknowledged all the same."""
        if command in (b"?D1", b"?DS"):
            self.streaming = command == b"?DS"
            return self._sample()
        if command == b"?VC":
            return b"VC\x02\x01\x05\x03thzcal-sim"  # the mark is all that a real meter lacks
        if command == b"!SZ":
            self.zero_w = self._head_w
        elif command[:2] == b"!R" and command[2:] in b"12345678" and self.remote:
            self.autoranging, below = int(command[2:]) > 4, (int(command[2:]) - 1) % 4
            self.range = below + 1
        elif command[:2] == b"!C" and command[2:] in b"01234":
            self.heater = int(command[2:])
        return b""

    def _sample(self) -> bytes:
        now, left = time.monotonic(), 0.0
        if self.time_constant_s:
            left = math.exp((self._when - now) / self.time_constant_s)
        heater_w = 10.0 ** (self.heater - 5) if self.heater else 0.0
        self._head_w = left * self._head_w + (1 - left) * (self._watts() + heater_w)
        self._when, watts = now, self._head_w - self.zero_w
        while self.autoranging and self.range < 4 and watts > _FULL_SCALE_W[self.range - 1]:
            self.range += 1
        count = round(watts * 59_576 / 2 / _FULL_SCALE_W[self.range - 1])
        tens, ones, tenths = map(int, f"{round(10 * abs(self.factor_db)):03}")
        status = (
            self.autoranging << 7 | self.heater << 4 | self.heater << 1 | self.remote,
            ones << 4 | tenths,
            self.range << 5 | (self.factor_db < 0) << 4 | tens,
        )
        word = min(max(count, -32_768), 32_767).to_bytes(2, "little", signed=True)
        return b"D" + word + bytes(status)
