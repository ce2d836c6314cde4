"""Emulated analyzers whose traces have names: Keysight and Rohde & Schwarz."""

import re
from typing import Any

from thzcal_drivers._emulators.analyzer import AnalyzerEmulator, Quirks
from thzcal_drivers._emulators.scpi import ScpiError, boolean, illegal, number, one_of, quoted
from thzcal_drivers._sim.bench import SimulatedBench


class _NamedTraces(AnalyzerEmulator):
    quote: str
    parameters: str
    selection_options: tuple[str, ...] = ()

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__(bench, centre_hz, quirks)
        self.titles: dict[str, str] = {}
        """By a trace's name. A PNA's catalogue lists the title in its place."""
        self.computed_from: dict[str, str] = {}
        """By a trace's name: the parameter whose data it gives, as with the equation editor on."""
        self.receiver_offset_hz = 0.0
        self.redraws = 0
        self.on("FORMat[:DATA]", self._set_format)
        self.on(
            "FORMat[:DATA]?",
            lambda *_: f"{'REAL' if self.width else 'ASC'},{self.spell(8 * self.width)}",
        )
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on(
            "CALCulate#:PARameter:SELect?", lambda *_: f"{self.quote}{self.selected}{self.quote}"
        )
        self.on("CALCulate#:PARameter:DELete", self._delete)
        self.on("CALCulate#:DATA?", self._data)

    def catalogue(self, *_: object) -> str:
        listed = ",".join(
            f"{self.titles.get(name, name)},{held.replace(',', '_')}"
            for name, held in self.traces.items()
        )
        return f"{self.quote}{listed or 'NO CATALOG'}{self.quote}"

    def displayed_axis(self, shows_receivers: bool) -> bytes:
        return self.array(self.axis_hz + (self.receiver_offset_hz if shows_receivers else 0))

    def define(self, arguments: list[str]) -> str:
        name, parameter = quoted(arguments[0]), arguments[1].strip("'\"")
        if not re.fullmatch(f"S[12][12]|{self.parameters}", parameter):
            raise illegal()
        self.traces[name] = parameter
        return name

    def _named(self, arguments: list[str]) -> str:
        if (name := quoted(arguments[0])) not in self.traces:
            raise illegal()
        return name

    def _select(self, arguments: list[str], _: object) -> None:
        if arguments[1:]:
            one_of(*self.selection_options)(arguments[1])
        self.selected = self._named(arguments)
        self.redraws += not arguments[1:]

    def _delete(self, arguments: list[str], _: object) -> None:
        if self.selected not in self.traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        del self.traces[self._named(arguments)]
        if self.selected not in self.traces:
            self.selected = ""

    def _data(self, arguments: list[str], _: object) -> bytes:
        one_of("SDATa")(arguments[0])
        if other := self.computed_from.get(self.selected):
            return self.array(self.trace_of(other).view(float))
        return self.selected_data()

    def _set_format(self, arguments: list[str], _: object) -> None:
        real = one_of("ASCii", "REAL")(arguments[0]) == "REAL"
        bits = int(number(arguments[1])) if arguments[1:] else (32 if real else 0)
        if bits not in ((32, 64) if real else (0,)):
            raise illegal()
        self.width = bits // 8


class PnaEmulator(_NamedTraces):
    identity = "Keysight Technologies,N5247B,thzcal-sim,A.17.20.07"
    no_error = '+0,"No error"'
    default_order = "NORM"
    quote = '"'
    selection_options = ("FAST",)
    parameters = r"[ab][12]/[ab][12],[12]|[AB]/R[12],[12]"

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__(bench, centre_hz, quirks)
        # The names say the opposite of what the traces now measure.
        self.traces, self.selected = {"CH1_S21_1": "S11", "CH1_S11_2": "S21"}, "CH1_S21_1"
        sense = "[SENSe#:]"
        self.source = self.setting(
            "TRIGger[:SEQuence]:SOURce", "IMM", one_of("IMMediate", "EXTernal", "MANual")
        )
        self.mode = self.setting(
            f"{sense}SWEep:MODE",
            "CONT",
            one_of("HOLD", "CONTinuous", "SINGle", "GROups"),
            self._mode_set,
        )
        self.on(f"{sense}SWEep:MODE?", self._mode_now)
        self.groups = self.setting(f"{sense}SWEep:GROups:COUNt", 1, self.counted(1, 2_000_000))
        self.kind = self.setting(
            f"{sense}SWEep:TYPE", "LIN", one_of("LINear", "CW", "SEGMent"), self._type_set
        )
        self.setting(f"{sense}AVERage:MODE", "SWE", one_of("SWEep", "POINt"))
        self.on(f"{sense}SWEep:TIME", lambda *_: None)
        self.on(
            f"{sense}SWEep:TIME?", lambda *_: self.spell(self.points.value / self.bandwidth.value)
        )
        self.on("CALCulate#:PARameter:CATalog:EXTended?", self.catalogue)
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._add)
        self.on("CALCulate#:PARameter:MNUMber[:SELect]", self._select_number)
        self.shown = self.setting(f"{sense}FOM:DISPlay:SELect", "Receivers", quoted)
        self.on(
            "CALCulate#:X[:VALues]?",
            lambda *_: self.displayed_axis(self.shown.value.lower() == "receivers"),
        )
        self.constant("SYSTem:ACTive:CHANnel?", "+1")
        self.constant("SYSTem:CHANnels:CATalog?", '"1"')
        self.constant("SYSTem:CAPability:HARDware:PORTs:COUNt?", "+2")
        self.on(
            "SYSTem:MEASurement:CATalog?",
            lambda *_: f'"{",".join(map(str, range(1, len(self.traces) + 1)))}"',
        )

    @property
    def running_freely(self) -> bool:
        return bool(self.mode.value == "CONT" and self.source.value == "IMM")

    @property
    def in_cw(self) -> bool:
        return bool(self.kind.value == "CW")

    def spell(self, value: Any) -> str:
        if isinstance(value, float):
            return re.sub(r"E([-+])(\d\d)$", r"E\g<1>0\2", f"{value:+.11E}")
        return f"{value:+d}" if type(value) is int else super().spell(value)

    def _add(self, arguments: list[str], _: object) -> None:
        if quoted(arguments[0]) in self.traces:
            raise ScpiError(110, "Duplicate measurement name")
        self.define(arguments)

    def _select_number(self, arguments: list[str], _: object) -> None:
        self.selected = list(self.traces)[int(number(arguments[0])) - 1]

    def _mode_set(self) -> None:
        if self.mode.value in ("SING", "GRO") and self.source.value == "IMM":
            self.begin_sweeps(self.groups.value if self.mode.value == "GRO" else 1)

    def _mode_now(self, *_: object) -> str:
        if self.mode.value in ("SING", "GRO") and self.source.value == "IMM" and not self.sweeping:
            self.mode.value = "HOLD"
        return str(self.mode.value)

    def _type_set(self) -> None:
        self.corrected.value = False
        self.restart()


class ZnaEmulator(_NamedTraces):
    identity = "Rohde-Schwarz,ZNA67-4Port,thzcal-sim,2.73"
    quote = "'"
    parameters = r"[AB][12]D[12]/[AB][12]D[12](SAM)?"

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__(bench, centre_hz, quirks)
        self.traces, self.selected = {"Trc1": "S11"}, "Trc1"
        sense = "[SENSe#:]"
        self.source = self.setting(
            "TRIGger#[:SEQuence]:SOURce", "IMM", one_of("IMMediate", "EXTernal", "MANual")
        )
        self.continuous = self.setting("INITiate#:CONTinuous", True, boolean)
        self.count = self.setting(f"{sense}SWEep:COUNt", 3, self.counted(1, 100_000))
        self.kind = self.setting(
            f"{sense}SWEep:TYPE", "LIN", one_of("LINear", "POINt", "CW", "SEGMent"), self.restart
        )
        self.bandwidth = self.setting(
            f"{sense}BANDwidth[:RESolution]", 1e4, self.snapped, self.restart
        )
        self.setting("INSTrument:NSELect", 1, self.counted(1, 1))
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("CALCulate#:PARameter:CATalog?", self.catalogue)
        self.on("CALCulate#:PARameter:SDEFine", self._add)
        self.shown = self.setting(f"{sense}SWEep:AXIS:FREQuency", "Channel Base; Source", quoted)
        self.on(
            "CALCulate#:DATA:STIMulus?",
            lambda *_: self.displayed_axis(self.shown.value.lower().endswith("receiver")),
        )
        self.correction_label = "Cal"
        """What applies to the trace while the correction is switched on."""
        self.on(
            f"{sense}CORRection:SSTate?",
            lambda *_: f"'{self.correction_label if self.corrected.value else 'Cal Off'}'",
        )
        self.constant("INSTrument:PORT:COUNt?", "2")

    @property
    def running_freely(self) -> bool:
        return bool(self.continuous.value and self.source.value == "IMM")

    @property
    def in_cw(self) -> bool:
        return self.kind.value in ("POIN", "CW")

    def _add(self, arguments: list[str], _: object) -> None:
        self.selected = self.define(arguments)

    def _initiate(self, *_: object) -> None:
        if self.continuous.value or self.source.value != "IMM":
            raise ScpiError(-213, "Init ignored")
        self.begin_sweeps(self.count.value)
