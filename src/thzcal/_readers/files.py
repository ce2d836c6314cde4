"""Bytes and text from users' files, within the size limits."""

import codecs
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.encodings import legacy_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, kind: str = "bytes") -> None:
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path}: {problem}")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if not size:
        raise InputError(f"{path}: the file is empty")
    check_limit(kind, size, path)


def read_bytes(path: Path, most: int = -1) -> bytes:
    require_file(path, "bytes of text" if most < 0 else "bytes")
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def decode(data: bytes, place: object) -> str:
    """Text with LF line ends. Warns where the encoding had to be guessed."""
    text, guess = text_and_guess(data, place)
    if guess:
        warn(f"{place}: {guess}")
    return text


def text_and_guess(data: bytes, place: object) -> tuple[str, str | None]:
    """Text from any encoding that instruments and spreadsheets save, and what that assumed."""
    head, guess = data[:400], None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    damaged = InputError(f"{place}: this is not text, or it is damaged")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise damaged from None
        text, assumed = legacy_text(data)
        if assumed:
            guess = (
                f"the text is not UTF-8, so the encoding {assumed} was assumed; if words come out "
                "garbled, save it as UTF-8"
            )
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise damaged
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guess


@contextmanager
def foreign_parser(place: object, what: str) -> Iterator[None]:
    """Other people's parsers fail on damaged files in every conceivable way."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{place}: cannot be read as {what} ({detail}). It may be cut short, damaged or of "
            "another kind; save or copy it again."
        ) from None


def check_archive(archive: zipfile.ZipFile, place: object) -> None:
    members = archive.infolist()
    check_limit("files", len(members), place)
    check_limit("unpacked bytes", sum(member.file_size for member in members), place)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: object) -> bytes:
    check_limit("bytes of text", member.file_size, place)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Other methods unpack without bound, whatever size the archive claims.
        raise InputError(f"{place}: only deflate compression is read; unpack the archive first")
    try:
        with archive.open(member) as file:
            return file.read(member.file_size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError) as error:
        raise InputError(f"{place}: cannot be unpacked ({error})") from None
