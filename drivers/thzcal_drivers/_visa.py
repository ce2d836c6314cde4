"""Lines and blocks over VISA."""

import io
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import pyvisa

from thzcal._base.exceptions import InputError

traffic = logging.getLogger("thzcal.traffic")


@contextmanager
def _printing_to_the_log() -> Iterator[None]:
    """pyvisa-py prints as it opens some HiSLIP links, and standard output may be carrying JSON."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            yield
    finally:
        if printed.getvalue():
            traffic.debug("VISA printed %r", printed.getvalue())


def _manager(resource: str, visa: str, key: str) -> pyvisa.ResourceManager:
    try:
        if visa == "@py":
            pyvisa.rname.parse_resource_name(resource)
        return pyvisa.ResourceManager(visa)
    except pyvisa.rname.InvalidResourceName:
        raise InputError(
            f"{key}: '{resource}' is not a VISA name such as TCPIP0::host::5025::SOCKET"
        ) from None
    except (OSError, ValueError) as error:
        section = key.partition(".")[0]
        raise InputError(f"{section}.visa: '{visa}' cannot be loaded ({error})") from None


class Link:
    def __init__(
        self, resource: str, visa: str, timeout_s: float, key: str, baud: int | None = None
    ) -> None:
        """`key` names the bench file's key for the resource. `baud` is for a serial one."""
        self._resource, self._name, self._timeout_s = resource, key.partition(".")[0], 0.0
        self._device: Any = None
        with _printing_to_the_log():
            manager = _manager(resource, visa, key)
            try:
                self._device = manager.open_resource(resource, open_timeout=int(1000 * timeout_s))
                self._set_up(baud, simulated=visa.endswith("@sim"))
                self.wait_up_to(timeout_s)
            except Exception as error:  # each transport fails in a way of its own
                self.close()
                raise ConnectionError(f"{resource} cannot be opened ({error})") from None
            if not self.raw_socket:
                self._clear_device()
        # Nagle's delay costs 43 ms after each write. pyvisa-py has no public way to turn it off.
        with suppress(Exception):
            session = manager.visalib.sessions[self._device.session]  # type: ignore[attr-defined]
            session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _set_up(self, baud: int | None, simulated: bool) -> None:
        full_name = self._resource.upper()
        if "::" not in full_name:  # an alias, which a vendor's library resolves
            full_name = self._device.resource_name.upper()
        self.raw_socket = full_name.endswith("::SOCKET")
        self.is_serial = full_name.startswith("ASRL")
        self.is_hislip = "::HISLIP" in full_name
        if self.is_serial and baud:
            self._device.baud_rate = baud  # VISA opens every port at 9600
        # Other transports mark the end of a message themselves, and a block may hold line feeds.
        ends_by_line_feed = self.raw_socket or self.is_serial or simulated
        self._device.read_termination = "\n" if ends_by_line_feed else None

    def _clear_device(self) -> None:
        """On GPIB and VXI-11 the instrument cannot tell that a client left, and may still wait on
        its *OPC?. A socket has no such message, and there pyvisa-py's clear can hang.
        """
        try:
            self._device.clear()
        except Exception as error:  # not every transport has it; the first query tests the link
            traffic.debug("%s took no device clear (%s)", self._name, error)

    def identify(self, query: str = "*IDN?") -> str:
        """The first exchange. A socket opens without complaint even where nothing listens."""
        try:
            return self.query(query)
        except (OSError, pyvisa.VisaIOError) as error:
            raise ConnectionError(f"nothing answers at {self._resource} ({error})") from None

    def end_replies_with(self, end: str) -> None:
        self._device.read_termination = end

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
