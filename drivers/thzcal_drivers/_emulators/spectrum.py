"""Spectrum analyzers, with every way in which a wrong power gets through.

Each starts as a colleague might have left it: sweeping freely over a wide span, holding its
maximum, with a peak detector, in dBuV, and with an old error in the queue.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from thzcal._base.arrays import Reals
from thzcal_drivers._emulators.scpi import (
    ScpiDevice,
    ScpiError,
    Setting,
    boolean,
    illegal,
    number,
    one_of,
)

_DBUV_OVER_DBM = 106.9897
_FLOOR_W_PER_HZ = 1e-16
_SAMPLES_PER_POINT = 100
_NOISE_READS = {"POS": 5.2, "APE": 5.2, "NORM": 5.2, "SAMP": 1.0}  # a peak of 100 samples is high
_LOG_AVERAGE_READS = 10 ** (-0.251)


def _within(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not low <= (value := number(text)) <= high:
            raise ScpiError(-222, "Data out of range")
        return value

    return parse


def _data_format(text: str) -> str:
    kind, _, length = text.partition(",")
    if one_of("ASCii", "REAL")(kind) == "ASC" and not length:
        return "ASC,8"
    if kind.upper() != "REAL" or length not in ("32", "64"):
        raise illegal()
    return f"REAL,{length}"


class SpectrumEmulator(ScpiDevice):
    identity: str
    trace_mode: Setting
    detector: Setting

    def __init__(self, watts: Callable[[], float], line_hz: float) -> None:
        """The source is one line, at `line_hz`."""
        super().__init__()
        self._watts, self.line_hz, self._top_hz = watts, line_hz, 1.5 * line_hz
        self._rng, self._trace_w, self.sweeps = np.random.default_rng(0), np.zeros(101), 0
        self._coming: Reals | None = None
        self.errors.append(self.spell_error(ScpiError(-113, "Undefined header")))
        sense, anywhere = "[SENSe:]", _within(0, self._top_hz)
        self.centre = self.setting(f"{sense}FREQuency:CENTer", 0.8 * line_hz, anywhere, self._fit)
        self.span = self.setting(f"{sense}FREQuency:SPAN", 1.2 * line_hz, anywhere, self._fit)
        self.points = self.setting(f"{sense}SWEep:POINts", 101, lambda text: int(anywhere(text)))
        self.bandwidth, self.bandwidth_auto = self.coupled(
            f"{sense}BANDwidth[:RESolution]", 3e6, self._snapped
        )
        self.sweep_s, self.sweep_auto = self.coupled(f"{sense}SWEep:TIME", 0.01, _within(1e-6, 4e3))
        self.continuous = self.setting("INITiate:CONTinuous", True, boolean)
        self.trigger = self.setting("TRIGger[:SEQuence]:SOURce", "EXT", one_of("IMMediate", "EXT"))
        self.unit = self.setting("UNIT:POWer", "DBUV", one_of("DBM", "DBUV", "W"))
        self.format = self.setting("FORMat[:DATA]", "REAL,32", _data_format)
        self.on("*IDN?", lambda *_: self.identity)
        self.on("INITiate[:IMMediate]", lambda *_: self._begin())
        self.on("*WAI", lambda *_: self._wait())
        self.on("*OPC?", self._complete)
        self.on("TRACe#[:DATA]?", self._trace)

    def coupled(
        self, header: str, value: Any, parse: Callable[[str], Any]
    ) -> tuple[Setting, Setting]:
        """A setting that is automatic until it is set."""
        auto = self.setting(f"{header}:AUTO", True, boolean)
        return self.setting(header, value, parse, lambda: setattr(auto, "value", False)), auto

    @property
    def noise_reads(self) -> float:
        """Noise as this detector shows it, over its mean power."""
        raise NotImplementedError

    def _snapped(self, text: str) -> float:
        steps = np.outer(10.0 ** np.arange(7), [1, 2, 3, 5]).ravel()
        return float(steps[np.abs(np.log(steps / _within(1, 8e6)(text))).argmin()])

    def _fit(self) -> None:
        """The span shrinks to stay inside the range, in silence."""
        room = 2 * min(self.centre.value, self._top_hz - self.centre.value)
        self.span.value = min(self.span.value, room)

    def _begin(self) -> None:
        if self.trigger.value != "IMM":
            return  # it waits for a trigger that never comes, and keeps its old trace
        off_hz = self.centre.value + self.span.value * np.linspace(-0.5, 0.5, self.points.value)
        passed = 0.5 ** ((2 * (off_hz - self.line_hz) / self.bandwidth.value) ** 2).clip(0, 900)
        floor_w = _FLOOR_W_PER_HZ * self.bandwidth.value
        # The mean of |signal + noise|^2 over a point's samples is a non-central chi-squared.
        dof = 2 * _SAMPLES_PER_POINT
        signal_w = max(self._watts(), 0) * passed
        trace = floor_w * self._rng.noncentral_chisquare(dof, dof * signal_w / floor_w) / dof
        trace += (self.noise_reads - 1) * floor_w**2 / (floor_w + signal_w)
        if self.trace_mode.value != "WRIT" and len(self._trace_w) == len(trace):
            held = self.trace_mode.value == "MAXH"
            trace = np.maximum(trace, self._trace_w) if held else (trace + self._trace_w) / 2
        self._coming, self.sweeps = trace, self.sweeps + 1

    def _wait(self) -> None:
        if self._coming is not None and not self.continuous.value:
            self._trace_w, self._coming = self._coming, None

    def _complete(self, *_: object) -> str:
        self._wait()
        return "1"

    def _trace(self, arguments: list[str], _: list[int]) -> bytes:
        """Until a sweep has been waited for, this is the one before."""
        if arguments[0].upper() != "TRACE1":
            raise illegal()
        values = 10 * np.log10(np.maximum(self._trace_w, 1e-103) / 1e-3)
        if self.unit.value != "DBM":
            values = self._trace_w if self.unit.value == "W" else values + _DBUV_OVER_DBM
        if self.continuous.value and self._coming is not None:
            self._trace_w, self._coming = self._coming, None
        if self.format.value.startswith("ASC"):
            return ",".join(f"{value:.8e}" for value in values.tolist()).encode()
        data = values.astype(self.binary(int(self.format.value[-2:]) // 8)).tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data

    def binary(self, width: int) -> str:
        return f"<f{width}"


class XSeriesEmulator(SpectrumEmulator):
    identity = "Keysight Technologies,N9030B,thzcal-sim,A.30.05"
    no_error = '+0,"No error"'

    def __init__(self, watts: Callable[[], float], line_hz: float) -> None:
        super().__init__(watts, line_hz)
        self.mode = self.setting("INSTrument[:SELect]", "SA", one_of("SA", "PNOISE", "BASIC"))
        self.constant("CONFigure?", "SAN")
        self.trace_mode = self.setting("TRACe#:TYPE", "MAXH", one_of("WRITe", "AVERage", "MAXHold"))
        self.averaging = self.setting("[SENSe:]AVERage[:STATe]", False, boolean)
        self.average_type = self.setting("[SENSe:]AVERage:TYPE", "LOG", one_of("RMS", "LOG"))
        self.detector, self.detector_auto = self.coupled(
            "[SENSe:]DETector:TRACe#", "POS", one_of("NORMal", "AVERage", "POSitive", "SAMPle")
        )

    @property
    def noise_reads(self) -> float:
        averaged = 1.0 if self.average_type.value == "RMS" else _LOG_AVERAGE_READS
        return _NOISE_READS.get(self.detector.value, averaged)

    def binary(self, width: int) -> str:
        return f">f{width}"


class FswEmulator(SpectrumEmulator):
    identity = "Rohde&Schwarz,FSW-85,thzcal-sim,5.20"

    def __init__(self, watts: Callable[[], float], line_hz: float) -> None:
        super().__init__(watts, line_hz)
        self.mode = self.setting("INSTrument[:SELect]", "SAN", one_of("SANalyzer", "PNOise", "IQ"))
        self.trace_mode = self.setting(
            "DISPlay[:WINDow#]:TRACe#:MODE", "MAXH", one_of("WRITe", "AVERage", "MAXHold")
        )
        self.count = self.setting("[SENSe:]SWEep:COUNt", 10, lambda text: int(number(text)))
        self.detector, self.detector_auto = self.coupled(
            "[SENSe:]DETector#", "POS", one_of("APEak", "POSitive", "SAMPle", "RMS")
        )

    @property
    def noise_reads(self) -> float:
        return _NOISE_READS.get(self.detector.value, 1.0)
