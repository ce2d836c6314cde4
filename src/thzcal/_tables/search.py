"""Beam settings of the highest directivity that give up next to no gain.

With weights w, a beam's gain is G = |sum_n s_n w_n|^2, summed over its polarisations, and its
radiated power is P = w^H K w. Directivity is in proportion to G / P, so it could be bought by
throwing power away. The search therefore holds G to a floor, and maximises

    merit = (G / P) / (G0 / P0) + _GAIN_WORTH G / floor - _SHORTFALL_COST max(1 - G / floor, 0)

Nearest settings are tried at many common phases. From the best of those starts, one element at a
time is moved to whichever of its settings helps most. That ends in a local optimum.
"""

import numpy as np

from thzcal._antenna.coupled import Coupled, Hedged, Unknown, without_likely_ripple
from thzcal._antenna.directivity import Beams
from thzcal._antenna.overlap import Overlap
from thzcal._base.arrays import Complexes, Indices, Reals, batches, power, ratio
from thzcal._tables.nearest import Choices

GAIN_ALLOWANCE_DB = 0.2
_SHORTFALL_COST = 30.0  # per share of gain below the floor: more than it could ever buy
_GAIN_WORTH = 1e-4  # breaks ties toward the stronger beam

_COMMON_PHASES = 64
# Small arrays have many poor local optima, and are cheap. Large ones have neither trait.
_MOST_STARTS = 48
_STARTS_TIMES_ELEMENTS = 768
_LARGE_ARRAY = 256
_MOST_SWEEPS, _MOST_SWEEPS_IF_LARGE = 12, 4
_SETTLED = 2e-5  # a sweep that gains less merit than this is the last
_ROUNDING = 1e-12  # a move must gain more, or equal settings would be swapped for ever
_TINY = 1e-300  # spares a silent array a division by zero
_NUMBERS_AT_ONCE = 1_000_000


def best_columns(beams: Beams, choices: Choices) -> Indices:
    """(B, N) columns of `choices`."""
    count, size = beams.steering.shape
    starts = int(np.clip(_STARTS_TIMES_ELEMENTS // size, 1, _MOST_STARTS))
    overlap, choices = _hedged(beams, choices)
    columns = np.empty((count, size), int)
    for part in batches(count, size * _COMMON_PHASES, _NUMBERS_AT_ONCE):
        search = _Search(beams, overlap, choices, part)
        columns[part] = search.descend(search.best_starts(starts))
    return columns


def _hedged(beams: Beams, choices: Choices) -> tuple[Overlap, Choices]:
    """The K and the responses to search on, so as not to exploit what coupling may make untrue."""
    antenna, overlap = beams.antenna, beams.overlap
    if antenna.patterns is not None or not isinstance(antenna.element, Unknown | Coupled):
        return overlap, choices
    if isinstance(antenna.element, Coupled):
        overlap = antenna.overlap(beams.frequency_hz, Hedged(antenna.element.mean))
    light = np.abs(beams.incident)[:, None]
    return overlap, Choices(choices.settings, light * without_likely_ripple(choices.values / light))


class _Search:
    """For some of the beams. Trial settings and weights are (starts, beams, N)."""

    def __init__(self, beams: Beams, overlap: Overlap, choices: Choices, part: slice) -> None:
        self._choices, self._overlap = choices, overlap
        self._ideal = beams.ideal_array_gain[part]
        polarisations = [beams.steering[part]]
        if beams.cross_steering is not None:
            polarisations.append(beams.cross_steering[part])
        self._steering = np.stack(polarisations)[:, None]

        common_rad = 2 * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES
        wanted_rad = np.angle(beams.ideal_phasors[part]) + common_rad[:, None, None]
        self._nearest = choices.nearest(wanted_rad)
        weights = choices.picked(self._nearest)
        self._nearest_gain = power(self._fields(weights)).sum(0)
        self._nearest_radiated = overlap.radiated(weights)

        # The floor is set by plain rounding, or by the most directive rounding if that is stronger.
        gain = self._nearest_gain
        most_directive = ratio(gain, self._nearest_radiated).argmax(0)
        held = np.maximum(gain[0], gain[most_directive, np.arange(gain.shape[1])])
        self._floor = np.maximum(held * 10 ** (-GAIN_ALLOWANCE_DB / 10), _TINY)

    def _fields(self, weights: Complexes) -> Complexes:
        """(polarisations, starts, beams)."""
        return np.asarray((weights * self._steering).sum(-1))

    def _merit(self, gain: Reals, radiated: Reals) -> Reals:
        """For arrays (..., beams)."""
        share = gain / self._floor
        directivity = gain / (radiated * self._ideal + _TINY)
        return np.asarray(directivity + _GAIN_WORTH * share - _SHORTFALL_COST * (1 - share).clip(0))

    def best_starts(self, count: int) -> Indices:
        merit = self._merit(self._nearest_gain, self._nearest_radiated)
        order = np.argsort(-merit, axis=0, kind="stable")
        # Neighbouring phases give much the same start, so half are spread round the circle.
        half = count // 2
        offsets = np.arange(1, half + 1)[:, None] * _COMMON_PHASES // (half + 1)
        phases = np.vstack([order[: count - half], (order[0] + offsets) % _COMMON_PHASES])
        return np.take_along_axis(self._nearest, phases[..., None], 0)

    def descend(self, columns: Indices) -> Indices:
        """The best end (beams, N) of all the starts.

        Changing w_n by d adds s_n d to each field, and 2 Re(d* (K w)_n) + K_nn |d|^2 to P, so all
        of an element's settings are tried without a sum over the array.
        """
        weights = self._choices.picked(columns)
        fields = self._fields(weights)
        k_times_w = self._overlap.apply(weights)
        radiated = np.vecdot(weights, k_times_w).real
        merit = self._merit(power(fields).sum(0), radiated)
        for _ in range(
            _MOST_SWEEPS if self._overlap.size <= _LARGE_ARRAY else _MOST_SWEEPS_IF_LARGE
        ):
            before = merit.copy()
            for n, usable in enumerate(self._choices.usable):
                options = np.flatnonzero(usable)
                # These have a further axis in front of the starts, for the options.
                steps = self._choices.values[n, options, None, None] - weights[..., n]
                new_fields = fields[:, None] + steps * self._steering[:, None, ..., n]
                new_radiated = radiated + 2 * (steps.conj() * k_times_w[..., n]).real
                new_radiated += self._overlap.diagonal[n] * power(steps)
                new_merit = self._merit(power(new_fields).sum(0), new_radiated)
                moved = new_merit.max(0) > merit + _ROUNDING
                if not moved.any():
                    continue
                best = (new_merit.argmax(0)[moved], *np.nonzero(moved))
                columns[moved, n] = options[best[0]]
                weights[moved, n] += steps[best]
                k_times_w[moved] += steps[best][:, None] * self._overlap.column(n)
                fields[:, moved] = new_fields[:, *best]
                radiated[moved], merit[moved] = new_radiated[best], new_merit[best]
            if (merit - before).max() < _SETTLED:
                break
        return np.asarray(columns[merit.argmax(0), np.arange(merit.shape[1])])
