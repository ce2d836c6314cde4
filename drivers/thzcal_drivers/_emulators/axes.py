"""Motors that take time to move, and the simulated probe that follows where they really are."""

import math
import time
from collections.abc import Sequence
from typing import Any

from thzcal_drivers._positioners.mount import Mount
from thzcal_drivers._sim.bench import SimulatedBench

TICK_S = 0.005


class Motor:
    """Its count and its true angle part when the controller restarts."""

    def __init__(self) -> None:
        self.count_deg = self.true_deg = self.target_deg = 0.0
        self.speed_deg_s = 3000.0  # far more than any real one, so that rehearsals are short
        self.jammed = False
        self.switch_deg = math.inf
        """There is a limit switch this far to either side."""
        self._at = time.monotonic()

    @property
    def moving(self) -> bool:
        return self.count_deg != self.target_deg

    @property
    def on_switch(self) -> bool:
        return abs(self.true_deg) >= self.switch_deg

    def go(self, target_deg: float) -> None:
        self.target_deg, self._at = target_deg, time.monotonic()

    def seek_home(self) -> None:
        self.count_deg = self.true_deg
        self.go(0.0)

    def stop(self) -> None:
        self.target_deg = self.count_deg

    def power_up(self) -> None:
        self.count_deg = self.target_deg = 0.0

    def advance(self) -> None:
        now = time.monotonic()
        # Time counts only while someone looks, so that a busy computer skips no part of a move.
        most_deg, self._at = self.speed_deg_s * min(now - self._at, 10 * TICK_S), now
        if self.jammed:
            return
        left_deg = self.target_deg - self.count_deg
        step_deg = math.copysign(min(most_deg, abs(left_deg)), left_deg)
        self.true_deg += step_deg
        self.count_deg = self.target_deg if step_deg == left_deg else self.count_deg + step_deg


class Gimbal:
    def __init__(self, bench: SimulatedBench, mount: Mount[Any]) -> None:
        self._bench, self._mount = bench, mount
        self.motors = [Motor() for _ in mount.axes]
        self._shown: Sequence[float] = ()
        self.advance()

    def advance(self) -> None:
        for motor in self.motors:
            motor.advance()
        if (angles := [motor.true_deg for motor in self.motors]) != self._shown:
            self._shown = angles
            self._bench.look_from(self._mount.direction(angles))
