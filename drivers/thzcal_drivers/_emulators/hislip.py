"""An emulated instrument behind HiSLIP: messages, and device clear. Locks and status are absent."""

import socket
import struct
from contextlib import suppress
from enum import IntEnum

from thzcal_drivers._emulators.server import Server

_HEADER = struct.Struct("!2sBBIQ")  # "HS", kind, control code, parameter, payload size
_LONGEST_PAYLOAD = 1 << 20
_VERSION_AND_SESSION = 0x0100_0001
_PREFERS_OVERLAP = 1  # which makes pyvisa-py print a line


class _Kind(IntEnum):
    INITIALIZE = 0
    INITIALIZE_RESPONSE = 1
    ERROR = 3
    DATA = 6
    DATA_END = 7
    DEVICE_CLEAR_COMPLETE = 8
    DEVICE_CLEAR_ACKNOWLEDGE = 9
    MAX_SIZE = 15
    MAX_SIZE_RESPONSE = 16
    ASYNC_INITIALIZE = 17
    ASYNC_INITIALIZE_RESPONSE = 18
    DEVICE_CLEAR = 19
    ASYNC_DEVICE_CLEAR_ACKNOWLEDGE = 23


def _message(kind: _Kind, control: int = 0, parameter: int = 0, payload: bytes = b"") -> bytes:
    return _HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload


class HislipServer(Server):
    """A client makes two connections: one for data, and one for such things as device clear."""

    def finish_request(self, request: socket.socket, client_address: object) -> None:  # type: ignore[override]
        with suppress(OSError, struct.error), request.makefile("rb") as stream:
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                mark, kind, _, parameter, size = _HEADER.unpack(stream.read(_HEADER.size))
                if mark != b"HS" or size > _LONGEST_PAYLOAD:
                    return
                payload = stream.read(size)
                with self._lock:
                    if kind == _Kind.INITIALIZE:
                        self._drop_client()
                        self._client = request
                    reply = self._answer(kind, parameter, payload)
                request.sendall(reply)

    def _answer(self, kind: int, parameter: int, payload: bytes) -> bytes:
        match kind:
            case _Kind.INITIALIZE:
                return _message(_Kind.INITIALIZE_RESPONSE, _PREFERS_OVERLAP, _VERSION_AND_SESSION)
            case _Kind.ASYNC_INITIALIZE:
                return _message(_Kind.ASYNC_INITIALIZE_RESPONSE)
            case _Kind.MAX_SIZE:
                size = struct.pack("!Q", _LONGEST_PAYLOAD)
                return _message(_Kind.MAX_SIZE_RESPONSE, payload=size)
            case _Kind.DEVICE_CLEAR:
                self.device.clear()
                return _message(_Kind.ASYNC_DEVICE_CLEAR_ACKNOWLEDGE)
            case _Kind.DEVICE_CLEAR_COMPLETE:
                return _message(_Kind.DEVICE_CLEAR_ACKNOWLEDGE)
            case _Kind.DATA | _Kind.DATA_END:
                if kind == _Kind.DATA_END and not payload.endswith(b"\n"):
                    payload += b"\n"
                reply = self.device.feed(payload)
                return _message(_Kind.DATA_END, 0, parameter, reply) if reply else b""
        return _message(_Kind.ERROR, control=1)  # an unrecognised kind of message
