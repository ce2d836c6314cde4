"""driver = "sim": an analyzer, a board and a positioner on one simulated bench."""

from collections.abc import MutableMapping
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.options import validated
from thzcal_drivers._positioners.mount import Axis, Mount
from thzcal_drivers._sim.bench import SimulatedBench


class _OnTheBench:
    identity = "thzcal-sim"

    def __init__(self, **options: object) -> None:
        # An address is harmless, so that one word switches a real bench file to the simulator.
        if unknown := options.keys() - {"resource", "port"}:
            raise InputError(
                f"the sim driver has no key '{min(unknown)}'; its options go in [simulation]"
            )

    def prepare(self, bench: MutableMapping[str, Any]) -> None:
        if "_simulated" not in bench:
            bench["_simulated"] = SimulatedBench(bench)
        self._shared, self._bench = bench, bench["_simulated"]

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        pass


class SimAnalyzer(_OnTheBench):
    """Its probe follows whichever positioner the bench has."""

    _followed: object = None
    power_only = False

    def prepare(self, bench: MutableMapping[str, Any]) -> None:
        super().prepare(bench)
        self.power_only = self._bench.array.options.power_only

    def configure(self, frequencies_hz: Reals) -> Reals:
        self._frequency_hz = np.array(frequencies_hz, float)
        return self._frequency_hz

    def measure(self) -> Complexes:
        if "_simulated_board" not in self._shared:
            raise InputError('the sim analyzer can only see a board with driver = "sim"')
        if (move := self._shared.get("last_move")) != self._followed:
            self._followed = move
            self._bench.look_from(self._shared["last_move"][1])
        if self.power_only:
            return np.asarray(self._bench.read_power(self._frequency_hz))
        return np.asarray(self._bench.read(self._frequency_hz))


class SimBoard(_OnTheBench):
    def apply(self, settings: Reals, enabled: Mask) -> None:
        self._shared["_simulated_board"] = True
        self._bench.settings, self._bench.enabled = np.array(settings), np.array(enabled)


class SimPositioner(_OnTheBench):
    def __init__(self, **options: object) -> None:
        options.pop("port", None)
        self._mount = validated(Mount[Axis], options, "positioner")

    def reaches(self, theta_deg: float, phi_deg: float) -> bool:
        return self._mount.reaches(theta_deg, phi_deg)

    def prepare(self, bench: MutableMapping[str, Any]) -> None:
        if "_simulated" not in bench:
            raise InputError("the sim positioner moves no real probe; it needs a sim analyzer")

    def move(self, theta_deg: float, phi_deg: float) -> tuple[float, float]:
        return theta_deg, phi_deg
