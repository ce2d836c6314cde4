"""A serial port or socket, read against one deadline for each reply."""

import logging
import os
import select
import socket
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import serial

from thzcal._base.exceptions import InputError

traffic = logging.getLogger("thzcal.traffic")

_POLL_S = 0.02
_LONGEST_LINE = 4096


class _Serial:
    def __init__(self, url: str, baud: int, timeout_s: float, handshake: bool) -> None:
        extras: dict[str, Any] = {} if url.startswith("rfc2217") else {"write_timeout": timeout_s}
        if os.name == "posix" and "://" not in url:
            extras["exclusive"] = True
        try:
            self._port: Any = serial.serial_for_url(
                url, baud, timeout=_POLL_S, rtscts=handshake, **extras
            )
        except serial.SerialException as error:
            raise ConnectionError(f"{error}; is it plugged in, and not in other use?") from None
        with suppress(Exception):  # spares an FTDI adapter's 16 ms, where the system allows
            self._port.set_low_latency_mode(True)
        self.send, self.close = self._port.write, self._port.close

    def receive(self, wait: bool = True) -> bytes:
        return bytes(self._port.read(max(self._port.in_waiting, 1 if wait else 0)))


class _Socket:
    """pyserial's own socket:// cannot read what is waiting in one call, and is slow to close."""

    def __init__(self, url: str, timeout_s: float) -> None:
        address = urlsplit(url)
        if not (address.hostname and address.port):
            raise ValueError("write it as socket://host:port")
        try:
            self._socket = socket.create_connection((address.hostname, address.port), timeout_s)
        except OSError as error:
            raise ConnectionError(f"{url} cannot be reached ({error})") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # spares Nagle's 43 ms
        self._socket.setblocking(False)  # a timeout would add a system call to each send and read
        self.send, self.close = self._socket.sendall, self._socket.close

    def receive(self, wait: bool = True) -> bytes:
        if not select.select([self._socket], [], [], _POLL_S if wait else 0)[0]:
            return b""
        if not (data := self._socket.recv(_LONGEST_LINE)):
            raise ConnectionError("it closed the connection")
        return data


class Port:
    def __init__(
        self, url: str, baud: int, timeout_s: float, role: str = "board", handshake: bool = False
    ) -> None:
        """`handshake` is RTS/CTS."""
        self.timeout_s, self._url, self._unread, self._role = timeout_s, url, b"", role
        try:
            by_socket = url.startswith("socket://")
            self._line = (
                _Socket(url, timeout_s) if by_socket else _Serial(url, baud, timeout_s, handshake)
            )
        except ValueError as error:
            raise InputError(f"{role}.port: '{url}' cannot be used ({error})") from None

    def write(self, data: bytes) -> None:
        traffic.debug("%s > %r", self._role, data)
        self._line.send(data)

    def read(self, count: int) -> bytes:
        deadline = time.monotonic() + self.timeout_s
        while len(self._unread) < count:
            self._fill(deadline)
        return self._take(count)

    def read_line(self, end: bytes = b"\n") -> str:
        """The next line that is not empty. A fragment is never given: +1.2 may be +1.2345 cut."""
        deadline = time.monotonic() + self.timeout_s
        while True:
            while (found := self._unread.find(end)) < 0:
                if len(self._unread) > _LONGEST_LINE:
                    raise ValueError("it sends without ever ending its line")
                self._fill(deadline)
            if line := self._take(found + len(end)).decode("latin-1").strip("\r\n\x06\0 "):
                return line

    def has_more(self) -> bool:
        """Whether anything has arrived that was not read, without waiting."""
        self._unread += self._line.receive(wait=False)
        return bool(self._unread.strip())

    def drain(self, quiet_s: float = 0.06) -> str:
        """Read until the line has been quiet for a while."""
        deadline, last = time.monotonic() + max(self.timeout_s, 5 * quiet_s), time.monotonic()
        while time.monotonic() - last < quiet_s:
            if data := self._line.receive():
                self._unread, last = self._unread + data, time.monotonic()
            if last > deadline:
                raise TimeoutError("it never stops sending")
        return self._take(len(self._unread)).decode("latin-1")

    def close(self) -> None:
        with suppress(Exception):  # after a hang-up, not even an OSError is sure
            self._line.close()

    def _fill(self, deadline: float) -> None:
        if time.monotonic() > deadline:
            after = f" after {self._unread[:40]!r}" if self._unread else ""
            raise TimeoutError(f"no reply within {self.timeout_s:g} s{after} from {self._url}")
        self._unread += self._line.receive()

    def _take(self, count: int) -> bytes:
        data, self._unread = self._unread[:count], self._unread[count:]
        traffic.debug("%s < %r", self._role, data)
        return data
