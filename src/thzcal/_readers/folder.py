"""A folder or zip archive with one sweep in each file, named after its element and setting."""

import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._readers.files import check_archive, foreign_parser, read_bytes, read_member
from thzcal._readers.sweep_files import read_sweep
from thzcal._readers.sweeps import Hints, Source

_FIELDS = {
    "element": r"[0-9]{1,9}",
    "setting": r"[-+]?[0-9]{1,12}(?:[.,p][0-9]{1,12})?",
    "repeat": r"[0-9]{1,9}",
}


def read_folder(path: Path, hints: Hints) -> Source:
    files: dict[str, Callable[[], bytes]] = {}
    for folder, _, names in os.walk(path):
        for file in (Path(folder, name) for name in names):
            files[file.relative_to(path).as_posix()] = partial(read_bytes, file)
        check_limit("files", len(files), path)
    return _read_matching(path, files, hints)


def read_archive(path: Path, hints: Hints) -> Source:
    """Nothing is unpacked to disk, so no name in the archive can reach another file."""
    with foreign_parser(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        check_archive(archive, path)
        files = {
            member.filename.replace("\\", "/"): partial(
                read_member, archive, member, f"{path}/{member.filename}"
            )
            for member in archive.infolist()
            if not member.is_dir()
        }
        return _read_matching(path, files, hints)


def _compile(pattern: str) -> re.Pattern[str]:
    parts, used = [], set()
    for piece in re.split(r"(\{[^{}]*\}|\*+)", pattern.replace("\\", "/")):
        name = piece[1:-1].partition(":")[0].strip().lower()
        if not piece.startswith("{"):
            parts.append("[^/]*?" if piece.startswith("*") else re.escape(piece))
        elif name not in _FIELDS:
            raise InputError(
                f"--pattern: {piece} is unknown; use {{element}}, {{setting}}, {{repeat}}"
            )
        elif re.search(r"\)$", "".join(parts)) and not "".join(parts).endswith(r"\)"):
            raise InputError(f"--pattern: nothing parts {piece} from the number before it")
        else:
            parts.append(f"(?P={name})" if name in used else f"(?P<{name}>{_FIELDS[name]})")
            used.add(name)
    if not used:
        raise InputError(f"--pattern: '{pattern}' has neither {{element}} nor {{setting}} in it")
    return re.compile(f"(?:.*/)?{''.join(parts)}", re.IGNORECASE)


def _read_matching(path: Path, files: Mapping[str, Callable[[], bytes]], hints: Hints) -> Source:
    names = sorted(name for name in files if not name.rpartition("/")[2].startswith("._"))
    example = f"It holds {listing(names, 3)}." if names else "It is empty."
    if hints.pattern is None:
        raise InputError(
            f"{path}: say how its files are named, as in --pattern "
            f'"el{{element}}_code{{setting}}.s2p". {example}'
        )
    pattern = _compile(hints.pattern)
    matches = {name: match for name in names if (match := pattern.fullmatch(name))}
    if not matches:
        raise InputError(f"{path}: no file fits --pattern '{hints.pattern}'. {example}")
    whole, points = Source([], ""), 0
    notes: Counter[str] = Counter()
    for name, match in matches.items():
        source = read_sweep(files[name](), f"{path}/{name}", hints)
        block = source.blocks[0]
        points += block.values.size
        check_limit("values", points, path)
        labels = {
            field: np.full(len(block.values), _number(field, digits))
            for field, digits in match.groupdict().items()
        }
        whole.blocks.append(replace(block, **labels))  # type: ignore[arg-type]
        whole.parameter = source.parameter
        notes.update(source.notes)
    whole.notes = [f"{note} (in {count} of the files)" for note, count in notes.items()]
    if skipped := sorted(files.keys() - matches.keys()):
        whole.notes.append(
            f"skipped {len(skipped)} file{'s' * (len(skipped) > 1)} not fitting the pattern: "
            f"{listing(skipped, 3)}"
        )
    return whole


def _number(field: str, digits: str) -> float:
    return float(re.sub("[,pP]", ".", digits)) if field == "setting" else int(digits)
