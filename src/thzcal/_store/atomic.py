"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from thzcal._base.exceptions import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place if all goes well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None


def make_folder(folder: Path) -> None:
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_files(folder: Path, texts: Mapping[str, str | bytes]) -> None:
    """In order. The last marks the set as whole, so an old copy of it goes first."""
    make_folder(folder)
    for index, (name, text) in enumerate(texts.items()):
        with writing_to(folder / name), replacing(folder / name) as draft:
            draft.write_bytes(text.encode(errors="replace") if isinstance(text, str) else text)
            if index == 0 and len(texts) > 1:
                (folder / list(texts)[-1]).unlink(missing_ok=True)
