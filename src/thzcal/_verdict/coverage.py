"""The allowance in U for own patterns that were scanned, or that end short of the horizon.

Power that goes past their last theta is not counted. With m and m0 the shares by which it would
raise the radiated power of the weights and of the ideal array,

    1 - true loss = (1 - loss) (1 + m0) / (1 + m)

Each pattern is taken to go on to the horizon as it is on its last ring, which overstates m and m0.
"""

import math

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.geometry import unit_vectors, wavenumber
from thzcal._antenna.horizon import patterns_horizon_share
from thzcal._antenna.own_patterns import Patterns
from thzcal._base.arrays import Complexes, Reals, batches, power, ratio

_LEAST_GAP_RAD = 1e-3
# The ripple beyond is not that of the last ring, so m and m0 do not cancel as they seem to.
_UNCANCELLED = 0.25
# A scan has one polarisation, and no scale. On 102 wire arrays of 8 to 36 elements solved by NEC-2,
# the two moved 95% of the beams' losses by under 0.83 points.
_SCANNED = 0.01
# Both grow as the square of the elements' share of power along the horizon. These factors, for one
# polarisation and for two, were set on inverted Ls and leaning dipoles.
_BY_HORIZON_SHARE = {1: 1.3, 2: 0.2}


def ends_short(patterns: Patterns | None) -> bool:
    return patterns is not None and bool(patterns.theta_rad[-1] < math.pi / 2 - _LEAST_GAP_RAD)


def what_u_allows(patterns: Patterns) -> str:
    reasons = []
    if patterns.scanned:
        how = "in one polarisation and " if patterns.polarisations == 1 else ""
        reasons.append(f"for their being scanned, {how}to no known scale")
    if ends_short(patterns):
        reasons.append(f"for their end at {math.degrees(patterns.theta_rad[-1]):.3g} deg")
    return ", and ".join(reasons) or "nothing for their errors"


def coverage_allowance(beams: Beams, weights: Complexes) -> Reals:
    """The 95% half-width (B) of each beam's loss, as a fraction, for weights (B, N)."""
    patterns, scanned = beams.antenna.patterns, 0.0
    if patterns is not None and patterns.scanned:
        share = patterns_horizon_share(patterns, beams.frequency_hz)
        scanned = math.hypot(_SCANNED, _BY_HORIZON_SHARE[patterns.polarisations] * share**2)
    return np.asarray(np.hypot(scanned, _for_the_missing_rings(beams, weights)))


def _for_the_missing_rings(beams: Beams, weights: Complexes) -> Reals:
    """(1 - loss) (|m - m0| + (m + m0) / 4) / (1 + m)."""
    antenna, frequency_hz = beams.antenna, beams.frequency_hz
    if not ends_short(antenna.patterns):
        return np.zeros(len(weights))
    assert antenna.patterns
    both = np.stack([weights, beams.reference_weights])
    beyond = power_beyond(antenna.patterns, frequency_hz, antenna.spread(both, frequency_hz))
    ours, ideal = ratio(beyond, beams.overlap.radiated(both))
    doubt = np.abs(ours - ideal) + _UNCANCELLED * (ours + ideal)
    return np.asarray((1 - beams.loss(weights)) * doubt / (1 + ours))


def power_beyond(patterns: Patterns, frequency_hz: float, weights: Complexes) -> Reals:
    """(1 / 4 pi) times the integral of |sum w_n g_n|^2 from the last theta to the horizon.

    It is on the scale of `patterns.gram`, by Gauss's rule in cos(theta) and equal steps in phi.
    """
    last_rad, positions_m = patterns.theta_rad[-1], patterns.positions_m
    turns_rad = wavenumber(frequency_hz) * np.linalg.norm(np.ptp(positions_m, axis=0))
    nodes, shares = np.polynomial.legendre.leggauss(
        math.ceil(turns_rad * (1 - math.sin(last_rad))) + 3
    )
    phi_deg = np.linspace(0, 360, math.ceil(1.1 * turns_rad) + 36, endpoint=False)

    def ring(theta_rad: float) -> Reals:
        return unit_vectors(np.column_stack([0 * phi_deg + math.degrees(theta_rad), phi_deg]))

    last = patterns.fields(frequency_hz, ring(last_rad))
    flat = weights.reshape(-1, len(positions_m))
    total = np.zeros(len(flat))
    for node, share in zip(nodes, shares, strict=True):
        moved = ring(math.acos(math.cos(last_rad) * (node + 1) / 2)) - ring(last_rad)
        fields = last * np.exp(1j * wavenumber(frequency_hz) * moved @ positions_m.T)[..., None]
        for part in batches(len(flat), len(phi_deg)):
            total[part] += share * power(flat[part] @ fields).sum(-1).mean(0)
    return np.asarray(total.reshape(weights.shape[:-1]) * math.cos(last_rad) / 4)
