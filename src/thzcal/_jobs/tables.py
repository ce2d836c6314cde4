"""Stored tables, for programs that steer."""

import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from thzcal._antenna.groups import noun
from thzcal._base import units
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz, listing, printable
from thzcal._jobs.arguments import Direction, FilePath, Result
from thzcal._store.folder import RUN_NAME
from thzcal._store.stored_result import stored_result
from thzcal._store.tables import TableSet
from thzcal._store.tables_folder import doubts_about, read_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from thzcal._jobs.runs import Run


class Tables:
    """One unit's tables. `correct`, `load_tables` and a run's `tables` make these."""

    def __init__(self, stored: TableSet, result: Result | None, run: Callable[[], "Run"]) -> None:
        self._stored, self._result, self._run = stored, result, run

    def __repr__(self) -> str:
        setup, result = self._stored.setup, self._result
        text = (
            f"<thzcal.Tables {printable(self.serial or 'of a unit with no serial')}: "
            f"{setup.geometry.size} elements, {setup.controls}, {hertz(self.frequency_hz)}"
        )
        if result is None:
            return f"{text}>"
        loss, doubt = result["after"]["loss_pct"], result["after"]["loss_uncertainty_pct"]
        figure = f"{loss:.2f}" if doubt is None else f"{loss:.2f} +/- {doubt:.2f}"
        basis = "verified" if result["verified"] else "predicted"
        if result["simulated"]:
            basis += ", SIMULATED"
        return f"{text}; loses {figure}%, {result['verdict']} ({basis})>"

    @property
    def result(self) -> Result:
        """The content of result.json."""
        if self._result is None:
            raise InputError("no result.json of these very settings lay beside the tables")
        return self._result

    @property
    def serial(self) -> str | None:
        return self._stored.setup.unit.serial

    @property
    def frequency_hz(self) -> float:
        return self._stored.setup.frequency_hz

    def settings(self, theta_deg: float, phi_deg: float) -> NDArray[np.int64 | np.float64]:
        """What the board is given: a stored beam's codes or volts, or ones optimised likewise."""
        toward = np.array([units.direction_deg((theta_deg, phi_deg))])
        settings = self._stored.for_beams(toward).codebook.settings[0]
        if (unknown := np.flatnonzero(np.isnan(settings))).size:
            kind = noun(self._stored.setup.antenna.groups)
            raise InputError(
                f"{kind}s {listing(unknown)} were never measured, so they have no settings"
            )
        setup = self._stored.setup
        return setup.controls.for_board(settings[setup.driven])

    def plot(
        self, name: str = "beam", ax: "Axes | None" = None, *, beam: Direction | None = None
    ) -> "Axes":
        """As `Run.plot`, of the run that made the tables."""
        return self._run().plot(name, ax, beam=beam)

    def save(self, folder: FilePath, *, overwrite: bool = False) -> None:
        """Write them, with their run and its report, as `calibrate` does."""
        self._run().save(folder, overwrite=overwrite)


def load_tables(folder: FilePath) -> Tables:
    """From the folder that `calibrate` or `replay` wrote, or from its tables.json."""
    place = Path(folder).absolute()
    found = read_tables(Path(folder))
    for finding in [*found.findings, *doubts_about(found.tables)]:
        logging.getLogger("thzcal").warning("%s", finding.text)
    if place.is_file():
        place = place.parent
    result = None if found.edited else stored_result(place, found.tables)
    return Tables(found.tables, result, cache(partial(_run_beside, place, result)))


def _run_beside(folder: Path, result: Result | None) -> "Run":
    from thzcal._jobs.runs import open_run

    if result and (folder / RUN_NAME).is_file():
        run = open_run(folder)
        if all(run.result[key] == result[key] for key in ("frequency_hz", "beams", "limits")):
            return run
    raise InputError(
        f"{folder}: holds no run that gives these very tables. Open the run with open_run, and "
        "plot or save that."
    )
