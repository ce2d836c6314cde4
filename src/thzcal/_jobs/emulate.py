"""Simulated instruments, served over their real protocols."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from importlib.metadata import entry_points
from pathlib import Path

import tomli_w

from thzcal._acquire.drivers import description
from thzcal._acquire.opening import input_files
from thzcal._base.units import located, tidy
from thzcal._bench.antenna import relative_to
from thzcal._bench.bench import load_bench
from thzcal._jobs.starting import refuse_to_replace
from thzcal._store.atomic import write_files, writing_to
from thzcal._store.keeping import is_as_written, keep, refuse_inputs, stamped

_MARK = "# SIMULATED instruments, served by thzcal emulate\n"


@contextmanager
def emulated(path: Path) -> Iterator[str]:
    """Serves while open, and gives a bench file that points at the emulators."""
    bench = load_bench(path)
    sections = {
        role: section.model_dump() if (section := getattr(bench.file, role)) else {"driver": "sim"}
        for role in ("analyzer", "board")
    }
    if bench.file.positioner:
        sections["positioner"] = bench.file.positioner.model_dump()
    with located(path):
        served = entry_points(group="thzcal._emulators")["bench"].load()(
            description(bench), **sections
        )
    try:
        document = {tidy(name): table for name, table in deepcopy(bench.document).items()}
        # The new file may be saved anywhere.
        for table in (document["array"], document["shifter"], document.get("tolerance", {})):
            for key, value in table.items():
                if (
                    tidy(key) in ("positions", "element", "patterns", "curve", "shared_by", "taper")
                    and (file := relative_to(path.parent, value)).exists()
                ):
                    table[key] = file.resolve().as_posix()
        text = _MARK + tomli_w.dumps(document | served.sections)
        yield stamped(text.encode(), ".toml").decode()
    finally:
        served.close()


def save_emulated(path: Path, text: str, overwrite: bool, bench: Path) -> None:
    """An earlier emulator's file is of no more use, but a real bench's or an edited one is."""
    refuse_inputs([path], input_files(load_bench(bench)))
    with writing_to(path):
        old = path.read_bytes() if path.is_file() else b""
        if path.exists() and not is_as_written(old, ".toml"):
            refuse_to_replace(path, overwrite or old.startswith(_MARK.encode()))
            keep([path], "since it is not as thzcal wrote it")
    write_files(path.parent, {path.name: text})
