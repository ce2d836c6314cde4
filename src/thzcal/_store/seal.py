"""Checksums over a run file's bytes, which are verified before HDF5 parses any of them.

One wrong bit in HDF5's own structures can hang or crash that library, so the checksums lie outside
them, in the user block: the first 512 bytes, which HDF5 leaves alone. That is one disk sector, so
it is rewritten whole or not at all. CRC-32 finds every burst of up to 32 wrong bits, misses one in
2^32 of other damage, and can be continued as rows are added. It is no signature.
"""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from zlib_ng import zlib_ng

from thzcal._base.exceptions import InputError
from thzcal._store.versions import check_version

SEAL_BYTES = 512
MARK = b"thzcal-run checksums\n"
_TEXT_BYTES = SEAL_BYTES - 10  # then come eight hexadecimal digits on a line of their own
_COUNT_BYTES = 8
_BLOCK_BYTES = 1 << 18  # stays in the processor's cache between reading and summing


@dataclass
class Column:
    """An array of readings that is being filled."""

    offset: int
    row_bytes: int
    crc32: int
    """Of the rows that count."""


@dataclass
class Filling:
    """The parts of an unfinished run that change while it is measured."""

    count: int
    """The rows that are safely on disk. It overrules the dataset at `count_offset`, which is
    written after it, for other programs."""
    count_offset: int
    room: int
    columns: list[Column] = field(default_factory=list)


@dataclass
class Seal:
    format_version: int
    size: int
    filling: Filling | None = None
    crc32: int = 0
    """Of every byte after the seal, but those of `filling`."""

    def encode(self) -> bytes:
        """With every number at ten digits, which the limits allow, this takes under 450 bytes."""
        stored = dict(vars(self))
        if self.filling:
            columns = [[c.offset, c.row_bytes, c.crc32] for c in self.filling.columns]
            stored["filling"] = vars(self.filling) | {"columns": columns}
        text = MARK + json.dumps(stored, separators=(",", ":")).encode()
        assert len(text) <= _TEXT_BYTES, "the seal would run into the HDF5 file"
        return _with_own_checksum(text.ljust(_TEXT_BYTES))


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: does not match its checksums. It is damaged or cut short, or another program "
        "has changed it; copy it again from where it came."
    )


def put_seal(file: Any, format_version: int, filling: Filling | None) -> Seal:
    """On a file that HDF5 has closed."""
    seal = Seal(format_version, file.seek(0, os.SEEK_END), filling)
    seal.crc32 = _fixed_crc32(file, seal)
    file.seek(0)
    file.write(seal.encode())
    return seal


def verified_seal(path: Path, newest_version: int, with_rows: bool = True) -> Seal | None:
    """None for a file that has none. The rows of an unfinished run hold none of its structure."""
    with path.open("rb") as file:
        block = file.read(SEAL_BYTES)
        if not block.startswith(MARK):
            return None
        if block != _with_own_checksum(block[:_TEXT_BYTES]):
            raise damaged(path)
        stored = json.loads(block[len(MARK) : _TEXT_BYTES])
        check_version(stored["format_version"], newest_version, path)
        seal = _decoded(stored)
        if file.seek(0, os.SEEK_END) != seal.size or _fixed_crc32(file, seal) != seal.crc32:
            raise damaged(path)
        if with_rows and (filling := seal.filling):
            for column in filling.columns:
                if rows_crc32(file, column, filling.count) != column.crc32:
                    raise damaged(path)
    return seal


def rows_crc32(file: BinaryIO, column: Column, count: int) -> int:
    return _crc32(file, column.offset, column.offset + count * column.row_bytes, 0)


def _with_own_checksum(text: bytes) -> bytes:
    return text + b"\n%08x\n" % zlib_ng.crc32(text)


def _decoded(stored: dict[str, Any]) -> Seal:
    filling = None
    if part := stored["filling"]:
        columns = [Column(offset, row_bytes, crc32) for offset, row_bytes, crc32 in part["columns"]]
        filling = Filling(part["count"], part["count_offset"], part["room"], columns)
    return Seal(stored["format_version"], stored["size"], filling, stored["crc32"])


def _fixed_crc32(file: BinaryIO, seal: Seal) -> int:
    gaps = []
    if filling := seal.filling:
        gaps = [(column.offset, filling.room * column.row_bytes) for column in filling.columns]
        gaps.append((filling.count_offset, _COUNT_BYTES))
    crc32, start = 0, SEAL_BYTES
    for offset, length in sorted(gaps):
        crc32, start = _crc32(file, start, offset, crc32), offset + length
    return _crc32(file, start, seal.size, crc32)


def _crc32(file: BinaryIO, start: int, stop: int, crc32: int) -> int:
    file.seek(start)
    while start < stop and (block := file.read(min(stop - start, _BLOCK_BYTES))):
        crc32, start = zlib_ng.crc32(block, crc32), start + len(block)
    return crc32
