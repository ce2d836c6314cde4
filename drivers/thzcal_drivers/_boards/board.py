"""What all the boards share: limits, the channel map, ramps, settling and the safe state."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from thzcal._base.arrays import Indices, Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.options import validated
from thzcal_drivers._boards.outputs import BoardOptions, OutputMap

_STEP_MARGIN = 0.999  # for a line board, whose format may hold fewer digits


Kind = TypeVar("Kind", bound=BoardOptions)


class Board(ABC, Generic[Kind]):
    options_type: type[Kind]
    first_channel = 0
    takes: ClassVar[tuple[str, ...]] = ("volts",)
    switches = False
    one_channel = False
    """Both of an element's controls go by the same channel number."""
    outputs: OutputMap
    rounding_v = 1e-6
    """How far a voltage may be moved by the digits that are sent."""

    def __init__(self, **options: Any) -> None:
        self.options = validated(self.options_type, options, "board")
        self.identity = ""
        self.channels: Indices = np.zeros(0, int)
        self.bits: int | None = None
        self.limits: tuple[float, float] | None = None
        self._connected = self._in_step = self._engaged = self._closing = False
        self._level: Reals = np.zeros(0)
        self._on: Mask = np.zeros(0, bool)
        self._sure: Mask = np.zeros(0, bool)

    def prepare(self, bench: Mapping[str, Any]) -> None:
        self.adopt(bench)
        self.reconnect()

    def adopt(self, bench: Mapping[str, Any]) -> None:
        """Take the array's facts, and refuse what this board cannot do. Nothing is sent."""
        self.outputs = outputs = OutputMap.of(
            bench, self.options, self.first_channel, self.one_channel
        )
        for control in outputs.controls:
            if ("bits" if control.bits else "volts") not in self.takes:
                raise InputError(
                    f"this board needs {control.section}.{self.takes[0]}; for other protocols use "
                    "driver line"
                )
        if bench["can_switch_off"] and not self.switches:
            raise InputError(
                "this board has no way to switch an element off; set shifter.can_switch_off = false"
            )
        self.bits, self.channels = bench["bits"], outputs.channels
        self.limits = float(outputs.low.min()), float(outputs.high.max())
        self._level = outputs.safe.copy()
        self._on, self._sure = np.zeros((2, len(self.channels)), bool)

    def reconnect(self) -> None:
        """Whatever the board held may be lost, so everything is sent again."""
        self._hang_up()
        self._sure[:] = False
        self._connected = True
        self.open()
        self._engaged = True
        if self.options.max_step:
            self._level = self.present_levels(self._level)
        self._in_step = True

    def apply(self, settings: Reals, enabled: Mask) -> None:
        settings, enabled = np.asarray(settings, float), np.asarray(enabled, bool)
        if not self.channels.size:
            raise RuntimeError("call prepare(bench) first, so that the limits are known")
        shape = self.outputs.shape
        if settings.shape != shape or enabled.shape != shape[:1]:
            count = " x ".join(map(str, shape))
            raise InputError(f"{count} settings are needed, one for each control")
        settings = settings.ravel()
        self.outputs.check(settings)
        if not (self.switches or enabled.all()):
            raise InputError("this board has no way to switch an element off")
        if not self._in_step:
            self.reconnect()
        if self._move(settings, np.repeat(enabled, len(self.outputs.controls))):
            self._settle()

    def confirm(self) -> None:
        """Raise if the board may not have held its settings since they were sent."""
        self._in_step = False
        self.check()
        self._in_step = True

    def close(self) -> None:
        """Raises if the safe state cannot be reached."""
        self._closing = True
        try:
            for last_try in (False, False, True) if self._engaged else ():
                try:
                    if not self._in_step:
                        self.reconnect()
                    self.make_safe(piecemeal=last_try)
                    break
                except Exception:
                    self._in_step = False
                    if last_try:
                        raise
        finally:
            self._closing = False
            self.detach()

    def detach(self) -> None:
        """Let go, and leave the outputs as they are."""
        self._engaged = False
        self._hang_up()

    def make_safe(self, piecemeal: bool) -> None:
        """If `piecemeal`, a channel that is refused does not keep the others live."""
        size, refusals = len(self.channels), []
        safe, on = self.outputs.safe, np.full(size, not self.switches)
        for element in range(size if piecemeal else 1):
            which = (np.arange(size) == element) | (not piecemeal)
            self._sure = ~which  # the record of what was sent is not trusted with this
            try:
                self._move(np.where(which, safe, self._level), np.where(which, on, self._on))
            except (ValueError, TimeoutError) as refusal:
                refusals.append(refusal)
                if sum(isinstance(r, TimeoutError) for r in refusals) > 2:
                    break  # it is the link that is dead
        if refusals:
            raise refusals[0]
        self.check()

    def present_levels(self, last_sent: Reals) -> Reals:
        """Where a ramp must start."""
        return last_sent

    @abstractmethod
    def open(self) -> None:
        """Connect, identify and set up."""

    @abstractmethod
    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        """Return only once the board has accepted all of it."""

    @abstractmethod
    def check(self) -> None: ...

    @abstractmethod
    def shut(self) -> None:
        """Close the connection. It must not raise."""

    def _hang_up(self) -> None:
        if self._connected:
            self.shut()
        self._connected = self._in_step = False

    def _move(self, target: Reals, on: Mask) -> bool:
        start, stages = np.where(self.outputs.bits, target, self._level), 1  # codes do not ramp
        if step := self.options.max_step:
            # Both ends of a step are rounded.
            usable_step = max(step - 2 * self.rounding_v, step / 2) * _STEP_MARGIN
            stages = max(math.ceil(np.abs(target - start).max() / usable_step), 1)
        moved = False
        for stage in range(1, stages + 1):
            levels = target if stage == stages else start + (target - start) * stage / stages
            changed, switched = (
                (levels != self._level) | ~self._sure,
                (on != self._on) | ~self._sure,
            )
            if changed.any() or switched.any():
                if moved:
                    self._settle()
                self._in_step = False
                self.send(levels, on, changed, switched)
                self._level, self._on, self._in_step, moved = levels.copy(), on.copy(), True, True
                self._sure[:] = True
        return moved

    def _settle(self) -> None:
        if self.options.settle:
            time.sleep(self.options.settle)


def volts_text(volts: float) -> str:
    return f"{volts + 0.0:.6f}".rstrip("0").rstrip(".")
