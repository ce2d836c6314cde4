"""QDevil (Quantum Machines) QDAC-II."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from thzcal._base.arrays import Mask, Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal_drivers._boards.board import Board, volts_text
from thzcal_drivers._boards.outputs import BoardOptions, ControlRange
from thzcal_drivers._boards.port import Port

if TYPE_CHECKING:
    from thzcal_drivers._visa import Link

_CHANNELS, _FULL_V = 24, 10.0
_BAUD = 921_600
_SPOILER = "?!"  # a line feed alone would end a half-sent command, and a cut one may be valid
_READ_BACK_V = 2e-3
_LINES_PER_CHECK = 9  # the input buffer's size is not published, so a batch stays near 200 bytes


class Qdac2Options(BoardOptions):
    port: str | None = None
    resource: str | None = None
    visa: str = "@py"

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.port is None) == (self.resource is None):
            raise ValueError("give either port or resource")
        return self


class Qdac2(Board[Qdac2Options]):
    options_type = Qdac2Options
    first_channel = 1
    _port: Port | None = None
    _link: "Link | None" = None

    def adopt(self, bench: Mapping[str, Any]) -> None:
        super().adopt(bench)
        assert self.limits
        if self.channels.max() > _CHANNELS or max(map(abs, self.limits)) > _FULL_V:
            raise InputError(f"a QDAC-II has channels 1 to {_CHANNELS}, within +/-{_FULL_V:g} V")
        self._by_age: dict[int, float] = {}

    def open(self) -> None:
        options = self.options
        if options.resource:
            from thzcal_drivers._visa import Link

            self._link = Link(
                options.resource, options.visa, options.timeout, "board.resource", baud=_BAUD
            )
            if self._engaged and self._link.is_serial:
                self._link.write(_SPOILER)
        else:
            self._port = Port(options.port or "", _BAUD, options.timeout)
            if self._engaged:
                self._port.write(f"{_SPOILER}\n".encode())
            self._port.drain()
        identity = self._link.identify() if self._link else self._ask("*idn?")
        if "QDAC-II" not in identity.upper():
            fault = BenchFault if identity.count(",") == 3 and not self.identity else ValueError
            raise fault(f"the board is '{identity[:80]}', not a QDAC-II")
        self.identity = ",".join(part.strip() for part in identity.split(","))
        self._ask("syst:err:all?")
        self._by_age, self._fixed = {}, set[int]()
        if not self._engaged:
            for channel, control in zip(self.channels, self.outputs.control, strict=True):
                self._check_range(channel, self.outputs.controls[control])

    def _check_range(self, channel: int, control: ControlRange) -> None:
        """The range is left alone: what a change does to a live output is not published."""
        name = self._ask(f"sour{channel}:rang?").lower()
        if name not in ("low", "high"):
            raise ValueError(f"it gave {name[:40]!r} as the range of channel {channel}")
        low, high = (
            float(self._ask(f"sour{channel}:rang:{name}:{end}?")) for end in ("min", "max")
        )
        if low < high and not low <= control.limits[0] < control.limits[1] <= high:
            raise BenchFault(
                f"channel {channel} is in its {name} range, {low:g} to {high:g} V, which "
                f"{control.section}.volts exceeds"
            )

    def present_levels(self, last_sent: Reals) -> Reals:
        return np.array([float(self._ask(f"sour{channel}:volt?")) for channel in self.channels])

    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        """An error check is a round trip, so one serves several channels."""
        wanted = dict(zip(self.channels[changed].tolist(), levels[changed].tolist(), strict=True))
        commands = []
        for channel, volts in wanted.items():
            if channel not in self._fixed:
                # It may have been left sweeping, or with a waveform added to its level.
                commands += [f"sour{channel}:all:abor", f"sour{channel}:volt:mode fix"]
            commands.append(f"sour{channel}:volt {volts_text(volts)}")
        for first in range(0, len(commands), _LINES_PER_CHECK):
            self._expect_no_error(*commands[first : first + _LINES_PER_CHECK])
        self._fixed.update(wanted)
        for channel, volts in wanted.items():
            self._by_age.pop(channel, None)
            self._by_age[channel] = volts

    def make_safe(self, piecemeal: bool) -> None:
        self._fixed.clear()  # a trigger may have started a generator since
        super().make_safe(piecemeal)

    def check(self) -> None:
        """A reboot is silent, but it loses the live output that was set longest ago."""
        self._expect_no_error()
        live = ((c, volts) for c, volts in self._by_age.items() if abs(volts) > 2 * _READ_BACK_V)
        if (witness := next(live, None)) is None:
            return
        channel, volts = witness
        if abs((seen := float(self._ask(f"sour{channel}:volt?"))) - volts) > _READ_BACK_V:
            raise ConnectionError(
                f"channel {channel} is at {seen:g} V, not {volts:g} V; it may have rebooted"
            )

    def shut(self) -> None:
        for connection in (self._port, self._link):
            if connection:
                connection.close()
        self._port = self._link = None

    def _expect_no_error(self, *commands: str) -> None:
        if not re.fullmatch(
            r'0, ?"No error"', reply := self._ask(*commands, "syst:err:all?"), re.IGNORECASE
        ):
            raise ValueError(f"it reports {reply[:120]}")

    def _ask(self, *commands: str) -> str:
        """Only the last command has a reply."""
        if self._link:
            for command in commands[:-1]:
                self._link.write(command)
            return self._link.query(commands[-1])
        assert self._port
        self._port.write("".join(f"{command}\n" for command in commands).encode())
        return self._port.read_line()
