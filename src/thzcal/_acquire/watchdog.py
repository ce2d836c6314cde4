"""Noticing that the bench has died in the middle of a run, before that can fail the unit."""

from collections import deque

import numpy as np

from thzcal._base.arrays import Complexes, power

_TO_LEARN = 6
_STRIKES = 4
_LEVEL_DB = 6.0
_FROZEN = 0.01
_FEWEST_TAKES = 5  # fewer could all equal the reference by chance


class Watchdog:
    """Compares each reference reading with the first ones, and with the readings before it."""

    def __init__(self) -> None:
        self._levels_db: list[float] = []
        self._changes: list[float] = []
        self._takes: deque[Complexes] = deque(maxlen=32)
        self._strikes = 0
        self.sound_count = self._likely_count = 0
        """The readings to keep. The trouble may have begun within the last stretch that passed."""

    def trouble(self, values: Complexes, is_reference: bool, count: int) -> str | None:
        """`count` is the number of readings so far, this one included."""
        if not is_reference:
            self._takes.append(values)
            return None
        level_db = 10 * np.log10(power(values).mean() + 1e-300)
        change = None
        if len(self._takes) >= _FEWEST_TAKES:
            change = float(power(np.array(self._takes) - values).mean(1).max())
            self._takes.clear()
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
        if len(self._levels_db) >= _TO_LEARN:
            shift_db = level_db - np.median(self._levels_db)
            scatter_db = np.median(np.abs(np.diff(self._levels_db)))
            if abs(shift_db) > _LEVEL_DB + 3 * scatter_db:
                return f"the reference reading has changed by {shift_db:+.0f} dB"
        known = len(self._changes) >= _TO_LEARN
        if known and change is not None and change < _FROZEN * np.median(self._changes):
            return "the readings no longer follow the settings"
        return None
