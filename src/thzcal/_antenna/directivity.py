"""Exact directivity toward a set of beams, and the loss against the ideal array."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from thzcal._antenna.coupled import Unknown
from thzcal._antenna.elements import Element, Isotropic
from thzcal._antenna.feed import Feed
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.groups import Groups
from thzcal._antenna.overlap import Overlap
from thzcal._antenna.own_patterns import Patterns
from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio, unit
from thzcal._base.exceptions import InputError

_NO_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Antenna:
    geometry: Geometry
    element: Element
    patterns: Patterns | None = None
    """Each element's own pattern. Where it is given, `element` plays no part."""
    taper: Reals | None = None
    """(N): the amplitudes that the tables are to set, to any scale. None if they are equal."""
    groups: Groups | None = None
    """Where elements share controls, each group is one channel. Otherwise each element is."""
    feed: Feed | None = None
    """Where the array is a surface, lit from outside."""

    def __post_init__(self) -> None:
        if self.patterns is not None:
            if self.patterns.size != self.geometry.size:
                raise InputError(
                    f"there are {self.patterns.size} patterns for {self.geometry.size} elements"
                )
        elif not (self.geometry.planar or isinstance(self.element, Isotropic | Unknown)):
            raise InputError("positions that differ in z need isotropic elements, or none stated")

    @cached_property
    def channels(self) -> Geometry:
        """What can be set apart. Settings, responses and weights are all one for each of these."""
        return self.groups.centres(self.geometry) if self.groups else self.geometry

    @property
    def evenly_lit(self) -> bool:
        """Whether `incident` is all ones. A larger group takes more of the wave."""
        return self.feed is None and self.groups is None

    def amplitudes(self) -> Reals:
        """Those of the ideal array's channels, scaled to a mean power of one."""
        return self.illumination if self.taper is None else self._of_channels(self.taper)

    @cached_property
    def illumination(self) -> Reals:
        """The amplitudes that reach the channels, scaled to a mean power of one."""
        if self.feed is None:
            return self._of_channels(np.ones(self.geometry.size))
        return self._of_channels(self.feed.illumination(self.geometry))

    def incident(self, frequency_hz: Reals) -> Complexes:
        """(F, N): the wave that reaches each channel. A weight is this times a response."""
        if self.feed is None:
            return np.tile(self.illumination, (len(frequency_hz), 1))
        return np.asarray(self.illumination * self.feed.phasors(self.channels, frequency_hz))

    def _of_channels(self, amplitudes: Reals) -> Reals:
        if self.groups:
            amplitudes = np.sqrt(self.groups.summed(power(amplitudes)))
        return np.asarray(amplitudes / np.sqrt(power(amplitudes).mean()))

    def spread(self, weights: Complexes, frequency_hz: float) -> Complexes:
        """The elements' weights (..., N) from the channels'."""
        if not self.groups:
            return weights
        return np.asarray(weights[..., self.groups.control] * self._modes(frequency_hz))

    def gathered(self, fields: Complexes, frequency_hz: float) -> Complexes:
        """The channels' fields from the elements' (..., N)."""
        if not self.groups:
            return fields
        return self.groups.summed(fields * self._modes(frequency_hz))

    def overlap(self, frequency_hz: float, element: Element | None = None) -> Overlap:
        """The channels' K, perhaps with another kind of `element` than the antenna's own."""
        element = element or self.element
        gram = None if self.patterns is None else self.patterns.gram(frequency_hz)
        overlap = Overlap(self.geometry, element, frequency_hz, gram=gram)
        if not self.groups:
            return overlap
        gram = self.groups.gram(overlap, self._modes(frequency_hz))
        return Overlap(self.channels, element, frequency_hz, gram=gram)

    def _modes(self, frequency_hz: float) -> Complexes:
        assert self.groups
        if self.feed is None:
            return self.groups.modes(np.ones(self.geometry.size))
        # The phase at a group's centre is in `incident`.
        band = np.array([frequency_hz])
        centres = self.feed.phasors(self.channels, band)[0, self.groups.control]
        return self.groups.modes(self.feed.wave(self.geometry, band)[0] * centres.conj())


class Beams:
    """B directions of one array, set at `table_hz` and seen at `frequency_hz`.

    Toward each, with weights w (..., B, N) and p the elements' mean gain that way,

        D = p (|sum w s|^2 + |sum w x|^2) / w^H K w

    Where elements are alike, the `steering` s is e^{+jk r.u} and there is no x. With own patterns,
    s is each element's field in the polarisation of the ideal beam, and `cross_steering` x is the
    rest. Either way, |s|^2 + |x|^2 and the diagonal of K have a mean of one over the elements.

    The ideal array has the antenna's `amplitudes` (N) and perfect phase shifters, which give it
    the `ideal_phasors` (B, N). Its own squint and taper are no part of the loss. The loss is
    taken against the `reference_weights`, which are the ideal ones unless `against` says otherwise.

    Where elements share controls, N counts the groups, and each is an element with its own pattern.
    """

    def __init__(
        self,
        antenna: Antenna,
        directions_deg: Reals,
        table_hz: float,
        frequency_hz: float | None = None,
    ) -> None:
        self.antenna, self.directions_deg = antenna, directions_deg
        self.directions, self.table_hz = unit_vectors(directions_deg), table_hz
        self.amplitudes = antenna.amplitudes()
        phasors = antenna.geometry.steering(table_hz, self.directions)
        if antenna.groups:
            phasors = unit(antenna.gathered(phasors, table_hz))
        self._phasors_as_set = phasors.conj()
        if antenna.patterns is None:
            self._gain_if_alike = self.check(antenna, directions_deg)
        self._look_at(frequency_hz or table_hz)

    def seen_at(self, frequency_hz: float) -> Self:
        """The same beams at another frequency, against the ideal array."""
        other = copy.copy(self)
        other._look_at(frequency_hz)
        return other

    def _look_at(self, frequency_hz: float) -> None:
        antenna, patterns = self.antenna, self.antenna.patterns
        self.frequency_hz, self.ideal_phasors = frequency_hz, self._phasors_as_set
        when_set, self.incident = antenna.incident(np.array([self.table_hz, frequency_hz]))
        if antenna.feed:  # away from the table's frequency, its path defocuses the ideal array too
            self.ideal_phasors = self.ideal_phasors * unit(self.incident * when_set.conj())
        self.ideal_weights = self.amplitudes * self.ideal_phasors
        self.overlap = antenna.overlap(frequency_hz)
        self.cross_steering: Complexes | None = None
        if patterns is None:
            self._element_gain = self._gain_if_alike
            steering = antenna.geometry.steering(frequency_hz, self.directions)
            self.steering = antenna.gathered(steering, frequency_hz)
        else:
            fields = patterns.fields(frequency_hz, self.directions)
            self._element_gain = _nonzero(power(fields).sum(-1).mean(-1), self.directions_deg)
            fields = antenna.gathered(fields.swapaxes(1, 2), frequency_hz).swapaxes(1, 2)
            self.steering, self.cross_steering = co_and_cross(
                fields / np.sqrt(self._element_gain)[:, None, None], self.ideal_weights
            )
        if antenna.groups:
            self._scale_to_a_mean_of_one()
        self._conjugate_steering = self.steering.conj()
        self.ideal_radiated = self.overlap.radiated(self.ideal_weights)
        self.ideal_array_gain = power(self.field(self.ideal_weights)) / self.ideal_radiated
        self.reference_weights, self.reference_gain = self.ideal_weights, self.ideal_array_gain

    def against(self, weights: Complexes) -> Self:
        """The same beams, with D0 that of these weights (B, N)."""
        other = copy.copy(self)
        other.reference_weights = weights
        other.reference_gain = self.reference_gain * (1 - self.loss(weights))
        return other

    @property
    def reference_share(self) -> Reals:
        """(B): D0 over the ideal array's directivity."""
        return np.asarray(self.reference_gain / self.ideal_array_gain)

    def _scale_to_a_mean_of_one(self) -> None:
        """A group's own gain goes into p, as an element's does."""
        parts = [s for s in (self.steering, self.cross_steering) if s is not None]
        group_gain = _nonzero(power(np.stack(parts)).sum(0).mean(-1), self.directions_deg)
        for steering in parts:
            steering /= np.sqrt(group_gain)[:, None]
        self._element_gain = self._element_gain * group_gain / self.overlap.normalise()

    @staticmethod
    def check(antenna: Antenna, directions_deg: Reals) -> Reals:
        """The elements' mean gain toward each direction, which must not be zero."""
        directions, patterns = unit_vectors(directions_deg), antenna.patterns
        if patterns is None:
            return _nonzero(antenna.element.gain(directions), directions_deg)
        fields = patterns.local_fields(float(np.median(patterns.frequency_hz)), directions)
        return _nonzero(power(fields).sum(-1).mean(-1), directions_deg)

    @property
    def ideal_directivity(self) -> Reals:
        return np.asarray(self._element_gain * self.ideal_array_gain)

    def level(self, weights: Complexes, kept: Mask) -> float:
        """How many times the ideal amplitudes the `kept` weights (B, N) have, in the mean."""
        return float(ratio(np.abs(weights).mean(0)[kept].mean(), self.amplitudes[kept].mean()))

    def directivity(self, weights: Complexes) -> Reals:
        return np.asarray(self.ideal_directivity * self.reference_share * (1 - self.loss(weights)))

    def field(self, weights: Complexes) -> Complexes:
        """sum w s: the field in the polarisation of the ideal beam."""
        return np.asarray(np.vecdot(self._conjugate_steering, weights))

    def cross_field(self, weights: Complexes) -> Complexes:
        """sum w x: zero for the ideal weights, and for any weights where elements are alike."""
        if self.cross_steering is None:
            return np.zeros(())
        return np.asarray((weights * self.cross_steering).sum(-1))

    def loss(self, weights: Complexes, excess_power: Reals | float = 0.0) -> Reals:
        """1 - D/D0. `excess_power` is incoherent power in the weights that is not the array's."""
        radiated = self.overlap.radiated(weights)
        return self.loss_of(self.field(weights), radiated, excess_power, self.cross_field(weights))

    def loss_of(
        self,
        field: Complexes,
        radiated: Reals,
        excess_power: Reals | float,
        cross_field: Complexes | None = None,
    ) -> Reals:
        toward = power(field) if cross_field is None else power(field) + power(cross_field)
        array_gain = ratio(toward - excess_power, radiated - excess_power)
        return np.asarray(1 - ratio(array_gain, self.reference_gain))

    def loss_gradient(self, weights: Complexes, spread: Complexes) -> Complexes:
        """G such that a small change dw adds Re(sum(G dw)) to the loss. `spread` is K w.

        With P = |S|^2 + |X|^2 and R = w^H K w, dP = 2 Re sum((S* s + X* x) dw) and
        dR = 2 Re sum((K w)* dw), and the loss changes by -(dP - dR P / R) / (R P0 / R0).
        """
        field, radiated = self.field(weights)[..., None], np.vecdot(weights, spread).real[..., None]
        toward, slope = power(field), field.conj() * self.steering
        if self.cross_steering is not None:
            cross = self.cross_field(weights)[..., None]
            toward, slope = toward + power(cross), slope + cross.conj() * self.cross_steering
        slope = slope - ratio(toward, radiated) * spread.conj()
        return np.asarray(slope * ratio(-2, radiated * self.reference_gain[:, None]))


def co_and_cross(fields: Complexes, weights: Complexes) -> tuple[Complexes, Complexes | None]:
    """Fields (B, N, C) along the polarisation that `weights` (B, N) radiate, and across it."""
    whole = np.einsum("bn,bnc->bc", weights, fields)
    whole[~whole.any(1), 0] = 1  # in an exact null, any polarisation serves
    along = whole / np.linalg.norm(whole, axis=1, keepdims=True)
    co = np.vecdot(along[:, None], fields)
    if fields.shape[-1] == 1:
        return co, None
    return co, fields[..., 1] * along[:, [0]] - fields[..., 0] * along[:, [1]]


def _nonzero(gain: Reals, directions_deg: Reals) -> Reals:
    if (gain < _NO_GAIN).any():
        theta, phi = directions_deg[np.argmin(gain)]
        raise InputError(f"the element radiates nothing toward {theta:g},{phi:g}")
    return gain
