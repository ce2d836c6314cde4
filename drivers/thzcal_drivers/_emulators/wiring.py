"""A board's outputs, and the simulated elements that they drive."""

from collections import deque

from thzcal._base.arrays import Indices
from thzcal_drivers._sim.bench import SimulatedBench


class Outputs:
    def __init__(self, bench: SimulatedBench, channels: Indices, on_at_power_up: bool) -> None:
        self._bench, self._on_at_power_up = bench, on_at_power_up
        self._element = {channel: element for element, channel in enumerate(channels.tolist())}
        self.levels: dict[int, float] = {}
        self.history: deque[tuple[int, float]] = deque(maxlen=100_000)
        self.power_up()

    def power_up(self) -> None:
        self.levels.clear()
        self._bench.settings[:] = 0
        self._bench.enabled[:] = self._on_at_power_up

    def set(self, channel: int, level: float) -> None:
        self.levels[channel] = level
        self.history.append((channel, level))
        if channel in self._element:
            self._bench.settings[self._element[channel]] = level

    def switch(self, channel: int, on: bool) -> None:
        if channel in self._element:
            self._bench.enabled[self._element[channel]] = on
