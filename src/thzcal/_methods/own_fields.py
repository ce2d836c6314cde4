"""Each element's field toward one view, to a factor that is the same in every view.

A reading is y = b + sum_n x_n d_n, with b whatever does not change, such as the stray path.

    all on    x_n = +1 or -1 as element n takes the first or the second of two settings, and
              d_n = g_n (h_n(first) - h_n(second)) / 2
    alone     x_n = 1 or 0 as element n is on or off, and d_n = g_n h_n (1 - leakage_n)

Only the pattern g_n changes with the view. So neither the shifters' errors nor the constant that
all-on readings cannot see play any part.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import hadamard

from thzcal._base.arrays import Complexes, Reals, next_power_of_two, power
from thzcal._methods.flips import FlipPlan, prime_for
from thzcal._methods.plans import ListedPlan


def toggling_plan(rng: np.random.Generator, elements: int, repeats: int) -> ListedPlan:
    """The rows of a Hadamard matrix, each followed by its opposite.

    The columns are orthogonal, so the noise falls as the root of the readings. Each pair's sum must
    be the same, which shows a wild reading. Random signs keep any row from being a beam.
    """
    order = next_power_of_two(max(elements, 2))
    signs = rng.permutation(hadamard(order, np.int8))[:, :elements] * rng.choice([-1, 1], elements)
    pairs = np.stack([signs, -signs], 1).reshape(-1, elements)
    states = np.tile(pairs < 0, (repeats, 1)).astype(np.int8)
    return ListedPlan(states, np.ones(states.shape, bool))


def short_toggling_plan(rng: np.random.Generator, elements: int, repeats: int) -> ListedPlan:
    """Paley's Hadamard matrix, of about N + 4 rows. It checks itself less: for weak fields."""
    flips = FlipPlan(rng.choice([-1, 1], elements), prime_for(elements))
    rows = [flips.state(row)[0] for row in rng.permutation(flips.rows)]
    states = np.tile(np.array(rows, np.int8), (repeats, 1))
    return ListedPlan(states, np.ones(states.shape, bool))


def switching_plan(elements: int, repeats: int) -> ListedPlan:
    """All off and each element alone, and the same backward, which cancels a steady drift."""
    forward = np.eye(elements + 1, elements, -1, bool)
    enabled = np.tile(np.vstack([forward, forward[::-1]]), (repeats, 1))
    return ListedPlan(np.zeros(enabled.shape, np.int8), enabled)


@dataclass(frozen=True, eq=False)
class FieldFit:
    """Least squares for the readings (..., plan rows, F) of either plan."""

    plan: ListedPlan

    @cached_property
    def _design(self) -> Reals:
        x = np.where(self.plan.enabled, 1.0 - 2 * self.plan.states, 0)
        return np.column_stack([x, np.ones(len(x))])

    @cached_property
    def _inverse(self) -> Reals:
        return np.asarray(np.linalg.solve(self._design.T @ self._design, self._design.T))

    @property
    def dof(self) -> int:
        return 2 * (len(self._design) - len(self._inverse))

    @property
    def noise_gain(self) -> float:
        """The variance of a field, over that of a reading."""
        return float(power(self._inverse[0]).sum())

    def fields(self, values: Complexes) -> Complexes:
        """d, (..., N, F)."""
        return np.asarray(self._inverse[:-1] @ values)

    def misfit(self, values: Complexes) -> Reals:
        """(..., F): the variance of one reading, from the residuals."""
        residuals = values - self._design @ (self._inverse @ values)
        return np.asarray(2 * power(residuals).sum(-2) / self.dof)
