"""Beam settings of the highest directivity that give up next to no gain.

Nearest settings are tried at many common phases. From the best of those starts, one element at a
time is moved to whichever of its settings helps the exact directivity most.
"""

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Complexes, Indices, Reals, batches, power, ratio
from thzcal._tables.nearest import Choices

GAIN_ALLOWANCE_DB = 0.2
_COMMON_PHASES = 64
_MOST_SWEEPS = 12
_SHORTFALL_COST = 30.0  # per share of gain below the floor: more than it could ever buy
_GAIN_WORTH = 1e-4  # breaks ties toward the stronger beam


def best_columns(beams: Beams, choices: Choices) -> Indices:
    """(B, N) columns of `choices`."""
    count, size = beams.steering.shape
    starts = int(np.clip(768 // size, 1, 48))
    columns = np.empty((count, size), int)
    for part in batches(count, size * _COMMON_PHASES, 1_000_000):
        search = _Search(beams, choices, part)
        columns[part] = search.descend(search.best_starts(starts))
    return columns


class _Search:
    """Trial settings are (starts, beams, N)."""

    def __init__(self, beams: Beams, choices: Choices, part: slice) -> None:
        self._choices, self._overlap = choices, beams.overlap
        self._steering, self._ideal = beams.steering[part], beams.ideal_array_gain[part]
        common = 2 * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES
        self._nearest = choices.nearest(np.angle(beams.ideal_weights[part]) + common[:, None, None])
        weights = choices.picked(self._nearest)
        self._gain = power((weights * self._steering).sum(-1))
        self._radiated = self._overlap.radiated(weights)
        # Held against the table's own beam, and against the best that rounding can do.
        sharpest = ratio(self._gain, self._radiated).argmax(0)
        held = np.maximum(self._gain[0], self._gain[sharpest, np.arange(len(sharpest))])
        self._floor = np.maximum(held * 10 ** (-GAIN_ALLOWANCE_DB / 10), 1e-300)

    def _merit(self, gain: Reals, radiated: Reals) -> Reals:
        """For arrays (..., beams)."""
        share = gain / self._floor
        directivity = gain / (radiated * self._ideal + 1e-300)
        return np.asarray(directivity + _GAIN_WORTH * share - _SHORTFALL_COST * (1 - share).clip(0))

    def best_starts(self, count: int) -> Indices:
        order = np.argsort(-self._merit(self._gain, self._radiated), axis=0, kind="stable")
        # Neighbouring phases give much the same start, so half are spread round the circle.
        spread = np.arange(1, count // 2 + 1)[:, None] * _COMMON_PHASES // (count // 2 + 1)
        phases = np.vstack([order[: count - count // 2], (order[0] + spread) % _COMMON_PHASES])
        return np.take_along_axis(self._nearest, phases[..., None], 0)

    def descend(self, columns: Indices) -> Indices:
        weights = self._choices.picked(columns)
        field = (weights * self._steering).sum(-1)
        spread = self._overlap.apply(weights)
        radiated = np.vecdot(weights, spread).real
        merit = self._merit(power(field), radiated)
        sweeps = _MOST_SWEEPS if weights.shape[-1] <= 256 else 4
        for _ in range(sweeps):
            before = merit
            for n, usable in enumerate(self._choices.usable):
                options = np.flatnonzero(usable)
                step: Complexes = self._choices.values[n, options, None, None] - weights[..., n]
                fields = field + step * self._steering[:, n]
                powers = radiated + 2 * (step.conj() * spread[..., n]).real + power(step)
                merits = self._merit(power(fields), powers)
                moved = merits.max(0) > merit + 1e-12
                if not moved.any():
                    continue
                best = (merits.argmax(0)[moved], *np.nonzero(moved))
                columns[moved, n] = options[best[0]]
                weights[moved, n] += step[best]
                spread[moved] += step[best][:, None] * self._overlap.column(n)
                field[moved], radiated[moved] = fields[best], powers[best]
                merit = merit.copy()
                merit[moved] = merits[best]
            if (merit - before).max() < 2e-5:
                break
        return np.asarray(columns[merit.argmax(0), np.arange(merit.shape[1])])
