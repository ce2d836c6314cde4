"""Responses from powers, by weighted least squares, once there is a start near enough.

Reading t, of plan row r, is

    P_t = g_t |y_r|^2 + o_t + noise,        y_r = sum_n h[n, k(r, n)],

with the background counted among the responses h. The gain g and the offset o drift, and are
fitted together with h: readings near a null show the offset, and strong ones the gain. A
Gauss-Newton step solves the linear problem

    dP_t = 2 g_t Re(conj(y_r) dy_r) + g_t |y_r|^2 d(log g_t) + do_t

by conjugate gradients. Between steps the noise is fitted again, and outliers are set aside.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._methods.cyclic import CyclicPlan
from thzcal._methods.detector import Knots, PowerNoise

Projection = Callable[[Complexes], Complexes]
"""Onto the changes (N, K) of the responses that a step may make."""

_LEAST_OUTLIER = 0.01  # of a reading plus a usual one; a smaller error harms no table
_DAMPING = 1e-7  # a common phase, and gain against size, change no reading
_STEP_TOLERANCE, _VARIANCE_TOLERANCE = 0.02, 1e-3  # of conjugate gradients
_MOST_ITERATIONS = 400
_HALVINGS = 8
_SETTLED = 0.003  # of the variance of each unknown: a step this short ends the fit
_LEVERAGE_STEPS = 30
_VALUES_FOR_VARIANCE = 2000  # simulated errors, which give their variance to a few percent
_MOST_TRIALS = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerFit:
    """The readings are in the order taken, and scaled so that a usual signal is about one."""

    plan: CyclicPlan
    rows: Indices
    powers: Reals
    responses: Complexes
    offset: Reals
    log_gain: Reals
    offset_knots: Knots
    gain_knots: Knots
    noise: PowerNoise
    kept: Mask
    unknowns: int = 0
    """The real numbers that were fitted to the readings."""

    @cached_property
    def field(self) -> Complexes:
        return self.plan.fields(self.responses)[self.rows]

    @cached_property
    def signal(self) -> Reals:
        return np.asarray(np.exp(self.log_gain) * power(self.field))

    @cached_property
    def miss(self) -> Reals:
        return np.asarray(self.powers - self.signal - self.offset)

    @cached_property
    def weight(self) -> Reals:
        """One over each reading's deviation; zero for an outlier."""
        return np.asarray(self.kept / np.sqrt(self.noise.variance(self.signal)))

    @property
    def spare(self) -> int:
        return int(self.kept.sum()) - self.unknowns

    def settled(self, steps: int, freedom: Callable[[Complexes], tuple[Projection, int]]) -> Self:
        """`freedom` gives, for the present responses, the changes allowed and their number."""
        fit = self
        for _ in range(steps):
            project, count = freedom(fit.responses)
            fit, gained = fit._stepped(project)
            unknowns = count + fit.offset_knots.count + fit.gain_knots.count
            fit = replace(fit, unknowns=unknowns).reweighted()
            if gained < _SETTLED * unknowns:
                break
        return fit

    def with_closer_knots(self) -> Self:
        """The same object if the knots follow the drift already."""
        scores = self.miss * self.weight
        offset = self.offset_knots.closer_if_needed(scores, self.weight)
        gain = self.gain_knots.closer_if_needed(scores, self.weight * self.signal)
        if offset is self.offset_knots and gain is self.gain_knots:
            return self
        return replace(self, offset_knots=offset, gain_knots=gain)

    def reweighted(self) -> Self:
        """A miss has 1 - leverage of a reading's variance, or the inverse if it was left out."""
        free = 1 - self._leverage()
        squares = self.miss**2 * np.where(self.kept, 1 / free, free)
        scores = squares / self.noise.variance(self.signal)
        limit = outlier_ratio(len(scores), 1, median_dof(self.spare))
        small = np.abs(self.miss) < _LEAST_OUTLIER * (1 + self.signal)
        kept = small | (scores <= limit * np.median(scores) / MEDIAN_OF_SQUARE)
        return replace(self, kept=kept, noise=self.noise.refitted(squares[kept], self.signal[kept]))

    def response_variance(self) -> float:
        """Of one response less its element's mean, from fits to made-up noise of the fitted size.

        A gain and phase that all the responses share is no error, and is taken out.
        """
        rng = np.random.default_rng(0)
        swing = centred(self.responses)
        trials = int(np.clip(_VALUES_FOR_VARIANCE // swing.size, 1, _MOST_TRIALS))
        total = 0.0
        for _ in range(trials):
            scores = rng.standard_normal(len(self.rows))
            error = centred(self._linear_fit(scores, lambda h: h, _VARIANCE_TOLERANCE)[0])
            error -= swing * ratio(np.vdot(swing, error), power(swing).sum())
            total += float(power(error).mean())
        return total / trials

    def _leverage(self) -> Reals:
        """Each reading's share in its own fitted value.

        A reading knows the field with the precision i = signal / variance. If all other rows
        predict it with the variance v, which for random states is the same in every row, then each
        of its m repeats has the leverage v i / (1 + m v i). The leverages sum to the unknowns.
        """
        precision = self.signal / self.noise.variance(self.signal)
        repeats = len(self.rows) / self.plan.rows
        variance = 1 / precision.mean()
        for _ in range(_LEVERAGE_STEPS):
            leverage = variance * precision / (1 + repeats * variance * precision)
            variance *= self.unknowns / max(leverage.sum(), 1e-300)
        return np.asarray(leverage)

    def _stepped(self, project: Projection) -> tuple[Self, float]:
        """After a step, shortened until it helps. Also by how much chi-squared fell."""
        scores = self.miss * self.weight
        responses, offset, log_gain = self._linear_fit(scores, project, _STEP_TOLERANCE)
        for length in 0.5 ** np.arange(_HALVINGS) / max(np.abs(log_gain).max(), 1):
            trial = replace(
                self,
                responses=self.responses + length * responses,
                offset=self.offset + length * offset,
                log_gain=self.log_gain + length * log_gain,
            )
            gained = float(np.sum(scores**2) - np.sum((trial.miss * self.weight) ** 2))
            if gained > 0:
                return trial, gained
        return self, 0.0

    def _linear_fit(
        self, scores: Reals, project: Projection, tolerance: float
    ) -> tuple[Complexes, Reals, Reals]:
        """The changes of h, o and log g that best explain these weighted misses.

        Each unknown is scaled so that its column of the Jacobian has about unit length.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        plan, shape, weight = self.plan, self.responses.shape, self.weight
        by_field = 2 * weight * np.exp(self.log_gain) * self.field
        by_field /= (size := np.sqrt(power(by_field).sum() / shape[1] / 2))
        drifts = [(self.offset_knots, weight), (self.gain_knots, weight * self.signal)]
        scales = [ratio(1, np.sqrt(knots.transposed @ lever**2)) for knots, lever in drifts]
        first, second = 2 * self.responses.size, 2 * self.responses.size + len(scales[0])

        def changes(vector: Reals) -> tuple[Complexes, Reals, Reals]:
            return (
                vector[:first].view(complex).reshape(shape),
                self.offset_knots.basis @ (scales[0] * vector[first:second]),
                self.gain_knots.basis @ (scales[1] * vector[second:]),
            )

        def gradient(misses: Reals) -> Reals:
            pull = by_field * misses
            real, imag = (
                np.bincount(self.rows, part, plan.rows) for part in (pull.real, pull.imag)
            )
            of_responses = project(plan.summed_by_state(real + 1j * imag))
            of_drifts = [
                scale * (knots.transposed @ (lever * misses))
                for scale, (knots, lever) in zip(scales, drifts, strict=True)
            ]
            return np.concatenate([of_responses.ravel().view(float), *of_drifts])

        def normal(vector: Reals) -> Reals:
            responses, offset, log_gain = changes(vector)
            moved = (by_field.conj() * plan.fields(responses)[self.rows]).real
            moved += drifts[0][1] * offset + drifts[1][1] * log_gain
            return gradient(moved) + _DAMPING * vector

        wanted = gradient(scores)
        operator = LinearOperator((len(wanted), len(wanted)), normal, dtype=float)
        best, _ = cg(operator, wanted, rtol=tolerance, maxiter=_MOST_ITERATIONS)
        responses, offset, log_gain = changes(best)
        return responses / size, offset, log_gain


def centred(responses: Complexes) -> Complexes:
    """Less each element's mean."""
    return np.asarray(responses - responses.mean(-1, keepdims=True))
