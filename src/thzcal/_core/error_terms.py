"""How estimated values differ from the truth, source by source.

An error lies on one side or the other of the value v and the truth h:

    v = h + noise + element_gain                                   (the value holds it)
    h = v + residual + hidden_offset + unmodelled + shared_offset  (the value lacks it)

The side matters, since it decides whether a figure computed from v is biased up or down.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thzcal._base.arrays import Complexes, Reals, power


def _zero() -> Reals:
    return np.zeros((1, 1, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorTerms:
    """Arrays that broadcast against the values. Radial is along a value, tangential across it."""

    noise_radial: Reals = field(default_factory=_zero)
    noise_tangential: Reals = field(default_factory=_zero)
    """Variances of each value's own measurement noise."""
    element_gain: Reals = field(default_factory=_zero)
    """Variance of a measurement error that all of one element's values share as a factor."""
    residual_radial: Reals = field(default_factory=_zero)
    residual_tangential: Reals = field(default_factory=_zero)
    """Variances of the truth about values that were drawn toward a model, or taken from one."""
    hidden_offset: Reals = field(default_factory=_zero)
    """Variance of the constant that was assumed for each element, where all were on together."""
    unmodelled: Reals = field(default_factory=_zero)
    """Variance of other real errors that the values lack, such as those of interpolation."""
    shared_offset: Complexes = field(default_factory=_zero)
    """A bound on a constant that all elements may share, turned to each element's phase."""
    stuck_amplitude: Reals = field(default_factory=_zero)
    """A bound: what a silent element radiates, in any phase, if it is stuck rather than dead."""
    dof: float = 0.0
    """Degrees of freedom of the noise estimate; zero if there is none."""

    @cached_property
    def noise(self) -> Reals:
        return np.asarray(self.noise_radial + self.noise_tangential)

    @cached_property
    def residual(self) -> Reals:
        return np.asarray(self.residual_radial + self.residual_tangential)

    @cached_property
    def radial(self) -> Reals:
        return np.asarray(self.noise_radial + self.residual_radial)

    @cached_property
    def tangential(self) -> Reals:
        return np.asarray(self.noise_tangential + self.residual_tangential)

    @cached_property
    def random(self) -> Reals:
        """The variance that more readings would shrink."""
        return np.asarray(self.noise + self.residual)

    @cached_property
    def systematic(self) -> Reals:
        """The variance that more readings would not shrink."""
        return np.asarray(self.element_gain + self.hidden_offset + self.unmodelled)

    @cached_property
    def variance(self) -> Reals:
        return np.asarray(self.random + self.systematic)

    @cached_property
    def excess_power(self) -> Reals:
        """E|v|^2 - E|h|^2: the incoherent power that the values hold over the truth."""
        lacking = self.residual + self.hidden_offset + self.unmodelled
        return np.asarray(self.noise + self.element_gain - lacking)

    @cached_property
    def excess_tangential(self) -> Reals:
        """The part of `excess_power` that lies across the value, and so shows in its phase."""
        circular = self.element_gain - self.hidden_offset - self.unmodelled
        return np.asarray(self.noise_tangential - self.residual_tangential + circular / 2)

    def after_correction(self) -> Self:
        """For settings chosen on these values.

        With v = h (1 + e), tables make v ideal and so leave h = ideal / (1 + e): the error of
        each element's gain changes sides.
        """
        return replace(self, element_gain=_zero(), unmodelled=self.unmodelled + self.element_gain)

    def with_residual(self, radial: Reals, tangential: Reals) -> Self:
        """For values whose noise has been traded for these residuals."""
        return replace(
            self,
            noise_radial=_zero(),
            noise_tangential=_zero(),
            residual_radial=radial,
            residual_tangential=tangential,
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in _ARRAYS}

    def map(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        changed: dict[str, Any] = {name: change(array) for name, array in self.arrays().items()}
        return type(self)(dof=self.dof, **changed)

    def scaled(self, factor: Complexes) -> Self:
        """For the values times a factor."""
        gain = power(factor)
        variances = self.map(lambda variance: variance * gain if variance.any() else variance)
        return replace(
            variances,
            shared_offset=self.shared_offset * factor,
            stuck_amplitude=self.stuck_amplitude * np.abs(factor),
        )


_ARRAYS = [term.name for term in fields(ErrorTerms) if term.name != "dof"]
