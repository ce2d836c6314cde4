"""Two states of each element from about N readings, with all elements on. Views use it.

With x = +1 or -1 for an element's two states, and d half the difference of its responses,

    y_r = c + sum_n x[r, n] d_n + noise.

x is Paley's Hadamard matrix for a prime q = 3 (mod 4): x[r, n] = chi(r - n), where chi is -1 for
the non-zero squares modulo q and +1 otherwise, and one more row of -1. Its q columns are orthogonal
and sum to zero, so d is a circular correlation over q + 1. Each column has a random sign, so that
no reading is a whole beam, whose jitter would swamp the rest. The spare columns show the noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.outliers import outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods import coded
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution
from thzcal._methods.readings import Readings

_FEWEST_SPARE = 3
_LEAST_OUTLIER = 0.03  # of a response; a wild reading that leaves less harms nothing


def prime_for(elements: int) -> int:
    q = elements + _FEWEST_SPARE
    while q % 4 != 3 or any(q % p == 0 for p in range(3, math.isqrt(q) + 1, 2)):
        q += 1
    return q


@dataclass(frozen=True, eq=False)
class FlipPlan:
    signs: Indices
    """(N): +1 or -1."""
    prime: int

    STORED_FIELDS: ClassVar = {"signs": "signs", "prime": "prime"}

    @property
    def rows(self) -> int:
        return self.prime + 1

    @cached_property
    def chi(self) -> Indices:
        chi = np.ones(self.prime, int)
        chi[np.arange(1, self.prime) ** 2 % self.prime] = -1
        return chi

    def state(self, row: int) -> tuple[Indices, Mask]:
        """State 0 is x = +1."""
        columns = np.arange(len(self.signs))
        x = -1 if row == self.prime else self.chi[(row - columns) % self.prime]
        return (x * self.signs < 0).astype(int), np.ones(len(columns), bool)

    def solve(self, readings: Complexes) -> tuple[Complexes, Complexes]:
        """From readings (rows, F): d (N, F), and the same for the spare columns."""
        spectrum = np.fft.fft(readings[:-1], axis=0) * np.fft.fft(self.chi).conj()[:, None]
        columns = (np.fft.ifft(spectrum, axis=0) - readings[-1]) / self.rows
        return columns[: len(self.signs)] * self.signs[:, None], columns[len(self.signs) :]


def make_plan(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> FlipPlan:
    return FlipPlan(rng.choice([-1, 1], len(settings)), prime_for(len(settings)))


def solve(readings: Readings, prior: Prior) -> Solution:
    """The responses less their mean are +d and -d. As for coded, the variance is that of a response
    whose element's mean is known: twice that of d."""
    plan, repeats, drift = readings.stage.plan, readings.stage.repeats, readings.drift
    assert isinstance(plan, FlipPlan)
    measured = readings.values()
    mean = measured.mean(0)
    halves, unused = plan.solve(mean)
    residual = repeats * plan.rows * power(unused).sum(0) + power(measured - mean).sum((0, 1))
    spare, level = repeats * plan.rows - len(halves) - 1, power(mean).mean(0)
    variance, dof = coded.reading_variance(residual, spare, level, drift)
    half = variance[:, None, None] / (repeats * plan.rows)
    errors = ErrorTerms(noise_radial=half, noise_tangential=half, dof=dof)
    responses = Responses(readings.frequency_hz, halves.T[..., None] * [1, -1], errors)
    if drift.noise is None or (readings.earlier >= 0).all():
        return Solution(responses)
    # A wild reading enters every column alike, so the few spare ones cannot say which it was.
    usual = drift.largest_reading_variance(level) * outlier_ratio(1, 2 * spare, 2 * drift.noise.dof)
    harmless = _LEAST_OUTLIER**2 * power(halves).mean(0) * repeats * plan.rows
    wild = (residual / spare > usual + harmless).any()
    return Solution(responses, [np.arange(readings.latest.size)] if wild else [])


def forecast(hardware: Hardware) -> Forecast:
    rows = prime_for(hardware.elements) + 1
    return Forecast(readings_per_state=rows // 2, averaging=rows / 2, unseen_rad=0.0)


METHOD = Method(
    name="flips",
    traits=coded.METHOD.traits,
    obstacle=lambda hardware: None,
    forecast=forecast,
    plan_type=FlipPlan,
    plan=make_plan,
    solve=solve,
)
