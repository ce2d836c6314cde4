"""Sweeps on differing frequency grids, brought onto one."""

from collections import Counter
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals, wrap
from thzcal._base.limits import check_limit
from thzcal._base.units import located
from thzcal._core.frequency import SAME_FREQUENCY, locate, polar_between, same_axis
from thzcal._readers.sweeps import Sweeps

_WIDEST_TURN_RAD = np.radians(150)


def one_grid(
    blocks: list[Sweeps], wanted_hz: float, notes: list[str], path: Path
) -> tuple[Reals, Complexes]:
    """The commonest grid, as far as every sweep covers it."""
    counts: Counter[bytes] = Counter()
    for block in blocks:
        counts[block.frequency_hz.tobytes()] += len(block.values)
    grid = np.frombuffer(counts.most_common(1)[0][0])
    with located(path):
        locate(grid, wanted_hz)
    others = [block for block in blocks if not same_axis(block.frequency_hz, grid)]
    if others:
        for block in others:
            with located(block.origins[0]):
                locate(block.frequency_hz, wanted_hz)
        low = max(block.frequency_hz[0] for block in others) * (1 - SAME_FREQUENCY)
        high = min(block.frequency_hz[-1] for block in others) * (1 + SAME_FREQUENCY)
        exact = locate(grid, wanted_hz)[1]
        grid = np.unique(np.r_[grid[(grid >= low) & (grid <= high)], [] if exact else wanted_hz])
        notes.append(
            f"{sum(len(block.values) for block in others)} sweeps (first {others[0].origins[0]}) "
            f"lie on other frequency grids; all were interpolated onto {len(grid)} shared points"
        )
    check_limit("values", len(grid) * counts.total(), path)
    values = np.concatenate([resampled(block, grid) for block in blocks])
    return grid[grid > 0], values[:, grid > 0]


def resampled(block: Sweeps, grid: Reals) -> Complexes:
    """In magnitude and phase; NaN where the phase turns too far to know which way it went."""
    own = block.frequency_hz
    if same_axis(own, grid):
        return block.values
    place = np.interp(grid, own, np.arange(len(own)))
    nearest = np.rint(place).astype(int)
    left = place.astype(int)
    below, above = block.values[:, left], block.values[:, (left + 1).clip(max=len(own) - 1)]
    turn_rad = wrap(np.angle(above) - np.angle(below))
    between = polar_between(below, above, place - left)
    between[~(np.abs(turn_rad) < _WIDEST_TURN_RAD)] = np.nan
    return np.where(
        np.isclose(own[nearest], grid, SAME_FREQUENCY / 10, 0), block.values[:, nearest], between
    )
