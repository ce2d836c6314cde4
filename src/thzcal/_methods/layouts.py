"""Which field and which parts a coded plan uses, for any count of elements and states.

A field of q members gives q or q + 1 blocks, and keeps q elements and at most q symbols apart.
Where the states outnumber the elements, an orthogonal plan would therefore take K^2 readings. The
states are then dealt among several parts, which are tied together by a slot that they all hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from thzcal._base.arrays import Indices, next_power_of_two
from thzcal._methods.paley import as_odd_prime_power

_OVERHEAD = 50  # readings of the survey and the references, which even the shortest run takes


@dataclass(frozen=True)
class Layout:
    states: int
    field_size: int
    sizes: tuple[int, ...]
    """Each part's symbols."""
    own: tuple[int, ...]
    """Each part's slots, the shared slot 0 aside."""

    @property
    def binary(self) -> bool:
        return self.field_size % 2 == 0

    @property
    def tied(self) -> bool:
        return len(self.sizes) > 1

    @property
    def blocks(self) -> int:
        return self.field_size if self.binary else self.field_size + 1

    @property
    def rows(self) -> int:
        return self.blocks * sum(self.sizes)

    @property
    def slots(self) -> Indices:
        """Of each symbol of each part. A lone part's spare symbols repeat its first slots."""
        if not self.tied:
            return np.arange(self.sizes[0]) % self.states
        firsts = 1 + np.cumsum((0, *self.own[:-1]))
        parts = zip(self.sizes, self.own, firsts, strict=True)
        return np.concatenate([np.r_[[0] * (s - n), first + np.arange(n)] for s, n, first in parts])

    @property
    def noise_gain(self) -> float:
        """About the variance of a response over that of a reading.

        A slot that a block holds c times has 1 / (B c). In a part that holds the shared slot T
        times, all slots share a further error of 1 / (B T), less what the element's mean takes.
        """
        averaging = self.field_size if self.binary else self.field_size - 1
        if not self.tied:
            return float(np.mean(1 / np.bincount(self.slots))) / averaging
        share, ties = np.divide(self.own, self.states), np.subtract(self.sizes, self.own)
        return float(1 + np.sum(share * (1 - share) / ties)) / averaging

    @property
    def cost(self) -> float:
        """The run's length times the error for each reading: a tenth fewer readings is worth
        a tenth more error than an orthogonal plan of that length would leave."""
        return float((self.rows + _OVERHEAD) * np.sqrt(self.rows * self.noise_gain))


@cache
def best_layout(elements: int, states: int, most_rows: int | None = None) -> Layout:
    """That of the least cost with at most `most_rows`, or else the shortest."""
    layouts = list(_layouts(elements, states))
    fitting = [layout for layout in layouts if most_rows is None or layout.rows <= most_rows]
    if not fitting:
        return min(layouts, key=lambda layout: layout.rows)
    return min(fitting, key=lambda layout: layout.cost)


def _layouts(elements: int, states: int) -> Iterator[Layout]:
    smallest = next_power_of_two(max(elements, 2))
    for field_size in range(max(elements, 2), 2 * smallest + 1):
        if field_size == next_power_of_two(field_size):
            sizes = [1 << bits for bits in range(1, field_size.bit_length())]
        elif field_size < smallest * 5 // 4 and as_odd_prime_power(field_size):
            divisors = np.arange(2, min(field_size, 2 * states))
            sizes = divisors[(field_size - 1) % divisors == 0].tolist()
        else:
            continue
        if whole := [size for size in sizes if size >= states]:
            yield Layout(states, field_size, (whole[0],), (states - 1,))
        for size in [size for size in sizes if size < states][-2:]:  # smaller ones waste more
            yield from _tied(states, field_size, size, sizes)


def _tied(states: int, field_size: int, size: int, sizes: list[int]) -> Iterator[Layout]:
    """Parts of one size that share the states evenly; and full ones, with a smaller last one."""
    full, left = divmod(states - 1, size - 1)
    parts = full + (left > 0)
    even = tuple((states - 1 + part) // parts for part in range(parts))
    yield Layout(states, field_size, (size,) * parts, even)
    if left:
        last = next(each for each in sizes if each > left)
        yield Layout(states, field_size, (*[size] * full, last), (*[size - 1] * full, left))
