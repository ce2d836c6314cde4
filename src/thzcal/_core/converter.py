"""A mixer between the probe and the analyzer.

Mixing cos(2 pi f t + phi) with an LO leaves cos(2 pi (f - lo) t + phi). Below the LO that frequency
is negative, so the analyzer sees lo - f, with the phase -phi.
"""

from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz


@dataclass(frozen=True)
class Converter:
    lo_hz: float
    lower_sideband: bool
    """The signal lies below the LO."""

    def check(self, radiated_hz: Reals) -> None:
        """Refuses a rising sweep that is not all on one side of the LO."""
        low, high = radiated_hz[0], radiated_hz[-1]
        if low == self.lo_hz == high:
            raise InputError(
                f"{hertz(self.lo_hz)} is the radiated frequency itself, which leaves the analyzer "
                "no IF"
            )
        if low <= self.lo_hz <= high:
            raise InputError(
                f"the sweep from {hertz(low)} to {hertz(high)} straddles the LO at "
                f"{hertz(self.lo_hz)}, so its two sidebands would fall on the same IF. Keep the "
                "sweep on one side of the LO."
            )

    def intermediate_hz(self, radiated_hz: Reals) -> Reals:
        """Both rising, as analyzers sweep."""
        return np.sort(np.abs(radiated_hz - self.lo_hz))

    def radiated_hz(self, intermediate_hz: Reals) -> Reals:
        """Both rising."""
        if self.lower_sideband:
            return np.asarray(self.lo_hz - intermediate_hz[::-1])
        return np.asarray(self.lo_hz + intermediate_hz)

    def field(self, readings: Complexes) -> Complexes:
        """Readings (..., F) along a rising IF, as the field along the rising radiated frequency."""
        return readings[..., ::-1].conj() if self.lower_sideband else readings
