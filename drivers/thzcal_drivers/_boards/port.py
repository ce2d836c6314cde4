"""A serial port or socket, read against one deadline for each reply."""

import logging
import os
import socket
import time
from contextlib import suppress
from typing import Any

import serial

from thzcal._base.errors import InputError

traffic = logging.getLogger("thzcal.traffic")

_POLL_S = 0.02
_LONGEST_LINE = 4096


class Port:
    def __init__(self, url: str, baud: int, timeout_s: float) -> None:
        self.timeout_s, self._unread = timeout_s, b""
        extras: dict[str, Any] = {} if url.startswith("rfc2217") else {"write_timeout": timeout_s}
        if os.name == "posix" and "://" not in url:
            extras["exclusive"] = True
        try:
            self._port: Any = serial.serial_for_url(url, baud, timeout=_POLL_S, **extras)
        except ValueError as error:
            raise InputError(f"board.port: '{url}' cannot be used ({error})") from None
        except serial.SerialException as error:
            raise ConnectionError(
                f"{error}; is it plugged in, and free of other programs?"
            ) from None
        # Where they apply, these spare 43 ms (Nagle) or 16 ms (FTDI) on each exchange.
        with suppress(Exception):
            vars(self._port)["_socket"].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(Exception):
            self._port.set_low_latency_mode(True)

    def write(self, data: bytes) -> None:
        traffic.debug("board > %r", data)
        self._port.write(data)

    def read(self, count: int) -> bytes:
        deadline = time.monotonic() + self.timeout_s
        while len(self._unread) < count:
            self._fill(count - len(self._unread), deadline)
        return self._take(count)

    def read_line(self, end: bytes = b"\n") -> str:
        """The next line that is not empty. A fragment is never given: +1.2 may be +1.2345 cut."""
        deadline = time.monotonic() + self.timeout_s
        while True:
            while (found := self._unread.find(end)) < 0:
                if len(self._unread) > _LONGEST_LINE:
                    raise ValueError("it sends without ever ending its line")
                self._fill(1 if self._unread else 2, deadline)
            if line := self._take(found + len(end)).decode("latin-1").strip("\r\n\x06\0 "):
                return line

    def unasked(self) -> bytes:
        """Whatever has arrived, without waiting."""
        while (waiting := self._port.in_waiting) and len(self._unread) < _LONGEST_LINE:
            self._unread += self._port.read(waiting)
        return self._take(len(self._unread)) if self._unread else b""

    def drain(self, quiet_s: float = 0.06) -> str:
        """Read until the line has been quiet for a while."""
        deadline, last = time.monotonic() + max(self.timeout_s, 5 * quiet_s), time.monotonic()
        while time.monotonic() - last < quiet_s:
            if data := self._port.read(max(1, self._port.in_waiting)):
                self._unread, last = self._unread + data, time.monotonic()
            if last > deadline:
                raise TimeoutError("it never stops sending")
        return self._take(len(self._unread)).decode("latin-1")

    def close(self) -> None:
        with suppress(Exception):  # after a hang-up, not even an OSError is sure
            self._port.close()

    def _fill(self, count: int, deadline: float) -> None:
        if time.monotonic() > deadline:
            after = f" after {self._unread[:40]!r}" * bool(self._unread)
            raise TimeoutError(f"no reply within {self.timeout_s:g} s{after}")
        self._unread += self._port.read(count)

    def _take(self, count: int) -> bytes:
        data, self._unread = self._unread[:count], self._unread[count:]
        traffic.debug("board < %r", data)
        return data
