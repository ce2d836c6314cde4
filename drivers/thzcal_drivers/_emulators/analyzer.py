"""What the emulated analyzers share, with every way in which a stale trace gets through.

Each starts as a colleague might have left it: sweeping freely, averaging on, the wrong trace
selected, ASCII data and an old error in the queue.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal_drivers._emulators.scpi import ScpiDevice, ScpiError, boolean, number, one_of
from thzcal_drivers._sim.bench import SimulatedBench

_TRANSMISSIONS = {"S21", "S12", "B2/A1,1", "B/R1,1", "B2D1/A1D1", "USR,B2,A1,PORT1"}
_UNWATCHED_SWEEP_S = 0.05


@dataclass(frozen=True)
class Quirks:
    """Behaviour that no source confirms, or that differs between models."""

    clamps: bool = False
    """Take the nearest value in silence, rather than refuse one that is out of range."""
    block_ends_with_line_feed: bool = True
    header_digits: int | None = None
    """Of a block's length: the fewest if None, and no header at all if zero."""
    answers_unconfirmed: bool = True
    sweep_s: float = 0.0
    """How long a client that waits for a sweep is kept waiting."""


class AnalyzerEmulator(ScpiDevice):
    identity: str
    default_order = "SWAP"
    least_points = 1
    over_hislip = False
    correction_header = "[SENSe#:]CORRection[:STATe]"

    def __init__(self, bench: SimulatedBench, centre_hz: float, quirks: Quirks) -> None:
        super().__init__()
        self.bench, self.quirks = bench, quirks
        self._reach_hz, self._calibrated_hz = (
            (centre_hz / 100, 4 * centre_hz),
            (0.75 * centre_hz, 1.25 * centre_hz),
        )
        self.traces: dict[str, str] = {}
        self.selected = ""
        self.width = 0
        """Bytes in a number; zero for ASCII."""
        self.sweeps = 0
        self._trace: Complexes = np.zeros(201, complex)
        self._coming: Complexes | None = None
        self._due, self._averaged = 0.0, 0
        self.errors.append(self.spell_error(ScpiError(-113, "Undefined header")))

        low, high = self._calibrated_hz
        frequency, sense = self.ranged(*self._reach_hz), "[SENSe#:]"
        self.start = self.setting(f"{sense}FREQuency:STARt", low, frequency, self._start_moved)
        self.stop = self.setting(f"{sense}FREQuency:STOP", high, frequency, self._stop_moved)
        self.cw_hz = self.setting(f"{sense}FREQuency:CW", centre_hz, frequency, self.restart)
        self.points = self.setting(
            f"{sense}SWEep:POINts", 201, self.counted(self.least_points, 100_001), self.restart
        )
        self.bandwidth = self.setting(
            f"{sense}BWIDth[:RESolution]", 1e4, self.snapped, self.restart
        )
        self.averaging = self.setting(f"{sense}AVERage[:STATe]", True, boolean, self.clear_average)
        self.average_count = self.setting(f"{sense}AVERage:COUNt", 8, self.counted(1, 999))
        self.corrected = self.setting(self.correction_header, True, boolean)
        self.order = self.setting("FORMat:BORDer", self.default_order, one_of("NORMal", "SWAPped"))
        self.on(f"{sense}AVERage:CLEar", lambda *_: self.clear_average())
        self.on("*IDN?", lambda *_: self.identity)
        self.on("*WAI", lambda *_: self.wait())
        self.on("*OPC?", self._complete)

    @property
    def running_freely(self) -> bool:
        raise NotImplementedError

    @property
    def in_cw(self) -> bool:
        return False

    @property
    def axis_hz(self) -> Reals:
        ends = (self.cw_hz.value,) * 2 if self.in_cw else (self.start.value, self.stop.value)
        return np.linspace(*ends, self.points.value)

    @property
    def sweeping(self) -> bool:
        if self._coming is not None and time.monotonic() >= self._due:
            self._trace, self._coming = self._coming, None
        return self._coming is not None

    def ranged(self, low: float, high: float) -> Callable[[str], float]:
        def parse(text: str) -> float:
            value = number(text)
            if not (low <= value <= high or self.quirks.clamps):
                raise ScpiError(-222, "Data out of range")
            return min(max(value, low), high)

        return parse

    def counted(self, low: int, high: int) -> Callable[[str], int]:
        return lambda text: int(self.ranged(low, high)(text))

    def snapped(self, text: str) -> float:
        """An IF bandwidth is rounded up, in silence."""
        steps = np.outer(10.0 ** np.arange(7), [1, 1.5, 2, 3, 5, 7]).ravel()
        return float(steps[min(int(np.searchsorted(steps, number(text))), len(steps) - 1)])

    def restart(self) -> None:
        self._trace, self._coming, self._averaged = np.zeros(len(self.axis_hz), complex), None, 0
        low, high = self._calibrated_hz
        if self.start.value < low or self.stop.value > high:
            self.corrected.value = False

    def clear_average(self) -> None:
        self._averaged = 0

    def begin_sweeps(self, count: int = 1) -> None:
        trace = self._trace if self._coming is None else self._coming
        for _ in range(count):
            self._averaged = (
                min(self._averaged + 1, self.average_count.value) if self.averaging.value else 1
            )
            trace = trace + (self.bench.read(self.axis_hz) - trace) / self._averaged
            self.sweeps += 1
        self._coming = trace
        self._due = time.monotonic() + (self.quirks.sweep_s * count or _UNWATCHED_SWEEP_S)

    def wait(self) -> None:
        if self._coming is not None:
            if self.quirks.sweep_s:
                time.sleep(max(self._due - time.monotonic(), 0))
            self._trace, self._coming = self._coming, None

    def trace_of(self, parameter: str) -> Complexes:
        """Before a sweep ends, this is still the last one. Running freely, it is half of each."""
        if not self.sweeping and self.running_freely:
            old, half = self._trace, len(self._trace) // 2
            self.begin_sweeps()
            self.wait()
            trace = np.r_[self._trace[:half], old[half:]]
        else:
            trace = self._trace
        reference = np.exp(
            1j * self.sweeps + 0 * trace
        )  # a lone receiver's phase is anyone's guess
        waves = {"R1": reference, "B": trace * reference}
        if parameter.upper() in _TRANSMISSIONS:
            return np.asarray(trace)
        return np.asarray(waves.get(parameter.upper(), 0.2 * np.exp(-1j * self.axis_hz / 1e9)))

    def selected_data(self) -> bytes:
        if self.selected not in self.traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self.array(self.trace_of(self.traces[self.selected]).view(float))

    def array(self, values: Reals) -> bytes:
        if not self.width:
            return ",".join(f"{value:+.14E}" for value in values.tolist()).encode()
        return self.block(
            values.astype(f"{'<' if self.order.value == 'SWAP' else '>'}f{self.width}").tobytes()
        )

    def block(self, payload: bytes) -> bytes:
        length = str(len(payload)).zfill(self.quirks.header_digits or 0)
        return (
            payload
            if self.quirks.header_digits == 0
            else f"#{len(length)}{length}".encode() + payload
        )

    def end_of(self, reply: bytes) -> bytes:
        return b"\n" if self.quirks.block_ends_with_line_feed or not reply.startswith(b"#") else b""

    def _complete(self, *_: object) -> str:
        self.wait()
        return self.spell(1)

    def _start_moved(self) -> None:
        if self.start.value > self.stop.value:
            self.stop.value = min(self.start.value + np.ptp(self._calibrated_hz), self._reach_hz[1])
        self.restart()

    def _stop_moved(self) -> None:
        self.start.value = min(self.start.value, self.stop.value)
        self.restart()
