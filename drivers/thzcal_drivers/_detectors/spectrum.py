"""Spectrum analyzers as power meters: one sweep, averaged over its trace in watts.

With a span of zero that is the power in the resolution bandwidth. With a span that holds all of a
wandering source's line, it is in proportion to the line's power. Either way the noise floor adds
a constant, which is fitted as the detector's offset.
"""

import logging
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from thzcal._base import units
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import BenchFault
from thzcal._base.options import validated
from thzcal_drivers._analyzers.session import AnalyzerOptions, ScpiSession, agree
from thzcal_drivers._detectors.tuning import one_frequency
from thzcal_drivers._options import Hertz, Options, Seconds

log = logging.getLogger("thzcal")

_NO_LEVEL_DBM = 300.0  # either way; such a value marks a point that was not measured
_ROUNDING = 0.01  # of a bandwidth or a sweep time, past which the user is told


def _span_hz(value: object) -> float:
    return 0.0 if value in (0, "0") else units.non_negative(value, units.FREQUENCY)


class SpectrumOptions(Options):
    resource: str
    visa: str = "@py"
    span: Annotated[float, BeforeValidator(_span_hz)] = 0.0
    if_bandwidth: Hertz | None = None
    sweep_time: Seconds | None = Field(None, gt=0)
    averages: int = Field(1, ge=1, le=65_536)
    timeout: Seconds = Field(10.0, gt=0)


class SpectrumAnalyzer(ScpiSession):
    """It leaves the mode, mixer, attenuator and reference level as the user set them."""

    power_only = True
    spectrum_mode: ClassVar[tuple[tuple[str, str], ...]]
    """Queries, and their replies while it shows a plain spectrum."""
    detector_coupling: ClassVar[str]
    for_single_sweeps: ClassVar[tuple[tuple[str, str], ...]]
    """Settings under which one trigger gives one fresh trace of mean powers."""

    def __init__(self, **options: Any) -> None:
        self._own = own = validated(SpectrumOptions, options, "analyzer")
        link = AnalyzerOptions(resource=own.resource, visa=own.visa)
        super().__init__(link.model_copy(update={"timeout": own.timeout}))
        self._points = 0

    def prepare(self, bench: Mapping[str, Any]) -> None:
        self.reconnect()

    def configure(self, frequencies_hz: Reals) -> Reals:
        wanted, own = one_frequency(frequencies_hz), self._own
        if self._link is None:
            self.reconnect()
        self._in_step = False
        for query, plain in self.spectrum_mode:
            if not agree(reply := self.ask(query) or "nothing", plain):
                raise BenchFault(
                    f"the analyzer answers {reply[:20]} to {query}, not {plain}. Let it show a "
                    "plain spectrum"
                )
        # Settings are put back in reverse, so these come after the span that they depend on.
        for setting in ("INIT:CONT", "SWE:TIME:AUTO", "SWE:TIME", "BAND:RES:AUTO", "BAND:RES"):
            self.remember(setting)
        self.remember(self.detector_coupling)
        common = (("UNIT:POW", "DBM"), ("FORM", "ASC"), ("TRIG:SOUR", "IMM"))
        for setting, value in (("INIT:CONT", "OFF"), *common, *self.for_single_sweeps):
            self.change(setting, value)
        # A wide span would shrink as its centre nears the end of the range.
        self.change("FREQ:SPAN", f"{own.span:.15g}")
        self.change("FREQ:CENT", f"{wanted[0]:.15g}")
        self._set_about("BAND:RES", own.if_bandwidth, "a resolution bandwidth of %g Hz")
        self._set_about("SWE:TIME", own.sweep_time, "a sweep time of %g s")
        self._points = int(float(self.query("SWE:POIN?")))
        self.link.wait_up_to(own.timeout + 2 * float(self.query("SWE:TIME?")))
        self.check_errors()
        self._in_step = True
        return wanted

    def measure(self) -> Reals:
        self._in_step = False
        watts = []
        for _ in range(self._own.averages):
            self.wait_for("INIT:IMM;*OPC?")
            level_dbm = np.array(self.query("TRAC? TRACE1").split(","), float)
            self.check_errors()
            if len(level_dbm) != self._points or not np.abs(level_dbm).max() < _NO_LEVEL_DBM:
                raise ValueError("its trace lacks points, or holds some that were not measured")
            watts.append(np.mean(1e-3 * 10 ** (level_dbm / 10)))
        self._in_step = True
        return np.array([np.mean(watts)])

    def as_found(self, setting: str, reply: str) -> str:
        if setting == "FORM" and reply.upper().startswith("ASC"):
            return "ASC"  # it is reported with a length, which it need not accept
        return super().as_found(setting, reply)

    def _set_about(self, setting: str, wanted: float | None, what: str) -> None:
        """The analyzer takes the nearest value that it has."""
        if wanted:
            self.write(f"{setting} {wanted:.15g}")
            if abs((taken := float(self.query(f"{setting}?"))) / wanted - 1) > _ROUNDING:
                log.warning("The analyzer took %s for %g.", what % taken, wanted)


class KeysightSpectrum(SpectrumAnalyzer):
    """The X-series. Its average detector gives mean power only if the average type is RMS."""

    makers = ("KEYSIGHT", "AGILENT")
    spectrum_mode = (("INST:SEL?", "SA"), ("CONF?", "SAN"))
    detector_coupling = "DET:TRAC1:AUTO"
    for_single_sweeps = (
        ("TRAC1:TYPE", "WRIT"),
        ("AVER:STAT", "OFF"),
        ("AVER:TYPE", "RMS"),
        ("DET:TRAC1", "AVER"),
    )


class RohdeSchwarzSpectrum(SpectrumAnalyzer):
    """The FSW, FSV and FSL."""

    makers = ("ROHDE",)
    spectrum_mode = (("INST?", "SAN"),)
    detector_coupling = "DET:AUTO"
    for_single_sweeps = (("DISP:TRAC:MODE", "WRIT"), ("SWE:COUN", "1"), ("DET", "RMS"))
