"""Qontrol Q8 voltage sources, alone or chained on a backplane."""

import re

import numpy as np
from pydantic import Field

from thzcal._base.arrays import Mask, Reals
from thzcal._base.errors import BenchFault, InputError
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
_OFFSET_V = 0.25  # an output at zero has been recorded reading 0.21 V


class QontrolOptions(BoardOptions):
    port: str
    vmax: Volts | None = Field(None, gt=0)
    imax: Amperes | None = None


class Qontrol(Board[QontrolOptions]):
    options_type = QontrolOptions
    _port: Port | None = None
    _closing = False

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
        for channel in self.channels:
            self._limit(channel, ceiling)

    def _limit(self, channel: int, ceiling: float) -> None:
        """A lower limit that the lab has set is there for a reason."""
        if (
            not self.options.vmax
            and (held := float(self._ask(f"VMAX{channel}?", _NUMBER)[1])) < ceiling - 2e-3
        ):
            raise BenchFault(
                f"the board limits channel {channel} to {held:g} V, below shifter.volts. Lower "
                "that "
                "range, or raise the limit on purpose with board.vmax"
            )
        self._ask(f"VMAX{channel}={volts_text(ceiling)}", "OK")
        if self.options.imax:
            self._ask(f"IMAX{channel}={volts_text(1e3 * self.options.imax)}", "OK")

    def present_levels(self, last_sent: Reals) -> Reals:
        """Readings are measured, so what was sent is the better figure where the two agree."""
        assert self.limits
        seen = np.array([float(self._ask(f"V{channel}?", _NUMBER)[1]) for channel in self.channels])
        seen = np.where(seen < _OFFSET_V, 0, seen).clip(0, self.limits[1])
        return np.where(np.abs(seen - last_sent) < _OFFSET_V, last_sent, seen)

    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        # One channel to a line: long lines overflow a buffer whose size is not published.
        channels, volts = self.channels.tolist(), levels.tolist()
        for element in np.flatnonzero(changed).tolist():
            self._ask(f"V{channels[element]}={volts_text(volts[element])}", "OK")
            self._level[element] = volts[element]

    def check(self) -> None:
        """Faults come unasked, so a round trip flushes them out."""
        self._ask("id?", _IDENTITY)

    def close(self) -> None:
        self._closing = True
        try:
            super().close()
        finally:
            self._closing = False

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
                continue  # nothing may stop the way to zero
            self._raise_if_tripped(error)
            raise ConnectionError(
                f"it sent {line} ({_OTHERS.get(int(error[1]), 'a link error')}) at {command}"
            )
        raise ValueError(f"it answered {line[:40]!r} to {command}")

    @staticmethod
    def _raise_if_tripped(error: re.Match[str]) -> None:
        if trip := _TRIPS.get(int(error[1])):
            raise BenchFault(
                f"the board reports {trip} ({error[0]}) on channel {int(error[2])} of a module"
            )
