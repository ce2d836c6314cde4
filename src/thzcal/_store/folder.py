"""Sets of results in a folder, replaced by the rule of keeping.py.

A set's HTML page ends in a comment that names what the results are of, and gives the SHA-256 of
each other file. So it travels with them, and no other format needs room for it.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from thzcal._store.atomic import as_bytes, remove, write_files, writing_to
from thzcal._store.keeping import is_among, is_as_written, keep, refuse_inputs, sha256_of, stamped

RUN_NAME = "run.h5"
_CONTENTS = re.compile(rb"<!-- thzcal contents (\{.*\}) -->\n")
_NOT_AS_WRITTEN = "since thzcal did not write them, or cannot tell that they are unchanged"


@dataclass(frozen=True)
class ResultSet:
    names: tuple[str, ...]
    """In order of writing. The last marks the set as whole, so an old copy of it goes first."""
    page: str

    def paths(self, folder: Path) -> list[Path]:
        return [folder / name for name in reversed(self.names)]


UNIT = ResultSet(
    (
        "responses.csv",
        "elements.csv",
        "table.csv",
        "beams.csv",
        "tables.json",
        "tables.h",
        "report.html",
        "result.json",
    ),
    page="report.html",
)
SCAN = ResultSet(
    (
        "cuts.csv",
        "crosscuts.csv",
        "cuts.png",
        "patterns.csv",
        "patterns.png",
        "report.html",
        "result.json",
    ),
    page="report.html",
)
# These two share a page, so either one takes the other's place.
_OF_A_RUN = ResultSet((*SCAN.names[:-2], *UNIT.names), page="report.html")
LOT = ResultSet(("lot.csv", "lot.html"), page="lot.html")


@dataclass(frozen=True)
class _Contents:
    subject: str | None
    """The run's SHA-256, or what stands for a lot. None if no results are known to be here."""
    written: list[Path]
    """The files here that thzcal may have written."""
    unchanged: list[Path]


def write_results(
    folder: Path, kind: ResultSet, subject: str, texts: Mapping[str, str | bytes]
) -> None:
    files = {name: as_bytes(texts[name]) for name in sorted(texts, key=kind.names.index)}
    digests = {n: hashlib.sha256(data).hexdigest() for n, data in files.items() if n != kind.page}
    listed = json.dumps({"subject": subject, "sha256": digests})
    comment = f"\n<!-- thzcal contents {listed} -->\n".encode()
    files[kind.page] = stamped(files[kind.page] + comment, ".html")
    with writing_to(folder):
        rivals = kind if kind is LOT else _OF_A_RUN
        old = _contents(folder, rivals)
        in_the_way = [p for p in rivals.paths(folder) if p.name in files or p in old.written]
        _clear(in_the_way, old, own=old.subject == subject)
    write_files(folder, files)


def retire_results(run: Path, inputs: Iterable[Path] = ()) -> None:
    """Before a run file is written or changed: no verdict of another state of it may stay.

    Whatever is not a result stays where it is, and so do the job's `inputs`.
    """
    inputs = list(inputs)
    refuse_inputs([run], inputs)
    with writing_to(run.parent):
        old = _contents(run.parent, _OF_A_RUN)
        own = bool(old.subject) and run.is_file() and old.subject == sha256_of(run)
        if own or run.name.lower() == RUN_NAME:
            _clear([path for path in old.written if not is_among(path, inputs)], old, own)
        if run.is_file() and not _is_run_or_empty(run):
            keep([run], "since it is not a thzcal run")


def edited_results(folder: Path) -> list[str]:
    """Those of a unit's results that are known to have been changed."""
    old = _contents(folder, UNIT)
    return [path.name for path in old.written if old.unchanged and path not in old.unchanged]


def _clear(paths: list[Path], old: _Contents, own: bool) -> None:
    present = [path for path in paths if path.is_file()]
    if old.subject and not own:
        keep(present, "since they are earlier results of something else")
        return
    keep([path for path in present if path not in old.unchanged], _NOT_AS_WRITTEN)
    for path in present:
        remove(path)


def _contents(folder: Path, kind: ResultSet) -> _Contents:
    present = [path for path in kind.paths(folder) if path.is_file()]
    page = folder / kind.page
    data = page.read_bytes() if page in present else b""
    if found := _CONTENTS.search(data, max(data.rfind(b"<!-- thzcal contents"), 0)):
        with suppress(ValueError, KeyError, TypeError):
            listed = json.loads(found[1])
            digests = dict(listed["sha256"])
            written = [path for path in present if path.name in digests or path == page]
            unchanged = [path for path in written if digests.get(path.name) == sha256_of(path)]
            if is_as_written(data, ".html"):
                unchanged.append(page)
            return _Contents(str(listed["subject"]), written, unchanged)
    # The page is gone, or is from a release that listed nothing.
    subject = None if kind is LOT else _run_named_in(folder)
    if not subject:
        return _Contents(None, [], [])
    names = SCAN.names if _holds_a_scan(folder) else UNIT.names
    return _Contents(subject, [path for path in present if path.name in names], [])


def _holds_a_scan(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        return bool(json.loads((folder / "result.json").read_bytes())["job"] == "scan")
    return False


def _run_named_in(folder: Path) -> str | None:
    for name, part in (("result.json", "record"), ("tables.json", "origin")):
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            return str(json.loads((folder / name).read_bytes())[part]["run_sha256"])
    return None


def _is_run_or_empty(path: Path) -> bool:
    """Every version names its format within HDF5's first few blocks."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    return not head or (b"\x89HDF" in head and b"thzcal-run" in head)
