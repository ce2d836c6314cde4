"""Where to look from next."""

import math
from collections.abc import Callable

import numpy as np

from thzcal._antenna.geometry import unit_vectors, wavenumber
from thzcal._base.arrays import Indices, Reals, phasor, power
from thzcal._bench.setup import Setup
from thzcal._diagnosis.wiring import Order
from thzcal._pipeline.sights import Sight

_THETAS_DEG = (4, 8, 12, 16, 20, 25, 30, 35, 40, 45)
_PHI_STEPS_DEG = (15, 5, 1)  # the finer ones find a lone axis in any plane
_ENOUGH_TURN_RAD = math.radians(70)  # tells two elements apart through any usual ripple
_LEAST_TURN_RAD = math.radians(15)
_MOST_SHIFTS = 2000
_FEWEST_TO_DOUBT_THE_FIT = 5  # views; fewer may fit no order merely because their phases wrap
_LEAST_APART = 0.06  # in direction cosines: a nearer view has the same ripple, and adds little
_LEAST_OF_GROUP = 0.5  # of the amplitude that a shared control's elements give in phase


def within_reach(reaches: Callable[[Reals], bool]) -> Reals:
    """(C, 2): directions that a check of the wiring may use."""
    for step in _PHI_STEPS_DEG:
        grid = np.array([(t, p) for t in _THETAS_DEG for p in range(0, 360, step)], float)
        if (reached := np.array([reaches(direction) for direction in grid])).any():
            break
    return np.asarray(grid[reached])


def nearest_first(directions_deg: Reals, start_deg: tuple[float, float]) -> Indices:
    """A short tour: each time, the nearest of the directions that are left."""
    points, here = unit_vectors(directions_deg), unit_vectors(start_deg)
    left, tour = list(range(len(points))), []
    while left:
        tour.append(left.pop(int(power(points[left] - here).sum(1).argmin())))
        here = points[tour[-1]]
    return np.array(tour, int)


def next_view(
    setup: Setup, candidates_deg: Reals, order: Order | None, sights: list[Sight]
) -> Reals | None:
    """The candidate that best tells apart the orders still in doubt; None if none would.

    Two places d apart differ by k d . (u - u0) in a view. Nearer broadside, elements are stronger
    and more alike, so that wins a tie.
    """
    channels, toward = setup.channels, unit_vectors(candidates_deg)
    if channels.size < 2 or not len(toward):
        return None
    if order is None or (not order.fits and len(sights) < _FEWEST_TO_DOUBT_THE_FIT):
        shifts_m = _all_shifts_m(channels.positions_m[:, :2])
    else:
        shifts_m = order.unresolved * channels.pitch_m
    shifts_m = shifts_m[:: 1 + len(shifts_m) // _MOST_SHIFTS]
    if not len(shifts_m):
        return None
    away = (toward - unit_vectors(setup.probe.direction_deg))[:, :2]
    chord = np.abs(1 - phasor(wavenumber(setup.frequency_hz) * away @ shifts_m.T))
    worth = np.minimum(chord / _ENOUGH_TURN_RAD, 1) ** 2 * (chord > _LEAST_TURN_RAD)
    score = worth.mean(1) * np.sqrt(toward[:, 2]) * _radiating(setup, toward)
    for each in sights:
        apart = np.linalg.norm(toward - unit_vectors(each.direction_deg), axis=1)
        score *= (apart > _LEAST_APART) * (apart if each.faint else 1)
    return np.asarray(candidates_deg[score.argmax()]) if score.any() else None


def _all_shifts_m(places_m: Reals) -> Reals:
    """From some 45 of the elements to every other."""
    shifts = (places_m[:: 1 + len(places_m) // 45, None] - places_m).reshape(-1, 2)
    return np.asarray(shifts[shifts.any(1)])


def _radiating(setup: Setup, toward: Reals) -> Reals:
    """(C): one where every channel can be heard. A shared control's elements may cancel."""
    antenna, frequency_hz = setup.antenna, setup.frequency_hz
    if not antenna.groups:
        return np.ones(len(toward))
    fields = antenna.gathered(antenna.geometry.steering(frequency_hz, toward), frequency_hz)
    weakest = np.abs(fields).min(1)
    return np.asarray(weakest > _LEAST_OF_GROUP * weakest.max(), float)
