"""Bench files that thzcal writes."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from thzcal._base.exceptions import InputError
from thzcal._store.atomic import write_files


def write_bench_file(path: Path, template: str, overwrite: bool) -> None:
    text = (files("thzcal._jobs") / "benches" / template).read_text("utf-8")
    save_bench(path, text, overwrite, expendable=lambda old: old == text.encode())


def save_bench(path: Path, text: str, overwrite: bool, expendable: Callable[[bytes], bool]) -> None:
    """A file that is there is replaced unasked only if its content is `expendable`."""
    if path.exists() and not overwrite and (path.is_dir() or not expendable(path.read_bytes())):
        raise InputError(
            f"{path}: exists already. Choose another name, or replace it with --overwrite."
        )
    write_files(path.parent, {path.name: text})
