"""How much of an element's power goes along the horizon.

Over a ground plane only upright currents and slots radiate there. Such elements couple over long
distances, and send much of their power in the polarisation that a probe does not take.
"""

from collections.abc import Callable

import numpy as np

from thzcal._antenna.geometry import unit_vectors
from thzcal._antenna.own_patterns import Patterns
from thzcal._base.arrays import Reals, power, ratio

_RINGS, _RINGS_NEAR_THE_HORIZON, _MERIDIANS = 10, 3, 24


def horizon_share(gain: Callable[[Reals], Reals]) -> float:
    """Of the front half's power, the share at cos(theta) < 0.3, within 17 deg of the horizon.

    `gain` takes unit vectors (M, 3). The rings are of equal area.
    """
    theta_deg = np.degrees(np.arccos((np.arange(_RINGS) + 0.5) / _RINGS))
    phi_deg = np.arange(_MERIDIANS) * 360 / _MERIDIANS
    grid_deg = np.stack(np.meshgrid(theta_deg, phi_deg, indexing="ij"), -1).reshape(-1, 2)
    rings = gain(unit_vectors(grid_deg)).reshape(_RINGS, -1).sum(1)
    return float(ratio(rings[:_RINGS_NEAR_THE_HORIZON].sum(), rings.sum()))


def patterns_horizon_share(patterns: Patterns, frequency_hz: float) -> float:
    return horizon_share(
        lambda toward: power(patterns.local_fields(frequency_hz, toward)).sum((1, 2))
    )
