"""What the motorised mounts share: limits, waiting, settling, stopping and a lost position."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import Field, model_validator

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.options import validated
from thzcal_drivers._options import Seconds
from thzcal_drivers._positioners.mount import AnAxis, Degrees, Mount
from thzcal_drivers._positioners.note import Note

log = logging.getLogger("thzcal")

_WATCH_S = 1.0  # between looks at a stage that should be standing still
ROLL_WARNING = (
    "Rolling turns the array's polarisation against the probe's, so levels seen at different "
    "rolls do not compare. If the probe turns with it or is circular, set "
    "positioner.probe_follows_roll = true."
)


class StageOptions(Mount[AnAxis], Generic[AnAxis]):
    home: bool = False
    unlock: bool = False
    settle: Seconds = 0.3
    within: Degrees = Field(0.05, gt=0, le=1)
    poll: Seconds = 0.2
    timeout: Seconds = Field(3.0, gt=0)
    home_timeout: Seconds = Field(180.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _one_axis_at_least(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {"azimuth": {}} | table


@dataclass(frozen=True)
class Status:
    positions: list[float]
    moving: bool
    remark: str = ""
    """What might explain a move that ends early."""


class PositionLost(Exception):
    """The controller's count can no longer be trusted."""


class Restarted(PositionLost):
    """That does no harm to a stage that stood at the count's zero."""


Kind = TypeVar("Kind", bound=StageOptions[Any])


class Stage(ABC, Generic[Kind]):
    options_type: type[Kind]

    def __init__(self, **options: Any) -> None:
        self.options = validated(self.options_type, options, "positioner")
        self.identity = ""
        self.turns_polarisation = self.options.turns_polarisation
        self.within_deg = self.options.within
        self.counts_from_power_up = False
        """Whether a restart would pass unseen, since the controller knows no home."""
        self.restarted = False
        """Whether the controller started afresh when it was opened."""
        self._zero = [0.0] * len(self.options.axes)
        self._expected: list[list[float]] = []
        """The places where it may stand. There are several while a command is on its way."""
        self._parks = False
        self._watched_at = 0.0

    def prepare(self, bench: Mapping[str, Any]) -> None:
        """Connect and look. Homing and unlocking wait for the first move."""
        self._note = Note(Path(bench.get("folder", ".")), self.address)
        if self.turns_polarisation:
            log.warning(ROLL_WARNING)
        self.reconnect()

    def reaches(self, theta_deg: float, phi_deg: float) -> bool:
        return self.options.reaches(theta_deg, phi_deg)

    def move(self, theta_deg: float, phi_deg: float) -> tuple[float, float]:
        target = self.options.positions(theta_deg, phi_deg)
        if target is None:
            raise InputError(f"the positioner cannot reach {theta_deg:g},{phi_deg:g}")
        return self.options.direction(self._go(target))

    def confirm(self) -> None:
        if self._expected and (self.has_news() or time.monotonic() > self._watched_at + _WATCH_S):
            with self._minding_the_position():
                self._standing()

    def reconnect(self) -> None:
        """Raises BenchFault unless the stage is shown to have kept its position."""
        self.shut()
        self.open()
        with self._minding_the_position():
            if not self._expected:
                self.inspect()
                self._check_the_note()
                return
            if self.restarted:
                raise Restarted("its controller restarted when the link came back")
            self._wait(None)
            self._standing()

    def stop(self) -> None:
        self._parks = False
        try:
            rest = self.halt()
        except OSError:  # the link is down, and the stage may be running on
            self.shut()
            self.open()
            rest = self.halt()
        if self._expected and rest and not self.restarted:
            self._expected = [rest]
            self._leave_word(rest, arrived=True)

    def close(self) -> None:
        """A stage that counts from power-up goes back to zero, unless it was stopped."""
        try:
            if self._parks and self.counts_from_power_up and self.options.allows(self._zero):
                self._go(self._zero)
        except BaseException:
            self.stop()
            raise
        finally:
            self.shut()

    def _go(self, target: list[float]) -> list[float]:
        self._parks = False
        with self._minding_the_position():
            if not self._expected:
                self.make_ready()
                self._expected = [self._wait(None)]
                self._note.remove()
            start = self._standing()
            if not self._same(start, target, self.within_deg / 10):
                self._leave_word(target, arrived=False)
                # Any of the axes may miss its command.
                self._expected = [list(p) for p in product(*zip(start, target, strict=True))]
                self.start(target)
                self._expected = [target]
                self._wait(target)
            time.sleep(self.options.settle)
            rest = self._standing()
        self._leave_word(rest, arrived=True)
        self._parks = True
        return rest

    def _wait(self, target: list[float] | None) -> list[float]:
        """Until it stands still, at the target if there is one. It must keep getting nearer."""
        best, progressed_at = None, time.monotonic()
        while True:
            status = self.status()
            if not status.moving and (target is None or self._same(status.positions, target)):
                return status.positions
            if best is None or self._has_progressed(best, status.positions, target):
                best, progressed_at = status.positions, time.monotonic()
            elif time.monotonic() > progressed_at + self.options.timeout:
                way = f" on its way to {_listed(target)}" if target else ""
                raise PositionLost(f"it stalled at {_listed(best)}{way}{status.remark}")
            time.sleep(self.options.poll)

    def _has_progressed(
        self, before: list[float], now: list[float], target: list[float] | None
    ) -> bool:
        if target is None:
            return not self._same(before, now)
        return _distance(now, target) < _distance(before, target)

    def _standing(self) -> list[float]:
        status, self._watched_at = self.status(), time.monotonic()
        if not any(self._same(status.positions, place) for place in self._expected):
            raise PositionLost(
                f"it reads {_listed(status.positions)}, not {_listed(self._expected[-1])}"
            )
        return status.positions

    def _same(self, a: list[float], b: list[float], within_deg: float | None = None) -> bool:
        most_deg = within_deg or self.within_deg
        return len(a) == len(b) and all(abs(p - q) <= most_deg for p, q in zip(a, b, strict=True))

    @contextmanager
    def _minding_the_position(self) -> Iterator[None]:
        try:
            yield
        except PositionLost as loss:
            self._expected, self._parks = [], False
            stood_at_zero = self.counts_from_power_up and not self._note.exists()
            harmless = isinstance(loss, Restarted) and stood_at_zero
            if not (harmless or self.options.home):
                self._note.write(None)
            mend = f". {self._mend}" if self._note.exists() else ""
            raise BenchFault(f"the positioner lost its position: {loss}{mend}") from None

    def _leave_word(self, positions: list[float], arrived: bool) -> None:
        if not self.counts_from_power_up:
            return
        if arrived and self._same(positions, self._zero):
            self._note.remove()
        else:
            self._note.write(positions)

    def _check_the_note(self) -> None:
        if self.options.home or not self._note.exists():
            return
        left_at = self._note.positions()
        if left_at is None:
            raise BenchFault(f"the positioner lost its position in an earlier run. {self._mend}")
        if not self.counts_from_power_up:
            return
        reads_zero = self._same(self._wait(None), self._zero)
        if self.restarted or (reads_zero and not self._same(left_at, self._zero)):
            raise Restarted(
                f"an earlier run left it near {_listed(left_at)}, and its controller has "
                "restarted since"
            )

    @property
    def _mend(self) -> str:
        return (
            "Set positioner.home = true, or else set the stage and its count to zero yourself "
            f"and delete {self._note.path}"
        )

    @property
    @abstractmethod
    def address(self) -> str: ...

    @abstractmethod
    def open(self) -> None:
        """Connect and identify, with no motion."""

    @abstractmethod
    def inspect(self) -> None:
        """Raise BenchFault if it needs homing or unlocking that the bench file does not allow."""

    @abstractmethod
    def make_ready(self) -> None:
        """Home or unlock, as the bench file says."""

    @abstractmethod
    def start(self, target: list[float]) -> None:
        """Return once the controller has taken the move."""

    @abstractmethod
    def status(self) -> Status:
        """Raises PositionLost for an alarm or a restart."""

    @abstractmethod
    def has_news(self) -> bool:
        """Whether the controller has said something unasked."""

    @abstractmethod
    def halt(self) -> list[float] | None:
        """Stop, and drop any queued move. Gives the positions, if they can be trusted."""

    @abstractmethod
    def shut(self) -> None:
        """Close the connection. It must not raise."""


def _distance(a: Sequence[float], b: Sequence[float]) -> float:
    return sum(abs(p - q) for p, q in zip(a, b, strict=True))


def _listed(positions: Sequence[float]) -> str:
    return ", ".join(f"{position + 0.0:.2f}" for position in positions) + " deg"
