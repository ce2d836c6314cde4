"""Qontrol Q8 voltage sources, alone or chained on a backplane."""

import logging
import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from thzcal._base.arrays import Mask, Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal_drivers._boards.board import Board, volts_text
from thzcal_drivers._boards.outputs import BoardOptions, ControlRange
from thzcal_drivers._boards.port import Port
from thzcal_drivers._options import Amperes, Volts

log = logging.getLogger("thzcal")

_IDENTITY = r"Q(\d+)\w*-\S+"
_NUMBER = r"([-+]?\d+\.?\d*) ?(?:V|mA)?"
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
    14: "buffer overflow",
    90: "rebooted",
}
_OVER_VOLTAGE = 1
_NOT_UNDERSTOOD = (10, 11, 14)
_REFUSED = (12, 13)
_MOST_LINES = 200
_LONGEST_VECTOR = 8
_LEAST_MARGIN_V = 0.05
_LIMIT_READ_BACK_V = 2e-3


class _NotUnderstoodError(ValueError):
    """The board could not read the line, and so did nothing."""


class QontrolOptions(BoardOptions):
    port: str
    vmax: Volts | None = Field(None, gt=0)
    imax: Amperes | None = None
    meter_offset: Volts = Field(0.25, ge=0)  # an output at zero has been recorded reading 0.21 V


class Qontrol(Board[QontrolOptions]):
    options_type = QontrolOptions
    rounding_v = 1e-3
    _port: Port | None = None

    def adopt(self, bench: Mapping[str, Any]) -> None:
        super().adopt(bench)
        self._found_limits: dict[str, float] = {}
        """By the name that sets each, such as VMAX3."""
        self._short_of_margin = False
        self._takes_vector: dict[int, bool] = {}
        """By the vector's first channel, once it has been tried."""

    def open(self) -> None:
        self._port = Port(self.options.port, 115_200, self.options.timeout)
        # A line feed would end a half-sent command, and a cut one may be valid: spoil it first.
        if self._engaged:
            self._port.write(b"?!\n")
        stale = self._port.drain()
        if self._engaged:
            self._check_unasked(stale)
        try:
            self._ask("id?", _IDENTITY)
        except (ConnectionError, ValueError):  # it may still have been announcing its power-up
            self._port.drain()
        self.identity = self._ask("id?", _IDENTITY)[0]
        if self._closing:
            return
        self._runs = self._consecutive_runs(self._module_sizes())
        full_v = self._number("vfull")
        for control in self.outputs.controls:
            low, high = control.limits
            if min(low, control.safe) < 0 or not high <= (self.options.vmax or high) <= full_v:
                raise InputError(
                    f"{control.section}.volts must lie within 0 to {full_v:g} V, and below any "
                    "board.vmax"
                )
        self._engaged = True
        for channel, index in zip(self.channels.tolist(), self.outputs.control, strict=True):
            self._limit_voltage(channel, self.outputs.controls[index])
            if self.options.imax:
                self._found_limit(f"IMAX{channel}")
                self._ask(f"IMAX{channel}={volts_text(1e3 * self.options.imax)}", "OK")

    def _module_sizes(self) -> list[int]:
        """The number of channels in each module of the chain, from its type name."""
        assert self._port
        self._port.write(b"nup=0\n")
        self._port.read_line()
        self._port.drain()
        self._port.write(b"nupall?\n")
        chain = f"{self._port.read_line()}\n{self._port.drain()}"
        sizes = [int(digits) for digits in re.findall(f"{_IDENTITY}:", chain)]
        if self.channels.max() >= sum(sizes):
            raise ValueError(
                f"it has {sum(sizes)} channels, and channel {self.channels.max()} is needed"
            )
        return sizes

    def _consecutive_runs(self, module_sizes: list[int]) -> list[list[int]]:
        """The elements that one vector can set: neighbours on one module, and nobody else's."""
        module_starts = set(np.cumsum(module_sizes).tolist())
        runs: list[list[int]] = []
        previous = None
        for element in np.argsort(self.channels).tolist():
            channel = int(self.channels[element])
            if (
                channel - 1 != previous
                or channel in module_starts
                or len(runs[-1]) == _LONGEST_VECTOR
            ):
                runs.append([])
            runs[-1].append(element)
            previous = channel
        return runs

    def _limit_voltage(self, channel: int, control: ControlRange) -> None:
        """A lower limit that the lab has set is there for a reason.

        The limit needs a margin, because the board compares it with the measured output: the
        vendor's recordings hold over-voltage reports after commands that set only a current.
        """
        options, top_v, key = self.options, control.limits[1], f"{control.section}.volts"
        found_v = self._found_limit(f"VMAX{channel}")
        if not options.vmax and found_v < top_v - _LIMIT_READ_BACK_V:
            raise BenchFault(
                f"the board limits channel {channel} to {found_v:g} V, below {key}. Lower "
                "that range, or raise the limit on purpose with board.vmax"
            )
        with_margin_v = top_v + max(options.meter_offset, _LEAST_MARGIN_V)
        limit_v = options.vmax or min(with_margin_v, max(found_v, top_v))
        self._short_of_margin |= limit_v < with_margin_v - _LIMIT_READ_BACK_V
        if found_v > limit_v:
            live_v = self._number(f"V{channel}")
            if live_v > (options.vmax or top_v) + options.meter_offset:
                raise BenchFault(f"channel {channel} was left at {live_v:g} V, above {key}")
        self._ask(f"VMAX{channel}={volts_text(limit_v)}", "OK")

    def _found_limit(self, name: str) -> float:
        """As it was before the run. Later it is our own, or the default after a reboot."""
        if name not in self._found_limits:
            self._found_limits[name] = self._number(name)
        return self._found_limits[name]

    def _number(self, name: str) -> float:
        return float(self._ask(f"{name}?", _NUMBER)[1])

    def present_levels(self, last_sent: Reals) -> Reals:
        """Readings are measured, so what was sent is the better figure where the two agree."""
        offset = self.options.meter_offset
        seen = np.array([self._number(f"V{channel}") for channel in self.channels])
        return np.where(
            np.abs(seen - last_sent) < offset, last_sent, np.where(seen < offset, 0, seen)
        )

    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        """One line for each module, as the vendor's client sends: a reply takes about 16 ms."""
        for run in self._runs:
            elements = [element for element in run if changed[element]]
            if len(elements) > 1 and self._sent_as_vector(run, levels):
                self._level[run] = levels[run]
                continue
            for element in elements:
                self._ask(f"V{self.channels[element]}={self._text(levels, element)}", "OK")
                self._level[element] = levels[element]

    def _sent_as_vector(self, run: list[int], levels: Reals) -> bool:
        """No recording shows VVEC at work, so a board that never takes it is allowed for."""
        assert self._port
        first = int(self.channels[run[0]])
        if self._takes_vector.get(first) is False:
            return False
        values = ",".join(self._text(levels, output) for output in run)
        try:
            self._ask(f"VVEC{first}={values}", "OK")
        except _NotUnderstoodError as refusal:
            if self._takes_vector.get(first):
                raise
            if all(self._takes_vector.values()):
                log.warning("The board is set a channel at a time, which is slow: %s.", refusal)
            self._takes_vector[first] = False
            self._check_unasked(self._port.drain())
            return False
        self._takes_vector[first] = True
        return True

    def _text(self, levels: Reals, output: int) -> str:
        return _five_digits(levels.item(output), self.outputs.high.item(output))

    def check(self) -> None:
        """Faults come unasked, before or after a reply. A round trip flushes them out."""
        assert self._port
        self._ask("id?", _IDENTITY)
        if self._port.has_more():
            self._ask("id?", _IDENTITY)

    def make_safe(self, piecemeal: bool) -> None:
        super().make_safe(piecemeal)
        for name, limit in self._found_limits.items():
            self._ask(f"{name}={volts_text(limit)}", "OK")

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
            code = int(error[1])
            if code in _TRIPS:
                self._tripped(error)
                continue
            message = f"it sent {line} ({_OTHERS.get(code, 'a link error')}) at {command}"
            if code in _NOT_UNDERSTOOD:
                raise _NotUnderstoodError(message)
            raise ValueError(message) if code in _REFUSED else ConnectionError(message)
        raise ValueError(f"it answered {line[:40]!r} to {command}")

    def _check_unasked(self, text: str) -> None:
        for error in _ERROR.finditer(text):
            if int(error[1]) in _TRIPS:
                self._tripped(error)

    def _tripped(self, error: re.Match[str]) -> None:
        code, channel = int(error[1]), int(error[2])
        if self._closing:  # nothing may stop the way to zero
            log.warning("The board reported %s (%s).", _TRIPS[code], error[0])
            return
        message = f"the board reports {_TRIPS[code]} ({error[0]}) on channel {channel} of a module"
        if code == _OVER_VOLTAGE and self._short_of_margin:
            message += (
                ". It watches the measured output, and its limit leaves little room above "
                "shifter.volts.max; lower that, or raise board.vmax"
            )
        raise BenchFault(message)


@lru_cache(4096)  # a run sends the same few voltages again and again
def _five_digits(volts: float, highest_v: float) -> str:
    """So that a vector fits 64 bytes. The buffer is known only to be under 86."""
    steps_per_volt = 10_000 if volts < 10 else 1000
    highest = math.floor(round(highest_v * steps_per_volt, 6))
    return volts_text(min(round(volts * steps_per_volt), highest) / steps_per_volt)
