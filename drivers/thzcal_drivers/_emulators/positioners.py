"""The emulators that a bench file's [positioner] asks for."""

import threading
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from thzcal._base.options import validated
from thzcal_drivers._emulators.axes import Gimbal
from thzcal_drivers._emulators.grbl import GrblEmulator
from thzcal_drivers._emulators.server import Device, Server
from thzcal_drivers._emulators.thorlabs import Bay, ThorlabsEmulator
from thzcal_drivers._positioners import apt
from thzcal_drivers._positioners.grbl import GrblOptions
from thzcal_drivers._positioners.thorlabs import COUNTS_PER_DEGREE, ThorlabsOptions
from thzcal_drivers._sim.bench import SimulatedBench

POSITIONERS = ("grbl", "thorlabs")
_BRISK = {"settle": "0ms", "poll": "2ms"}  # nothing rings here, and the motors are fast
_SELF_NAMING_STAGE = "K10CR1"


class EmulatedPositioner:
    def __init__(
        self, truth: SimulatedBench, section: Mapping[str, Any], name: str, lock: threading.Lock
    ) -> None:
        """`section` is the bench file's, and `name` the driver to serve."""
        keys = {key: deepcopy(value) for key, value in section.items() if key != "driver"}
        if section["driver"].strip().lower() == "sim" and "azimuth" not in keys:
            keys |= {"azimuth": {}, "elevation": {}}
        self.section: dict[str, Any] = {"driver": name, "port": "emulated", **_BRISK, **keys}
        self.devices: list[Any] = []
        self.servers: list[Server] = []
        self._lock = lock
        keys = {key: value for key, value in self.section.items() if key != "driver"}
        if name == "grbl":
            options = validated(GrblOptions, keys, "positioner")
            self.gimbal = Gimbal(truth, options)
            self.section["port"] = self._serve(GrblEmulator(self.gimbal, options))
        else:
            controllers = validated(ThorlabsOptions, keys, "positioner")
            self.gimbal = Gimbal(truth, controllers)
            self._serve_thorlabs(controllers)

    def _serve_thorlabs(self, options: ThorlabsOptions) -> None:
        """One controller for each port that the bench file names."""
        del self.section["port"]
        axes = list(zip(options.axes.items(), self.gimbal.motors, options.places, strict=True))
        for port in dict.fromkeys(port for port, _ in options.places):
            bays, names, model = {}, [], _SELF_NAMING_STAGE
            for (name, axis), motor, (its_port, bay) in axes:
                if its_port != port:
                    continue
                if axis.stage or axis.counts_per_degree:
                    model = "KDC101" if bay is None else "BSC202"
                counts = axis.counts_per_degree or COUNTS_PER_DEGREE[axis.stage or model]
                address = apt.LONE_UNIT if bay is None else apt.FIRST_BAY + bay - 1
                bays[address] = Bay(motor, counts, homed=not options.home)
                names.append(name)
            url = self._serve(ThorlabsEmulator(self.gimbal, bays, model))
            for name in names:
                self.section[name] = self.section.get(name, {}) | {"port": url}

    def _serve(self, device: Device) -> str:
        self.devices.append(device)
        self.servers.append(Server(device, self._lock))
        return f"socket://127.0.0.1:{self.servers[-1].port}"
