"""A board's outputs, and the simulated elements that they drive."""

from collections import deque
from typing import Any

from thzcal_drivers._boards.board import Board
from thzcal_drivers._sim.bench import SimulatedBench


class Outputs:
    def __init__(self, bench: SimulatedBench, described: Board[Any]) -> None:
        """`described` is a driver that only holds the channel map."""
        self._bench, self._on_at_power_up = bench, not described.switches
        wired = described.outputs
        apart = (wired.control * described.one_channel).tolist()
        self._controls = len(wired.controls)
        self._output = {
            key: n for n, key in enumerate(zip(wired.channels.tolist(), apart, strict=True))
        }
        self.levels: dict[int, float] = {}
        self.history: deque[tuple[int, float]] = deque(maxlen=100_000)
        self.power_up()

    def power_up(self) -> None:
        self.levels.clear()
        self._bench.settings[:] = 0
        self._bench.enabled[:] = self._on_at_power_up

    def set(self, channel: int, level: float, second: bool = False) -> None:
        """`second` is for a channel that holds both of an element's controls."""
        if not second:
            self.levels[channel] = level
            self.history.append((channel, level))
        if (channel, second) in self._output:
            self._bench.settings.flat[self._output[channel, second]] = level

    def switch(self, channel: int, on: bool) -> None:
        if (channel, 0) in self._output:
            self._bench.enabled[self._output[channel, 0] // self._controls] = on
