"""The one rule for every writer: only what thzcal can make again is ever replaced.

An input is refused as a place to write. A hand edit, another run's result, and a file that thzcal
did not write are moved to a subfolder, and the user is told. A file is known to be as thzcal wrote
it by a stamp at its end, which holds the SHA-256 of the rest.
"""

import hashlib
import itertools
import logging
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._store.atomic import make_folder, patiently, write_files, writing_to

KEPT = "kept"
_COMMENTS = {
    ".html": b"<!-- %s -->\n",
    ".svg": b"<!-- %s -->\n",
    ".pdf": b"%% %s\n%%%%EOF\n",
    ".toml": b"# %s\n",
}
_PNG_END_BYTES = 12  # the IEND chunk, which must come last


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamped(content: bytes, suffix: str) -> bytes:
    stamp = b"thzcal wrote this; sha256 " + hashlib.sha256(content).hexdigest().encode()
    if suffix != ".png":
        return content + _COMMENTS[suffix] % stamp
    text = b"Comment\0" + stamp
    chunk = len(text).to_bytes(4) + b"tEXt" + text + zlib.crc32(b"tEXt" + text).to_bytes(4)
    return content[:-_PNG_END_BYTES] + chunk + content[-_PNG_END_BYTES:]


def is_as_written(data: bytes, suffix: str) -> bool:
    length = len(stamped(b"", suffix))
    end = data[-_PNG_END_BYTES:] if suffix == ".png" else b""
    return stamped(data[: -length - len(end)] + end, suffix) == data


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whatever the spelling of their names, and through links."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    for path in outputs:
        if is_among(path, inputs):
            raise InputError(
                f"{path}: is an input of this job, and would be replaced by what it writes. "
                "Rename it, or choose another place for the output."
            )


def keep(paths: list[Path], why: str) -> None:
    """Move files of one folder to a new subfolder of it."""
    if not paths:
        return
    top, moment = paths[0].parent / KEPT, datetime.now(UTC).strftime("%Y-%m-%dT%H%M%SZ")
    names = itertools.chain([moment], (f"{moment}-{count}" for count in itertools.count(2)))
    place = next(top / name for name in names if not (top / name).exists())
    make_folder(place)
    for path in paths:
        with writing_to(path):
            patiently(partial(path.rename, place / path.name))
    logging.getLogger("thzcal").warning(
        "Kept in %s, %s: %s.",
        place,
        why,
        listing(path.name for path in paths),
        extra={"for_the_record": False},  # it concerns the folder, and not the unit
    )


def write_stamped(path: Path, content: bytes) -> None:
    """A file that stands alone, such as a plot."""
    suffix = path.suffix.lower()
    with writing_to(path):
        if path.is_file() and path.stat().st_size and not is_as_written(path.read_bytes(), suffix):
            keep([path], "since it is not as thzcal wrote it")
    write_files(path.parent, {path.name: stamped(content, suffix)})
