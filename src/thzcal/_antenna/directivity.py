"""Exact directivity toward a set of beams, and the loss against the ideal array."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.elements import Element, Isotropic
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.overlap import Overlap
from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._base.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Antenna:
    geometry: Geometry
    element: Element

    def __post_init__(self) -> None:
        if not (self.geometry.planar or isinstance(self.element, Isotropic)):
            raise InputError("positions that differ in z need isotropic elements")


class Beams:
    """B directions of one array, set at `table_hz` and seen at `frequency_hz`.

    Weights are (..., B, N). The ideal array has equal amplitudes and perfect phase shifters, so
    its own squint is no part of the loss.
    """

    def __init__(
        self,
        antenna: Antenna,
        directions_deg: Reals,
        table_hz: float,
        frequency_hz: float | None = None,
    ) -> None:
        self.antenna, self.directions_deg = antenna, directions_deg
        self.frequency_hz = frequency_hz or table_hz
        self.directions = unit_vectors(directions_deg)
        self._element_gain = self.check(antenna, directions_deg)
        self.overlap = Overlap(antenna.geometry, antenna.element, self.frequency_hz)
        self.steering = antenna.geometry.steering(self.frequency_hz, self.directions)
        self.ideal_weights = antenna.geometry.steering(table_hz, self.directions).conj()
        self.ideal_radiated = self.overlap.radiated(self.ideal_weights)
        self.ideal_array_gain = power(self.field(self.ideal_weights)) / self.ideal_radiated

    @staticmethod
    def check(antenna: Antenna, directions_deg: Reals) -> Reals:
        """The element's gain toward each direction, which must not be zero."""
        gain = antenna.element.gain(unit_vectors(directions_deg))
        if (gain < 1e-9).any():
            theta, phi = directions_deg[np.argmin(gain)]
            raise InputError(f"the element radiates nothing toward {theta:g},{phi:g}")
        return gain

    @property
    def ideal_directivity(self) -> Reals:
        return np.asarray(self._element_gain * self.ideal_array_gain)

    def field(self, weights: Complexes) -> Complexes:
        return np.asarray((weights * self.steering).sum(-1))

    def loss(self, weights: Complexes, excess_power: Reals | float = 0.0) -> Reals:
        """1 - D/D0. `excess_power` is incoherent power in the weights that is not the array's."""
        return self.loss_of(self.field(weights), self.overlap.radiated(weights), excess_power)

    def loss_of(self, field: Complexes, radiated: Reals, excess_power: Reals | float) -> Reals:
        array_gain = ratio(power(field) - excess_power, radiated - excess_power)
        return np.asarray(1 - ratio(array_gain, self.ideal_array_gain))

    def loss_gradient(self, weights: Complexes, spread: Complexes) -> Complexes:
        """G such that a small change dw adds Re(sum(G dw)) to the loss. `spread` is K w."""
        field, spread = self.field(weights)[..., None], spread.conj()
        radiated = (spread * weights).real.sum(-1, keepdims=True)
        slope = field.conj() * self.steering - ratio(power(field), radiated) * spread
        return np.asarray(-2 * ratio(slope, radiated * self.ideal_array_gain[:, None]))
