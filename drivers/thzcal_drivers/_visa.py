"""Lines and blocks over VISA."""

import logging
import socket
from contextlib import suppress
from typing import Any

import pyvisa

from thzcal._base.exceptions import InputError

traffic = logging.getLogger("thzcal.traffic")


class Link:
    def __init__(self, resource: str, visa: str, timeout_s: float, key: str) -> None:
        """`key` names the bench file's key for the resource."""
        self.raw_socket = resource.upper().endswith("::SOCKET")
        self._name = key.partition(".")[0]
        try:
            if visa == "@py":
                pyvisa.rname.parse_resource_name(resource)
            manager = pyvisa.ResourceManager(visa)
        except pyvisa.rname.InvalidResourceName:
            raise InputError(
                f"{key}: '{resource}' is not a VISA name such as TCPIP0::host::5025::SOCKET"
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(f"{self._name}.visa: '{visa}' cannot be loaded ({error})") from None
        self._device: Any
        self._device = manager.open_resource(resource, open_timeout=int(1000 * timeout_s))
        # Other transports mark the end of a message themselves, and a block may hold line feeds.
        self._device.read_termination = "\n" if self.raw_socket or visa.endswith("@sim") else None
        self._timeout_s = 0.0
        self.wait_up_to(timeout_s)
        # Nagle's delay costs 43 ms after each write. pyvisa-py has no public way to turn it off.
        with suppress(Exception):
            session = manager.visalib.sessions[self._device.session]  # type: ignore[attr-defined]
            session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def wait_up_to(self, seconds: float) -> None:
        if seconds != self._timeout_s:
            self._device.timeout, self._timeout_s = 1000 * seconds, seconds

    def write(self, command: str) -> None:
        traffic.debug("%s > %s", self._name, command)
        self._device.write_raw(f"{command}\n".encode("ascii"))

    def query(self, command: str) -> str:
        self.write(command)
        reply = self._device.read_raw()
        if self.raw_socket and not reply.strip():  # the line feed that may follow a block
            reply = self._device.read_raw()
        traffic.debug("%s < %.200r", self._name, reply)
        return str(reply.decode("latin-1").strip())

    def query_block(self, command: str, size: int, bare: bool = False) -> bytes:
        """A block of `size` bytes, with a header of any length. If `bare`, perhaps with none."""
        self.write(command)
        data = b"" if self.raw_socket else bytes(self._device.read_raw())

        def first(count: int) -> bytes:
            nonlocal data
            if len(data) < count and self.raw_socket:
                data += self._device.read_bytes(count - len(data), chunk_size=1 << 20)
            return data[:count]

        head = first(size if bare else 2 + len(str(size)) + size)[:2]  # the least that can come
        start = 2 + int(head[1:]) if head[:1] == b"#" and head[1:].isdigit() else 0
        stated = first(min(start, size) if bare else start)[2:]
        if bare and not stated.isdigit():
            start = 0
        elif not (stated := first(start)[2:]).isdigit() or int(stated) != size:
            raise ValueError(f"it sent {data[:12]!r} where a block of {size} bytes was due")
        block = first(start + size)[start:]
        traffic.debug("%s < %d bytes: %.96s", self._name, len(block), block[:48].hex())
        if len(block) != size:
            raise ValueError(f"its block ended after {len(block)} of {size} bytes")
        return block

    def close(self) -> None:
        with suppress(Exception):
            self._device.close()
