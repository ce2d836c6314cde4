"""A figure's uncertainty as named terms, and the one rule that combines them into U."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from thzcal._base.arrays import Reals, ratio

CONFIDENCE = 0.975  # on each side, for a 95% interval
_FAR_IN_DEVIATIONS = 30.0  # keeps exp() in range


@dataclass(frozen=True, eq=False)
class Term:
    """What one source of error does to a metric. Each part broadcasts against its value."""

    source: str
    random_variance: Reals | float = 0.0
    """Falls as one over the number of repeats."""
    systematic_variance: Reals | float = 0.0
    """Stays, however many readings are taken."""
    bound: Reals | float = 0.0
    """Half the width of what is only known to lie in a range."""
    allowance: Reals | float = 0.0
    """A 95% half-width that rests on experience, and not on these readings."""


@dataclass(frozen=True, eq=False)
class Metric:
    """A figure for which higher is worse: (B) for each beam, or (F, B) over frequency too."""

    value: Reals
    terms: tuple[Term, ...] = ()

    @classmethod
    def stack(cls, rows: list[Self]) -> Self:
        """One metric (F, B) from one (B) for each frequency, all with the same sources."""
        shape = rows[0].value.shape

        def stacked(same: tuple[Term, ...]) -> Term:
            parts = np.empty((4, len(same), *shape))
            for row, term in enumerate(same):
                for kind, part in enumerate(_parts(term)):
                    parts[kind, row] = part
            return Term(same[0].source, *parts)

        by_source = zip(*(row.terms for row in rows), strict=True)
        return cls(np.stack([row.value for row in rows]), tuple(map(stacked, by_source)))

    def known(self) -> Self:
        """Without the entries that have no value."""
        kept = ~np.isnan(self.value)
        terms = (
            Term(term.source, *(np.broadcast_to(part, kept.shape)[kept] for part in _parts(term)))
            for term in self.terms
        )
        return type(self)(self.value[kept], tuple(terms))

    @property
    def worst(self) -> float:
        return float(self.value.max())

    def uncertainty(self, dof: float, repeats: float = 1.0) -> float | None:
        """U of the worst entry, were the readings taken `repeats` times over. None if unknown.

        Variances add and bounds add, and each entry's 95% interval is

            value +/- (bound + sqrt(t^2 (random / repeats + systematic) + allowance^2))

        with Student's t for the `dof` of the noise estimate. The true worst lies below the
        highest upper end. The largest of n noisy entries tends to be too high, so lower ends use
        the quantile of that largest, ndtri(0.975^(1/n)). U is the wider of the two sides.
        """
        random, systematic, bound, allowance = (
            sum((_parts(term)[part] for term in self.terms), np.zeros(self.value.shape))
            for part in range(4)
        )
        if not dof:
            return float(np.max(bound + allowance)) or None
        student = stdtrit(dof, CONFIDENCE) / ndtri(CONFIDENCE)
        noise = student * np.sqrt(random / repeats)
        lasting = student * np.sqrt(systematic)
        deviation = np.hypot(noise, lasting)
        rivals = self._rivals(deviation)
        # Noise differs at each frequency and beam; what is systematic differs only between beams.
        of_noise = _quantile_of_largest(rivals.sum())
        of_lasting = _quantile_of_largest(rivals.max(0).sum())
        high = (self.value + bound + np.hypot(ndtri(CONFIDENCE) * deviation, allowance)).max()
        widened = np.hypot(of_noise * noise, of_lasting * lasting)
        low = (self.value - bound - np.hypot(widened, allowance)).max()
        return float(max(high - self.worst, self.worst - low))

    def plus(self, *terms: Term) -> Self:
        return replace(self, terms=(*self.terms, *terms))

    def without(self, *sources: str) -> Self:
        return replace(self, terms=tuple(term for term in self.terms if term.source not in sources))

    def _rivals(self, deviation: Reals) -> Reals:
        """(F, B): how far each entry counts as one that might truly be the worst, from 0 to 1.

        The difference of two entries has twice the variance of one, so its density falls as
        exp(-gap^2 / 4), with the gap in deviations.
        """
        gap = np.minimum(ratio(self.worst - self.value, deviation), _FAR_IN_DEVIATIONS)
        return np.atleast_2d(np.where(deviation > 0, np.exp(-(gap**2) / 4), 0.0))


def _parts(term: Term) -> tuple[Reals | float, ...]:
    return term.random_variance, term.systematic_variance, term.bound, term.allowance


def _quantile_of_largest(count: float) -> float:
    """What the largest of `count` unit normals stays below, with the stated confidence."""
    return float(ndtri(CONFIDENCE ** (1 / max(count, 1))))
