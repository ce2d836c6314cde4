"""A simulated array behind an emulated analyzer, board and positioner."""

import threading
from collections.abc import Collection, Mapping
from typing import Any

from thzcal._base.exceptions import InputError
from thzcal._base.text import suggestion
from thzcal_drivers._boards.adar1000 import Adar1000
from thzcal_drivers._boards.line import LineBoard
from thzcal_drivers._boards.qdac2 import Qdac2
from thzcal_drivers._boards.qontrol import Qontrol
from thzcal_drivers._emulators.adar1000 import Adar1000Emulator
from thzcal_drivers._emulators.analyzer import Quirks
from thzcal_drivers._emulators.detectors import DETECTORS, detector_emulator
from thzcal_drivers._emulators.hislip import HislipServer
from thzcal_drivers._emulators.line import LineEmulator
from thzcal_drivers._emulators.named_traces import PnaEmulator, ZnaEmulator
from thzcal_drivers._emulators.numbered_traces import CobaltEmulator, VectorStarEmulator
from thzcal_drivers._emulators.positioners import POSITIONERS, EmulatedPositioner
from thzcal_drivers._emulators.server import Device, Server
from thzcal_drivers._emulators.voltage_sources import Qdac2Emulator, QontrolEmulator
from thzcal_drivers._emulators.wiring import Outputs
from thzcal_drivers._sim.bench import SimulatedBench

_ANALYZERS = {
    "keysight-pna": PnaEmulator,
    "rohde-schwarz": ZnaEmulator,
    "anritsu": VectorStarEmulator,
    "copper-mountain": CobaltEmulator,
}
_BOARDS: dict[str, Any] = {
    "line": LineBoard,
    "qontrol": Qontrol,
    "qdac2": Qdac2,
    "adar1000": Adar1000,
}
_ADDRESSES = ("driver", "resource", "port", "visa")
_EXAMPLE_PROTOCOL = {"set": "SET {channel} {value}", "identify": "ID?"}
_EXAMPLE_SWITCHES = {"on": "ON {channel}", "off": "OFF {channel}"}


def _chosen(
    section: Mapping[str, Any], role: str, known: Collection[str], usual: str
) -> tuple[str, dict[str, Any]]:
    name = section["driver"].strip().lower().replace("_", "-")
    if name not in (*known, "sim"):
        raise InputError(
            f"{role}.driver: there is no emulator for '{name}'; {suggestion(name, known)}"
        )
    return usual if name == "sim" else name, {
        k: v for k, v in section.items() if k not in _ADDRESSES
    }


class EmulatedBench:
    def __init__(
        self,
        bench: Mapping[str, Any],
        analyzer: Mapping[str, Any],
        board: Mapping[str, Any],
        quirks: Quirks | None = None,
        positioner: Mapping[str, Any] | None = None,
    ) -> None:
        self.truth, self.lock = SimulatedBench(bench), threading.Lock()
        usual = "power-reader" if self.truth.array.options.power_only else "keysight-pna"
        analyzer_name, analyzer_keys = _chosen(
            analyzer, "analyzer", [*_ANALYZERS, *DETECTORS], usual
        )
        if analyzer_name == "power-reader" and not {"instrument", "read"} & analyzer_keys.keys():
            analyzer_keys["instrument"] = "nrp"
        coded = bench["bits"] or bench.get("gain_bits")
        usual = "line" if coded or bench["can_switch_off"] else "qontrol"
        board_name, board_keys = _chosen(board, "board", _BOARDS, usual)
        if board_name == "line" and not {"set", "set_all"} & board_keys.keys():
            board_keys = (
                _EXAMPLE_PROTOCOL
                | (_EXAMPLE_SWITCHES if bench["can_switch_off"] else {})
                | board_keys
            )
        self.analyzer: Any
        tuned_hz = abs(bench["frequency_hz"] - bench.get("lo_hz", 0))
        if analyzer_name in DETECTORS:
            self.analyzer = detector_emulator(analyzer_name, analyzer_keys, self.truth, tuned_hz)
        else:
            self.analyzer = _ANALYZERS[analyzer_name](self.truth, tuned_hz, quirks or Quirks())
        self.board = self._board(bench, _BOARDS[board_name](port="", **board_keys))
        if "::hislip" in str(analyzer.get("resource")).lower():
            self.analyzer.over_hislip = True
            analyzer_server: Server = HislipServer(self.analyzer, self.lock)
            resource = f"TCPIP0::127.0.0.1::hislip0,{analyzer_server.port}::INSTR"
        else:
            analyzer_server = Server(self.analyzer, self.lock)
            resource = f"TCPIP0::127.0.0.1::{analyzer_server.port}::SOCKET"
        address = {"resource": resource}
        if analyzer_name == "vdi-pm5":
            address = {"port": f"socket://127.0.0.1:{analyzer_server.port}"}
            analyzer_keys["settle"] = "0ms"  # the emulator has settled at once
        board_server = Server(self.board, self.lock)
        self._servers = [analyzer_server, board_server]
        self.sections = {
            "analyzer": {
                "driver": analyzer_name,
                **address,
                **analyzer_keys,
            },
            "board": {
                "driver": board_name,
                "port": f"socket://127.0.0.1:{board_server.port}",
                **board_keys,
            },
        }
        if positioner:
            name, _ = _chosen(positioner, "positioner", POSITIONERS, "grbl")
            self.positioner = EmulatedPositioner(self.truth, positioner, name, self.lock)
            self._servers += self.positioner.servers
            self.sections["positioner"] = self.positioner.section

    def _board(self, bench: Mapping[str, Any], described: Any) -> Device:
        """`described` is a driver that is never connected: it only holds the checked options."""
        described.adopt(bench)
        channels = described.channels
        outputs = Outputs(self.truth, described)
        if isinstance(described, LineBoard):
            return LineEmulator(outputs, described)
        if isinstance(described, Adar1000):
            return Adar1000Emulator(outputs, sorted(set((channels // 4).tolist())), bench)
        if isinstance(described, Qdac2):
            return Qdac2Emulator(outputs)
        return QontrolEmulator(outputs, int(channels.max()) + 1)

    def close(self) -> None:
        for server in self._servers:
            server.close()
