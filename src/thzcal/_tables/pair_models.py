"""Responses at any pair of settings, from those at the few pairs that were measured.

A measured pair keeps its measured value. Any other comes from a model, and carries that model's
error as `unmodelled`. A verdict rests on fresh readings, and not on these.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, phasor, power, ratio
from thzcal._core.controls import Controls
from thzcal._core.gain_curves import GainCurves
from thzcal._core.interpolation import interpolate, nearest_states
from thzcal._core.iq_surface import IqSurface
from thzcal._core.pair import Pair
from thzcal._core.responses import Responses
from thzcal._tables.shrinkage import at_settings

_FINE_PHASES, _FINE_GAINS, _FINE_IQ = 128, 128, 128  # each rounds by under 0.03% of the power
_UNCHECKED_MODEL_ERROR = 0.05  # of a response, or 3 deg, where no spare pair has tested the model
_LEAST_FOR_PHASE = 0.35  # of the furthest pair, which is half of full scale
_CIRCLE_POINTS = 16
_OWN_ERROR = 4.0  # times the median element's misses: no longer a sample of the same


class PairModel(ABC):
    def __init__(self, pair: Pair, labels: Reals, responses: Responses) -> None:
        self.pair, self.labels, self.responses = pair, labels, responses

    @cached_property
    def options(self) -> Reals:
        """(C): the labels that tables may choose from."""
        return np.union1d(self._modelled_options(), self.labels)

    def option_values(self, element: int) -> Complexes:
        """(C), at the first frequency; NaN for what must not be chosen."""
        values, measured = self._modelled_values(element), self.responses.values[0, element]
        places = np.searchsorted(self.options, self.labels)
        values[places] = np.where(np.isnan(measured), values[places], measured)
        return values

    def at(self, wanted: Reals) -> Responses:
        """(F, N, B), at each element's own labels (N, B)."""
        states = nearest_states(self.labels, wanted)
        measured = self.responses.take(states)
        known = (self.labels[states] == wanted) & ~np.isnan(measured.values)
        if known.all():
            return measured
        errors = self.responses.errors  # these belong to an element, and keep its shape
        return measured.where(known, self._modelled(wanted)).with_errors(
            hidden_offset=errors.hidden_offset,
            shared_offset=errors.shared_offset,
            stuck_amplitude=errors.stuck_amplitude,
        )

    def phase_states(self) -> tuple[Indices, Reals]:
        """The measured states that show the phase errors, and what `Controls.nominal` takes for
        each. For I and Q they are those far enough from mid-scale to have a phase."""
        vectors = self.pair.vectors(self.labels)
        states = np.flatnonzero(np.abs(vectors) >= _LEAST_FOR_PHASE * np.abs(vectors).max())
        states = states[np.argsort(np.angle(vectors[states]))]
        return states, np.angle(vectors[states], deg=True)

    def full_amplitude(self, kept: Mask) -> float:
        """The `kept` elements' mean amplitude all round the circle, at full scale."""
        circle = phasor(2 * np.pi * np.arange(_CIRCLE_POINTS) / _CIRCLE_POINTS)
        labels = np.tile(self.pair.at_vectors(circle), (len(kept), 1))
        return float(np.nanmean(np.abs(self.at(labels).values[0, kept])))

    @abstractmethod
    def _modelled_options(self) -> Reals: ...

    @abstractmethod
    def _modelled_values(self, element: int) -> Complexes: ...

    @abstractmethod
    def _modelled(self, wanted: Reals) -> Responses: ...

    def _each(self, variance: Reals) -> Reals:
        """(F, N, 1): the mean of an error term over each element's measured states."""
        return known_mean(self.responses.full(variance))[..., None]

    def _with_model_errors(
        self, values: Complexes, noise_gain: Reals, model_variance: Reals
    ) -> Responses:
        """A modelled value mixes measured ones of all phases, so its errors are circular."""
        errors = self.responses.errors.map(self._each)
        noise, residual = (part * noise_gain / 2 for part in (errors.noise, errors.residual))
        return Responses(self.responses.frequency_hz, values, errors).with_errors(
            noise_radial=noise,
            noise_tangential=noise,
            residual_radial=residual,
            residual_tangential=residual,
            unmodelled=errors.unmodelled + np.nan_to_num(model_variance),
        )


class GainModel(PairModel):
    """h(p, g) = A(g) h(p, g0) + B(g): see `_core/gain_curves.py`."""

    @cached_property
    def curves(self) -> GainCurves:
        return GainCurves.of(self.pair, self.labels, self.responses.values)

    def phase_states(self) -> tuple[Indices, Reals]:
        return self.curves.cut, self._phases

    def full_amplitude(self, kept: Mask) -> float:
        at_cut = np.nanmean(np.abs(self.responses.values[0][np.ix_(kept, self.curves.cut)]))
        return float(at_cut * np.abs(self.curves.usual(0, kept)).max())

    @cached_property
    def _phases(self) -> Reals:
        return self.pair.split(self.labels[self.curves.cut])[0]

    @cached_property
    def _grid(self) -> tuple[Reals, Reals]:
        first, second = self.pair.first, self.pair.second
        phases = self._phases if first.bits else first.between(self._phases, _FINE_PHASES)
        return phases, second.between(self.curves.gains, _FINE_GAINS)

    def _modelled_options(self) -> Reals:
        return self.pair.grid(*self._grid)

    @cached_property
    def _factors(self) -> tuple[Complexes, Complexes, Complexes]:
        """h(p, g0), A and B over the grid, for each element at the first frequency."""
        size = self.responses.values.shape[1]
        phases, gains = (np.tile(axis, (size, 1)) for axis in self._grid)
        base = interpolate(self._phases, self.responses.values[:1, :, self.curves.cut], phases)
        scale = interpolate(self.curves.gains, self.curves.scale[:1], gains)
        return base[0], scale[0], self._shift(gains)[0]

    def _modelled_values(self, element: int) -> Complexes:
        base, scale, shift = (factor[element] for factor in self._factors)
        values = np.full(len(self.options), np.nan, complex)
        values[self._places] = (base[:, None] * scale + shift).ravel()
        return values

    @cached_property
    def _places(self) -> Reals:
        return np.searchsorted(self.options, self._modelled_options())

    def _shift(self, gains: Reals) -> Complexes:
        """B is small and has no steady phase, so straight lines join its values."""
        curves, element = self.curves, np.arange(len(gains))[:, None]
        place = np.interp(gains, curves.gains, np.arange(len(curves.gains)))
        below, above = (curves.shift[:, element, x(place).astype(int)] for x in (np.floor, np.ceil))
        return np.asarray(below + (place % 1) * (above - below))

    def _modelled(self, wanted: Reals) -> Responses:
        """With k phases at a gain, the noise of A and B adds to that of h(p, g0):

        variance = noise (|A|^2 + (2 / k) (1 + |A|^2))
        """
        curves, (phases, gains) = self.curves, self.pair.split(wanted)
        frequency_hz = self.responses.frequency_hz
        cut = Responses(frequency_hz, self.responses.values[..., curves.cut])
        base = at_settings(cut, self._phases, phases)
        scale = at_settings(Responses(frequency_hz, curves.scale), curves.gains, gains)
        values, size = scale.values * base.values + self._shift(gains), power(scale.values)
        used = np.interp(gains, curves.gains, curves.phases_used).clip(2)
        between = size * base.errors.unmodelled + power(base.values) * scale.errors.unmodelled
        noise_gain = np.nan_to_num(size + 2 / used * (1 + size))
        return self._with_model_errors(
            values, noise_gain, between + self._relative_error * power(values)
        )

    @cached_property
    def _relative_error(self) -> float:
        """The variance by which spare pairs miss the model beyond the noise, over their power."""
        curves, row = self.curves, len(self.responses.values) // 2
        misfit, size = curves.misfit[row], power(curves.scale[row])
        tested = ~np.isnan(misfit)
        if not tested.any():
            return _UNCHECKED_MODEL_ERROR**2
        noise = self._each(self.responses.errors.random)[row] * (1 + size)
        base = known_mean(power(self.responses.values[row][:, curves.cut]))[:, None]
        excess, signal = (misfit - noise)[tested].sum(), (size * base)[tested].sum()
        return max(float(ratio(excess, signal)), 0.0)


class IqModel(PairModel):
    """A smooth surface over I and Q: see `_core/iq_surface.py`."""

    @cached_property
    def surface(self) -> IqSurface:
        values = self.responses.values
        return IqSurface.fitting(self.pair.vectors(self.labels), values[len(values) // 2])

    @cached_property
    def _filled(self) -> Complexes:
        return self.surface.filled(self.responses.values)

    def _modelled_options(self) -> Reals:
        """Never beyond the measured settings of either control, nor the furthest pair."""
        pair = self.pair
        i, q = (pair.first.between(np.unique(x), _FINE_IQ) for x in pair.split(self.labels))
        grid = pair.grid(i, q)
        return np.asarray(grid[np.abs(pair.vectors(grid)) <= np.abs(self.surface.points).max()])

    @cached_property
    def _option_weights(self) -> Reals:
        return self.surface.weights(self.pair.vectors(self.options))

    def _modelled_values(self, element: int) -> Complexes:
        row = self._filled[0, element]
        return np.asarray(self._option_weights @ row.real + 1j * (self._option_weights @ row.imag))

    def _modelled(self, wanted: Reals) -> Responses:
        weights = self.surface.weights(self.pair.vectors(wanted))
        values = np.einsum("nbk,fnk->fnb", weights, self._filled)
        misses, noise_gain = self.surface.misses(np.nan_to_num(self._filled))
        usual = np.mean(np.minimum(misses, _OWN_ERROR * np.median(misses, 1)[:, None]), 1)[:, None]
        misses = np.where(misses > _OWN_ERROR * usual, misses, usual)[..., None]
        beyond_noise = misses - noise_gain * self._each(self.responses.errors.random)
        return self._with_model_errors(values, (weights**2).sum(-1), beyond_noise.clip(0))


class MeasuredOnly(PairModel):
    """For an import that holds so many pairs that none need be modelled."""

    def _modelled_options(self) -> Reals:
        return self.labels

    def _modelled_values(self, element: int) -> Complexes:
        return np.full(len(self.labels), np.nan, complex)

    def _modelled(self, wanted: Reals) -> Responses:
        """The nearest pair that the element has stands in."""
        points, vectors = self.pair.vectors(self.labels), self.pair.vectors(wanted)
        missing = np.isnan(self.responses.values[len(self.responses.values) // 2])
        states = [
            np.where(gaps, np.inf, power(row[:, None] - points)).argmin(1)
            for row, gaps in zip(vectors, missing, strict=True)
        ]
        nearest = self.responses.take(np.array(states))
        away = power(vectors - points[states]) * self._each(power(self.responses.values))
        return nearest.with_errors(unmodelled=nearest.errors.unmodelled + away)


def model_of(pair: Pair, labels: Reals, responses: Responses) -> PairModel:
    if pair.kind == "gain":
        return GainModel(pair, labels, responses)
    kind = IqModel if len(labels) <= IqSurface.MOST_POINTS else MeasuredOnly
    return kind(pair, labels, responses)


def responses_at(
    responses: Responses, settings: Reals, wanted: Reals, controls: Controls
) -> Responses:
    """Responses (F, N, B) at each element's `wanted` settings, for one control or for two."""
    if controls.pair:
        return model_of(controls.pair, settings, responses).at(wanted)
    return at_settings(responses, settings, wanted)
