"""Turntables and gimbals on GRBL 1.1, whose linear axes are scaled to degrees.

Its "ok" means that a move is queued, so arrival is taken from status reports alone. Moves are in
machine coordinates (G53), which no work offset shifts. No setting is ever written.
"""

import logging
import re
import time
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from thzcal._base import units
from thzcal._base.exceptions import BenchFault
from thzcal_drivers._boards.port import Port
from thzcal_drivers._options import Seconds
from thzcal_drivers._positioners.mount import Axis
from thzcal_drivers._positioners.stage import PositionLost, Restarted, Stage, StageOptions, Status

log = logging.getLogger("thzcal")

_STATUS, _HOLD, _RESET = b"?", b"!", b"\x18"
_LETTERS = "XYZ"
_BOOT_S = 2.5  # an Arduino restarts when its port is opened
_REPORTS_PER_OFFSET = 35  # the work offset is in every 30th report at least
_MM_PER_INCH = 25.4
_IDLE_DELAY, _REPORTS_INCHES, _HOMING, _STEPS_PER_MM = 1, 13, 22, 100  # settings' numbers
_MOTORS_HELD = 255
_ALARMS = {
    "1": "a limit switch was hit",
    "2": "the move passes its soft limits",
    "3": "it was reset while moving",
    **dict.fromkeys("6789", "homing failed"),
}
_ERRORS = {"5": "homing is not enabled, by $22", "8": "it is not idle", "9": "it is locked"}

Speed = Annotated[float, BeforeValidator(partial(units.positive, units={"deg/s": 1.0, "°/s": 1.0}))]


class GrblAxis(Axis):
    letter: Literal["X", "Y", "Z"] | None = None
    mm_per_degree: float = Field(1.0, gt=0, allow_inf_nan=False)


class GrblOptions(StageOptions[GrblAxis]):
    port: str
    baud: int = Field(115_200, gt=0)
    boot_wait: Seconds | None = None
    speed: Speed = 10.0

    @property
    def letters(self) -> list[str]:
        return [axis.letter or _LETTERS[n] for n, axis in enumerate(self.axes.values())]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.letters)) < len(self.letters):
            raise ValueError("give each axis its own letter")
        return self


class Grbl(Stage[GrblOptions]):
    options_type = GrblOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._port: Port | None = None
        self._columns = [_LETTERS.index(letter) for letter in self.options.letters]
        self._scales = [axis.mm_per_degree for axis in self.options.axes.values()]
        self._mm_per_unit = 1.0
        self._offset: list[float] | None = None
        self._homing = self._under_way = self._alarmed = False

    @property
    def address(self) -> str:
        return self.options.port

    def open(self) -> None:
        options = self.options
        self._port = Port(options.port, options.baud, options.timeout, role="positioner")
        self.restarted, self._offset = False, None
        usual_s = 0 if options.port.startswith("socket://") else _BOOT_S
        self._await_banner(usual_s if options.boot_wait is None else options.boot_wait)
        self._port.write(_STATUS)
        with suppress(TimeoutError):  # after a hard limit it is deaf, until it is reset
            while not (line := self._port.read_line()).startswith("<"):
                self.restarted |= _is_banner(line)

    def inspect(self) -> None:
        may_clear = self.options.home or self.options.unlock
        try:
            state = self._report()[0]
        except TimeoutError as silence:
            if not may_clear:
                raise TimeoutError(f"{silence}; after an alarm, GRBL must be reset") from None
            self._reset()
            state = self._report()[0]
        if state in ("Run", "Jog") or (state.startswith("Hold") and may_clear):
            self._under_way = True  # an earlier run was killed
            self.halt()
            state = self._report()[0]
        if state != "Idle" and not (state == "Alarm" and may_clear):
            raise BenchFault(
                f"the positioner is locked, in its state {state}. Clear that, or for an alarm set "
                "positioner.home = true to home it, or unlock = true to trust its position"
            )
        self._read_settings()

    def _read_settings(self) -> None:
        # If half a line is left from a dropped link, this spoils it, and is refused with it.
        with suppress(BenchFault):
            self._command("$I")
        version = next((line[5:-1] for line in self._command("$I") if line[:5] == "[VER:"), "")
        if not version.startswith("1."):
            raise BenchFault("the positioner does not run GRBL 1.1")
        self.identity = f"Grbl {version.rstrip(':')}"
        found = (re.match(r"\$(\d+)=(-?[\d.]+)", line) for line in self._command("$$"))
        settings = {int(match[1]): float(match[2]) for match in found if match}
        self._mm_per_unit = _MM_PER_INCH if settings.get(_REPORTS_INCHES) else 1.0
        if self.options.home and not settings.get(_HOMING, True):
            raise BenchFault("positioner.home is set, but its controller has no homing ($22=0)")
        self.counts_from_power_up = not (settings.get(_HOMING) or self.options.home)
        if settings.get(_IDLE_DELAY, _MOTORS_HELD) != _MOTORS_HELD:
            log.warning("The positioner lets go of its motors between moves; $1=255 holds them.")
        for column, scale in zip(self._columns, self._scales, strict=True):
            if steps_per_mm := settings.get(_STEPS_PER_MM + column):
                self.within_deg = max(self.within_deg, 1 / (steps_per_mm * scale))

    def make_ready(self) -> None:
        if self.options.home:
            self._homing = True
            self._command("$H", self.options.home_timeout)
            self._homing = False
        elif self._report()[0] == "Alarm" and self.options.unlock:
            self._command("$X")
            self.counts_from_power_up = True
            log.warning("The positioner was unlocked, so its position is taken on trust.")

    def start(self, target: list[float]) -> None:
        words = [
            f"{letter}{position * scale + 0.0:.4f}"
            for letter, position, scale in zip(
                self.options.letters, target, self._scales, strict=True
            )
        ]
        feed_mm_per_min = 60 * self.options.speed * min(self._scales)
        self._under_way = True
        self._command(f"G21 G90 G94 G53 G1 {' '.join(words)} F{feed_mm_per_min:.3f}")

    def status(self) -> Status:
        state, positions = self._report()
        if state == "Alarm" and (self._expected or not self.options.unlock):
            raise PositionLost("its controller is in alarm")
        if state not in ("Idle", "Run", "Jog", "Alarm"):
            raise BenchFault(f"the positioner was halted, and is in its state {state}")
        self._under_way = state in ("Run", "Jog")
        return Status(positions, moving=self._under_way)

    def has_news(self) -> bool:
        return self._link.has_more()

    def halt(self) -> list[float] | None:
        """A hold slows it to rest. A reset then drops the queued move, and keeps the position."""
        if self._homing:  # which ignores a hold
            self._homing = False
            self._reset()
            return None
        if self._alarmed:  # it has stopped by itself, and may be deaf
            return None
        held = self._under_way
        if held:  # before anything is read, since the replies may be what has failed
            self._link.write(_HOLD)
        try:
            state, positions = self._report()
            deadline = time.monotonic() + self.options.timeout
            while state in ("Run", "Jog", "Hold:1"):
                if time.monotonic() > deadline:
                    self._reset()
                    raise PositionLost("it did not slow down")
                held = True
                self._link.write(_HOLD)
                time.sleep(self.options.poll)
                state, positions = self._report()
        except PositionLost:
            return None
        if held and state == "Hold:0":  # someone else's hold is theirs to release
            self._reset()
        self._under_way = False
        return None if state == "Alarm" else positions

    def shut(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    @property
    def _link(self) -> Port:
        if self._port is None:
            raise ConnectionError("it is not connected")
        return self._port

    def _reset(self) -> None:
        restarted = self.restarted
        self._link.write(_RESET)
        self._await_banner(self.options.timeout)
        self.restarted = restarted  # this kind of reset keeps the count

    def _await_banner(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if not self._link.has_more():
                time.sleep(0.005)
                continue
            with suppress(TimeoutError):  # a boot loader may send scraps
                if _is_banner(self._link.read_line()):
                    self.restarted = True
                    return

    def _line(self) -> str:
        line = self._link.read_line()
        if _is_banner(line):
            self.restarted = True
            raise Restarted("its controller restarted")
        if line.startswith("ALARM:"):
            self._alarmed = True
            raise PositionLost(f"{line} ({_ALARMS.get(line[6:], 'see the controller')})")
        return line

    def _command(self, text: str, seconds: float = 0) -> list[str]:
        """The lines that come before "ok", which may take that much longer than usual."""
        self._link.write(f"{text}\n".encode())
        lines: list[str] = []
        deadline = time.monotonic() + seconds + self.options.timeout
        while time.monotonic() < deadline:
            with suppress(TimeoutError):
                if (line := self._line()) == "ok":
                    return lines
                if line.startswith("error:"):
                    why = _ERRORS.get(line[6:], "see GRBL's list of errors")
                    raise BenchFault(f"the positioner refused '{text}' with {line} ({why})")
                lines.append(line)
        raise TimeoutError(f"no reply to '{text}' from {self.options.port}")

    def _report(self) -> tuple[str, list[float]]:
        """The state, and the machine position in degrees."""
        for _ in range(_REPORTS_PER_OFFSET):
            state, fields = self._fields()
            self._offset = fields.get("WCO", self._offset)
            if "MPos" in fields:
                machine = fields["MPos"]
            elif "WPos" in fields and self._offset:
                machine = [w + o for w, o in zip(fields["WPos"], self._offset, strict=True)]
            else:
                continue
            return state, [
                machine[column] * self._mm_per_unit / scale
                for column, scale in zip(self._columns, self._scales, strict=True)
            ]
        raise BenchFault("the positioner's reports hold no machine position; set $10=1")

    def _fields(self) -> tuple[str, dict[str, list[float]]]:
        while self._link.has_more():  # a report that is waiting is stale
            self._line()
        self._link.write(_STATUS)
        deadline = time.monotonic() + self.options.timeout
        while not (line := self._line()).startswith("<"):
            if time.monotonic() > deadline:
                raise TimeoutError(f"it sends no status, only the likes of {line[:40]!r}")
        if "Pos:" in line and "|" not in line:
            raise BenchFault("the positioner does not run GRBL 1.1")
        number = r"-?\d+\.\d+"
        found = re.findall(rf"\|(MPos|WPos|WCO):({number}(?:,{number}){{2,}})(?=[|>])", line)
        if not (found and (state := re.fullmatch(r"<([A-Za-z]+(?::\d)?)\|.*>", line))):
            raise ConnectionError(f"its status is garbled: {line[:60]!r}")
        return state[1], {name: [float(n) for n in text.split(",")] for name, text in found}


def _is_banner(line: str) -> bool:
    return re.search(r"Grbl(HAL)? \d", line) is not None
