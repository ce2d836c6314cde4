"""Files that appear whole or not at all."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from thzcal._base.exceptions import InputError

_PAUSES_S = (0.05, 0.1, 0.2, 0.4, 0.75, 1.0, 1.5)
CLOSE_IT = "if a viewer, a spreadsheet or a virus scanner has it open, close that"


def patiently(action: Callable[[], object]) -> None:
    """Windows refuses to replace, move or delete a file while another program has it open."""
    for pause_s in _PAUSES_S:
        try:
            action()
        except PermissionError:
            time.sleep(pause_s)
        else:
            return
    action()


def remove(path: Path) -> None:
    with writing_to(path):
        patiently(lambda: path.unlink(missing_ok=True))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place if all goes well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        patiently(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = f"; {CLOSE_IT}" if isinstance(error, PermissionError) else ""
        raise InputError(f"{path}: cannot be written ({error.strerror or error}){advice}") from None


def make_folder(folder: Path) -> None:
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)


def as_bytes(text: str | bytes) -> bytes:
    return text.encode(errors="replace") if isinstance(text, str) else text


def write_files(folder: Path, texts: Mapping[str, str | bytes]) -> None:
    """In order. It replaces what is there, so ask keeping.py first."""
    make_folder(folder)
    for name, text in texts.items():
        with writing_to(folder / name), replacing(folder / name) as draft:
            draft.write_bytes(as_bytes(text))
