"""An emulated instrument on a loopback port."""

import select
import socket
import socketserver
import threading
from abc import ABC, abstractmethod
from contextlib import suppress

_LONGEST_LINE = 1 << 16


class Device(ABC):
    """Bytes in, bytes out."""

    baud: int | None = None
    """On a serial port, it understands nothing that is sent at another rate."""

    tick_s: float | None = None
    """How often `tick` is called while a client is silent."""

    def tick(self) -> bytes:
        """Lets time pass. Gives what the instrument says unasked."""
        return b""

    def connected(self) -> bytes:
        """Called for each new client. Gives what the instrument says first."""
        return b""

    def clear(self) -> None:  # noqa: B027
        """A device clear, which a raw socket cannot carry."""

    @abstractmethod
    def feed(self, data: bytes) -> bytes: ...


class LineDevice(Device):
    terminator = b"\n"
    _partial = b""

    def feed(self, data: bytes) -> bytes:
        *lines, self._partial = (self._partial[-_LONGEST_LINE:] + data).split(self.terminator)
        return b"".join(self.answer(line.decode("latin-1")) for line in lines)

    @abstractmethod
    def answer(self, line: str) -> bytes: ...


class Server(socketserver.ThreadingTCPServer):
    """Like the instruments, it serves one client: a new one drops the old."""

    daemon_threads = True

    def __init__(self, device: Device, lock: threading.Lock) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.device, self.port, self._lock = device, self.socket.getsockname()[1], lock
        self._client: socket.socket | None = None
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def finish_request(self, request: socket.socket, client_address: object) -> None:  # type: ignore[override]
        with suppress(OSError):
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._lock:
                self._drop_client()
                self._client, reply = request, self.device.connected()
            while True:
                if reply:
                    request.sendall(reply)
                tick_s = self.device.tick_s
                silent = tick_s and not select.select([request], [], [], tick_s)[0]
                data = b"" if silent else request.recv(1 << 16)
                with self._lock:
                    if not (data or silent) or self._client is not request:
                        return
                    reply = self.device.tick() if silent else self.device.feed(data)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self._drop_client()

    def _drop_client(self) -> None:
        if self._client:
            with suppress(OSError):
                self._client.shutdown(socket.SHUT_RDWR)
