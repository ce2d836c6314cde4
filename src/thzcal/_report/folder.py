"""The files of a results folder."""

from pathlib import Path

from thzcal._store.atomic import writing_to

_NAMES = (
    "result.json",
    "report.html",
    "tables.json",
    "tables.h",
    "table.csv",
    "beams.csv",
    "responses.csv",
    "elements.csv",
)


def clear_outputs(folder: Path) -> None:
    """An old verdict must not lie beside a new run."""
    with writing_to(folder):
        for name in _NAMES:
            (folder / name).unlink(missing_ok=True)
