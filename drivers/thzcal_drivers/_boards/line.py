"""A board whose text protocol the bench file describes."""

import logging
import time
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache
from string import Formatter
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from thzcal._base.arrays import Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal_drivers._boards.board import Board, volts_text
from thzcal_drivers._boards.outputs import BoardOptions
from thzcal_drivers._boards.port import Port
from thzcal_drivers._options import Seconds

Command = tuple[str, int | None]
"""A line, and the element whose level it sets."""

_FIELDS = {
    "set": {"channel", "value", "millivolts", "enabled"},
    "set_2": {"channel", "value", "millivolts"},
    "set_all": {"values", "hex"},
    "on": {"channel"},
    "off": {"channel"},
}
_NEEDED = {  # a template uses at least one field of each group
    "set": [{"channel"}, {"value", "millivolts"}],
    "set_2": [{"channel"}, {"value", "millivolts"}],
    "set_all": [{"values", "hex"}],
    "on": [{"channel"}],
    "off": [{"channel"}],
}


@cache
def fields_of(template: str | None) -> dict[str, str]:
    """Each field's format."""
    return {
        name: spec or ""
        for _, name, spec, _ in Formatter().parse(template or "")
        if name is not None
    }


class LineOptions(BoardOptions):
    port: str
    baud: int = Field(115_200, gt=0)
    terminator: str = Field("\n", min_length=1)
    first_channel: int = Field(0, ge=0)
    set: str | None = None
    set_2: str | None = None
    set_all: str | None = None
    separator: str = ","
    on: str | None = None
    off: str | None = None
    latch: str | None = None
    start: list[str] = []
    stop: list[str] = []
    identify: str | None = None
    ack: str = "OK"
    error: str = "ERR*"
    echo: bool = False
    boot_wait: Seconds = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.set is None) == (self.set_all is None) or (self.on is None) != (self.off is None):
            raise ValueError(
                'give set = "SET {channel} {value}" or set_all; on and off go together'
            )
        if self.set_2 is not None and self.set in (None, self.set_2):
            raise ValueError("set_2 goes with set, and must be another command")
        for key, allowed in _FIELDS.items():
            used = fields_of(template := getattr(self, key)).keys()
            if template is not None and (
                used - allowed or not all(used & group for group in _NEEDED[key])
            ):
                names = ", ".join(f"{{{name}}}" for name in sorted(allowed))
                raise ValueError(
                    f"{key} must name its channel and value as it needs them, from {names}"
                )
        return self


class LineBoard(Board[LineOptions]):
    options_type = LineOptions
    takes = ("bits", "volts")
    _port: Port | None = None
    _rebooted = False
    _accepted: str | None = None
    """The last reply that fitted `ack`. Most are the same, and need not be matched again."""

    def adopt(self, bench: Mapping[str, Any]) -> None:
        options = self.options
        self.first_channel = options.first_channel
        self.switches = bool(options.off) or "enabled" in fields_of(options.set)
        self.one_channel = options.set_2 is not None
        super().adopt(bench)
        outputs = self.outputs
        if self.one_channel and len(outputs.controls) == 1:
            raise InputError('board.set_2: is for a second control: [gain], or shifter.kind = "iq"')
        if options.set_all and np.ptp(
            self.channels
        ) + 1 + self.channels.min() - self.first_channel != len(self.channels):
            raise InputError("board.channels: set_all sends every channel, so none may be skipped")
        if "hex" in fields_of(options.set_all) and not outputs.bits.all():
            raise InputError("board.set_all: {hex} packs codes, so it needs bits, not volts")
        try:
            everyone = np.ones(len(self.channels), bool)
            self._commands(outputs.high, everyone, everyone, everyone)
        except ValueError as error:
            raise InputError(
                f"board: a format in braces does not suit these settings ({error})"
            ) from None
        for index, control in enumerate(outputs.controls):
            if not control.bits:
                spec = fields_of(self._template(index)).get("value")
                self._check_digits(
                    spec or fields_of(options.set_all).get("values"), *control.limits
                )

    def _template(self, control: int) -> str:
        """The command that sets an element's first or second control."""
        return (self.options.set_2 if control else None) or self.options.set or ""

    def _check_digits(self, spec: str | None, low: float, high: float) -> None:
        """A reading must be filed under the voltage that was really sent."""
        trial = np.linspace(low, high, 98)
        sent = np.array([float(format(volts, spec or ".6f")) for volts in trial])
        if (
            sent.min() < low
            or sent.max() > high
            or np.abs(sent - trial).max() > (high - low) / 1000
        ):
            raise InputError(
                f"board: the format '{spec}' rounds voltages too far, or past a limit; give it "
                "more digits"
            )

    def open(self) -> None:
        options = self.options
        self._port = Port(options.port, options.baud, options.timeout)
        time.sleep(options.boot_wait)
        if self._engaged:  # spoils a half-sent command
            self._port.write(f"?!{options.terminator}".encode())
        self._note_banner(self._port.drain())
        if options.identify:  # a board that is still booting answers with its banner
            self._port.write(f"{options.identify}{options.terminator}".encode())
            self._note_banner(self._port.read(1).decode("latin-1") + self._port.drain())
        self.identity = (
            self._exchange(options.identify)
            if options.identify
            else f"line board on {options.port}"
        )
        if not options.ack and not self._engaged:
            logging.getLogger("thzcal").warning(
                "With no board.ack, a refused setting cannot be noticed."
            )
        self._engaged = True
        if not self._closing:
            for command in options.start:
                self._command(command)

    def present_levels(self, last_sent: Reals) -> Reals:
        """It cannot be asked. After a banner it is taken to be at 0 V."""
        rebooted, self._rebooted = self._rebooted, False
        return 0 * last_sent if rebooted else last_sent

    def _note_banner(self, text: str) -> None:
        options = self.options
        usual = (options.ack, options.error, options.identify or "", self.identity, "*[?]!*")
        lines = [line.strip().lower() for line in text.splitlines() if line.strip()]
        strange = [n for n in lines if not any(fnmatchcase(n, u.lower()) for u in usual)]
        self._rebooted |= self._engaged and any(n.isascii() and n.isprintable() for n in strange)

    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        for command, element in self._commands(levels, on, changed, switched):
            self._command(command)
            if element is not None and not self.options.latch:
                self._level[element] = levels[element]

    def check(self) -> None:
        """Anything unasked, such as a boot banner, puts the outputs in doubt."""
        assert self._port
        stray = ""
        if self.options.identify:
            stray = self._exchange(self.options.identify).removeprefix(self.identity)
        elif self._port.has_more():
            stray = self._port.drain()
        if stray:
            self._note_banner(stray)
            raise ConnectionError(f"it sent {stray[:60]!r} unasked; it may have rebooted")

    def make_safe(self, piecemeal: bool) -> None:
        try:
            super().make_safe(piecemeal)
        except Exception:
            if piecemeal:  # the last try; cutting the supply is still worth doing
                self._stop()
            raise
        self._stop()

    def _stop(self) -> None:
        for command in self.options.stop:
            self._command(command)

    def shut(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _value(self, levels: Reals, output: int, spec: str) -> str:
        level = levels[output]
        if self.outputs.bits[output]:
            return format(int(level), spec)
        return format(float(level), spec) if spec else volts_text(level)

    def _commands(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> list[Command]:
        options, control = self.options, self.outputs.control
        if self.one_channel:
            switched = switched & (control == 0)

        def switch(template: str | None, which: Mask) -> list[Command]:
            channels = self.channels[which].tolist() if template else []
            return [((template or "").format(channel=channel), None) for channel in channels]

        commands = switch(options.off, switched & ~on)
        if options.set_all and changed.any():
            commands.append((self._all_at_once(options.set_all, levels), None))
        elif options.set:
            templates = self._template(0), self._template(1)
            specs = [fields_of(template) for template in templates]
            for n in np.flatnonzero(changed | (switched & ("enabled" in specs[0]))).tolist():
                command = templates[control[n]].format(
                    channel=int(self.channels[n]),
                    value=_Formatted(self._value(levels, n, specs[control[n]].get("value", ""))),
                    millivolts=round(1e3 * float(levels[n])),
                    enabled=int(on[n]),
                )
                commands.append((command, n))
        commands += switch(options.on, switched & on)
        return [*commands, (options.latch, None)] if options.latch else commands

    def _all_at_once(self, template: str, levels: Reals) -> str:
        order, specs = np.argsort(self.channels).tolist(), fields_of(template)
        texts = (self._value(levels, n, specs.get("values", "")) for n in order)
        widths = self.outputs.bits
        bits = "".join(format(int(levels[n]), f"0{widths[n]}b") for n in order if "hex" in specs)
        digits = format(int(bits or "0", 2), f"0{-(-len(bits) // 4)}X")
        return template.format(values=_Formatted(self.options.separator.join(texts)), hex=digits)

    def _exchange(self, command: str, reply: bool = True) -> str:
        assert self._port
        options = self.options
        self._port.write(f"{command}{options.terminator}".encode())
        end = b"\r" if options.terminator == "\r" else b"\n"
        if options.echo and not (echo := self._port.read_line(end)).endswith(command.strip()):
            raise ValueError(f"it echoed {echo[:60]!r} for {command[:60]!r}")
        return self._port.read_line(end) if reply else ""

    def _command(self, command: str) -> None:
        options = self.options
        reply = self._exchange(command, bool(options.ack))
        if reply == self._accepted:
            return
        if options.ack and fnmatchcase(reply.lower(), options.error.lower()):
            raise ValueError(f"it refused {command[:60]!r}: {reply[:80]}")
        if not fnmatchcase(reply.lower(), options.ack.lower()):
            self._note_banner(reply)
            raise ValueError(f"it answered {reply[:60]!r} to {command[:60]!r}")
        self._accepted = reply


class _Formatted(str):
    """Text that has had its format already."""

    def __format__(self, spec: str) -> str:
        return str(self)
