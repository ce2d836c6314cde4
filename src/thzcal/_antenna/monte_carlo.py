"""Seeded losses of single random arrays."""

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import NEPERS_PER_DB, OtherErrors
from thzcal._base.arrays import Reals, batches, power

_INCOHERENT_RAD = 4.0


def random_losses(
    beams: Beams, sigma_rad: float, others: OtherErrors, trials: int, seed: int
) -> Reals:
    """Losses of the first beam. Single precision is good to about 1e-5 and twice as fast."""
    rng = np.random.Generator(np.random.SFC64(seed))
    size = beams.overlap.size
    ideal_phase = np.angle(beams.ideal_phasors[0]).astype(np.float32)
    amplitudes = beams.amplitudes.astype(np.float32)
    is_tapered = bool((amplitudes != 1).any())
    polarisations = [s[0] for s in (beams.steering, beams.cross_steering) if s is not None]
    steering = np.stack(polarisations, 1).astype(np.complex64).view(np.float32)  # re, im, re, im
    losses = np.empty(trials)
    # Listed positions rebuild their matrix for every batch, so their batches are large.
    batch_size = 100_000 if beams.antenna.geometry.shape else 4_000_000
    for part in batches(trials, size, batch_size):
        shape = (part.stop - part.start, size)
        phase = rng.standard_normal(shape, np.float32)
        phase *= sigma_rad
        phase += ideal_phase
        if others.bits:
            phase += (2 * rng.random(shape, np.float32) - 1) * others.half_step_rad
        real, imag = np.cos(phase), np.sin(phase)
        if is_tapered:
            real, imag = amplitudes * real, amplitudes * imag
        if others.amplitude_db:
            nepers = rng.standard_normal(shape, np.float32) * (others.amplitude_db * NEPERS_PER_DB)
            real, imag = real * np.exp(nepers), imag * np.exp(nepers)
        fields = (real @ steering).view(np.complex64) + 1j * (imag @ steering).view(np.complex64)
        toward = power(fields).sum(1)
        radiated = beams.overlap.radiated_parts(real, imag)
        losses[part] = 1 - toward / radiated / beams.ideal_array_gain[0]
    return losses


def yield_sigma_rad(
    beams: Beams, max_loss: float, share: float, others: OtherErrors, trials: int, seed: int
) -> float | None:
    """The sigma at which `share` of arrays lose at most `max_loss`; None if there is none."""
    from scipy.optimize import brentq

    def overshoot(sigma_rad: float) -> float:
        losses = random_losses(beams, sigma_rad, others, trials, seed)
        return float(np.quantile(losses, share)) - max_loss

    if overshoot(0.0) > 0 or overshoot(_INCOHERENT_RAD) < 0:
        return None
    return float(brentq(overshoot, 0.0, _INCOHERENT_RAD, xtol=1e-4))
