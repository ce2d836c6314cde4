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
_TRIALS_AT_ONCE = 768  # so many cost about as much as setting them up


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
        """For arrays (starts, beams, ...)."""
        each_beam = (slice(None), *[None] * (gain.ndim - 2))
        share = gain / self._floor[each_beam]
        directivity = gain / (radiated * self._ideal[each_beam] + _TINY)
        shortfall = np.maximum(1 - share, 0)
        return np.asarray(directivity + _GAIN_WORTH * share - _SHORTFALL_COST * shortfall)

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
        of an element's settings are tried without a sum over the array. Most elements stay as they
        are, so several are tried at once, as far as the first that moves.
        """
        size, options = self._overlap.size, self._choices.stand_ins
        values = np.take_along_axis(self._choices.values, options, 1)
        weights = self._choices.picked(columns)
        fields = self._fields(weights)
        k_times_w = self._overlap.apply(weights)
        radiated = np.vecdot(weights, k_times_w).real
        merit = self._merit(power(fields).sum(0), radiated)
        at_once = max(_TRIALS_AT_ONCE // (merit.size * values.shape[1]), 1)
        for _ in range(_MOST_SWEEPS if size <= _LARGE_ARRAY else _MOST_SWEEPS_IF_LARGE):
            before, first = merit.copy(), 0
            while first < size:
                # These have two further axes, for the elements and their options.
                some = slice(first, first + at_once)
                steps = values[some] - weights[..., some, None]
                new_fields = fields[..., None, None] + steps * self._steering[..., some, None]
                pull = self._overlap.diagonal[some, None] * steps + 2 * k_times_w[..., some, None]
                new_radiated = radiated[..., None, None] + (steps.conj() * pull).real
                new_merit = self._merit(power(new_fields).sum(0), new_radiated)
                helps = new_merit.max(-1) > merit[..., None] + _ROUNDING
                if not helps.any():
                    first += at_once
                    continue
                place = int(helps.any((0, 1)).argmax())
                n, (start, beam) = first + place, np.nonzero(helps[..., place])
                option = new_merit[start, beam, place].argmax(1)
                step = steps[start, beam, place, option]
                columns[start, beam, n] = options[n, option]
                weights[start, beam, n] += step
                k_times_w[start, beam] += step[:, None] * self._overlap.column(n)
                fields[:, start, beam] = new_fields[:, start, beam, place, option]
                radiated[start, beam] = new_radiated[start, beam, place, option]
                merit[start, beam] = new_merit[start, beam, place, option]
                first = n + 1
            if (merit - before).max() < _SETTLED:
                break
        return np.asarray(columns[merit.argmax(0), np.arange(merit.shape[1])])
