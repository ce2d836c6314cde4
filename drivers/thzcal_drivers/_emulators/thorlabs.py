"""A Thorlabs APT motor controller: a lone unit, or a rack with a motor in each bay."""

import struct
from dataclasses import dataclass

from thzcal_drivers._emulators.axes import TICK_S, Gimbal, Motor
from thzcal_drivers._emulators.server import Device
from thzcal_drivers._positioners import apt
from thzcal_drivers._positioners.apt import Bits, Id, Message

_FORWARD, _REVERSE, _FORWARD_SWITCH = 0x10, 0x20, 0x01
_WITHOUT_CHANNEL = (Id.NO_FLASH_PROGRAMMING, Id.START_UPDATES, Id.STOP_UPDATES, Id.STILL_HERE)
_MOST_UNACKNOWLEDGED = 50


@dataclass
class Bay:
    motor: Motor
    counts_per_degree: float
    homed: bool = True
    enabled: bool = True
    motion_error: bool = False
    ending: Id | None = None
    """The message that will announce the end of what it is doing."""

    @property
    def counts(self) -> int:
        return round(self.motor.count_deg * self.counts_per_degree)

    @property
    def bits(self) -> int:
        motor = self.motor
        flags = {
            _FORWARD_SWITCH: motor.on_switch,
            _FORWARD: motor.target_deg > motor.count_deg,
            _REVERSE: motor.target_deg < motor.count_deg,
            Bits.HOMING: self.ending == Id.HOMED,
            Bits.HOMED: self.homed,
            Bits.MOTION_ERROR: self.motion_error,
            Bits.ENABLED: self.enabled,
        }
        return sum(bit for bit, is_set in flags.items() if is_set)

    @property
    def status(self) -> bytes:
        return struct.pack("<HllL", apt.CHANNEL, self.counts, 0, self.bits)


class ThorlabsEmulator(Device):
    baud = 115_200
    tick_s = TICK_S

    def __init__(self, gimbal: Gimbal, bays: dict[int, Bay], model: str) -> None:
        """`bays` is by address."""
        self.gimbal, self.bays, self._model = gimbal, bays, model
        self.announces_moves = True
        self.received: list[Message] = []
        self.refusals: list[str] = []
        self._input, self._output, self._unacknowledged = b"", b"", 0

    def power_up(self) -> None:
        for bay in self.bays.values():
            bay.motor.power_up()
            bay.homed, bay.motion_error, bay.ending = False, False, None

    def fault(self, text: str, about: int = 0) -> None:
        data = struct.pack("<HH64s", about, 1, text.encode())
        self._say(Id.DESCRIBED_FAULT, next(iter(self.bays)), data)

    def connected(self) -> bytes:
        self._input = self._output = b""
        return b""

    def feed(self, data: bytes) -> bytes:
        self._run()
        self._input += data
        while len(self._input) >= (size := apt.HEADER.size):
            if len(self._input) < (end := size + apt.data_length(self._input[:size])):
                break
            message = apt.parsed(self._input[:size], self._input[size:end])
            self._input = self._input[end:]
            self.received.append(message)
            if problem := self._obey(message):
                self.refusals.append(problem)
                self.fault(problem, about=message.id)
        output, self._output = self._output, b""
        return output

    def tick(self) -> bytes:
        return ThorlabsEmulator.feed(self, b"")

    def _run(self) -> None:
        self.gimbal.advance()
        for address, bay in self.bays.items():
            if bay.ending == Id.MOVED and bay.motor.on_switch:
                bay.motor.stop()
                bay.ending = Id.STOPPED
            if bay.ending is None or bay.motor.moving:
                continue
            ending, bay.ending = bay.ending, None
            if ending == Id.HOMED:
                bay.homed = True
                self._output += bytes(Message(ending, apt.HOST, address, (apt.CHANNEL, 0)))
            elif self.announces_moves:
                self._say(ending, address, bay.status)

    def _obey(self, message: Message) -> str | None:
        """Gives what is wrong with the message, if anything."""
        number, address = message.id, message.destination
        if message.source != apt.HOST:
            return "not from the host"
        if number == Id.ASK_INFO and address == (
            apt.LONE_UNIT if apt.LONE_UNIT in self.bays else apt.RACK
        ):
            notes = (self._model.encode(), 16, bytes([3, 2, 1, 0]), b"thzcal-sim", 1, 0)
            info = struct.pack("<l8sH4s60sHHH", 27_000_001, *notes, len(self.bays))
            self._say(number + 1, address, info)
            return None
        if address not in self.bays:
            return None  # nobody is there to object
        if number == Id.STILL_HERE:
            self._unacknowledged = 0
        if number in _WITHOUT_CHANNEL:
            return None
        if len(message.data) != (6 if number == Id.MOVE_TO else 0):
            return "wrong length"
        if (message.data[0] if message.data else message.parameters[0]) != apt.CHANNEL:
            return "no such channel"
        return self._obey_in(self.bays[address], message)

    def _obey_in(self, bay: Bay, message: Message) -> str | None:
        number, address = message.id, message.destination
        if number == Id.ASK_POSITION:
            self._say(number + 1, address, struct.pack("<Hl", apt.CHANNEL, bay.counts))
        elif number == Id.ASK_STATUS_BITS:
            self._say(number + 1, address, struct.pack("<HL", apt.CHANNEL, bay.bits))
        elif number in (Id.ASK_STEPPER_STATUS, Id.ASK_SERVO_STATUS):
            self._say(number + 1, address, bay.status)
        elif number in (Id.ENABLE, Id.STOP) and message.parameters[1] not in (1, 2):
            return "no such mode"
        elif number == Id.ENABLE:
            bay.enabled = message.parameters[1] == 1
        elif number == Id.STOP:
            bay.motor.stop()
            bay.ending = Id.STOPPED
        elif number not in (Id.HOME, Id.MOVE_TO):
            return "unknown message"
        elif bay.enabled and number == Id.HOME:
            bay.motor.seek_home()
            bay.homed, bay.motion_error, bay.ending = False, False, Id.HOMED
        elif bay.enabled:
            bay.motor.go(struct.unpack("<Hl", message.data)[1] / bay.counts_per_degree)
            bay.ending = Id.MOVED
        return None

    def _say(self, number: int, source: int, data: bytes) -> None:
        self._unacknowledged += 1
        if self._unacknowledged <= _MOST_UNACKNOWLEDGED:
            self._output += bytes(Message(number, apt.HOST, source, data=data))
