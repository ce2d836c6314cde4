"""What a few random states, and repeats of the strongest, say about a bench."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, power, ratio

_PLAINLY_ALIVE = 12.0
_ALIVE = 2.6  # with 16 states and 22 repeats, noise alone passes this about once in 100
_MEDIAN_OF_POWER = np.log(2)


def strongest(values: Complexes) -> int:
    """The row of (readings, F) that makes the best reference: strong, with no deep null."""
    return int(np.log(power(values) + 1e-300).mean(1).argmax())


@dataclass(frozen=True)
class Survey:
    signal_power: float
    """Variance from one random state to the next."""
    noise_power: float
    phase_stable: bool

    @classmethod
    def of(cls, states: Complexes, repeats: Complexes) -> Self:
        """Both are (readings, F). Successive differences keep drift out of it."""
        turn = float(np.median(np.abs(np.angle((repeats[1:] * repeats[:-1].conj()).sum(1)))))
        level = np.sqrt(power(repeats).mean(1))
        swell = float(ratio(np.median(np.abs(np.diff(level))), np.median(level)))
        power_only = not states.imag.any() and (states.real >= 0).all()
        stable = not (power_only or (turn > 0.25 and swell < turn / 5))
        if not stable:
            states, repeats = np.abs(states), np.abs(repeats)
        moved, scatter = (power(np.diff(x, axis=0)).mean(1) / 2 for x in (states, repeats))
        noise = float(scatter[scatter <= 10 * np.median(scatter) / _MEDIAN_OF_POWER].mean())
        return cls(float(moved.mean()), noise, stable)

    @property
    def contrast(self) -> float:
        floor = 1e-20 * self.signal_power
        return float(ratio(self.signal_power, max(self.noise_power, floor)))

    @property
    def plainly_alive(self) -> bool:
        return self.contrast > _PLAINLY_ALIVE

    @property
    def alive(self) -> bool:
        return self.contrast > _ALIVE

    def reading_error_rad(self, elements_on: int) -> float:
        """The phase error that one reading's noise means for one element."""
        return float(np.sqrt(elements_on / 2 / max(self.contrast - 1, 1e-3)))
