"""Bench files that thzcal writes."""

from importlib.resources import files
from pathlib import Path

from thzcal._base.exceptions import InputError
from thzcal._store.atomic import write_files, writing_to
from thzcal._store.keeping import keep


def write_bench_file(path: Path, template: str, overwrite: bool) -> None:
    text = (files("thzcal._jobs") / "benches" / template).read_text("utf-8")
    with writing_to(path):
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            refuse_to_replace(path, overwrite)
            keep([path], "since it is not as thzcal wrote it")
    write_files(path.parent, {path.name: text})


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'bench.toml'}")
    if not overwrite:
        raise InputError(
            f"{path}: exists already. Choose another name, or replace it with --overwrite."
        )
