"""The light that falls on a simulated surface."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.units import SPEED_OF_LIGHT_M_S
from thzcal_drivers._sim.options import Simulation

_REFLECTION_STREAM = 41


class SimulatedFeed:
    """With no feed in the bench, every element gets the same light."""

    def __init__(self, bench: Mapping[str, Any], options: Simulation, level: float) -> None:
        positions_m, feed = bench["positions_m"], bench.get("feed")
        self._way_m, self._amplitude = np.zeros(len(positions_m)), np.ones(len(positions_m))
        self.fixed_reflection = 0j
        """What each cell reflects whatever its setting, and whether it is on or off."""
        if any(options.feed_offset) and not (feed and feed["distance_m"]):
            raise InputError("simulation.feed_offset: there is no feed at a distance to misplace")
        if feed is None:
            if options.reflection is not None:
                raise InputError("simulation.reflection: only a surface, with [feed], has one")
            return
        if options.reflection is not None:
            turn = np.random.default_rng([options.seed, _REFLECTION_STREAM]).random()
            size = level * 10 ** (options.reflection / 20)
            self.fixed_reflection = size * np.exp(2j * np.pi * turn)
        theta, phi = np.radians(feed["direction_deg"])
        back = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        self._way_m = -(positions_m @ back)
        if distance_m := feed["distance_m"]:
            rays = positions_m - (distance_m * back + options.feed_offset)
            length_m = np.sqrt((rays**2).sum(1))
            density = _pattern(feed["pattern"], rays / length_m[:, None], -back) / length_m**2
            self._way_m, self._amplitude = length_m - distance_m, np.sqrt(density / density.mean())

    def light(self, frequency_hz: Reals) -> Complexes:
        """(F, N), with a mean power of one."""
        turns = np.outer(frequency_hz, self._way_m / SPEED_OF_LIGHT_M_S)
        return np.asarray(self._amplitude * np.exp(-2j * np.pi * turns))


def _pattern(pattern: Mapping[str, Any], rays: Reals, axis: Reals) -> Reals:
    """Power along unit `rays`. A table's phi counts from the array's x, round the feed's axis."""
    cosine = (rays @ axis).clip(-1, 1)
    if pattern["kind"] == "isotropic":
        return np.ones(len(rays))
    if pattern["kind"] == "cosine":
        return np.asarray(cosine.clip(0) ** pattern["exponent"])
    y = np.cross(axis, [1, 0, 0])
    phi = np.arctan2(rays @ y, rays @ np.cross(y, axis))
    rings = [np.interp(phi, pattern["phi_rad"], row, period=2 * np.pi) for row in pattern["power"]]
    along = zip(np.arccos(cosine), np.transpose(rings), strict=True)
    return np.array([np.interp(theta, pattern["theta_rad"], cut, right=0) for theta, cut in along])
