"""Emulated analyzers whose traces have numbers: Anritsu and Copper Mountain."""

import re
from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Reals
from thzcal_drivers._emulators.analyzer import AnalyzerEmulator, Quirks
from thzcal_drivers._emulators.scpi import ScpiError, Setting, boolean, illegal, number, one_of
from thzcal_drivers._sim.bench import SimulatedBench

_WIDTHS = {"ASC": 0, "REAL": 8, "REAL32": 4}


class _NumberedTraces(AnalyzerEmulator):
    least_points = 2
    parameters: str

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__(bench, centre_hz, quirks)
        self.traces, self.selected = {"1": "S11"}, "1"
        self.format = self.setting(
            "FORMat:DATA", "ASC", one_of("ASCii", "REAL", "REAL32"), self._format_set
        )
        self.count = self.setting(
            "CALCulate#:PARameter:COUNt", 1, self.counted(1, 16), self._count_set
        )
        self.on("CALCulate#:PARameter#:DEFine", self._define)
        self.on(
            "CALCulate#:PARameter#:DEFine?",
            lambda _, suffixes: self.traces[self.numbered(suffixes)],
        )
        self.on("CALCulate#:PARameter#:SELect", self.select)
        self.on("CALCulate#[:SELected]:DATA:SDATa?", lambda *_: self.selected_data())
        self.on("SENSe#:FREQuency:DATA?", lambda *_: self.array(self.axis_hz))

    def numbered(self, suffixes: list[int]) -> str:
        if str(suffixes[1]) not in self.traces:
            raise ScpiError(-114, "Header suffix out of range")
        return str(suffixes[1])

    def select(self, _: object, suffixes: list[int]) -> None:
        self.selected = self.numbered(suffixes)

    def _define(self, arguments: list[str], suffixes: list[int]) -> None:
        if not re.fullmatch(
            f"S[12][12]|{self.parameters}", parameter := ",".join(arguments).upper()
        ):
            raise illegal()
        self.traces[self.numbered(suffixes)] = parameter

    def _count_set(self) -> None:
        self.traces = {
            str(n): self.traces.get(str(n), "S11") for n in range(1, self.count.value + 1)
        }
        self.selected = self.selected if self.selected in self.traces else "1"

    def _format_set(self) -> None:
        self.width = _WIDTHS[self.format.value]


class VectorStarEmulator(_NumberedTraces):
    identity = "ANRITSU,MS4647B,thzcal-sim,V2023.9.1"
    no_error = "No Error"
    parameters = r"USR,[AB][12],([AB][12]|1),PORT[12]"

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__(
            bench,
            centre_hz,
            replace(quirks, header_digits=9) if quirks.header_digits is None else quirks,
        )
        self.hold = self.setting(
            "SENSe#:HOLD:FUNCtion", "CONT", one_of("CONTinuous", "HOLD", "SINGle")
        )
        self.source = self.setting(
            "TRIGger[:SEQuence]:SOURce", "AUTO", one_of("AUTO", "MANual", "EXTernal", "REMote")
        )
        self.cw = self.setting("SENSe#:SWEep:CW[:STATe]", False, boolean, self.restart)
        self.cw_points = self.setting(
            "SENSe#:SWEep:CW:POINts", 1, self.counted(1, 100_000), self.restart
        )
        self.setting("SENSe#:SWEep:TYPe", "LIN", one_of("LINear"))
        self.on("SYSTem:ERRor:CLEar", lambda *_: self.errors.clear())
        self.on("TRIGger[:SEQuence]:SINGle", self._single)

    @property
    def running_freely(self) -> bool:
        return bool(self.hold.value == "CONT" and self.source.value == "AUTO")

    @property
    def axis_hz(self) -> Reals:
        return np.full(self.cw_points.value, self.cw_hz.value) if self.cw.value else super().axis_hz

    def connected(self) -> bytes:
        return super().connected() + b"100 Connection accepted "

    def snapped(self, text: str) -> float:
        steps = np.outer(10.0 ** np.arange(7), [1, 3]).ravel()[:-1]
        return float(steps[np.abs(steps - number(text)).argmin()])

    def spell_error(self, error: ScpiError) -> str:
        return error.text

    def array(self, values: Reals) -> bytes:
        """Even ASCII comes in a block, with line feeds inside it."""
        data = super().array(values)
        return data if self.width else self.block(re.sub(rb"([^,]*,[^,]*),", rb"\1\n", data))

    def _single(self, *_: object) -> None:
        if self.source.value not in ("AUTO", "REM"):
            raise ScpiError(-211, "Trigger ignored")
        self.begin_sweeps()
        self.wait()


class CobaltEmulator(_NumberedTraces):
    identity = "CMT, C1209, thzcal-sim, 25.3.1/2"
    no_error = "0, No error"
    default_order = "NORM"
    parameters = "[AB]|R[12]"

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__(bench, centre_hz, quirks)
        self.source = self.setting(
            "TRIGger[:SEQuence]:SOURce", "INT", one_of("INTernal", "EXTernal", "MANual", "BUS")
        )
        self.continuous = self.setting("INITiate#:CONTinuous", True, boolean)
        self.whole_average = self.setting("TRIGger[:SEQuence]:AVERage", False, boolean)
        self.source_ports: dict[str, int] = {}
        self.on("CALCulate#:PARameter#:SPORt", self._set_source_port)
        self.on("CALCulate#:PARameter#:SPORt?", lambda _, n: str(self._source_port(n)))
        self.on("CALCulate#:PARameter#:DEFine?", self._definition)
        self.scope = self.setting("TRIGger[:SEQuence]:SCOPe", "ALL", one_of("ALL", "ACTive"))
        self.active_channel = Setting(1)
        """Another channel can be made active, but only the first is modelled."""
        self.on("SERVice:CHANnel:ACTive?", lambda *_: str(self.active_channel.value))
        self.setting("TRIGger[:SEQuence]:POINt", False, boolean)
        self.setting("DISPlay:SPLit", 1, self.counted(1, 16))
        self.on("DISPlay:WINDow#:ACTivate", self._activate)
        self.on("TRIGger[:SEQuence]:SINGle", self._single)
        self.on("SENSe#:DATA:CORRdata?", self._by_name)
        self.on("SERVice:CHANnel#:TRACe:ACTive?", lambda *_: self.selected)
        for header, reply in (
            ("CHANnel:COUNt?", "16"),
            ("PORT:COUNt?", "2"),
        ):
            self.constant(f"SERVice:{header}", reply)
        if not quirks.answers_unconfirmed:
            for header in (
                "CALCulate#:PARameter#:SELect",
                f"{self.correction_header}?",
                "FORMat:DATA?",
                "SERVice:CHANnel:ACTive?",
            ):
                self.on(header, self._unknown)

    @property
    def running_freely(self) -> bool:
        return bool(self.continuous.value and self.source.value == "INT")

    def spell_error(self, error: ScpiError) -> str:
        return f"{error.code}, {error.text}"

    def _format_set(self) -> None:
        if self.over_hislip:  # elsewhere, data stay ASCII whatever is asked
            super()._format_set()

    def check_suffixes(self, header: str, suffixes: list[int]) -> None:
        if not header.startswith("DISP"):
            super().check_suffixes(header, suffixes)

    def _activate(self, _: object, suffixes: list[int]) -> None:
        self.active_channel.value = suffixes[0]

    def _source_port(self, suffixes: list[int]) -> int:
        return self.source_ports.get(self.numbered(suffixes), 1)

    def _set_source_port(self, arguments: list[str], suffixes: list[int]) -> None:
        self.source_ports[self.numbered(suffixes)] = self.counted(1, 2)(arguments[0])

    def _definition(self, _: object, suffixes: list[int]) -> str:
        """A receiver comes with its source port, as in B(1)."""
        held = self.traces[self.numbered(suffixes)]
        return held if held.startswith("S") else f"{held}({self._source_port(suffixes)})"

    def _unknown(self, *_: object) -> None:
        raise ScpiError(-113, "Undefined header")

    def _by_name(self, arguments: list[str], _: object) -> bytes:
        measured = arguments[0].upper() in self.traces.values()
        return self.array((self.trace_of(arguments[0]) * measured).view(float))

    def _single(self, *_: object) -> None:
        if self.source.value != "BUS" or not self.continuous.value:
            raise ScpiError(-211, "Trigger ignored")
        if self.scope.value == "ACT" and self.active_channel.value != 1:
            return  # the other channel sweeps, and no error tells of it
        if self.whole_average.value and self.averaging.value:
            self.clear_average()
            self.begin_sweeps(self.average_count.value)
        else:
            self.begin_sweeps()
