"""Bench files to start from."""

from importlib.resources import files
from pathlib import Path

from thzcal._base.errors import InputError
from thzcal._store.atomic import write_files


def write_bench_file(path: Path, template: str, overwrite: bool) -> None:
    text = (files("thzcal._jobs") / "benches" / template).read_text("utf-8")
    if path.exists() and not overwrite and (path.is_dir() or path.read_bytes() != text.encode()):
        raise InputError(
            f"{path}: exists already. Choose another name, or replace it with --overwrite."
        )
    write_files(path.parent, {path.name: text})
