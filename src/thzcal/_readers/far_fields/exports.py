"""Which files make up an export, and which reader each needs."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.far_fields import cst, feko, grasp, hfss
from thzcal._readers.far_fields.far_field import FarField
from thzcal._readers.far_fields.long_table import read_long_table
from thzcal._readers.files import read_bytes, text_and_guess

TABLE, INDEX, METADATA, CST_TEXT = "table", "index", ".json", "CST text"
_BY_SUFFIX = {
    ".ffd": hfss.read_ffd,
    ".ffs": cst.read_ffs,
    ".ffe": feko.read_ffe,
    ".cut": grasp.read_cut,
    ".grd": grasp.read_grd,
    METADATA: hfss.read_metadata,
}
_PORT_IN_NAME = re.compile(r"\[\d+\]")
_INDEX_HEADER = re.compile(r"file[ _]?name\W+x\W+y\W+z", re.IGNORECASE)


def kind_of(path: Path) -> str:
    if path.suffix.lower() in _BY_SUFFIX:
        return path.suffix.lower()
    try:
        # Cut at a line's end, so that no character is cut in two.
        head = read_bytes(path, 4096)
        text = text_and_guess(head if b"\0" in head else head.rpartition(b"\n")[0] or head, path)[0]
    except InputError:
        return TABLE  # whose reader says what is wrong
    if cst.TEXT_HEADER.search(text) and re.search(r"phase\s*\(|\n-{9}", text, re.IGNORECASE):
        return CST_TEXT
    if _INDEX_HEADER.search(text) or path.name.lower() in ("exportelement.txt", "eep.txt"):
        return INDEX
    return TABLE


def read_file(path: Path, near_hz: float | None) -> Iterator[FarField]:
    kind = kind_of(path)
    if kind == TABLE:
        return read_long_table(path, near_hz)
    if kind == CST_TEXT:
        return cst.read_text(path, near_hz)
    return hfss.read_index(path) if kind == INDEX else _BY_SUFFIX[kind](path)


def files_of(path: Path) -> list[Path]:
    """An index or table, or a file for each port in the order of the numbers in their names."""
    if path.is_dir():
        files = _in_folder(path)
    elif "*" in path.name and not path.exists():
        files = _named_like(path.parent, ".*".join(map(re.escape, path.name.split("*"))))
        if files and files == _named_like(path.parent, r".*\.ffd"):
            files = _index_in(path.parent) or files  # only the index knows their order
    elif _PORT_IN_NAME.search(path.name) and path.is_file():
        wanted = _without_numbers(path)
        files = [f for f in _named_like(path.parent, ".*") if _without_numbers(f) == wanted]
    else:
        return [path]
    if not files:
        raise InputError(f"{path}: found no pattern files")
    return sorted(files, key=_natural)


def read_files(files: list[Path], near_hz: float | None) -> Iterator[FarField]:
    """With a port name that is the same for one port throughout, and for no other."""
    samples = 0
    for path in files:
        for found in read_file(path, near_hz):
            samples += found.grid.field[..., 0].size
            check_limit("pattern samples", samples, found.place)
            if len(files) > 1:
                if found.port not in ("", "1"):
                    raise InputError(
                        f"{path}: this is one of several files, so it must be one port's, but it "
                        "holds several patterns with no frequency to tell them apart"
                    )
                found = replace(found, port=cst.FREQUENCY_IN_NAME.sub("", path.name))
            yield found


def _in_folder(folder: Path) -> list[Path]:
    if chosen := _index_in(folder) or _named_like(folder, r"patterns\.csv"):
        return chosen
    suffixes = "|".join(map(re.escape, (*_BY_SUFFIX, ".txt")))
    kinds = {path: kind_of(path) for path in _named_like(folder, f".*(?:{suffixes})")}
    files = [path for path, kind in kinds.items() if kind not in (TABLE, METADATA)]
    if len({kinds[path] for path in files}) > 1:
        example = folder / f"*{files[0].suffix}"
        raise InputError(f"{folder}: it holds several kinds of export; name one, as in {example}")
    return files


def _index_in(folder: Path) -> list[Path]:
    """HFSS's, if there is one."""
    found = _named_like(folder, r".*metadata\.json") or [
        path for path in _named_like(folder, r".*\.txt") if kind_of(path) == INDEX
    ]
    if len(found) > 1:
        raise InputError(f"{folder}: it holds several exports; name one, as in {found[0]}")
    return found


def _named_like(folder: Path, pattern: str) -> list[Path]:
    try:
        names = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
    check_limit("files", len(names), folder)
    return [p for p in sorted(names) if re.fullmatch(pattern, p.name, re.I) and p.is_file()]


def _without_numbers(path: Path) -> str:
    return _PORT_IN_NAME.sub("", cst.FREQUENCY_IN_NAME.sub("", path.name))


def _natural(path: Path) -> list[str]:
    name = cst.FREQUENCY_IN_NAME.sub("", path.name).lower()
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
