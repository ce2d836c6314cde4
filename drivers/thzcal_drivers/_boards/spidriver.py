"""The SPIDriver bridge from USB serial to SPI.

Its firmware has no receive queue, and loses what arrives while it replies (firmware/main.fs in
jamesbowman/spidriver). So a write holds at most one command that has a reply, at its end.
"""

import binascii
import logging
from collections.abc import Sequence

from thzcal_drivers._boards.port import Port

_BAUD = 460_800
_STATUS_SIZE = 80
_SELECT, _UNSELECT, _ECHO, _STATUS = b"s", b"u", b"e", b"?"
_WRITE, _WRITE_AND_READ = 0xC0, 0x80
_CRC_FIELD, _MODE_FIELD = 9, 10


class SpiBridge:
    """Nothing is acknowledged, so every batch of writes is checked against the bridge's CRC."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._port = Port(url, _BAUD, timeout_s)
        self._crc = 0
        self._crc_follows: bool | None = None
        try:
            self._port.write(b"@" * 64)  # ends any half-sent transfer
            self._port.drain()
            for byte in (b"\x55", b"\x00", b"\xff", b"\xaa"):
                if self._ask(_ECHO + byte, 1) != byte:
                    raise ValueError("it does not echo as a SPIDriver does")
            fields = self._status(after=_UNSELECT)
            self.identity = " ".join(fields[:2])
            if len(fields) > _MODE_FIELD:  # only the second version has other SPI modes
                self._port.write(b"m\x00")
        except BaseException:
            self._port.close()
            raise

    def write(self, frames: Sequence[bytes]) -> None:
        self._finish(_writes(frames), moved=b"".join(frames))

    def read(self, requests: Sequence[Sequence[bytes]]) -> list[bytes]:
        """Each request is some frames to write, and a last one whose reply is wanted."""
        replies, moved, ending = [], b"", b""
        for *writes, read in requests:
            commands = ending + _writes(writes) + _transfer(_WRITE_AND_READ, read)
            replies.append(self._ask(commands, len(read)))
            moved += b"".join(writes) + read + replies[-1]
            ending = _UNSELECT  # it must wait for the reply, so it opens the next write
        self._finish(ending, moved=moved)
        return replies

    def close(self) -> None:
        self._port.close()

    def _ask(self, commands: bytes, reply_size: int) -> bytes:
        self._port.write(commands)
        return self._port.read(reply_size)

    def _finish(self, commands: bytes, moved: bytes) -> None:
        """`moved` is all that should have crossed the SPI bus since the last status."""
        before = self._crc
        self._status(after=commands)
        agreed = self._crc == binascii.crc_hqx(moved, before)
        if self._crc_follows is None:
            self._crc_follows = agreed or self._crc != before
            if not self._crc_follows:
                logging.getLogger("thzcal").warning(
                    "The SPI bridge keeps no CRC, so writes go unchecked."
                )
        if self._crc_follows and not agreed:
            raise ConnectionError("the bridge's CRC shows that it did not send what it was given")

    def _status(self, after: bytes) -> list[str]:
        status = self._ask(after + _STATUS, _STATUS_SIZE).decode("latin-1")
        fields = status[1:-1].split()
        if status[0] + status[-1] != "[]" or len(fields) <= _CRC_FIELD:
            raise ValueError(f"its status is garbled: {status[:40]!r}")
        self._crc = int(fields[_CRC_FIELD], 16)
        return fields


def _transfer(kind: int, frame: bytes) -> bytes:
    return _SELECT + bytes([kind + len(frame) - 1]) + frame


def _writes(frames: Sequence[bytes]) -> bytes:
    return b"".join(_transfer(_WRITE, frame) + _UNSELECT for frame in frames)
