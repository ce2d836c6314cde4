"""Thorlabs rotation stages, on Kinesis or APT controllers with a virtual serial port.

Some controllers never announce the end of a move, so arrival is taken from polling alone. Speeds
are left as the controller has them.
"""

import logging
import struct
import time
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.text import suggestion
from thzcal_drivers._boards.port import Port
from thzcal_drivers._positioners import apt
from thzcal_drivers._positioners.apt import Bits, Id, Message
from thzcal_drivers._positioners.mount import Axis
from thzcal_drivers._positioners.stage import PositionLost, Restarted, Stage, StageOptions, Status

log = logging.getLogger("thzcal")

COUNTS_PER_DEGREE = {
    "PRM1-Z8": 1919.6418578623391,
    "K10CR1": 409_600 / 3,
    "HDR50": 75_093.33,
    "DDR100": 3_276_800 / 360,
    "DDR25": 1_440_000 / 360,
    "DDR05": 2_000_000 / 360,
}
_BAUD = 115_200
_PURGE_S = 0.05
_LONGEST_DATA = 255
_ON, _WITH_A_RAMP = 1, 2


class ThorlabsAxis(Axis):
    port: str | None = None
    bay: int | None = Field(None, ge=1, le=10)
    stage: str | None = None
    counts_per_degree: float | None = Field(None, gt=0, lt=2e6)

    @field_validator("stage")
    @classmethod
    def _known(cls, name: str) -> str:
        plain = name.upper().removesuffix("/M").replace("-", "")
        for known in COUNTS_PER_DEGREE:
            if plain == known.replace("-", ""):
                return known
        raise ValueError(
            f"give counts_per_degree for '{name}', or {suggestion(name, COUNTS_PER_DEGREE)}"
        )


class ThorlabsOptions(StageOptions[ThorlabsAxis]):
    port: str | None = None

    @property
    def places(self) -> list[tuple[str, int | None]]:
        """Each axis's port and bay."""
        return [(axis.port or self.port or "", axis.bay) for axis in self.axes.values()]

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        if not all(port for port, _ in self.places):
            raise ValueError("port is missing; add it")
        if len(set(self.places)) < len(self.places):
            raise ValueError("give each axis its own port, or its own bay")
        return self


class _Motor:
    def __init__(self, name: str, axis: ThorlabsAxis, port: Port) -> None:
        self.name, self.port, self._axis = name, port, axis
        self._address = apt.LONE_UNIT if axis.bay is None else apt.FIRST_BAY + axis.bay - 1

    def identify(self) -> str:
        self.send(Id.NO_FLASH_PROGRAMMING, 0)
        self.send(Id.STOP_UPDATES, 0)
        controller = apt.LONE_UNIT if self._axis.bay is None else apt.RACK
        self.port.write(bytes(Message(Id.ASK_INFO, controller, apt.HOST)))
        serial, name = self._reply(Id.ASK_INFO, "<l8s", faults_count=False)
        model = name.split(b"\0")[0].decode("latin-1").strip()
        # A stage with its controller built in names itself. Other controllers cannot tell.
        counts = self._axis.counts_per_degree or COUNTS_PER_DEGREE.get(self._axis.stage or model)
        if counts is None:
            raise InputError(
                f"positioner.{self.name}: say what the {model} drives, as in "
                f'{self.name} = {{ stage = "PRM1-Z8" }}, or give counts_per_degree'
            )
        self.counts_per_degree = counts
        return f"Thorlabs {model} {serial}"

    def send(self, number: Id, first: int = apt.CHANNEL, second: int = 0) -> None:
        self.port.write(bytes(Message(number, self._address, apt.HOST, (first, second))))

    def move_to(self, position_deg: float) -> None:
        data = struct.pack("<Hl", apt.CHANNEL, round(position_deg * self.counts_per_degree))
        self.port.write(bytes(Message(Id.MOVE_TO, self._address, apt.HOST, data=data)))

    def bits(self, faults_count: bool = True) -> int:
        self.send(Id.STILL_HERE, 0)  # without which a controller on USB falls silent
        self.send(Id.ASK_STATUS_BITS)
        return int(self._reply(Id.ASK_STATUS_BITS, "<HL", faults_count)[1])

    def position_deg(self) -> float:
        self.send(Id.ASK_POSITION)
        return float(self._reply(Id.ASK_POSITION, "<Hl")[1] / self.counts_per_degree)

    def _reply(self, request: Id, layout: str, faults_count: bool = True) -> tuple[Any, ...]:
        """Unasked messages may come first."""
        deadline = time.monotonic() + self.port.timeout_s
        while time.monotonic() < deadline:
            header = self.port.read(apt.HEADER.size)
            length = apt.data_length(header)
            if header[4] & ~apt.HAS_DATA > apt.HOST or length > _LONGEST_DATA:
                raise ConnectionError(f"its reply is garbled: {header.hex(' ')}")
            message = apt.parsed(header, self.port.read(length))
            if message.id in (Id.FAULT, Id.DESCRIBED_FAULT) and faults_count:
                words = message.data[4:].split(b"\0")[0].decode("latin-1")
                raise PositionLost(f"its controller reports a fault ({words or 'with no text'})")
            if message.id == request + 1:
                if len(message.data) < struct.calcsize(layout):
                    raise ConnectionError("its reply is too short")
                return struct.unpack_from(layout, message.data)
        raise TimeoutError(f"the {self.name} axis does not answer request {request:#06x}")


class Thorlabs(Stage[ThorlabsOptions]):
    options_type = ThorlabsOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._ports: dict[str, Port] = {}
        self._motors: list[_Motor] = []
        self._held: dict[str, int] = {}
        """For each axis, which of "homed" and "enabled" it had when it was made ready."""

    @property
    def address(self) -> str:
        return self.options.places[0][0]

    def open(self) -> None:
        options = self.options
        for url in dict.fromkeys(url for url, _ in options.places):
            self._ports[url] = Port(url, _BAUD, options.timeout, role="positioner", handshake=True)
            self._ports[url].drain(_PURGE_S)
        self._motors = [
            _Motor(name, axis, self._ports[url])
            for (name, axis), (url, _) in zip(options.axes.items(), options.places, strict=True)
        ]
        self.identity = "; ".join(dict.fromkeys(motor.identify() for motor in self._motors))

    def inspect(self) -> None:
        options = self.options
        if any(motor.bits() & (Bits.MOVING | Bits.HOMING) for motor in self._motors):
            self.halt()  # an earlier run was killed
        for motor in self._motors:
            bits = motor.bits()
            if bits & Bits.MOTION_ERROR and not options.home:
                problem = "reports a motion error"
            elif not (bits & Bits.HOMED or options.home or options.unlock):
                problem = "is not homed"
            elif not (bits & Bits.ENABLED or options.home or options.unlock):
                problem = "is disabled"
            else:
                self.counts_from_power_up |= not (bits & Bits.HOMED or options.home)
                continue
            raise BenchFault(
                f"the positioner's {motor.name} axis {problem}. Set positioner.home = true to "
                "home it, or unlock = true to enable it and trust its position"
            )

    def make_ready(self) -> None:
        for motor in self._motors:
            if self.options.home or self.options.unlock:
                motor.send(Id.ENABLE, second=_ON)
            if self.options.home:
                self._home(motor)
            self._held[motor.name] = motor.bits() & (Bits.HOMED | Bits.ENABLED)
        if self.counts_from_power_up:
            log.warning("The positioner is not homed, so its position is taken on trust.")

    def _home(self, motor: _Motor) -> None:
        motor.send(Id.HOME)
        deadline = time.monotonic() + self.options.home_timeout
        while time.monotonic() < deadline:
            time.sleep(self.options.poll)
            bits = motor.bits()
            # "Homed" may be left from before, until the motor has started.
            rests = bits & (Bits.HOMED | Bits.HOMING | Bits.MOVING) == Bits.HOMED
            if rests and abs(motor.position_deg()) <= self.within_deg:
                return
            if bits & Bits.MOTION_ERROR and not bits & Bits.HOMING:
                break
        raise PositionLost(f"its {motor.name} axis did not find home")

    def start(self, target: list[float]) -> None:
        for motor, position_deg in zip(self._motors, target, strict=True):
            motor.move_to(position_deg)
        for motor in self._motors:
            motor.bits()  # a move has no reply of its own, but messages are taken in order

    def status(self) -> Status:
        positions, moving, remark = [], False, ""
        for motor in self._motors:
            bits = motor.bits()
            if bits & Bits.MOTION_ERROR:
                raise PositionLost(f"its {motor.name} axis reports a motion error")
            if (gone := self._held.get(motor.name, 0) & ~bits) & Bits.HOMED:
                raise Restarted(f"its {motor.name} axis is no longer homed")
            if gone:
                raise PositionLost(f"its {motor.name} axis was disabled")
            if bits & Bits.AT_LIMIT:  # no fault in itself: a rotation stage's home switch sets it
                remark = f", with its {motor.name} axis at a limit"
            moving |= bool(bits & (Bits.MOVING | Bits.HOMING))
            positions.append(motor.position_deg())
        return Status(positions, moving, remark)

    def has_news(self) -> bool:
        return any(port.has_more() for port in self._ports.values())

    def halt(self) -> list[float] | None:
        if not self._motors:
            raise ConnectionError("it is not connected")
        failures = []
        for motor in self._motors:  # one dead link must not leave the other axis running
            try:
                motor.send(Id.STOP, second=_WITH_A_RAMP)
            except OSError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]
        deadline = time.monotonic() + self.options.timeout
        while any(m.bits(faults_count=False) & (Bits.MOVING | Bits.HOMING) for m in self._motors):
            if time.monotonic() > deadline:
                raise BenchFault("the positioner does not obey a stop")
            time.sleep(self.options.poll)
        try:
            return self.status().positions
        except PositionLost:
            return None

    def shut(self) -> None:
        for port in self._ports.values():
            port.close()
        self._ports, self._motors = {}, []
