"""Elements that share a control.

A group acts as one element with a pattern of its own. If its channel c has the weight w_c, its
elements have

    w_n = m_n w_c          with sum |m_n|^2 = 1 over the group

where the mode m is how the design shares the channel's wave out. So a channel's field is
sum m_n s_n, and the matrix K of the channels is M^H K M. Both are worked out element by element.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

import numpy as np

from thzcal._antenna.geometry import Geometry
from thzcal._antenna.overlap import Overlap
from thzcal._base.arrays import Complexes, Indices, batches, power, ratio
from thzcal._base.exceptions import InputError

Kind = Literal["column", "row", "group"]
Fact = TypeVar("Fact")


@dataclass(frozen=True, eq=False)
class Groups:
    control: Indices
    """(N): each element's control. They count from 0, and each has an element."""
    kind: Kind = "group"

    @classmethod
    def of_lattice(cls, geometry: Geometry, kind: Kind) -> Self:
        if geometry.shape is None:
            raise InputError(
                f"listed positions have no {kind}s; name a CSV file of element,control instead"
            )
        row, column = geometry.rows_and_columns
        return cls(column if kind == "column" else row, kind)

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.control)

    @property
    def count(self) -> int:
        return len(self.sizes)

    def summed(self, values: Complexes) -> Complexes:
        """(..., N) to (..., C)."""
        starts = np.cumsum(self.sizes) - self.sizes
        return np.asarray(np.add.reduceat(values[..., self._order], starts, -1))

    def centres(self, geometry: Geometry) -> Geometry:
        """Columns make one row, and rows one column."""
        shape = {"column": (1, self.count), "row": (self.count, 1), "group": None}[self.kind]
        return Geometry((self.summed(geometry.positions_m.T) / self.sizes).T, shape)

    def modes(self, design: Complexes) -> Complexes:
        """(..., N): the design's waves, scaled to a power of one in each group."""
        return ratio(design, np.sqrt(self.summed(power(design)))[..., self.control])

    def gram(self, overlap: Overlap, modes: Complexes) -> Complexes:
        """M^H K M, (C, C)."""
        columns = []
        for part in batches(self.count, len(self.control)):
            alone = modes * (self.control == np.arange(self.count)[part, None])
            columns.append(self.summed(modes.conj() * overlap.apply(alone)))
        return np.concatenate(columns).T

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.control, kind="stable")


def noun(groups: Groups | None) -> str:
    """What a channel is called in messages."""
    return "control" if groups else "element"


def named(groups: Groups | None, facts: Mapping[int, Fact]) -> list[tuple[Any, Fact]]:
    """For results, which speak of elements: what holds of a control is said of each of its own."""
    if groups is None:
        return [({"element": n}, fact) for n, fact in facts.items()]
    return [
        ({"element": n, "control": control}, facts[control])
        for n, control in enumerate(groups.control.tolist())
        if control in facts
    ]
