"""What a few random states, and repeats of the strongest, say about a bench."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, power, ratio
from thzcal._core.outliers import MEDIAN_OF_POWER, median_dof, outlier_ratio

# Limits on the contrast.
_PLAINLY_ALIVE = 12.0  # empirical: the first few repeats are enough to show this
_ALIVE = 2.6  # with 16 states and 22 repeats, noise alone passes this about once in 100

# Additive noise moves phase and relative magnitude alike. A phase that moves by more than this
# from one repeat to the next, and so many times more than the magnitude, has no reference.
_UNSTEADY_RAD, _PHASE_OVER_MAGNITUDE = 0.25, 5.0

_MOST_CONTRAST, _LEAST_SIGNAL_TO_NOISE = 1e20, 1e-3  # these keep the figures finite
_TINY = 1e-300


def strongest(values: Complexes, powers: bool = False) -> int:
    """The row of (readings, F) that makes the best reference: strong, with no deep null."""
    if powers:  # a detector's offset may make them negative
        values = values - values.real.min()
    return int(np.log(power(values) + _TINY).mean(1).argmax())


@dataclass(frozen=True)
class Survey:
    signal_power: float
    """Variance from one random state to the next, with the noise in it."""
    noise_power: float
    phase_stable: bool

    @classmethod
    def of(cls, states: Complexes, repeats: Complexes, powers: bool = False) -> Self:
        """Both are (readings, F). A variance is half the mean of |y_(t+1) - y_t|^2, which keeps
        drift out of it. Without a steady phase, magnitudes are used. `powers` are used as
        they are, since an offset may make them negative."""
        power_only = powers or (not states.imag.any() and (states.real >= 0).all())
        stable = not power_only and phase_is_steady(repeats)
        if not (stable or powers):
            states, repeats = np.abs(states), np.abs(repeats)
        signal, noise = (power(np.diff(x, axis=0)).mean(1) / 2 for x in (states, repeats))
        variance = np.median(noise) / MEDIAN_OF_POWER
        limit = outlier_ratio(noise.size, 2, median_dof(noise.size, 2)) * variance
        return cls(float(signal.mean()), float(noise[noise <= limit].mean()), stable)

    @property
    def contrast(self) -> float:
        """(signal + noise) / noise."""
        floor = self.signal_power / _MOST_CONTRAST
        return float(ratio(self.signal_power, max(self.noise_power, floor)))

    @property
    def plainly_alive(self) -> bool:
        return self.contrast > _PLAINLY_ALIVE

    @property
    def alive(self) -> bool:
        return self.contrast > _ALIVE

    def reading_error_rad(self, elements_on: int) -> float:
        """The phase error that one reading's noise means for one element.

        Half of the noise lies across a response, so it is 1 / sqrt(2 SNR), and each element that
        is on has an equal share of the signal.
        """
        signal_to_noise = max(self.contrast - 1, _LEAST_SIGNAL_TO_NOISE)
        return float(np.sqrt(elements_on / 2 / signal_to_noise))


def phase_is_steady(repeats: Complexes) -> bool:
    """From the median changes between repeats (readings, F) of one state."""
    turn_rad = float(np.median(np.abs(np.angle((repeats[1:] * repeats[:-1].conj()).sum(1)))))
    magnitude = np.sqrt(power(repeats).mean(1))
    swell = float(ratio(np.median(np.abs(np.diff(magnitude))), np.median(magnitude)))
    return turn_rad <= max(_UNSTEADY_RAD, _PHASE_OVER_MAGNITUDE * swell)
