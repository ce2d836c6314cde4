"""Whether the cells' responses bear out the feed that was stated.

The feed's wave has been divided out of them, so whatever is wrong with it shows as their error.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, unit

_LEAST_COHERENCE = 0.4  # static errors of 0.95 rad
_BY_CHANCE = 12.0  # N random phases pass the coherence 12 / N with the probability e^-12
_CLEARLY_BETTER = 3.0
_FEWEST_FOR_A_SLOPE = 8
_STANDARD_ERRORS = 4.0


def explained_by(static: Complexes, left_in: Complexes) -> bool:
    """Whether static errors (N) are in phase once the factor `left_in` is divided out of them,
    and far from it as they stand. The measure is the coherence, |mean(e^{j error})|^2."""
    as_is, without = (float(power(unit(x).mean())) for x in (static, static * left_in.conj()))
    return without > max(_LEAST_COHERENCE, _BY_CHANCE / len(static), _CLEARLY_BETTER * as_is)


def edge_excess_db(level_db: Reals, off_axis_rad: Reals) -> float:
    """How much stronger the cells furthest from the feed's axis are than those nearest to it.

    Near its axis a main lobe falls, in dB, as the square of the angle. So a wrong width leaves
    a line in that square, which is fitted by least squares. Zero if its slope may be chance.
    """
    square = off_axis_rad**2 - np.mean(off_axis_rad**2)
    if len(square) < _FEWEST_FOR_A_SLOPE or not square.any():
        return 0.0
    slope = square @ level_db / (square @ square)
    standard_error = np.std(level_db - slope * square, ddof=2) / np.linalg.norm(square)
    return float(slope * np.ptp(square)) if abs(slope) > _STANDARD_ERRORS * standard_error else 0.0
