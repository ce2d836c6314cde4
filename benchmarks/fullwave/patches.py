"""A further check, on someone else's HFSS export of 16x4 patches. It lives outside the project.

python -m fullwave.patches

Unlike the NEC-2 arrays, this truth goes through thzcal's reader and interpolation.
"""

import logging

import numpy as np

from fullwave import verdicts
from fullwave.solution import Solution, frame
from thzcal._antenna.geometry import Geometry
from thzcal._bench.antenna import patterns_from
from truth import LIGHT_M_S, SHARED_DATA

_FREQUENCY_HZ, _PITCH_M = 3.5e9, 42.85e-3


class Patches(Solution):
    def __init__(self, index_path):
        self.shape, self.pitch = (16, 4), round(_PITCH_M * _FREQUENCY_HZ / LIGHT_M_S, 6)
        geometry = Geometry.lattice(self.shape, _PITCH_M, _PITCH_M)
        self._patterns = patterns_from(index_path, geometry, _FREQUENCY_HZ)
        self.gram = self._patterns.gram(_FREQUENCY_HZ)

    def patterns(self, theta_deg, phi_deg):
        directions = frame(theta_deg, phi_deg)[0]
        fields = self._patterns.fields(_FREQUENCY_HZ, directions.reshape(-1, 3))
        return np.swapaxes(fields, 1, 2).reshape(*directions.shape[:-1], 2, self.size)


if __name__ == "__main__":
    logging.getLogger("thzcal").setLevel(logging.ERROR)
    patches = Patches(SHARED_DATA / "hfss-patches-16x4" / "exportelement.txt")
    verdicts.healthy([patches] * 10, with_own_patterns=False)
