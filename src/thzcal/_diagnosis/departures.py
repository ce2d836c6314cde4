"""Each element's responses in all states, from a few of them and the curve that all share.

    y_m = g s(v_m) + e(v_m) + c + noise

for M readings at the settings v_m. The gain g is free, and so is the constant c of each stage that
was read with all elements on. The element's departure e from the curve is random, with

    E[e(v) conj(e(v'))] = V s(v) conj(s(v')) R(v - v')

R is zero between different codes, and smooth for a voltage. V is found by restricted maximum
likelihood, from the contrasts z of y that hold neither g nor c. The responses are then the best
linear unbiased predictions (universal kriging), each with its variance.

Shapes: N elements, M readings of each, K states, J contrasts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio
from thzcal._core.outliers import outlier_ratio

_ROUGH_SHARE = 0.05  # of a smooth departure's variance, so that no trust in R is complete
_SAME_SETTING = 1e-9
_STEPS = 10  # of the fixed-point iteration, which gains about a digit in each
_LEAST_FAULT = 0.17**2  # of the element's power, or 10 deg RMS
_FAULT_MARGIN = 2.0  # a faulty element's V rests on a few contrasts, and its errors are not normal


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled:
    """The elements' readings at one frequency, with what is assumed of their departures."""

    settings: Reals
    values: Complexes
    noise: Reals
    curve: Complexes
    """All four are (N, M)."""
    constants: Reals
    """(M, stages): one where a reading holds that stage's constant."""
    length: float
    """The change of setting over which R falls to exp(-1/2); zero for none."""

    def covariance(self, settings: Reals, curve: Complexes) -> Complexes:
        """(N, T, M) over V: of the departures at other settings (N, T), with those read."""
        apart = np.abs(settings[:, :, None] - self.settings[:, None, :])
        correlation = 1.0 * (apart <= _SAME_SETTING)
        if self.length:
            smooth = np.exp(-((apart / self.length) ** 2) / 2)
            correlation = _ROUGH_SHARE * correlation + (1 - _ROUGH_SHARE) * smooth
        return np.asarray(curve[:, :, None] * self.curve.conj()[:, None, :] * correlation)

    @cached_property
    def own_covariance(self) -> Complexes:
        return self.covariance(self.settings, self.curve)

    @cached_property
    def design(self) -> Complexes:
        """(N, M, 1 + stages): what g and each c add to the readings."""
        constants = np.broadcast_to(self.constants, (len(self.curve), *self.constants.shape))
        return np.concatenate([self.curve[..., None], constants], -1)

    @cached_property
    def plain_gain(self) -> Complexes:
        """(N, M): the weights that give g by ordinary least squares."""
        return np.asarray(np.linalg.pinv(self.design)[:, 0])

    @cached_property
    def contrasts(self) -> tuple[Complexes, Reals]:
        """U (N, J, M) and l (N, J): the z = U y are independent, of variance 1 + V l."""
        whitening = 1 / np.sqrt(self.noise)
        basis, _ = np.linalg.qr(self.design * whitening[..., None], "complete")
        free = _adjoint(basis[..., self.design.shape[-1] :]) * whitening[:, None, :]
        sizes, vectors = np.linalg.eigh(free @ self.own_covariance @ _adjoint(free))
        return _adjoint(vectors) @ free, sizes.clip(0)

    @cached_property
    def scores(self) -> Reals:
        """|z|^2, (N, J)."""
        return power(np.einsum("njm,nm->nj", self.contrasts[0], self.values))


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread:
    """How far the elements depart from the curve."""

    usual: float
    """V / |g|^2 of the sound ones."""
    dof: float
    variance: Reals
    """Each element's V."""
    faulty: Mask
    misfit: float
    """Less the log of the likelihood."""


def spread_of(sampled: Sampled, level: Reals, pooled: Mask) -> Spread:
    """`level` (N) is each |g|^2. The `pooled` elements share one V / |g|^2, outliers aside."""
    scores, sizes = sampled.scores, sampled.contrasts[1] * level[:, None]
    own, _ = likeliest_variance(scores, sizes)
    usual, faulty = float(np.median(own[pooled])), np.zeros(len(level), bool)
    for _ in range(3):
        excess = np.mean(scores / (1 + usual * sizes), 1)
        faulty = (excess > outlier_ratio(len(level), scores.shape[1])) & (own > _LEAST_FAULT)
        sound = pooled & ~faulty if (pooled & ~faulty).any() else pooled
        variance, error = likeliest_variance(*(x[sound].reshape(1, -1) for x in (scores, sizes)))
        usual = float(max(variance[0], error[0]))  # too small a V would hide real errors
    total = 1 + usual * sizes[pooled]
    return Spread(
        usual=usual,
        dof=max(float((usual / error[0]) ** 2), 1.0),
        variance=level * np.where(faulty, _FAULT_MARGIN * own, usual),
        faulty=faulty,
        misfit=float(np.sum((np.log(total) + scores[pooled] / total)[~faulty[pooled]]))
        + float(np.sum(np.log(1 + own[:, None] * sizes)[pooled & faulty] + 1)),
    )


def likeliest_variance(scores: Reals, sizes: Reals) -> tuple[Reals, Reals]:
    """For each row, the V at which E|z|^2 = 1 + V l fits best, and its standard error.

    V = sum w l (|z|^2 - 1) / sum w l^2,        w = (1 + V l)^-2
    """
    variance = ratio(scores.sum(1), sizes.sum(1))
    for _ in range(_STEPS):
        weighted = sizes / (1 + variance[:, None] * sizes) ** 2
        information = np.vecdot(weighted, sizes)
        variance = ratio(np.vecdot(weighted, scores - 1), information).clip(0)
    return variance, np.sqrt(ratio(1, information))


@dataclass(frozen=True, eq=False)
class Predictor:
    """With S the covariance of y, and P = U' diag(1 / (1 + V l)) U:

    g = (plain weights) (1 - S P) y          e(v) = E[e(v) y'] P y
    """

    sampled: Sampled
    variance: Reals

    @cached_property
    def _precision(self) -> Complexes:
        contrasts, sizes = self.sampled.contrasts
        weights = 1 / (1 + self.variance[:, None] * sizes)
        return np.asarray(_adjoint(contrasts) @ (weights[..., None] * contrasts))

    @cached_property
    def _of_readings(self) -> Complexes:
        noise = self.sampled.noise[..., None] * np.eye(self.sampled.noise.shape[1])
        return np.asarray(self.variance[:, None, None] * self.sampled.own_covariance + noise)

    @cached_property
    def gain_weights(self) -> Complexes:
        """(N, M)."""
        plain = self.sampled.plain_gain[:, None]
        return np.asarray(plain - plain @ self._of_readings @ self._precision)[:, 0]

    @property
    def gain_variance(self) -> Reals:
        weights = self.gain_weights
        return np.asarray(
            np.einsum("nm,nmp,np->n", weights, self._of_readings, weights.conj()).real
        )

    def departure_weights(self, settings: Reals, curve: Complexes) -> Complexes:
        """(N, T, M), for settings (N, T) at which the curve has these values."""
        covariance = self.variance[:, None, None] * self.sampled.covariance(settings, curve)
        return np.asarray(covariance @ self._precision)

    def error_variance(self, settings: Reals, curve: Complexes) -> Reals:
        """(N, T). For a prediction L y it is E|e|^2 - 2 Re(L E[y conj(e)]) + L S L'."""
        weights, with_readings = self._weights(settings, curve)
        own = self.variance[:, None] * power(curve)
        rest = np.vecdot(weights @ self._of_readings - 2 * with_readings, weights).real
        return np.asarray(own + rest).clip(0)

    def variance_of_mean(self, columns: slice) -> Reals:
        """(N): that of the error of the mean response over some of the settings that were read."""
        sampled = self.sampled
        weights, with_readings = (
            each.mean(1, keepdims=True)
            for each in self._weights(sampled.settings[:, columns], sampled.curve[:, columns])
        )
        rest = np.vecdot(weights @ self._of_readings - 2 * with_readings, weights).real[:, 0]
        return np.asarray(with_readings[:, 0, columns].mean(1).real + rest).clip(0)

    def phase_share(self, gain: Complexes, kept: Mask) -> float:
        """The share of the departures' variance that lies in their phase.

        Relative departures d have E[d^2] = (1 - 2 share) V / |g|^2. Their predictions are A d, so
        the squares of those have the means diag(A R A^T) E[d^2], which are fitted.
        """
        sampled, turn = self.sampled, self.sampled.curve * gain[:, None]
        weights = self.departure_weights(sampled.settings, sampled.curve)
        weights = weights * ratio(1, turn)[..., None]
        found = np.einsum("ntm,nm->nt", weights, sampled.values)
        mixing = weights * turn[:, None, :]
        outer = sampled.curve[:, :, None] * sampled.curve.conj()[:, None, :]
        expected = ((mixing @ ratio(sampled.own_covariance, outer)) * mixing).sum(-1)
        expected *= ratio(self.variance, power(gain))[:, None]
        slope = ratio(np.vdot(expected[kept], found[kept] ** 2).real, power(expected[kept]).sum())
        return float(np.clip((1 - slope) / 2, 0, 1))

    def _weights(self, settings: Reals, curve: Complexes) -> tuple[Complexes, Complexes]:
        """L, and E[e y'], both (N, T, M)."""
        covariance = self.variance[:, None, None] * self.sampled.covariance(settings, curve)
        of_gain = curve[..., None] * self.gain_weights[:, None, :]
        return of_gain + covariance @ self._precision, covariance
