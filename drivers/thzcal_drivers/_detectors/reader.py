"""Any instrument that answers a query with a number in proportion to power: a power sensor, or a
multimeter or lock-in behind a diode. The bench file gives its commands, or names a known one."""

import re
import time
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from thzcal._base import units
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.options import validated
from thzcal_drivers._analyzers.session import AnalyzerOptions, ScpiSession
from thzcal_drivers._detectors.tuning import one_frequency
from thzcal_drivers._options import Options, Seconds
from thzcal_drivers._visa import Link

_OVERLOAD = 9e37  # SCPI's infinity is 9.9e37, and its NaN 9.91e37
_MOST_DBM = 300.0
_MOST_OLD_ERRORS = 100
_SCPI = {"errors": "SYST:ERR?"}
_SINGLE_SHOTS = {"INIT:CONT": "OFF", "TRIG:SOUR": "IMM"}
KNOWN: dict[str, dict[str, Any]] = {
    # Its moving filter would mix in the states before.
    "nrp": _SCPI
    | {
        "settings": _SINGLE_SHOTS | {"SENS:AVER:TCON": "REP", "UNIT:POW": "W"},
        "read": "INIT:IMM;*WAI;:FETCH?",
    },
    "u2000": _SCPI | {"settings": _SINGLE_SHOTS | {"UNIT:POW": "W"}, "read": "READ?"},
    # MEAS? would undo the user's range and integration time.
    "multimeter": _SCPI
    | {"settings": {"TRIG:SOUR": "IMM", "TRIG:COUN": "1", "SAMP:COUN": "1"}, "read": "READ?"},
    # X, since R is biased upward near zero. The mask has three overloads and a lost reference.
    "sr830": {"read": "OUTP?1", "errors": "LIAS?", "error_mask": 0b1111},
}
_SR830_SETTLING = (6.9, 9.2, 11.2, 13.1)  # time constants to 0.1%, for 6 to 24 dB an octave

Command = Annotated[str, Field(pattern=r"^[ -~]+$")]
Tidied = BeforeValidator(units.tidy)


class ReaderOptions(Options):
    resource: str
    visa: str = "@py"
    baud: int = Field(9600, gt=0)
    instrument: Annotated[Literal["nrp", "u2000", "multimeter", "sr830"], Tidied] | None = None
    identify: Command | Literal[""] = "*IDN?"
    start: list[Command] = []
    settings: dict[Command, Command] = {}
    read: Command | None = None
    field: int = Field(0, ge=0)
    unit: Annotated[Literal["linear", "dbm"], Tidied] = "linear"
    negative: bool = False
    errors: Command | Literal[""] = ""
    error_mask: int | None = Field(None, gt=0)
    reply_end: Literal["\n", "\r"] | None = None
    settle: Seconds | None = None
    averages: int = Field(1, ge=1, le=65_536)
    timeout: Seconds = Field(5.0, gt=0)


def reader_options(given: Mapping[str, Any]) -> ReaderOptions:
    """The bench file's keys, over those of the instrument that it names."""
    own = validated(ReaderOptions, dict(given), "analyzer")
    known = KNOWN.get(own.instrument or "", {})
    settings = known.get("settings", {}) | own.settings
    own = validated(ReaderOptions, known | dict(given) | {"settings": settings}, "analyzer")
    if own.read is None:
        raise InputError(
            f'analyzer: give the query as read = "READ?", or an instrument: {", ".join(KNOWN)}'
        )
    if own.negative and own.unit == "dbm":
        raise InputError("analyzer.negative: a level in dBm has no polarity")
    return own


class PowerReader(ScpiSession):
    power_only = True

    def __init__(self, **options: Any) -> None:
        self._own = own = reader_options(options)
        link = AnalyzerOptions(resource=own.resource, visa=own.visa)
        super().__init__(link.model_copy(update={"timeout": own.timeout}))
        self._settle_s = own.settle or 0.0

    def prepare(self, bench: Mapping[str, Any]) -> None:
        self.reconnect()

    def reconnect(self) -> None:
        self._reopen()
        own, link = self._own, self.link
        if own.reply_end:
            link.end_replies_with(own.reply_end)
        if own.instrument == "sr830" and not link.raw_socket:
            link.write("OUTX 0" if link.is_serial else "OUTX 1")  # the port that it replies on
            if link.is_serial and not own.reply_end:
                link.end_replies_with("\r")
        if own.instrument == "multimeter" and link.is_serial:
            link.write("SYST:REM")
        self.identity = link.identify(own.identify) if own.identify else own.resource
        for _ in range(_MOST_OLD_ERRORS):
            if not self._error():
                break
        self._in_step = True

    def configure(self, frequencies_hz: Reals) -> Reals:
        wanted, own = one_frequency(frequencies_hz), self._own
        if self._link is None:
            self.reconnect()
        self._in_step = False
        for command in own.start:
            self.write(command)
        for setting, value in own.settings.items():
            self.change(setting, value)
        if own.instrument == "sr830" and own.settle is None:
            self._settle_s = self._lock_in_settling_s()
        self.check_errors()
        self._in_step = True
        return wanted

    def measure(self) -> Reals:
        self._in_step = False
        time.sleep(self._settle_s)
        powers = [self._power() for _ in range(self._own.averages)]
        self.check_errors()
        self._in_step = True
        return np.array([np.mean(powers)])

    def check_errors(self) -> None:
        if error := self._error():
            raise ValueError(f"it answers {error[:120]} to {self._own.errors}")

    def _power(self) -> float:
        own = self._own
        assert own.read
        reply = self.query(own.read)
        try:
            value = float(re.split("[,;]", reply)[own.field])
        except (IndexError, ValueError):
            raise ValueError(f"it answered {reply[:40]!r} to {own.read}") from None
        if not abs(value) < (_MOST_DBM if own.unit == "dbm" else _OVERLOAD):
            cure = "In dBm it cannot show a null; let it read watts"
            if own.unit == "linear" or value > 0:
                cure = "If it is overloaded, choose a higher range"
            raise BenchFault(f"the analyzer reads {value:g}, which is no power. {cure}")
        if own.unit == "dbm":
            return float(1e-3 * 10 ** (value / 10))
        return -value if own.negative else value

    def _error(self) -> str | None:
        """The reply to the error query, unless its first number is zero under the mask."""
        own = self._own
        if not own.errors:
            return None
        reply = self.query(own.errors)
        if not (code := re.match(r"[+-]?\d+(?![\d.])", reply)):
            raise ValueError(f"it answered {reply[:40]!r} to {own.errors}")
        return reply if int(code[0]) & (own.error_mask or ~0) else None

    def _lock_in_settling_s(self) -> float:
        """Time constants run from 10 us in steps of 1, 3, 10. It may have lengthened its own."""
        decades, thrice = divmod(int(self.query("OFLT?")), 2)
        time_constant_s = 10e-6 * 10.0**decades * (3 if thrice else 1)
        return time_constant_s * _SR830_SETTLING[int(self.query("OFSL?"))]

    def _addressed(self, command: str) -> str:
        return command  # the user's commands go as they were typed

    def _open_link(self) -> Link:
        own = self._own
        return Link(own.resource, own.visa, own.timeout, "analyzer.resource", own.baud)
