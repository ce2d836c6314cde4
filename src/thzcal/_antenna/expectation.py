"""Expected loss under independent errors.

After B. Peng, S. Priebe and T. Kürner, "Effects of Phase Shift Errors on the Antenna Directivity
of Phased Arrays in Indoor Terahertz Communications", IEEE 802.15 IG THz, July 2014. With a share
c of each element's power coherent, E[P] = p (c L^2 + (1 - c) L) and E[F] = c F + (1 - c) L F_e.

That is E[w_m* w_n] = c w0_m* w0_n for two different elements, and 1 for the same one. It holds
for any quadratic form, so with own patterns L^2 becomes the ideal beam's |S|^2, and each L is a
trace, which `Beams` scales to L. It scales the power of unequal amplitudes to L as well.
"""

import math
from dataclasses import dataclass

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Reals

TAYLOR_REACH_RAD = 0.35  # here 1 - sigma^2 overstates the incoherent power by 6%
NEPERS_PER_DB = math.log(10) / 20


@dataclass(frozen=True)
class OtherErrors:
    """What acts beside the Gaussian phase error: rounding to `bits`, and log-normal amplitudes."""

    bits: int | None = None
    amplitude_db: float = 0.0

    @property
    def half_step_rad(self) -> float:
        return math.pi / (1 << self.bits) if self.bits else 0.0

    @property
    def coherence(self) -> float:
        rounding = float(np.sinc(self.half_step_rad / math.pi)) ** 2
        return rounding * math.exp(-((self.amplitude_db * NEPERS_PER_DB) ** 2))

    @property
    def variance(self) -> float:
        return self.half_step_rad**2 / 3 + (self.amplitude_db * NEPERS_PER_DB) ** 2


def quantisation_rad(bits: int) -> float:
    return 2 * math.pi / (1 << bits) / math.sqrt(12)


def expected_loss(beams: Beams, coherence: float) -> Reals:
    """1 - (E[P] / E[F]) / D0 for each beam."""
    size = beams.overlap.size
    toward = coherence * beams.ideal_array_gain * beams.ideal_radiated + (1 - coherence) * size
    radiated = coherence * beams.ideal_radiated + (1 - coherence) * size
    return np.asarray(1 - toward / radiated / beams.ideal_array_gain)


def needed_coherence(beams: Beams, loss: float) -> float:
    """The least coherence that holds every beam to `loss`; zero if any coherence does."""
    size = beams.overlap.size
    wanted = (1 - loss) * beams.ideal_array_gain
    binding = wanted > 1  # a wholly incoherent array has the gain of one element
    if not binding.any():
        return 0.0
    wanted, radiated = wanted[binding], beams.ideal_radiated[binding]
    toward = beams.ideal_array_gain[binding] * radiated
    return float((size * (wanted - 1) / (toward - size - wanted * (radiated - size))).max())


def bits_for(coherence: float) -> int | None:
    """The fewest bits whose rounding alone keeps this coherence."""
    return next((bits for bits in range(1, 25) if OtherErrors(bits).coherence >= coherence), None)
