"""What all the analyzers share. A family states only its differences.

The driver attaches to the user's set-up. It never presets the instrument or touches its power or
extenders, and whatever it does change it puts back.
"""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.options import validated
from thzcal._base.text import hertz
from thzcal_drivers._analyzers.parameter import Parameter
from thzcal_drivers._analyzers.session import AnalyzerOptions, ScpiSession, agree

log = logging.getLogger("thzcal")

_NARROW_SPAN_HZ = 1e3
_AXIS_REFUSED, _AXIS_NOTED = 1e-4, 2e-6  # relative; each end has been read back to within 1e-6
_READINGS_PER_CORRECTION_CHECK = 64


class ScpiAnalyzer(ScpiSession, ABC):
    for_single_sweeps: ClassVar[tuple[tuple[str, str], ...]]
    """Settings, in order, under which one trigger gives one fresh, unaveraged sweep."""
    binary_format: ClassVar[tuple[tuple[str, str], ...]]
    """Settings for 64-bit little-endian numbers."""
    data_query: ClassVar[str]
    axis_query: ClassVar[str]
    axis_cure = "Check for a frequency offset, and which frequencies the axis is set to show"
    bandwidth = "SENS#:BWID"
    correction = "SENS#:CORR"
    sweep_type: str | None = "SENS#:SWE:TYPE"
    cw_types: ClassVar[tuple[str, ...]] = ("CW",)
    bare_blocks = False

    def __init__(self, **options: Any) -> None:
        super().__init__(validated(AnalyzerOptions, options, "analyzer"))
        self._was_corrected: bool | None = None
        self._told_of_correction, self._readings = False, 0
        self.selecting: str | None = None
        """The command that selects our trace. It is sent each time: anyone may select another."""
        self._points, self._single, self._sweep_wait_s = 0, False, 0.0

    def prepare(self, bench: Mapping[str, Any]) -> None:
        self.reconnect()

    def configure(self, frequencies_hz: Reals) -> Reals:
        wanted = np.asarray(frequencies_hz, float)
        if self._link is None:
            self.reconnect()
        self._in_step = False
        if self._was_corrected is None:
            self._was_corrected = self._corrected()
        continuous_wave = self.in_cw()
        for setting, value in (*self.for_single_sweeps, *self.formats()):
            self.change(setting, value)
        self.select_trace(self.options.parameter)
        if self.selecting:
            self.write(self.selecting)
        self._set_sweep(wanted, continuous_wave)
        self._set_bandwidth()
        self.check_errors()

        expected_s = self.sweep_time_s(self._points / float(self.query(f"{self.bandwidth}?")))
        self._sweep_wait_s, started = 4 * expected_s + 6 * self.options.timeout, time.monotonic()
        self._sweep()  # the first is the slowest, and shows how long to wait for the others
        self._sweep_wait_s = 2 * max(expected_s, time.monotonic() - started) + self.options.timeout
        axis = (
            np.full(self._points, wanted[0])
            if continuous_wave
            else self.numbers(self.axis_query, self._points)
        )
        self.check_errors()
        self._check_axis(axis, wanted)
        self._watch_correction("for this sweep, which may lie outside its calibration")
        self._in_step = True
        return axis if len(wanted) > 1 else axis[[np.abs(axis - wanted[0]).argmin()]]

    def measure(self) -> Complexes:
        self._in_step = False
        total = np.zeros(self._points, complex)
        for _ in range(self.options.averages):
            self._sweep()
            values = self.read_trace()
            self.check_errors()
            if not np.abs(values).max() < 1e30 or not values.all():
                raise ValueError("its trace holds points that were not measured")
            total += values
        self._readings += 1
        if not self._readings % _READINGS_PER_CORRECTION_CHECK:
            self._watch_correction("during the run")
        self._in_step = True
        total /= self.options.averages
        return total.mean(keepdims=True) if self._single else total

    @abstractmethod
    def select_trace(self, parameter: Parameter) -> None:
        """Find the trace by its parameter, or add one."""

    def restore_traces(self) -> None:
        """Undo what `select_trace` did beyond changing settings. It may be tried twice."""

    def correction_trouble(self) -> str | None:
        """What has become of a correction that was on, if anything."""
        return None if self._corrected() else "went off"

    @abstractmethod
    def trigger(self) -> None:
        """Start one sweep, and return when it has ended."""

    def formats(self) -> tuple[tuple[str, str], ...]:
        return self.binary_format

    def read_trace(self) -> Complexes:
        if self.selecting:
            self.write(self.selecting)
        return self.numbers(self.data_query, 2 * self._points).view(complex)

    def numbers(self, query: str, count: int) -> Reals:
        block = self.link.query_block(self._addressed(query), 8 * count, self.bare_blocks)
        return np.frombuffer(block, "<f8")

    def sweep_time_s(self, one_way_s: float) -> float:
        return 2 * one_way_s  # full correction sweeps both ways

    def in_cw(self) -> bool:
        """The sweep type is never changed: on a PNA that switches the correction off."""
        kind = ((self.sweep_type and self.ask(f"{self.sweep_type}?")) or "LIN").upper()
        if not kind.startswith(("LIN", "LOG", *self.cw_types)):
            fault = BenchFault if kind.isalpha() else ValueError
            raise fault(
                f"the analyzer's sweep type is {kind[:20]}; set it to a linear frequency sweep"
            )
        return kind.startswith(self.cw_types)

    def cw_points(self) -> str:
        return "SENS#:SWE:POIN"

    def _corrected(self) -> bool:
        return agree(self.ask(f"{self.correction}?") or "0", "1")

    def _watch_correction(self, when: str) -> None:
        if not self._was_corrected or self._told_of_correction:
            return
        if trouble := self.correction_trouble():
            self._told_of_correction = True
            log.warning("The analyzer's correction %s %s.", trouble, when)

    def _check_axis(self, axis: Reals, wanted: Reals) -> None:
        miss = np.abs(axis[[0, -1]] / wanted[[0, -1]] - 1).max()
        if miss <= _AXIS_NOTED:
            return
        cure = self.axis_cure.replace("#", str(self.options.channel))
        news = f"sweep runs from {hertz(axis[0])} to {hertz(axis[-1])}, not as asked. {cure}"
        if not miss <= _AXIS_REFUSED:
            raise ValueError(f"its {news}")
        log.warning("The analyzer's %s.", news)

    def _sweep(self) -> None:
        self.link.wait_up_to(self._sweep_wait_s)
        self.trigger()

    def _set_sweep(self, wanted: Reals, continuous_wave: bool) -> None:
        self._single, self._points = len(wanted) == 1, max(len(wanted), 2)
        if not np.allclose(np.diff(wanted), np.ptp(wanted) / (self._points - 1), rtol=1e-6, atol=1):
            raise InputError("the frequencies must be evenly spaced")
        if continuous_wave:
            if not self._single:
                raise BenchFault("the analyzer is in CW mode; set a linear sweep, or drop [sweep]")
            self.change("SENS#:FREQ:CW", f"{wanted[0]:.15g}")
            self.change(self.cw_points(), "2")
            return
        start, stop = wanted[0], wanted[-1]
        for end in ("SENS#:FREQ:STAR", "SENS#:FREQ:STOP"):
            self.remember(end)
        if self._single:
            # Two points, as some families need, on the side that stays inside the user's range.
            at_top = start + _NARROW_SPAN_HZ > float(self._found.get("SENS#:FREQ:STOP", "inf"))
            start, stop = (
                (start - _NARROW_SPAN_HZ, start) if at_top else (start, start + _NARROW_SPAN_HZ)
            )
        for end, value in self._in_safe_order(f"{start:.15g}", f"{stop:.15g}"):
            self.change(end, value)
        self.change("SENS#:SWE:POIN", str(self._points))

    def _in_safe_order(self, start: str, stop: str) -> list[tuple[str, str]]:
        """Start must never pass stop on the way."""
        ends = [("SENS#:FREQ:STAR", start), ("SENS#:FREQ:STOP", stop)]
        return ends[::-1] if float(start) >= float(self.query("SENS#:FREQ:STOP?")) else ends

    def _set_bandwidth(self) -> None:
        if wanted := self.options.if_bandwidth:
            self.remember(self.bandwidth)
            self.write(f"{self.bandwidth} {wanted:.15g}")
            if abs((taken := float(self.query(f"{self.bandwidth}?"))) / wanted - 1) > 1e-3:
                log.warning(
                    "The analyzer took an IF bandwidth of %s for %s.", hertz(taken), hertz(wanted)
                )

    def _restore(self) -> None:
        found = dict(self._found)
        start, stop = (found.pop(f"SENS#:FREQ:{end}", None) for end in ("STAR", "STOP"))
        if start and stop:
            for end, value in self._in_safe_order(start, stop):
                self.write(f"{end} {value}")
        self.restore_traces()
        # In reverse, so that the analyzer runs freely again only once all else is as it was.
        for setting, value in reversed(found.items()):
            self.write(f"{setting} {value}")
        if self._was_corrected and not self._corrected():
            self.write(f"{self.correction} 1")
        self.check_errors()
