"""What seeing a beam from its own direction does to its loss, and to U.

The view gives each element's response there over the one that the model expects, rho_n, up to a
common gain. With a_n the element's share of the expected field and m the a-weighted mean of rho,

    departure = 1 - |m|^2 / mean |rho|^2

is the share of the field's power that rho scatters. Two things make it, and no view can tell them
apart. Coupling ripples the elements' patterns. That is the antenna's, and the ideal array has it
too, so it is no loss. A wrong pitch or frequency, or a bent array, is a loss in full. So a
departure counts only past the most that coupling gave on arrays solved full-wave. A tilt of the
phase, which moves the beam, has a lower threshold than the rest.

A view shows neither the ideal array's field nor the power that is radiated. On those arrays, a loss
worked out from the view's own responses missed the truth by twice as much. So the allowance for
coupling stays in U, and where the ripple is seen to be strong, it grows.
"""

import math
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, ratio

# All empirical; benchmarks/fullwave/views.py prints what they rest on.
_MOST_RIPPLE = 0.09
_MOST_TILT, _MOST_TILT_OF_ONE = 0.08, 1.5  # a tilt averages down with the number of elements
_USUAL_TILT_OF_ONE = 0.2  # 95% of them, along any one direction
_ALLOWANCE_PER_RIPPLE = 0.3
_NOISE_SIGMAS = 2.0


@dataclass(frozen=True, kw_only=True)
class SeenField:
    """Each is a share of the directivity that the beam was expected to have."""

    efficiency: float = 0.0
    """|sum v|^2 / (sum |v|)^2 of the elements' fields v there, which rests on no antenna model."""
    departure: float = 0.0
    lost: float = 0.0
    noise_variance: float = 0.0
    bound: float = 0.0
    allowance: float = 0.0
    beyond_coupling: bool = False
    slope: tuple[float, float] = (0.0, 0.0)
    """The tilt of rho's phase along x and y, in radians for each unit of the places."""


def seen_field(
    fields: Complexes, rho: Complexes, variance: Reals, places: Reals, coupling_unknown: bool
) -> SeenField:
    """`fields` (N) are the elements' expected parts of the beam's field, and `places` is (N, 2).

    rho is zero where it was not measured. Unless `coupling_unknown`, the model claims to hold the
    ripple, so any departure may be the model's error or the unit's, and half of it counts.
    """
    share = np.abs(fields) * (rho != 0)
    share = ratio(share, share.sum())
    mean, level = share @ rho, share @ power(rho)
    if not level:
        return SeenField()
    variance, count = variance / level, 1 / (share @ share)
    noise = float(share * (1 - share) @ variance)
    departure = max(float(1 - power(mean) / level - noise) / max(1 - noise, 0.5), 0.0)
    slope, tilt = phase_tilt(rho * np.conj(mean), share, places)
    tilt = min(tilt, departure)
    of_departure = float(share**2 @ (variance**2 + 2 * departure * variance))
    doubt = _NOISE_SIGMAS * math.sqrt(of_departure)
    most_tilt = min(_MOST_TILT, _MOST_TILT_OF_ONE / count)
    parts = [counted(tilt, most_tilt + doubt), counted(departure - tilt, _MOST_RIPPLE + doubt)]
    lost, bound = np.sum(parts, 0).tolist()
    beyond_coupling, excused = bool(lost), max(departure - lost - bound, 0.0)
    # Coupling's own tilt t adds to the beam's T, or takes from it: 2 sqrt(T t) either way.
    crossed = 2 * math.sqrt(parts[0][0] * _USUAL_TILT_OF_ONE / count) if coupling_unknown else 0.0
    if not coupling_unknown:
        lost, bound, excused = lost + excused / 2, bound + excused / 2, 0.0
    there = fields * rho
    return SeenField(
        efficiency=float(ratio(power(there.sum()), np.abs(there).sum() ** 2)),
        departure=departure,
        lost=float(lost),
        noise_variance=of_departure if lost else 0.0,
        bound=float(bound),
        allowance=math.hypot(_ALLOWANCE_PER_RIPPLE * excused, crossed),
        beyond_coupling=beyond_coupling,
        slope=slope,
    )


def counted(departure: float, most: float) -> tuple[float, float]:
    """The loss, and the half width of its range, where coupling may have made up to `most`.

    Well past `most` the loss lies between departure - most and departure. It gets there without a
    jump.
    """
    excess = max(departure - most, 0.0)
    bound = min(excess, most / 2)
    return excess + bound, bound


def phase_tilt(rho: Complexes, share: Reals, places: Reals) -> tuple[tuple[float, float], float]:
    """The slopes of the plane that best fits the phases, and that plane's variance."""
    lever = (places - share @ places) * np.sqrt(share)[:, None]
    slope = np.linalg.lstsq(lever, np.angle(rho) * np.sqrt(share), rcond=1e-6)[0]
    return (float(slope[0]), float(slope[1])), float(power(lever @ slope).sum())
