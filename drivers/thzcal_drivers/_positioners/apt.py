"""Thorlabs' APT messages: a header of six bytes, little-endian, and perhaps data."""

import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag

HOST, RACK, FIRST_BAY, LONE_UNIT = 0x01, 0x11, 0x21, 0x50
HEADER = struct.Struct("<HHBB")
HAS_DATA = 0x80
CHANNEL = 1  # each bay of a rack, like a lone unit, has one


class Id(IntEnum):
    """The reply to a request has the next number."""

    ASK_INFO = 0x0005
    START_UPDATES = 0x0011
    STOP_UPDATES = 0x0012
    NO_FLASH_PROGRAMMING = 0x0018
    FAULT = 0x0080
    DESCRIBED_FAULT = 0x0081
    ENABLE = 0x0210
    ASK_POSITION = 0x0411
    ASK_STATUS_BITS = 0x0429
    HOME = 0x0443
    HOMED = 0x0444
    MOVE_TO = 0x0453
    MOVED = 0x0464
    STOP = 0x0465
    STOPPED = 0x0466
    ASK_STEPPER_STATUS = 0x0480
    ASK_SERVO_STATUS = 0x0490
    STILL_HERE = 0x0492


class Bits(IntFlag):
    """Clients disagree on which bit of a pair is forward, so the pairs are not parted."""

    AT_LIMIT = 0x0F
    MOVING = 0xF0
    HOMING = 0x200
    HOMED = 0x400
    MOTION_ERROR = 0x4000
    ENABLED = 0x8000_0000


@dataclass(frozen=True)
class Message:
    id: int
    destination: int
    source: int
    parameters: tuple[int, int] = (0, 0)
    data: bytes = b""

    def __bytes__(self) -> bytes:
        if self.data:
            header = HEADER.pack(self.id, len(self.data), self.destination | HAS_DATA, self.source)
            return header + self.data
        return struct.pack("<HBBBB", self.id, *self.parameters, self.destination, self.source)


def data_length(header: bytes) -> int:
    _, length, destination, _ = HEADER.unpack(header)
    return int(length) if destination & HAS_DATA else 0


def parsed(header: bytes, data: bytes) -> Message:
    number, _, destination, source = HEADER.unpack(header)
    parameters = (0, 0) if data else (header[2], header[3])
    return Message(number, destination & ~HAS_DATA, source, parameters, data)
