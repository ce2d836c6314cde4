"""Noticing that the bench has died in the middle of a run, before that can fail the unit."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

import numpy as np

from thzcal._base.arrays import Complexes, row_power

# All empirical.
_TO_LEARN = 6  # references that say what is usual
_STRIKES = 4  # bad references in a row; fewer may be outliers, which are only taken again
_LEVEL_DB = 6.0  # far more than a working bench drifts
_LEVEL_SCATTERS = 3.0  # usual changes of level that are allowed on top, for a noisy reference
_FROZEN = 0.01  # of the usual power by which readings differ from the reference
_FEWEST_READINGS = 5  # fewer could all equal the reference by chance
_MOST_READINGS = 32
_TINY = 1e-300


class Watchdog:
    """Compares each reference reading with the first ones, and with the readings before it."""

    def __init__(self, powers: bool = False) -> None:
        """The level of `powers` holds a detector's offset, so only their changes are watched."""
        self._watches_level = not powers
        self._levels_db: list[float] = []
        self._changes: list[float] = []
        self._since_reference: deque[Complexes] = deque(maxlen=_MOST_READINGS)
        self._strikes = 0
        self.sound_count = self._likely_count = 0
        """The readings to keep. The trouble may have begun within the last stretch that passed."""

    def trouble(self, values: Complexes, is_reference: bool, count: int) -> str | None:
        """`count` is the number of readings so far, this one included."""
        if not is_reference:
            self._since_reference.append(values)
            return None
        level_db = 10 * math.log10(row_power(values) / len(values) + _TINY)
        change = None
        if len(self._since_reference) >= _FEWEST_READINGS:
            change = float(row_power(np.array(self._since_reference) - values).max()) / len(values)
            self._since_reference.clear()
        problem = self._problem(level_db, change)
        if problem:
            self._strikes += 1
            return problem if self._strikes >= _STRIKES else None
        if change is not None:
            self._strikes, self.sound_count, self._likely_count = 0, self._likely_count, count
        if len(self._levels_db) < _TO_LEARN:
            self._levels_db.append(level_db)
        if change is not None and len(self._changes) < _TO_LEARN:
            self._changes.append(change)
        return None

    def _problem(self, level_db: float, change: float | None) -> str | None:
        """`change` is the largest |reading - reference|^2 since the references before."""
        if self._watches_level and len(self._levels_db) >= _TO_LEARN:
            shift_db = level_db - median(self._levels_db)
            scatter_db = median(abs(b - a) for a, b in pairwise(self._levels_db))
            if abs(shift_db) > _LEVEL_DB + _LEVEL_SCATTERS * scatter_db:
                return f"the reference reading has changed by {shift_db:+.0f} dB"
        known = len(self._changes) >= _TO_LEARN
        if known and change is not None and change < _FROZEN * median(self._changes):
            return "the readings no longer follow the settings"
        return None
