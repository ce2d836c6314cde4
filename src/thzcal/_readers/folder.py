"""The files of a folder or zip archive, and the indices in their names."""

import fnmatch
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._readers.files import check_archive, foreign_parser, read_bytes, read_member

Files = dict[str, Callable[[], bytes]]
"""By name within the folder, with / between subfolders."""

_SETTING = r"[-+]?[0-9]{1,12}(?:[.,p][0-9]{1,12})?"
_FIELDS = {
    "element": r"[0-9]{1,9}",
    "setting": _SETTING,
    "setting_2": _SETTING,
    "repeat": r"[0-9]{1,9}",
}


@dataclass(frozen=True)
class Named:
    indices: dict[str, float]
    masked: str
    """The name with fields in place of its indices: the pattern that fits its like alone."""


def files_in(path: Path, with_subfolders: bool = True) -> Files:
    files: Files = {}
    for folder, _, names in os.walk(path):
        for file in (Path(folder, name) for name in names):
            files[file.relative_to(path).as_posix()] = partial(read_bytes, file)
        check_limit("files", len(files), path)
        if not with_subfolders:
            break
    return files


@contextmanager
def archived_files(path: Path) -> Iterator[Files]:
    """Nothing is unpacked to disk, so no name in the archive can reach another file."""
    with foreign_parser(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        check_archive(archive, path)
        yield {
            member.filename.replace("\\", "/"): partial(
                read_member, archive, member, f"{path}/{member.filename}"
            )
            for member in archive.infolist()
            if not member.is_dir()
        }


def _real_names(files: Files) -> list[str]:
    """macOS leaves a shadow of each file."""
    return sorted(name for name in files if not name.rpartition("/")[2].startswith("._"))


def _holdings(names: list[str]) -> str:
    return f"It holds {listing(names, 3)}." if names else "It is empty."


def fitting_glob(files: Files, glob: str, option: str, path: Path) -> list[str]:
    """In any subfolder and any letter case, as with --pattern."""
    names, wanted = _real_names(files), glob.replace("\\", "/").lower().removeprefix("./")
    found = [
        name
        for name in names
        if any(fnmatch.fnmatchcase(name.lower(), form) for form in (wanted, f"*/{wanted}"))
    ]
    if not found:
        raise InputError(f"{path}: no file fits {option} '{glob}'. {_holdings(names)}")
    return found


def fitting_pattern(files: Files, pattern: str | None, path: Path) -> dict[str, Named]:
    names = _real_names(files)
    if pattern is None:
        raise InputError(
            f"{path}: say how its files are named, as in --pattern "
            f'"el{{element}}_code{{setting}}.s2p". {_holdings(names)}'
        )
    compiled = _compile(pattern)
    found = {name: _named(match) for name in names if (match := compiled.fullmatch(name))}
    if not found:
        raise InputError(f"{path}: no file fits --pattern '{pattern}'. {_holdings(names)}")
    return found


def _compile(pattern: str) -> re.Pattern[str]:
    parts: list[str] = []
    groups: list[str] = []
    for piece in re.split(r"(\{[^{}]*\}|\*+)", pattern.replace("\\", "/")):
        name = piece[1:-1].partition(":")[0].strip().lower()
        if not piece.startswith("{"):
            parts.append("[^/]*?" if piece.startswith("*") else re.escape(piece))
        elif name not in _FIELDS:
            raise InputError(
                f"--pattern: {piece} is unknown; use {{element}}, {{setting}}, {{repeat}}, "
                "and with two controls {{setting_2}}"
            )
        elif re.search(r"\)$", "".join(parts)) and not "".join(parts).endswith(r"\)"):
            raise InputError(f"--pattern: nothing parts {piece} from the number before it")
        elif name in groups:
            parts.append(f"(?P<{name}__{len(groups)}>(?P={name}))")
            groups.append(name)
        else:
            parts.append(f"(?P<{name}>{_FIELDS[name]})")
            groups.append(name)
    if not groups:
        raise InputError(f"--pattern: '{pattern}' has neither {{element}} nor {{setting}} in it")
    return re.compile(f"(?:.*/)?{''.join(parts)}", re.IGNORECASE)


def _named(match: re.Match[str]) -> Named:
    masked = match.string
    for group in sorted(match.groupdict(), key=match.start, reverse=True):
        start, end = match.span(group)
        masked = f"{masked[:start]}{{{group.partition('__')[0]}}}{masked[end:]}"
    indices = {
        field: float(re.sub("[,pP]", ".", digits)) if _FIELDS[field] == _SETTING else int(digits)
        for field, digits in match.groupdict().items()
        if field in _FIELDS
    }
    return Named(indices, masked)
