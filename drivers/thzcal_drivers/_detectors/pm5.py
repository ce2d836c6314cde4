"""The VDI Erickson PM5 and PM5B calorimeters, on their virtual serial port.

A command is ! (set) or ? (query), two letters, four bytes and a carriage return. The meter answers
0x06 if the frame had that shape. A reply is six more bytes with no terminator, any of which may
look like a marker, so it is read by its length.
"""

import logging
import struct
import time
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from thzcal._base import units
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import BenchFault
from thzcal._base.options import validated
from thzcal_drivers._boards.port import Port
from thzcal_drivers._detectors.tuning import one_frequency
from thzcal_drivers._options import Options, Seconds

log = logging.getLogger("thzcal")

_ACKNOWLEDGED = b"\x06"
_FULL_SCALE_COUNT = 29_788
_FULL_WORD = 32_767
_RANGES = {1: "200uW", 2: "2mW", 3: "20mW", 4: "200mW"}
_FULL_SCALE_W = {1: 200e-6, 2: 2e-3, 3: 20e-3, 4: 200e-3}
# Three times the 90% response time, which leaves 0.1% of a step. No source confirms those times.
_SETTLE_S = {1: 36.0, 2: 1.8, 3: 0.6, 4: 0.45}
_SLOWEST_SAMPLE_S = 1.0
_SAMPLES_TO_CHANGE_RANGE = 3


def _range_name(text: object) -> str:
    return units.tidy(text).replace(" ", "").replace("μ", "u").replace("w", "W")


class Pm5Options(Options):
    port: str
    baud: int = Field(115_200, gt=0)
    range: (
        Annotated[Literal["200uW", "2mW", "20mW", "200mW"], BeforeValidator(_range_name)] | None
    ) = None
    settle: Seconds | None = None
    averages: int = Field(1, ge=1, le=65_536)
    timeout: Seconds = Field(2.0, gt=0)


class Pm5:
    """It never zeroes or calibrates the meter, and leaves it on the range that was used: a change
    of range makes it drift for an hour."""

    power_only = True

    def __init__(self, **options: Any) -> None:
        self.options = validated(Pm5Options, options, "analyzer")
        self.identity = ""
        self._port: Port | None = None
        self._range = 0

    def prepare(self, bench: Mapping[str, Any]) -> None:
        self.reconnect()

    def reconnect(self) -> None:
        self.close()
        options = self.options
        wait_s = options.timeout + _SLOWEST_SAMPLE_S
        self._port = port = Port(options.port, options.baud, wait_s, role="analyzer")
        # The meter may have been left streaming. Asking for one sample ends that.
        port.write(_frame(b"?D1"))
        port.read(1)
        port.drain()
        port.write(_frame(b"?VC"))
        deadline, heard = time.monotonic() + wait_s, b""
        while not heard.endswith(_ACKNOWLEDGED + b"VC"):  # a slow sample may come first
            if time.monotonic() > deadline:
                raise ValueError(f"it sends {heard[:20]!r}, and no firmware version as a PM5 would")
            heard += port.read(1)
        tenths, whole, second_tenths, second_whole = (byte & 0x0F for byte in port.read(4))
        self.identity = f"VDI PM5, firmware {whole}.{tenths} and {second_whole}.{second_tenths}"
        if port.drain() == "thzcal-sim":  # the protocol has no other place for an emulator's mark
            self.identity += " (thzcal-sim)"

    def configure(self, frequencies_hz: Reals) -> Reals:
        wanted = one_frequency(frequencies_hz)
        if self._port is None:
            self.reconnect()
        _, found, heater = self._sample()
        if name := self.options.range:
            found = self._take_range(next(key for key in _RANGES if _RANGES[key] == name), found)
        if heater:
            log.warning("The PM5's calibration heater is on, and adds to every reading.")
        self._range = self._range or found
        return wanted

    def measure(self) -> Reals:
        """Watts at the head, without the front panel's correction factor."""
        settle_s = self.options.settle
        time.sleep(_SETTLE_S[self._range] if settle_s is None else settle_s)
        counts = []
        for _ in range(self.options.averages):
            count, found, _ = self._sample()
            if found != self._range:
                raise BenchFault(
                    f"the PM5 went from its {_RANGES[self._range]} range to {_RANGES[found]}, "
                    "which has another zero. Hold one, with analyzer.range or the front switch"
                )
            if abs(count) >= _FULL_WORD:
                raise BenchFault(
                    f"the PM5 is over its {_RANGES[found]} range. A whole beam is as many times "
                    "stronger than a random state as there are elements; choose a higher range"
                )
            counts.append(count)
        return np.array([np.mean(counts) / _FULL_SCALE_COUNT * _FULL_SCALE_W[self._range]])

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _take_range(self, wanted: int, found: int) -> int:
        """It is sent even if the meter is there already, since that also ends autoranging."""
        self._send(b"!R%d" % wanted)
        if found == wanted:
            return found
        for _ in range(_SAMPLES_TO_CHANGE_RANGE):
            if self._sample()[1] == wanted:
                log.warning("The PM5 changed its range, and its zero will drift for a while.")
                return wanted
        raise BenchFault(
            f"the PM5 stays on its {_RANGES[found]} range. Turn its front switch to Remote, or "
            "leave analyzer.range out"
        )

    def _send(self, command: bytes) -> Port:
        if self._port is None:
            raise ConnectionError("it is not connected")
        self._port.write(_frame(command))
        if (reply := self._port.read(1)) != _ACKNOWLEDGED:
            raise ValueError(f"it answered {reply!r} to {command.decode()}")
        return self._port

    def _sample(self) -> tuple[int, int, bool]:
        """The next fresh sample: its count, its range, and whether the heater is on."""
        reply = self._send(b"?D1").read(6)
        mark, count, status_1, _, status_3 = struct.unpack("<ch3B", reply)
        if mark != b"D" or status_3 >> 5 not in _RANGES:
            raise ValueError(f"it sent {reply.hex(' ')}, which is no sample on a valid range")
        return count, status_3 >> 5, bool(status_1 & 0x70)


def _frame(command: bytes) -> bytes:
    return command + b"\0\0\0\0\r"
