"""A simulated square-law detector, with a noise of its own and an offset that drifts."""

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal_drivers._sim.options import Simulation

_DRIFT_READINGS = 1000


class SimulatedDetector:
    def __init__(self, options: Simulation, element_level: float) -> None:
        """The options count in the power that one element of this amplitude gives."""
        self._options, self._element_power = options, element_level**2
        self._rng = np.random.default_rng([options.seed, 14])
        self._readings, self._wandered = 0, 0.0

    def read(self, field: Complexes) -> Reals:
        options, rng = self._options, self._rng
        self._wandered += options.offset_wander * rng.standard_normal() / np.sqrt(_DRIFT_READINGS)
        drifted = options.offset_drift * self._readings / _DRIFT_READINGS
        noise = options.detector_noise * rng.standard_normal(len(field))
        self._readings += 1
        added = options.offset + drifted + self._wandered + noise
        return np.asarray(np.abs(field) ** 2 + self._element_power * added)
