"""Simulated instruments, served over their real protocols."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from importlib.metadata import entry_points
from pathlib import Path

import tomli_w

from thzcal._acquire.drivers import description
from thzcal._base.units import located, tidy
from thzcal._bench.antenna import relative_to
from thzcal._bench.bench import load_bench
from thzcal._jobs.starting import save_bench

_MARK = "# SIMULATED instruments, served by thzcal emulate\n"


@contextmanager
def emulated(path: Path) -> Iterator[str]:
    """Serves while open, and gives a bench file that points at the emulators."""
    bench = load_bench(path)
    sections = {
        role: section.model_dump() if (section := getattr(bench.file, role)) else {"driver": "sim"}
        for role in ("analyzer", "board")
    }
    with located(path):
        served = entry_points(group="thzcal._emulators")["bench"].load()(
            description(bench), **sections
        )
    try:
        document = {tidy(name): table for name, table in deepcopy(bench.document).items()}
        # The new file may be saved anywhere.
        for table in (document["array"], document["shifter"]):
            for key, value in table.items():
                if (
                    tidy(key) in ("positions", "element", "curve")
                    and (file := relative_to(path.parent, value)).exists()
                ):
                    table[key] = file.resolve().as_posix()
        yield _MARK + tomli_w.dumps(document | served.sections)
    finally:
        served.close()


def save_emulated(path: Path, text: str, overwrite: bool) -> None:
    """An earlier emulator's file is of no more use, but a real bench's is."""
    save_bench(path, text, overwrite, expendable=lambda old: old.startswith(_MARK.encode()))
