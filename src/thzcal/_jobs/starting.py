"""Bench files that thzcal writes."""

from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from thzcal._base.exceptions import InputError
from thzcal._base.units import tidy
from thzcal._store.atomic import write_files, writing_to
from thzcal._store.keeping import keep


def kinds() -> dict[str, Traversable]:
    """Each kind of array by name, with its bench file.

    The files are kept in examples/benches/kinds, and the wheel carries a copy of that folder.
    """
    folder = files("thzcal._jobs") / "benches" / "kinds"
    if not folder.is_dir():  # run from a checkout
        folder = Path(__file__).parents[3] / "examples" / "benches" / "kinds"
    benches = (file for file in folder.iterdir() if file.name.endswith(".toml"))
    return {file.name.removesuffix(".toml"): file for file in sorted(benches, key=str)}


def bench_text(kind: str | None, otherwise: str) -> str:
    """The bench file of a kind of array, or with no kind, the template `otherwise`."""
    if kind is None:
        return (files("thzcal._jobs") / "benches" / otherwise).read_text("utf-8")
    known, name = kinds(), tidy(kind).replace("_", "-")
    if name not in known:
        raise InputError(f"--kind: must be one of {', '.join(known)}, not {kind[:60]!r}")
    return known[name].read_text("utf-8")


def write_bench_file(path: Path, text: str, overwrite: bool) -> None:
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
