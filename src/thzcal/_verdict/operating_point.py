"""A unit's weights at one frequency, as the metrics take them."""

from dataclasses import dataclass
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
        elements = weights.values.shape[2]

        def known(array: Reals) -> Reals:
            rows = np.empty((array.shape[1], elements), array.dtype)
            rows[:] = array[0]
            rows[np.isnan(rows)] = 0
            return rows

        return cls(known(weights.values), weights.errors.map(known))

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
        along = gradient * unit(self.w)
        noise = along.real**2 * self.errors.radial + along.imag**2 * self.errors.tangential
        weight = power(gradient) / 2
        return [
            Term(sources.NOISE, random_variance=noise.sum(1)),
            *(
                Term(source, systematic_variance=np.vecdot(weight, variance))
                for source, variance in self.systematic_variances.items()
            ),
        ]
