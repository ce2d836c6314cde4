"""Frequency grids, and values between their points."""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor, wrap
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz

SAME_FREQUENCY = 1e-6  # relative; analyzers and text files round by less


def locate(grid_hz: Reals, frequency_hz: float) -> tuple[int, bool]:
    """The nearest point of a grid, and whether it is the frequency itself."""
    nearest = int(np.abs(grid_hz - frequency_hz).argmin())
    exact = bool(abs(grid_hz[nearest] - frequency_hz) <= SAME_FREQUENCY * frequency_hz)
    if not exact and not grid_hz[0] < frequency_hz < grid_hz[-1]:
        span = " to ".join(dict.fromkeys((hertz(grid_hz[0]), hertz(grid_hz[-1]))))
        raise InputError(f"{hertz(frequency_hz)} lies outside the frequencies on hand ({span})")
    return nearest, exact


def same_axis(a: Reals, b: Reals) -> bool:
    return a.shape == b.shape and bool(np.allclose(a, b, rtol=SAME_FREQUENCY / 10, atol=0))


def polar_between(
    below: Complexes, above: Complexes, along: Reals | float, expected_turn_rad: float = 0.0
) -> Complexes:
    """The value a share `along` of the way from `below` to `above`, linear in magnitude and phase.

    A chord would fall short of a turning phasor. Of the ways round that differ by whole turns,
    the one nearest to `expected_turn_rad` is taken.
    """
    turn_rad = np.angle(above) - np.angle(below)
    turn_rad = expected_turn_rad + wrap(turn_rad - expected_turn_rad)
    magnitude = (1 - along) * np.abs(below) + along * np.abs(above)
    return np.asarray(magnitude * phasor(np.angle(below) + along * turn_rad))
