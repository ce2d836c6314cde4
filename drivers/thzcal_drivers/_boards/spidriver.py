"""The SPIDriver bridge from USB serial to SPI."""

import binascii
import logging
from collections.abc import Sequence

from thzcal_drivers._boards.port import Port

_STATUS_SIZE = 80


class SpiBridge:
    """Nothing is acknowledged, so every batch of writes is checked against the bridge's CRC."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._port = Port(url, 460_800, timeout_s)
        self._crc = 0
        self._crc_follows: bool | None = None
        try:
            self._port.write(b"@" * 64)  # ends any half-sent transfer
            self._port.drain()
            self._port.write(b"ue\x55e\x00e\xffe\xaa?")
            if self._port.read(4) != b"\x55\x00\xff\xaa":
                raise ValueError("it does not echo as a SPIDriver does")
            product, serial, *rest = self._status()
            self.identity = f"{product} {serial}"
            if len(rest) > 8:
                self._port.write(b"m\x00")
        except BaseException:
            self._port.close()
            raise

    def write(self, frames: Sequence[bytes]) -> None:
        before = self._crc
        self._port.write(b"".join(_transfer(0xC0, frame) for frame in frames) + b"?")
        self._status()
        agreed = self._crc == binascii.crc_hqx(b"".join(frames), before)
        if self._crc_follows is None:
            self._crc_follows = agreed or self._crc != before
            if not self._crc_follows:
                logging.getLogger("thzcal").warning(
                    "The SPI bridge keeps no CRC, so writes go unchecked."
                )
        if self._crc_follows and not agreed:
            raise ConnectionError("the bridge's CRC shows that it did not send what it was given")

    def exchange(self, frames: Sequence[bytes]) -> list[bytes]:
        self._port.write(b"".join(_transfer(0x80, frame) for frame in frames) + b"?")
        replies = [self._port.read(len(frame)) for frame in frames]
        self._status()
        return replies

    def close(self) -> None:
        self._port.close()

    def _status(self) -> list[str]:
        status = self._port.read(_STATUS_SIZE).decode("latin-1")
        fields = status[1:-1].split()
        if status[0] + status[-1] != "[]" or len(fields) < 10:
            raise ValueError(f"its status is garbled: {status[:40]!r}")
        self._crc = int(fields[9], 16)
        return fields


def _transfer(kind: int, frame: bytes) -> bytes:
    return b"s" + bytes([kind + len(frame) - 1]) + frame + b"u"
