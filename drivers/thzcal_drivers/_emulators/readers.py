"""Power sensors, and a multimeter and a lock-in behind a diode, each left in an awkward state."""

import math
import re
import time
from collections import deque
from collections.abc import Callable

from thzcal_drivers._detectors.reader import ReaderOptions
from thzcal_drivers._emulators.scpi import ScpiDevice, ScpiError, boolean, number, one_of
from thzcal_drivers._emulators.server import LineDevice

DIODE_V_PER_W = 1500.0
_INFINITY = 9.9e37


def _in_dbm(watts: float) -> float:
    return 10 * math.log10(watts / 1e-3) if watts > 0 else -_INFINITY


class _Triggered(ScpiDevice):
    """FETCh? gives the last finished measurement, however old."""

    identity: str

    def __init__(self) -> None:
        super().__init__()
        self.errors.append(self.spell_error(ScpiError(-113, "Undefined header")))
        self.trigger = self.setting("TRIGger[:SEQuence]:SOURce", "BUS", one_of("IMMediate", "BUS"))
        self._finished: str | None = None
        self._coming: str | None = None
        self.on("*IDN?", lambda *_: self.identity)
        self.on("INITiate[:IMMediate]", lambda *_: self.begin())
        self.on("*WAI", lambda *_: self._wait())
        self.on("FETCh#?", lambda *_: self._fetch())

    def measured(self) -> str:
        raise NotImplementedError

    def begin(self) -> None:
        if self.trigger.value != "IMM":
            raise ScpiError(-214, "Trigger deadlock")
        self._coming = self.measured()

    def read(self, *_: object) -> str:
        self.begin()
        self._wait()
        return self._fetch()

    def _wait(self) -> None:
        self._finished, self._coming = self._coming or self._finished, None

    def _fetch(self) -> str:
        if self._finished is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return self._finished


class _PowerSensor(_Triggered):
    def __init__(self, watts: Callable[[], float]) -> None:
        super().__init__()
        self.watts = watts
        self.continuous = self.setting("INITiate:CONTinuous", True, boolean)
        self.unit = self.setting("UNIT#:POWer", "DBM", one_of("DBM", "W"))

    def begin(self) -> None:
        if self.continuous.value:
            raise ScpiError(-213, "Init ignored")
        super().begin()

    def spelled(self, watts: float) -> str:
        return f"{watts if self.unit.value == 'W' else _in_dbm(watts):+.8E}"


class NrpEmulator(_PowerSensor):
    identity = "ROHDE&SCHWARZ,NRP170TWG,thzcal-sim,02.50"

    def __init__(self, watts: Callable[[], float]) -> None:
        super().__init__(watts)
        self.filter = self.setting("[SENSe#:]AVERage:TCONtrol", "MOV", one_of("MOVing", "REPeat"))
        self._recent: deque[float] = deque(maxlen=4)

    def measured(self) -> str:
        if self.filter.value == "REP":
            self._recent.clear()
        self._recent.append(self.watts())
        return self.spelled(sum(self._recent) / len(self._recent)) + ",0,0"


class U2000Emulator(_PowerSensor):
    identity = "Keysight Technologies,U2049XA,thzcal-sim,A.02.06"
    no_error = '+0,"No error"'

    def __init__(self, watts: Callable[[], float]) -> None:
        super().__init__(watts)
        self.on("READ#?", self.read)

    def measured(self) -> str:
        return self.spelled(self.watts())


class MultimeterEmulator(_Triggered):
    identity = "Keysight Technologies,34465A,thzcal-sim,A.03.03"
    no_error = '+0,"No error"'

    def __init__(self, volts: Callable[[], float]) -> None:
        super().__init__()
        self._volts = volts
        self.samples = self.setting("SAMPle:COUNt", 3, lambda text: int(number(text)))
        self.triggers = self.setting("TRIGger:COUNt", 2, lambda text: int(number(text)))
        self.range_v = self.setting("[SENSe:]VOLTage[:DC]:RANGe", 10.0, number)
        self.cycles = self.setting("[SENSe:]VOLTage[:DC]:NPLCycles", 10.0, number)
        self.on("READ?", self.read)
        self.on("SYSTem:REMote", lambda *_: None)

    def measured(self) -> str:
        each = [self._volts() for _ in range(self.samples.value * self.triggers.value)]
        most = 1.2 * self.range_v.value
        return ",".join(
            f"{v if abs(v) <= most else math.copysign(_INFINITY, v):+.8E}" for v in each
        )


class Sr830Emulator(LineDevice):
    """Not SCPI: there is no error queue, and a command that it does not know gets no reply."""

    baud = 9600

    def __init__(self, volts: Callable[[], float], on_serial: bool = False) -> None:
        self._volts, self.on_serial = volts, on_serial
        self.replies_on_serial = False
        self.time_constant, self.slope, self.full_scale_v = 0, 1, 1.0
        self.status = 0b100100
        """It latches until it is read."""
        self._x, self._when = 0.0, time.monotonic()

    def answer(self, line: str) -> bytes:
        command = line.upper().replace(" ", "").strip()
        if match := re.fullmatch("OUTX([01])", command):
            self.replies_on_serial = match[1] == "0"
        reply = self._reply(command)
        if reply is None or self.replies_on_serial != self.on_serial:
            return b""
        return reply.encode() + (b"\r" if self.on_serial else b"\n")

    def _reply(self, command: str) -> str | None:
        if command == "LIAS?":
            status, self.status = self.status, 0
            return str(status)
        if command in ("OUTP?1", "OUTP?3"):
            x = self._filtered()
            return f"{x if command.endswith('1') else abs(x):.5e}".replace("e-", "e-0")
        return {
            "*IDN?": "Stanford_Research_Systems,SR830,thzcal-sim,ver1.07",
            "OFLT?": str(self.time_constant),
            "OFSL?": str(self.slope),
        }.get(command)

    def _filtered(self) -> float:
        """A step since the last query, through one to four equal poles."""
        now, volts = time.monotonic(), self._volts()
        elapsed = (now - self._when) / ((1e-5, 3e-5)[self.time_constant % 2])
        elapsed /= 10 ** (self.time_constant // 2)
        left = math.exp(-elapsed) * sum(
            elapsed**n / math.factorial(n) for n in range(self.slope + 1)
        )
        self._x, self._when = volts + left * (self._x - volts), now
        if abs(self._x) > self.full_scale_v:
            self.status |= 0b100
        return min(max(self._x, -self.full_scale_v), self.full_scale_v)


class DescribedReaderEmulator(LineDevice):
    """Knows the commands that the bench file gives, and no others."""

    def __init__(self, watts: Callable[[], float], options: ReaderOptions) -> None:
        self._watts, self._options, self._unknown = watts, options, False
        self.settings = dict.fromkeys(options.settings, "0")

    def answer(self, line: str) -> bytes:
        reply = self._reply(line.strip())
        return b"" if reply is None else (reply + (self._options.reply_end or "\n")).encode()

    def _reply(self, line: str) -> str | None:
        own = self._options
        header, _, value = line.partition(" ")
        if line == own.read:
            watts = -self._watts() if own.negative else self._watts()
            return "0," * own.field + f"{_in_dbm(watts) if own.unit == 'dbm' else watts:.9e}"
        if line == own.identify:
            return "thzcal-sim"
        if line == own.errors:
            unknown, self._unknown = self._unknown, False
            return str((own.error_mask or 1) if unknown else 0)
        if line.endswith("?") and line[:-1] in self.settings:
            return self.settings[line[:-1]]
        if header in self.settings:
            self.settings[header] = value
        elif line not in own.start:
            self._unknown = True
        return None
