"""How much a run file may hold. What could not be read again is not written."""

from typing import Any

import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._base.limits import LIMITS
from thzcal._bench.setup import Setup

_SHARE_FOR_READINGS = 0.9  # of the largest file; the rest is for the plans and the setup
_BYTES_PER_BEAM_ROW = 40  # in beams.csv: two angles, three indices and a setting


def row_type(setup: Setup, frequencies: int, positioned: bool = False) -> np.dtype[Any]:
    """One reading. Each field is a dataset of the group `readings`."""
    size = setup.channels.size
    return np.dtype(
        [
            ("values", "<c16", (frequencies,)),
            (
                "settings",
                setup.controls.smallest_dtype,
                setup.controls.for_board(np.zeros(size)).shape,
            ),
            ("enabled", "u1", (size,)),
            ("stage", "<i4"),
            ("step", "<i8"),
            ("segment", "<i4"),
            ("time_s", "<f8"),
            *([("direction_deg", "<f8", (2,))] if positioned else []),
        ]
    )


def most_readings(setup: Setup, frequencies: int) -> int:
    by_size = _SHARE_FOR_READINGS * LIMITS["bytes"] / row_type(setup, frequencies).itemsize
    return min(LIMITS["values"] // frequencies, int(by_size))


def check_beams_fit(setup: Setup, place: object) -> None:
    """Ahead of a run, so that its beams.csv is not refused at the end."""
    beams, elements = len(setup.tolerance.beams_deg), setup.geometry.size
    if beams > (most := LIMITS["bytes of text"] // (_BYTES_PER_BEAM_ROW * elements)):
        raise InputError(
            f"{place}: {beams:,} beams of {elements:,} elements is past the limit of {most:,} that "
            "beams.csv can hold. List fewer; load_tables gives the settings for any direction."
        )


def check_room(setup: Setup, frequencies: int, readings: int, place: object) -> None:
    if readings > (most := most_readings(setup, frequencies)):
        raise InputError(
            f"{place}: about {readings:,} readings of {frequencies:,} frequencies are needed, "
            f"which is past the limit of {most:,} that a run of this size can hold "
            f"({LIMITS['values']:,} values, or {LIMITS['bytes'] >> 30} GiB). Lower sweep.points "
            "or method.repeats, or measure fewer settings or elements in one run."
        )
