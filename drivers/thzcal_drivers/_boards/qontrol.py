"""Qontrol Q8 voltage sources, alone or chained on a backplane."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from thzcal._base.arrays import Mask, Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal_drivers._boards.board import Board, BoardOptions, volts_text
from thzcal_drivers._boards.port import Port
from thzcal_drivers._options import Amperes, Volts

_IDENTITY = r"Q(\d+)\w*-\S+"
_NUMBER = r"([-+]?\d+\.?\d*) ?V?"
_ERROR = re.compile(r"E(\d\d):(\d\d)")
# Trying again after one of these could harm the array.
_TRIPS = {
    1: "over-voltage",
    2: "over-current",
    3: "power fault",
    4: "calibration fault",
    5: "output fault",
}
_OTHERS = {
    10: "bad command",
    11: "bad parameter",
    12: "bad channel",
    13: "forbidden",
    90: "rebooted",
}
_MOST_LINES = 200


class QontrolOptions(BoardOptions):
    port: str
    vmax: Volts | None = Field(None, gt=0)
    imax: Amperes | None = None
    meter_offset: Volts = Field(0.25, ge=0)  # an output at zero has been recorded reading 0.21 V


class Qontrol(Board[QontrolOptions]):
    options_type = QontrolOptions
    _port: Port | None = None

    def adopt(self, bench: Mapping[str, Any]) -> None:
        super().adopt(bench)
        self._found_limits: dict[int, float] = {}

    def open(self) -> None:
        assert self.limits
        self._port = Port(self.options.port, 115_200, self.options.timeout)
        # A line feed would end a half-sent command, and a cut one may be valid: spoil it first.
        self._port.write(b"?!\n" if self._engaged else b"")
        stale = self._port.drain()
        if self._engaged and not self._closing:
            for error in _ERROR.finditer(stale):
                self._raise_if_tripped(error)
        try:
            self._ask("id?", _IDENTITY)
        except (ConnectionError, ValueError):  # it may still have been announcing its power-up
            self._port.drain()
        self.identity = self._ask("id?", _IDENTITY)[0]
        if self._closing:
            return
        self._port.write(b"nup=0\n")
        self._port.read_line()
        self._port.drain()
        self._port.write(b"nupall?\n")
        chain = f"{self._port.read_line()}\n{self._port.drain()}"
        count = sum(int(digits) for digits in re.findall(f"{_IDENTITY}:", chain))
        if self.channels.max() >= count:
            raise ValueError(
                f"it has {count} channels, and channel {self.channels.max()} is needed"
            )
        full_v = float(self._ask("vfull?", _NUMBER)[1])
        ceiling = self.options.vmax or self.limits[1]
        if min(self.limits[0], self.options.safe) < 0 or not self.limits[1] <= ceiling <= full_v:
            raise InputError(
                f"shifter.volts must lie within 0 to {full_v:g} V, and below any board.vmax"
            )
        self._engaged = True
        for channel in self.channels.tolist():
            self._limit(channel, ceiling)

    def _limit(self, channel: int, ceiling: float) -> None:
        """A lower limit that the lab has set is there for a reason."""
        held = float(self._ask(f"VMAX{channel}?", _NUMBER)[1])
        if not self.options.vmax and held < ceiling - 2e-3:
            raise BenchFault(
                f"the board limits channel {channel} to {held:g} V, below shifter.volts. Lower "
                "that range, or raise the limit on purpose with board.vmax"
            )
        if held > ceiling and (live := self._volts(channel)) > ceiling + self.options.meter_offset:
            raise BenchFault(f"channel {channel} was left at {live:g} V, above shifter.volts")
        self._found_limits.setdefault(channel, held)
        self._ask(f"VMAX{channel}={volts_text(ceiling)}", "OK")
        if self.options.imax:
            self._ask(f"IMAX{channel}={volts_text(1e3 * self.options.imax)}", "OK")

    def _volts(self, channel: int) -> float:
        return float(self._ask(f"V{channel}?", _NUMBER)[1])

    def present_levels(self, last_sent: Reals) -> Reals:
        """Readings are measured, so what was sent is the better figure where the two agree."""
        offset = self.options.meter_offset
        seen = np.array([self._volts(channel) for channel in self.channels])
        return np.where(np.abs(seen - last_sent) < offset, last_sent, seen * (seen >= offset))

    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        # One channel to a line: long lines overflow a buffer whose size is not published.
        channels, volts = self.channels.tolist(), levels.tolist()
        for element in np.flatnonzero(changed).tolist():
            self._ask(f"V{channels[element]}={volts_text(volts[element])}", "OK")
            self._level[element] = volts[element]

    def check(self) -> None:
        """Faults come unasked, before or after a reply. A round trip flushes them out."""
        assert self._port
        self._ask("id?", _IDENTITY)
        if self._port.has_more():
            self._ask("id?", _IDENTITY)

    def make_safe(self, piecemeal: bool) -> None:
        super().make_safe(piecemeal)
        for channel, volts in self._found_limits.items():
            self._ask(f"VMAX{channel}={volts_text(volts)}", "OK")

    def shut(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _ask(self, command: str, expected: str) -> re.Match[str]:
        assert self._port
        self._port.write(f"{command}\n".encode())
        for _ in range(_MOST_LINES):
            line = self._port.read_line()
            if not (error := _ERROR.fullmatch(line)):
                if match := re.fullmatch(expected, line):
                    return match
                break
            if self._closing and int(error[1]) in _TRIPS:
                # Nothing may stop the way to zero.
                logging.getLogger("thzcal").warning(
                    "The board reported %s (%s).", _TRIPS[int(error[1])], line
                )
                continue
            self._raise_if_tripped(error)
            raise (ValueError if 10 <= int(error[1]) <= 13 else ConnectionError)(
                f"it sent {line} ({_OTHERS.get(int(error[1]), 'a link error')}) at {command}"
            )
        raise ValueError(f"it answered {line[:40]!r} to {command}")

    @staticmethod
    def _raise_if_tripped(error: re.Match[str]) -> None:
        if trip := _TRIPS.get(int(error[1])):
            raise BenchFault(
                f"the board reports {trip} ({error[0]}) on channel {int(error[2])} of a module"
            )
