"""What a power detector adds to its readings: noise, and an offset and a gain that drift."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from thzcal._base.arrays import Indices, Reals, ratio

_SHORTEST_PIECE = 48  # readings; a shorter segment gets no drift of its own
_CLOSEST_KNOTS = 12  # readings; closer ones would use up those that show the noise
_BLOCK_SIGMAS = 3.0  # by which block means must scatter too much, for the knots to be doubled
_LEAST_VARIANCE = 1e-13  # of a usual reading's square, so that exact readings have finite weights


@dataclass(frozen=True)
class PowerNoise:
    """The variance of a reading whose signal has the power p:

        var = added + beat p + jitter p^2

    The detector's own noise is added. Noise of variance s^2 in the field beats with the signal,
    so that beat = 2 s^2. A source whose level flickers gives the jitter.
    """

    added: float
    beat: float
    jitter: float = 0.0

    def variance(self, signal: Reals) -> Reals:
        """In a null, noise in the field leaves s^4 with a long tail. So 4 s^4 is the least."""
        least = max(self.added, self.beat**2)
        return np.asarray(least + self.beat * signal + self.jitter * signal**2)

    def in_field(self, signal: float) -> float:
        """The variance of the noise in the field that would scatter a power of this size alike."""
        return float(self.variance(np.asarray(signal)) / (2 * signal))

    def times(self, factor: float, unit: float = 1.0) -> Self:
        """With `factor` times the variance, for powers that are `unit` times as large."""
        return type(self)(
            factor * self.added * unit**2, factor * self.beat * unit, factor * self.jitter
        )

    def refitted(self, squares: Reals, signal: Reals) -> Self:
        """To squared misses, for a usual signal of about one.

        A square's own deviation goes as its mean, so each is weighted by the present variance.
        """
        from scipy.optimize import nnls

        basis = signal[:, None] ** np.arange(3)
        weight = 1 / self.variance(signal)
        weight /= weight.max()
        size = max(float(squares.mean()), _LEAST_VARIANCE)
        added, beat, jitter = size * nnls(basis * weight[:, None], squares * weight / size)[0]
        return type(self)(max(added, _LEAST_VARIANCE), beat, jitter)


@dataclass(frozen=True, eq=False)
class Knots:
    """A drifting value as straight lines between knots. It may jump from one piece to the next."""

    edges: Indices
    """The reading that begins each piece, and then the number of readings."""
    spacing: float

    @classmethod
    def over(cls, segment: Indices, spacing: float) -> Self:
        """For readings in the order taken. A resumed run begins a new segment."""
        edges = [0]
        for start in (np.flatnonzero(np.diff(segment)) + 1).tolist():
            if min(start - edges[-1], len(segment) - start) >= _SHORTEST_PIECE:
                edges.append(start)
        return cls(np.array([*edges, len(segment)]), spacing)

    @cached_property
    def basis(self) -> Any:
        """Sparse, (readings, knots): each reading's share of the two knots beside it."""
        from scipy.sparse import csr_array

        places, count = [], 0
        for start, end in pairwise(self.edges.tolist()):
            intervals = max(1, round((end - start) / self.spacing))
            places.append(count + (np.arange(end - start) + 0.5) * intervals / (end - start))
            count += intervals + 1
        along, before = np.modf(np.concatenate(places))
        shares = np.stack([1 - along, along], 1).ravel()
        knots = np.stack([before, before + 1], 1).ravel().astype(int)
        return csr_array((shares, knots, 2 * np.arange(len(along) + 1)), (len(along), count))

    @cached_property
    def transposed(self) -> Any:
        return self.basis.T.tocsr()

    @property
    def count(self) -> int:
        return int(self.basis.shape[1])

    def fitted(self, values: Reals) -> Reals:
        """The least-squares lines through a value for each reading."""
        from scipy.sparse.linalg import spsolve

        knots = spsolve(self.transposed @ self.basis, self.transposed @ values)
        return np.asarray(self.basis @ knots)

    def closer_if_needed(self, scores: Reals, lever: Reals) -> Self:
        """With twice the knots, if the misses still drift between these.

        `scores` are the misses over their deviations, and `lever` is how far a unit of drift
        would move each. Over a block, sum(scores lever) / |lever| has the variance of one score
        if they are only noise.
        """
        if self.spacing / 2 < _CLOSEST_KNOTS:
            return self
        block = (np.arange(len(scores)) / (self.spacing / 2)).astype(int)
        squares = ratio(np.bincount(block, scores * lever) ** 2, np.bincount(block, lever**2))
        allowed = 1 + _BLOCK_SIGMAS * np.sqrt(2 / len(squares))
        if squares.mean() <= allowed * np.mean(scores**2):
            return self
        return type(self)(self.edges, self.spacing / 2)


@dataclass(frozen=True, kw_only=True)
class Detected:
    """What a fit to powers at one frequency knows beside the responses."""

    constant: complex
    """The field of the background and of the elements' means."""
    noise: PowerNoise
    """Of a reading, without whatever the elements' sum failed to explain."""
    dof: float
    field_variance: float
    """What that noise leaves in the predicted field of a fresh state."""
    offset_step: float
    """The RMS change of the offset from one reading to the next, taken over many."""
