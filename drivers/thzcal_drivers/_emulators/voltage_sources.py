"""Emulated Qontrol and QDAC-II."""

import re
import time
from typing import Literal

from thzcal_drivers._emulators.scpi import ScpiDevice, ScpiError, number, one_of
from thzcal_drivers._emulators.server import LineDevice
from thzcal_drivers._emulators.wiring import Outputs

_COMMAND = re.compile(r"([a-z]+?)(all|\d{1,4})?(?:=(.+)|\?)")
_FULL_V, _FULL_MA, _PER_MODULE = 12.0, 24.0, 8
_BUFFER_BYTES = 64  # not published: 86 bytes overflowed it, and this is the strictest likely size
_METER_FLOOR_V = 0.21  # what a recorded output at zero reads


class QontrolEmulator(LineDevice):
    """`lines` counts round trips, each of which takes a real board about 16 ms."""

    baud = 115_200

    def __init__(
        self,
        outputs: Outputs,
        channels: int,
        over_limit: Literal["trip", "refuse", "clamp"] = "trip",
    ) -> None:
        self.outputs, self.over_limit = outputs, over_limit
        self.lines = 0
        self.reply_delay_s = 0.0
        self.meter_error_v = 0.0
        """Added to each measured voltage, which is what the limit is compared with."""
        self.has_vectors = True
        self._modules = -(-channels // _PER_MODULE)
        self.unasked: list[str] = []
        self.unasked_after: list[str] = []
        """Lines to send before the next reply, and after it."""
        self.reboot()

    def reboot(self) -> None:
        self.outputs.power_up()
        self.limits = {
            name: [full] * self._modules * _PER_MODULE
            for name, full in (("vmax", _FULL_V), ("imax", _FULL_MA))
        }
        self.unasked.append("E90:00")

    def answer(self, line: str) -> bytes:
        early, late, self.unasked, self.unasked_after = self.unasked, self.unasked_after, [], []
        self.lines += 1
        if self.reply_delay_s:
            time.sleep(self.reply_delay_s)
        if len(line) + len(self.terminator) > _BUFFER_BYTES:
            lines = ["E14:00", "E15:00"]
        elif match := _COMMAND.fullmatch(line.lower()):
            try:
                lines = self._run(*match.groups())
            except ValueError:
                lines = ["E11:00"]
        else:
            lines = ["E10:00"]
        return "".join(f"{text}\n" for text in (*early, *lines, *late)).encode()

    def _run(self, name: str, target: str | None, value: str | None) -> list[str]:
        modules = range(self._modules if target == "all" else 1)
        if name == "nup":
            return (
                ["\x06OK"] * self._modules if value else [f"Q8iv-{m + 1:04d}: {m}" for m in modules]
            )
        facts = {
            "id": "Q8iv-0001",
            "vfull": "+12.0000 V",
            "ifull": "+24.0000 mA",
            "nchan": "8",
            "firmware": "v2.4.1",
        }
        if name in facts and value is None:
            return [facts[name] for _ in modules]
        if (
            name not in ("v", "vvec", "i", "vmax", "imax")
            or target is None
            or (name == "vvec" and (value is None or not self.has_vectors))
        ):
            return ["E10:00"]
        count = self._modules * _PER_MODULE
        values = [float(part) for part in value.split(",")] if value else [0.0]
        channels = (
            range(count) if target == "all" else range(int(target), int(target) + len(values))
        )
        if len(values) > 1 and name != "vvec":
            return ["E11:00"]
        crosses_modules = channels[0] // _PER_MODULE != channels[-1] // _PER_MODULE
        if channels[-1] >= count or (name == "vvec" and crosses_modules):
            return ["E12:00"]
        if value is None:
            return [self._reading(name, channel) for channel in channels]
        if (
            not all(0 <= v <= (_FULL_MA if name[0] == "i" else _FULL_V) for v in values)
            or name == "i"
        ):
            return ["E11:00"]
        faults = [self._set(name, c, values[n % len(values)]) for n, c in enumerate(channels)]
        return ["E13:00"] if "refused" in faults else ["OK", *filter(None, faults)]

    def _reading(self, name: str, channel: int) -> str:
        unit = "mA" if name[0] == "i" else "V"
        if name in self.limits:
            return f"{self.limits[name][channel]:+.4f} {unit}"
        return f"{self._measured_v(channel) if name == 'v' else 0:+.4f} {unit}"

    def _measured_v(self, channel: int) -> float:
        return max(self.outputs.levels.get(channel, 0) + self.meter_error_v, _METER_FLOOR_V)

    def _set(self, name: str, channel: int, value: float) -> str | None:
        limit_v = self.limits["vmax"][channel]
        if name in self.limits:
            self.limits[name][channel] = value
        elif value > limit_v and self.over_limit == "refuse":
            return "refused"
        elif value > limit_v and self.over_limit == "clamp":
            self.outputs.set(channel, limit_v)
            return None
        else:
            self.outputs.set(channel, value)
        if self._measured_v(channel) > self.limits["vmax"][channel]:
            self.outputs.set(channel, 0)
            return f"E01:{channel % _PER_MODULE:02d}"
        return None


class Qdac2Emulator(ScpiDevice):
    baud = 921_600
    no_error = '0, "No error"'

    def __init__(self, outputs: Outputs, upper_case: bool = True) -> None:
        super().__init__()
        self.outputs = outputs
        self.reboot()
        self.constant("*IDN?", "QDevil, QDAC-II, thzcal-sim, 11-1.14")
        self.on("SYSTem:ERRor:ALL?", self._all_errors)
        self.on("SYSTem:ERRor:COUNt?", lambda *_: str(len(self.errors)))
        self.on("SOURce#:ALL:ABORt", lambda _, n: self.generating.discard(n[0]))
        for wave in ("SINE", "SQUare", "TRIangle", "AWG"):
            self.on(f"SOURce#:{wave}:INITiate", lambda _, n: self.generating.add(n[0]))
        self.on("SOURce#[:DC]:VOLTage", self._set)
        self.on("SOURce#[:DC]:VOLTage?", lambda _, n: f"{self.outputs.levels.get(n[0], 0):.7g}")
        self.on(
            "SOURce#[:DC]:VOLTage:MODE",
            lambda a, n: self.modes.update({n[0]: one_of("FIXed", "LIST", "SWEep")(a[0])}),
        )
        self.on(
            "SOURce#:RANGe", lambda a, n: self.ranges.update({n[0]: one_of("LOW", "HIGH")(a[0])})
        )
        self.on(
            "SOURce#:RANGe?",
            lambda _, n: self.ranges[n[0]] if upper_case else self.ranges[n[0]].lower(),
        )
        for name, volts in (("LOW", 2), ("HIGH", 10)):
            self.constant(f"SOURce#:RANGe:{name}:MINimum?", str(-volts))
            self.constant(f"SOURce#:RANGe:{name}:MAXimum?", str(volts))

    def reboot(self) -> None:
        self.outputs.power_up()
        self.generating: set[int] = set()
        """Channels where a waveform is added to the DC level, unseen by any query of that level."""
        self.ranges = dict.fromkeys(range(1, 25), "HIGH")
        self.modes = dict.fromkeys(range(1, 25), "FIX") | {2: "LIST"}  # as a user may leave one

    def check_suffixes(self, header: str, suffixes: list[int]) -> None:
        if suffixes and suffixes[0] not in self.ranges:
            raise ScpiError(-114, "Header suffix out of range")

    def spell_error(self, error: ScpiError) -> str:
        return f'{error.code}, "{error.text}"'

    def _all_errors(self, *_: object) -> str:
        listed = ", ".join(self.errors) or self.no_error
        self.errors.clear()
        return listed

    def _set(self, arguments: list[str], suffixes: list[int]) -> None:
        volts, channel = number(arguments[0]), suffixes[0]
        if abs(volts) > (2 if self.ranges[channel] == "LOW" else 10):
            raise ScpiError(-222, "Data out of range")
        if self.modes[channel] == "FIX":
            self.outputs.set(channel, volts)
