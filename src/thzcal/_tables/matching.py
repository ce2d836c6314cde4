"""Settings for two controls: each element gets the pair whose response is nearest its wanted one.

The wanted weight of element n is L a_n exp(j (phi_n + psi)), for the ideal amplitudes a and phases
phi. Raising directivity would undo a taper, so what is made least is the mismatch

    1 - |sum conj(t_n) w_n|^2 / (sum |t_n|^2 sum |w_n|^2)

between wanted weights t and real ones w. The common phase psi is searched for each beam. The level
L is one for the unit, so that its gain does not jump from beam to beam.

A taper on a lattice has its highest sidelobes in the two principal planes through the beam. The
field there is made of the sums over rows and over columns, so rounding errors are then also made to
cancel within each row and each column.
"""

from functools import cached_property
from typing import Any

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, batches, phasor, power, ratio, unit
from thzcal._tables.nearest import PhaseTable
from thzcal._tables.pair_models import PairModel

# The mismatch that a dB of gain is worth. A lower level lets weak elements keep up, but one weak
# element should not pull all the others down. A taper is there for its sidelobes, so it gets more.
_WORTH_OF_A_DB, _WORTH_OF_A_DB_IF_TAPERED = 0.002, 0.0005
_WORTH_IN_LEAST_MISMATCH = 0.03  # on top, since coarse steps make the mismatch jump with the level
_TRIAL_LEVELS_DB = np.arange(6, -12, -0.25)  # about the highest that every element can reach
_LEVEL_PHASES, _COMMON_PHASES = 12, 32
_NEAR_OPTIONS, _BALANCING_SWEEPS = 12, 4
_LINE_WEIGHT = 0.5  # of a line's summed error, against an element's own
_GOLDEN_TURN = 0.381966  # spreads the elements' trial phases evenly
_MOST_KEPT_OPTIONS = 2_000_000  # about 100 MB of search trees
_NUMBERS_AT_ONCE = 4_000_000
_TINY = 1e-300


class Matcher:
    def __init__(
        self,
        model: PairModel,
        *,
        amplitudes: Reals,
        incident: Complexes,
        healthy: Mask,
        tapered: bool,
        shape: tuple[int, int] | None = None,
    ) -> None:
        """Each is (N): the ideal array's amplitudes, what a feed multiplies each response by, and
        the elements that set the level. `shape` is their rows and columns, if they have any."""
        self._lattice = shape if tapered and shape and min(shape) > 1 else None
        self._model, self._amplitudes, self._incident = model, amplitudes, incident
        self._healthy = healthy if healthy.any() else ~healthy
        self._worth = _WORTH_OF_A_DB_IF_TAPERED if tapered else _WORTH_OF_A_DB
        self._keeps = len(amplitudes) * len(model.options) <= _MOST_KEPT_OPTIONS
        self._trees: dict[int, tuple[Any, Indices, Complexes]] = {}
        stuck = model.responses.full(model.responses.errors.stuck_amplitude)
        self._silent = stuck[0].any(1)

    @cached_property
    def level(self) -> float:
        """The L with the least mismatch plus the worth of the gain that it gives up."""
        lit = np.flatnonzero(self._healthy & (self._amplitudes > 0))
        strongest = np.nan_to_num(np.abs(self._model.responses.values[0, lit])).max(1)
        strongest *= np.abs(self._incident[lit])
        levels = (strongest / self._amplitudes[lit]).min(initial=np.inf, where=strongest > 0)
        levels = np.nan_to_num(levels, posinf=0) * 10 ** (_TRIAL_LEVELS_DB / 20)
        field, sent = np.zeros(len(levels), complex), np.zeros(len(levels))
        for n in lit.tolist():
            turns = (np.arange(_LEVEL_PHASES) + n * _GOLDEN_TURN) / _LEVEL_PHASES
            wanted = self._amplitudes[n] * phasor(2 * np.pi * turns)
            weights = self._nearest(n, levels[:, None] * wanted)[1]
            field += (weights * wanted.conj()).mean(1)
            sent += power(weights).mean(1)
        mismatch = 1 - ratio(power(field), sent * power(self._amplitudes[lit]).sum())
        gain_db = 10 * np.log10(power(field) + _TINY)
        worth = self._worth + _WORTH_IN_LEAST_MISMATCH * mismatch.min()
        return float(levels[(mismatch - worth * gain_db).argmin()])

    def beams(self, ideal_weights: Complexes) -> Reals:
        """Labels (B, N) for the ideal weights (B, N)."""
        count, size = ideal_weights.shape
        common = phasor(2 * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)[:, None]
        labels = np.empty((count, size))
        for part in batches(count, size * _COMMON_PHASES, _NUMBERS_AT_ONCE):
            ideal = ideal_weights[part]
            options = np.empty((_COMMON_PHASES, *ideal.shape), np.int32)
            field, sent = np.zeros(options.shape[:2], complex), np.zeros(options.shape[:2])
            for n in range(size):
                options[..., n], weights = self._nearest(n, self.level * common * ideal[:, n])
                field += weights * ideal[:, n].conj()
                sent += power(weights)
            best = ratio(power(field), sent).argmax(0)
            chosen = options[best, np.arange(len(ideal))]
            if self._lattice:
                scale = ratio(field[best, np.arange(len(ideal))], power(ideal).sum(1))
                chosen = self._balanced(chosen, scale[:, None] * ideal, self._lattice)
            labels[part] = self._model.options[chosen]
        return labels

    def _balanced(self, chosen: Indices, wanted: Complexes, shape: tuple[int, int]) -> Indices:
        """Options (B, N) near the `wanted` weights that lower, one element at a time,

            sum |e_n|^2 + _LINE_WEIGHT (sum over rows and columns of |sum e_n|^2)

        where e_n is the weight's error with its wanted phase taken off.
        """
        lit, beam = np.flatnonzero(~self._silent).tolist(), np.arange(len(wanted))
        options = np.repeat(chosen[..., None], _NEAR_OPTIONS, -1)
        errors = np.zeros(options.shape, complex)
        for n in lit:
            options[:, n], weights = self._nearest(n, wanted[:, n], _NEAR_OPTIONS)
            errors[:, n] = (weights - wanted[:, [n]]) * unit(wanted[:, [n]]).conj()
        errors[:, ~self._healthy | (self._amplitudes == 0)] = 0  # these keep their nearest
        picked, held = np.zeros(wanted.shape, int), errors[..., 0].copy()
        rows, columns = (held.reshape(-1, *shape).sum(axis) for axis in (2, 1))
        for n in lit * _BALANCING_SWEEPS:
            row, column = divmod(n, shape[1])
            steps = errors[:, n] - held[:, [n]]
            lines = power(rows[:, [row]] + steps) + power(columns[:, [column]] + steps)
            picked[:, n] = (power(errors[:, n]) + _LINE_WEIGHT * lines).argmin(1)
            for total in (held[:, n], rows[:, row], columns[:, column]):
                total += steps[beam, picked[:, n]]
        return np.take_along_axis(options, picked[..., None], -1)[..., 0]

    def phase_table(self, count: int) -> PhaseTable:
        """Each element at its own levelled and tapered amplitude, all round the circle."""
        target_rad = 2 * np.pi * np.arange(count) / count
        found = [
            self._nearest(n, self.level * amplitude * phasor(target_rad))
            for n, amplitude in enumerate(self._amplitudes)
        ]
        options, weights = (np.array(part) for part in zip(*found, strict=True))
        return PhaseTable(target_rad, self._model.options[options], np.angle(weights))

    def _nearest(
        self, element: int, wanted: Complexes, count: int = 1
    ) -> tuple[Indices, Complexes]:
        """The options nearest to the wanted responses, and their own. A `count` adds an axis.

        What a silent element radiates is unknown, so it is turned down as far as it will go.
        """
        if self._silent[element]:
            return np.full(wanted.shape, self._weakest_option), np.zeros(wanted.shape, complex)
        tree, options, values = self._trees.get(element) or self._tree(element)
        found = tree.query(np.stack([wanted.real, wanted.imag], -1), count)[1]
        found = np.minimum(found, len(options) - 1)  # there may be fewer than `count`
        return options[found], values[found]

    @cached_property
    def _weakest_option(self) -> int:
        model = self._model
        strength = np.abs(model.responses.values[0, self._healthy])
        label = model.labels[np.where(np.isnan(strength), np.inf, strength).mean(0).argmin()]
        return int(np.searchsorted(model.options, label))

    def _tree(self, element: int) -> tuple[Any, Indices, Complexes]:
        from scipy.spatial import KDTree

        values = self._model.option_values(element) * self._incident[element]
        if np.isnan(values).all():  # never measured, so nothing can be counted on
            values[0] = 0
        options = np.flatnonzero(~np.isnan(values))
        values = values[options]
        points = np.stack([values.real, values.imag], -1)
        found = KDTree(points, leafsize=32, balanced_tree=False), options, values
        if self._keeps:
            self._trees[element] = found
        return found
