"""Orthogonal arrays over GF(2^m), and their inversion by Walsh-Hadamard transforms.

In reading k of block i, bit b of element n's symbol is parity(i & n x^b) XOR bit b of k. Harmonic
t of element n then lands alone in cell (n t, t) of the two-dimensional transform.

A level count that is no power of two is covered by several such plans that share one level. Where
that takes too many readings, one larger plan repeats some states and leaves out some blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import hadamard

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, next_power_of_two, power, ratio
from thzcal._methods.plans import shuffled_states

_RADIX = 32
_MOST_ITERATIONS = 300
_GOOD_ENOUGH = 3.0


@dataclass(frozen=True, eq=False)
class CodedPlan:
    masks: Indices
    """(N, bits): n x^b in the field."""
    field_size: int
    blocks: Indices
    """The values of i that are measured."""
    plan_sizes: Indices
    slot_of_symbol: Indices
    """For each plan in turn, the slot that each of its symbols stands for."""
    state_of_slot: Indices
    """(N, K), shuffled so that no reading is special."""
    renamed: Indices
    """(N, symbols) if blocks are left out, else empty: a shuffle of each element's symbols. Were
    the same ones repeated for every element, the missing blocks would hide whole harmonics."""

    STORED_FIELDS: ClassVar = {
        "masks": "masks",
        "field_size": "field_size",
        "blocks": "blocks",
        "plan_sizes": "plan_sizes",
        "slot_of_symbol": "slot_of_symbol",
        "level_of_slot": "state_of_slot",
        "renamed": "renamed",
    }

    @classmethod
    def within(
        cls, rng: np.random.Generator, elements: int, states: int, most_rows: int
    ) -> "CodedPlan":
        """The best plan with at most `most_rows`, or else the smallest whole one."""
        field_size, whole = next_power_of_two(max(elements, states)), next_power_of_two(states)
        sizes = cheapest_cover(states - 1)
        masks = _masks(elements, whole.bit_length() - 1, field_size)
        shuffle = shuffled_states(rng, elements, states)

        def build(sizes: tuple[int, ...]) -> CodedPlan:
            slots = _slots(sizes, states)
            blocks, renamed = np.arange(field_size), np.zeros((elements, 0), int)
            return cls(masks, field_size, blocks, np.array(sizes), slots, shuffle, renamed)

        for size in (whole, sum(sizes)):
            if size * field_size <= most_rows:
                return build((whole,) if size == whole else sizes)
        best = build(sizes)
        for _ in range(12 if most_rows > elements * states and whole > states else 0):
            kept = np.sort(rng.permutation(field_size)[: most_rows // whole])
            thinned = replace(
                build((whole,)), blocks=kept, renamed=shuffled_states(rng, elements, whole)
            )
            if thinned._thinning_cost < (np.inf if best.rows > most_rows else best._thinning_cost):
                best = thinned
            if best.rows <= most_rows and best._thinning_cost < _GOOD_ENOUGH:
                break
        return best

    @property
    def rows(self) -> int:
        return int(len(self.blocks) * self.plan_sizes.sum())

    @property
    def unknowns(self) -> int:
        elements, states = self.state_of_slot.shape
        return int(elements * (states - 1) + len(self.plan_sizes))

    def plans(self) -> Iterator[tuple[slice, Indices]]:
        """Each plan's cells, block after block, and its symbols' slots."""
        start = 0
        for size in map(int, self.plan_sizes):
            cells = slice(start * len(self.blocks), (start + size) * len(self.blocks))
            yield cells, self.slot_of_symbol[start : start + size]
            start += size

    def state(self, cell: int) -> tuple[Indices, Mask]:
        cells, slots = next(plan for plan in self.plans() if cell < plan[0].stop)
        block, k = divmod(cell - cells.start, len(slots))
        bits = np.bitwise_count(self.masks & self.blocks[block]) & 1
        symbols = ((bits @ (1 << np.arange(bits.shape[1]))) ^ k) & (len(slots) - 1)
        if self.renamed.size:
            symbols = self.renamed[np.arange(len(symbols)), symbols]
        states = self.state_of_slot[np.arange(len(symbols)), slots[symbols]]
        return states, np.ones(len(symbols), bool)

    def solve(self, readings: Complexes) -> tuple[Complexes, Complexes, Reals]:
        """Least squares for readings (cells, C).

        Gives each element's responses less their mean (C, N, K), the sum of all that stays
        constant (C), and the power that the fit leaves over (C).
        """
        sums = self._symbol_sums(readings)
        fit = self._invert(sums)
        total = np.zeros(readings.shape[1])
        for cells, _ in self.plans():
            part = readings[cells] - readings[cells].mean(0)
            total += _inner(part, part)
        cells, slots = next(self.plans())
        share = np.bincount(slots, minlength=fit.shape[1]) / len(slots)
        constant = readings[cells].mean(0) - share @ fit.sum(0)
        by_state = fit[np.arange(len(fit))[:, None], self._slot_of_state]
        left_over = (total - _inner(fit, sums)).clip(0)
        return np.moveaxis(by_state, -1, 0), constant, left_over

    @cached_property
    def noise_gain(self) -> Reals:
        """Variance of a response over that of a reading, to broadcast against (N, K)."""
        diagonal = np.diag(self._inverse)
        gain = (diagonal + diagonal.mean() / (len(diagonal) - 1)) * self._thinning_cost
        return np.asarray(
            gain[None, :1] if np.ptp(gain) < 1e-9 * gain[0] else gain[self._slot_of_state]
        )

    @cached_property
    def _slot_of_state(self) -> Indices:
        return np.argsort(self.state_of_slot, axis=1)

    @cached_property
    def _products(self) -> Indices:
        """n t in the field, (N, symbols)."""
        products = np.zeros((len(self.masks), 1), np.int64)
        for mask in self.masks.T:
            products = np.hstack([products, products ^ mask[:, None]])
        return products

    @cached_property
    def _inverse(self) -> Reals:
        """One element's normal matrix, inverted. It is exact when no block is left out."""
        states = self.state_of_slot.shape[1]
        normal = np.zeros((states, states))
        for _, slots in self.plans():
            counts = np.bincount(slots, minlength=states)
            normal += len(self.blocks) * (np.diag(counts) - np.outer(counts, counts) / len(slots))
        return np.asarray(np.linalg.inv(normal + 1 / states) - 1 / states)

    @cached_property
    def _thinning_cost(self) -> float:
        """How far the missing blocks raise the noise; infinite if they hide a response."""
        if len(self.blocks) == self.field_size:
            return 1.0
        rng = np.random.default_rng(0)
        truth = rng.standard_normal((*self.state_of_slot.shape, 1)) + 0j
        truth -= truth.mean(1, keepdims=True)
        if power(self._invert(self._symbol_sums(self._readings(truth))) - truth).max() > 1e-8:
            return np.inf
        noise = rng.standard_normal((self.rows, 2 + 20_000 // self.rows)) + 0j
        spread = power(self._invert(self._symbol_sums(noise))).mean()
        return float(spread / np.diag(self._inverse).mean())

    def _symbol_sums(self, readings: Complexes) -> Complexes:
        """(N, K, C): the readings in which an element had a slot, less their blocks' means."""
        sums = np.zeros((*self.state_of_slot.shape, readings.shape[1]), complex)
        for cells, slots in self.plans():
            size = len(slots)
            grid = measured = readings[cells].reshape(len(self.blocks), size, -1)
            if len(self.blocks) < self.field_size:
                grid = np.zeros((self.field_size, *measured.shape[1:]), complex)
                grid[self.blocks] = measured
            harmonics = _walsh(grid, 0, 1)[self._products[:, :size], np.arange(size)]
            harmonics[:, 0] = 0
            by_symbol = _walsh(harmonics, 1, scale=1 / size)
            if self.renamed.size:
                by_symbol = np.take_along_axis(by_symbol, self.renamed.argsort(1)[..., None], 1)
            if np.array_equal(self.slot_of_symbol, np.arange(sums.shape[1])):
                return by_symbol
            for symbol, slot in enumerate(slots):
                sums[:, slot] += by_symbol[:, symbol]
        return sums

    def _readings(self, responses: Complexes) -> Complexes:
        """The adjoint of `_symbol_sums`."""
        parts = []
        for _, slots in self.plans():
            size = len(slots)
            grid = np.zeros((self.field_size, size, responses.shape[2]), complex)
            by_symbol = responses[:, slots]
            if self.renamed.size:
                by_symbol = np.take_along_axis(by_symbol, self.renamed[..., None], 1)
            harmonics = _walsh(by_symbol, 1, scale=1 / size)
            grid[self._products[:, 1:size], np.arange(1, size)] = harmonics[:, 1:]
            parts.append(_walsh(grid, 0, 1)[self.blocks].reshape(-1, responses.shape[2]))
        return np.concatenate(parts)

    def _precondition(self, sums: Complexes) -> Complexes:
        if len(self.slot_of_symbol) == sums.shape[1]:
            return sums * (1 / len(self.blocks))
        return np.asarray((self._inverse @ sums.view(float)).view(complex))

    def _invert(self, sums: Complexes) -> Complexes:
        """Conjugate gradients, column by column. A whole plan needs only the preconditioner."""
        direction = self._precondition(sums)
        if len(self.blocks) == self.field_size:
            return direction
        fit, residual = np.zeros_like(sums), sums.copy()
        size = first_size = _inner(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            pushed = self._symbol_sums(self._readings(direction))
            step = ratio(size, _inner(direction, pushed)) * (size > 1e-22 * first_size)
            if not step.any():
                break
            fit += step * direction
            residual -= step * pushed
            steepest = self._precondition(residual)
            size, previous = _inner(residual, steepest), size
            direction = steepest + ratio(size, previous) * direction
        return fit


def _inner(a: Complexes, b: Complexes) -> Reals:
    """Re(sum(conj(a) b)) over all but the last axis."""
    left, right = (np.ascontiguousarray(x).reshape(-1, x.shape[-1]).view(float) for x in (a, b))
    return np.asarray(np.einsum("ij,ij->j", left, right).reshape(-1, 2).sum(1))


@cache
def _hadamard(size: int) -> Reals:
    return np.asarray(hadamard(size, float))


def _walsh(values: Complexes, *axes: int, scale: float = 1.0) -> Complexes:
    """The fast transform in radix 32, so that each pass is one matrix product."""
    flat = np.ascontiguousarray(values).view(float)
    for axis in axes:
        before, left = int(np.prod(values.shape[:axis])), values.shape[axis]
        while left > 1:
            radix = min(left, _RADIX)
            flat = (scale * _hadamard(radix)) @ flat.reshape(before, radix, -1)
            before, left, scale = before * radix, left // radix, 1.0
    return flat.view(complex).reshape(values.shape)


@cache
def cheapest_cover(differences: int) -> tuple[int, ...]:
    """Plan sizes with the least sum, given that a plan of size s ties s - 1 new states."""
    whole = next_power_of_two(differences + 1)
    if whole == differences + 1:
        return (whole,)
    return min((whole,), (whole // 2, *cheapest_cover(differences - whole // 2 + 1)), key=sum)


def _slots(sizes: tuple[int, ...], states: int) -> Indices:
    """Each later plan starts on a slot of the first; spare symbols repeat earlier slots."""
    slots: list[int] = []
    reached = 0
    for plan, size in enumerate(sizes):
        tie = [(plan - 1) % sizes[0]] if plan else []
        new = list(range(reached, min(reached + size - len(tie), states)))
        spare = [(plan + extra) % states for extra in range(size - len(tie) - len(new))]
        slots += tie + new + spare
        reached += len(new)
    return np.array(slots)


def _masks(elements: int, bits: int, field_size: int) -> Indices:
    modulus = next(p for p in range(field_size + 1, 2 * field_size, 2) if _irreducible(p))
    masks = [np.arange(elements)]
    for _ in range(bits - 1):
        doubled = masks[-1] << 1
        masks.append(np.where(doubled & field_size, doubled ^ modulus, doubled))
    return np.stack(masks, 1)


def _irreducible(polynomial: int) -> bool:
    for divisor in range(2, 2 << (polynomial.bit_length() - 1) // 2):
        rest = polynomial
        while rest.bit_length() >= divisor.bit_length():
            rest ^= divisor << rest.bit_length() - divisor.bit_length()
        if not rest:
            return False
    return True
