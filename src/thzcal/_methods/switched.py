"""Power readings of an array that can switch its elements off, which leaves no constant unseen.

"Off" joins each element's K states as two more slots of the cyclic plan. The fit finds all the
slots up to one constant, and off is zero, so that h[n, k] is slot k less the mean of those two.

An element that is off may leak a share e of what it radiates when on. The two slots have settings
half the range apart, so their leaks mostly cancel in the mean, and show in their difference.
"""

from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio
from thzcal._methods.cyclic import CyclicPlan

OFF_SLOTS = 2
_LEAK_SIGMAS = 3.0  # by which the two slots must differ beyond the noise, for a leak to count


def states_while_off(states: int) -> list[int]:
    return [0, states // 2]


@dataclass(frozen=True, eq=False)
class SwitchedPlan(CyclicPlan):
    """The last `OFF_SLOTS` of each element's states are off."""

    def state(self, row: int) -> tuple[Indices, Mask]:
        slots, _ = super().state(row)
        states = self.order.shape[1] - OFF_SLOTS
        return np.r_[:states, states_while_off(states)][slots], slots < states


def with_off(curve: Complexes) -> Complexes:
    """(N, K + 2): a curve whose zero is the true one, over all the slots."""
    return np.pad(curve, ((0, 0), (0, OFF_SLOTS)))


def from_off(slots: Complexes, variance: Reals) -> tuple[Complexes, Reals]:
    """Responses (F, N, K) from slots that each have the `variance` (F).

    Also the variance (F, N, 1) of each element's zero: the noise of the two slots' mean, and the
    leak e (h_a + h_b) / 2 that is left in it. Their difference is e (h_a - h_b) and noise.
    """
    on, off = slots[..., :-OFF_SLOTS], slots[..., -OFF_SLOTS:]
    responses = on - off.mean(-1, keepdims=True)
    leaking = responses[..., states_while_off(on.shape[-1])]
    seen, swing = (power(np.diff(pair)).mean((1, 2)) for pair in (off, leaking))
    real = seen > 2 * variance * (1 + _LEAK_SIGMAS / np.sqrt(on.shape[1]))
    leak = np.where(real, ratio(seen - 2 * variance, swing), 0)
    left = leak[:, None, None] * power(leaking.mean(-1, keepdims=True))
    return responses, variance[:, None, None] / OFF_SLOTS + left
