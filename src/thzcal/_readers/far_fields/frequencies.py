"""Which of a pattern file's frequencies a job needs."""

from collections.abc import Sequence

import numpy as np

from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz, listing

SAME = 0.002  # a share of the frequency: 300 GHz stands for 299.79 GHz
_MOST_BEYOND = 0.05  # an antenna's pattern may change wholly over more than this
_WIDE_STEP = 0.1


def needed_frequencies(
    stated_hz: Sequence[float | None], table_hz: float | None, band_hz: tuple[float, float] | None
) -> range:
    """Indices into the rising `stated_hz` that enclose the table and the band; with none, all."""
    given = np.array([frequency or 0.0 for frequency in stated_hz])
    if len(given) == 1 and not (given[0] and table_hz):
        if band_hz and band_hz[1] > band_hz[0] * (1 + 2 * SAME):
            warn("the patterns name no frequency, and are taken to keep their shape over the band")
        return range(1)
    if given[0] <= 0 or (np.diff(given) <= 0).any():
        raise InputError("each pattern of a port needs a frequency of its own, above zero")
    held = listing(map(hertz, given))
    if table_hz is None:
        raise InputError(f"it holds {held}; choose one with --frequency")
    if not given[0] * (1 - _MOST_BEYOND) <= table_hz <= given[-1] * (1 + _MOST_BEYOND):
        raise InputError(f"it is for {held}, and the array for {hertz(table_hz)}")
    low, high = min(table_hz, *band_hz or [np.inf]), max(table_hz, *band_hz or [0])
    if low < given[0] * (1 - SAME) or high > given[-1] * (1 + SAME):
        wanted = hertz(low) if low == high else f"{hertz(low)} to {hertz(high)}"
        warn(f"the patterns are for {held}, and are taken to keep their shape at {wanted}")
    elif np.abs(given / table_hz - 1).min() > _WIDE_STEP / 2:
        warn(f"the patterns at {hertz(table_hz)} are interpolated from as far as {held}")
    if band_hz is None:
        return range(len(given))
    first = max(int(np.searchsorted(given, low * (1 + 1e-9))) - 1, 0)
    return range(first, min(int(np.searchsorted(given, high * (1 - 1e-9))) + 1, len(given)))
