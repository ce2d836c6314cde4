"""Where U comes from, and the cheapest way to make it small enough."""

from dataclasses import dataclass
from itertools import combinations

from thzcal._verdict import sources
from thzcal._verdict.uncertainty import Metric

_NEGLIGIBLE = 5e-7
_REPEATS_TO_TRY = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100)


@dataclass(frozen=True)
class Way:
    """What would bring U under a margin."""

    repeats: int
    """Times the readings so far."""
    removing: tuple[str, ...]
    """Sources that more readings cannot shrink."""


def budget(metric: Metric, dof: float) -> list[tuple[str, float]]:
    """The U that each source would give alone, largest first."""
    sizes = [(term.source, Metric(metric.value, (term,)).uncertainty(dof)) for term in metric.terms]
    found = [(source, size) for source, size in sizes if size and size > _NEGLIGIBLE]
    return sorted(found, key=lambda entry: -entry[1])


def cheapest_way(metric: Metric, dof: float, margin: float) -> Way | None:
    """More readings if they will do; else the fewest sources to remove, the cheapest first."""
    present = {source for source, _ in budget(metric, dof)} - {sources.NOISE}
    removable = [source for source in sources.REMEDIES if source in present]

    def decides(removing: tuple[str, ...], repeats: int) -> bool:
        return (metric.without(*removing).uncertainty(dof, repeats) or 0) < margin

    for count in range(len(removable) + 1):
        for removing in combinations(removable, count):
            if decides(removing, _REPEATS_TO_TRY[-1]):
                return Way(next(r for r in _REPEATS_TO_TRY if decides(removing, r)), removing)
    return None
