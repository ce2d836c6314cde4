"""Stored tables, for programs that steer."""

import logging
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thzcal._base import units
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._jobs.arguments import FilePath
from thzcal._store.tables import TableSet
from thzcal._store.tables_folder import doubts_about, read_tables


class Tables:
    """One unit's tables. `load_tables` makes these."""

    def __init__(self, stored: TableSet) -> None:
        self._stored = stored

    @property
    def serial(self) -> str | None:
        return self._stored.setup.unit.serial

    @property
    def frequency_hz(self) -> float:
        return self._stored.setup.frequency_hz

    def settings(self, theta_deg: float, phi_deg: float) -> NDArray[np.int64 | np.float64]:
        """Each element's code or voltage: a stored beam's, or else optimised as those were."""
        toward = np.array([units.direction_deg((theta_deg, phi_deg))])
        settings = self._stored.for_beams(toward).codebook.settings[0]
        if (unknown := np.flatnonzero(np.isnan(settings))).size:
            raise InputError(
                f"elements {listing(unknown)} were never measured, so they have no settings"
            )
        return self._stored.setup.controls.for_board(settings)


def load_tables(folder: FilePath) -> Tables:
    """From the folder that `calibrate` or `replay` wrote, or from its tables.json."""
    found = read_tables(Path(folder))
    for finding in [*found.findings, *doubts_about(found.tables)]:
        logging.getLogger("thzcal").warning("%s", finding.text)
    return Tables(found.tables)
