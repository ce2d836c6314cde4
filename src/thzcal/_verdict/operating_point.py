"""A unit's weights at one frequency, as the metrics take them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, unit
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Weights
from thzcal._verdict import sources
from thzcal._verdict.uncertainty import Term


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Weights w (B, N), and error terms (B, N) or (1, N). What was never measured is zero."""

    w: Complexes
    errors: ErrorTerms

    @classmethod
    def of(cls, weights: Weights) -> Self:
        """From weights at one frequency."""
        return cls.by_row(weights)(0)

    @classmethod
    def by_row(cls, weights: Weights) -> Callable[[int], Self]:
        """Gives the point at any of the weights' frequencies."""
        count, _, elements = weights.values.shape

        def known(array: Reals) -> Reals:
            rows = np.ascontiguousarray(np.broadcast_to(array, (*array.shape[:2], elements)))
            if np.isnan(rows.sum()):
                rows = np.where(np.isnan(rows), 0, rows)
            return np.broadcast_to(rows, (count, *rows.shape[1:]))

        w, errors = known(np.asarray(weights.values, complex)), weights.errors.map(known)
        return lambda row: cls(w[row], errors.map(lambda array: array[row]))

    @cached_property
    def phasors(self) -> Complexes:
        return unit(self.w)

    @property
    def systematic_variances(self) -> dict[str, Reals]:
        return {
            sources.ELEMENT_GAIN: self.errors.element_gain,
            sources.HIDDEN_OFFSET: self.errors.hidden_offset,
            sources.UNMODELLED: self.errors.unmodelled,
        }

    def first_order_terms(self, gradient: Complexes) -> list[Term]:
        """The variance of a metric that changes by Re(sum(G dw)), with the noise first.

        With dw = (a + jb) w/|w| and G w/|w| = p + jq, the change is p a - q b. So radial noise
        counts by p^2, tangential noise by q^2, and an error of any phase by |G|^2 / 2.
        """
        along = gradient * self.phasors
        noise = along.real**2 * self.errors.radial + along.imag**2 * self.errors.tangential
        weight = power(gradient) / 2
        return [
            Term(sources.NOISE, random_variance=noise.sum(1)),
            *(
                Term(source, systematic_variance=np.vecdot(weight, variance))
                for source, variance in self.systematic_variances.items()
            ),
        ]
