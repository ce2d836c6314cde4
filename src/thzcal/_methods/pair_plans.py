"""Which pairs of settings a calibration measures. The models in `_tables` give all the others."""

import numpy as np

from thzcal._base.arrays import Reals, phasor
from thzcal._core.controls import Controls
from thzcal._core.pair import Pair

_MOST_GAINS = 32  # finer steps are interpolated
# An analog shifter may span half a turn or three, so no two of its voltages are surely opposite.
_ANALOG_PHASE_TRAVEL = np.array([-0.8, -0.25, 0.55])
_CHECK_GAIN_SHARES = np.array([0.25, 0.5, 0.75])
# Radius, count and first angle in turns. The rings are turned so that I and Q each take many
# levels, and the outermost is the four corners.
_IQ_RINGS = (
    (np.sqrt(2), 4, 1 / 8),
    (1.0, 12, 0.0),
    (0.72, 10, 0.04),
    (0.38, 5, 0.11),
    (0.0, 1, 0.0),
)


def pairs_to_measure(controls: Controls, full_gain: float | None = None) -> Reals:
    """Their labels, rising. Until `full_gain` is known, it is taken to be the highest setting."""
    pair = controls.pair
    assert pair
    if pair.kind == "iq":
        return _rings(pair)
    return _cuts(controls, pair, pair.second.limits[1] if full_gain is None else full_gain)


def gains_to_measure(pair: Pair) -> Reals:
    levels = pair.second.levels
    if not pair.second.bits or len(levels) <= _MOST_GAINS:
        return levels
    return pair.second.rounded(np.linspace(levels[0], levels[-1], _MOST_GAINS))


def _cuts(controls: Controls, pair: Pair, full_gain: float) -> Reals:
    """Every phase at full gain, and every gain at two opposite phases.

    A few pairs a quarter turn from those show how well the two cuts foretell the rest.
    """
    phases, gains = pair.first.levels, gains_to_measure(pair)
    labels = [pair.grid(phases, np.array([full_gain]))]
    if controls.continuous:
        travel = pair.first.travel(phases)
        apart = phases[np.abs(travel - _ANALOG_PHASE_TRAVEL[:, None]).argmin(1)]
    else:
        nominal = controls.nominal(phases, 1)
        apart = phases[[0, int(nominal.real.argmin())]]
        across = phases[[np.abs(nominal.imag).argmax()]]
        labels.append(pair.grid(across, gains[(_CHECK_GAIN_SHARES * len(gains)).astype(int)]))
    return np.unique(np.concatenate([*labels, pair.grid(apart, gains)]))


def _rings(pair: Pair) -> Reals:
    """32 pairs on rings about mid-scale, each the nearest one that is not yet taken."""
    wanted = np.concatenate(
        [r * phasor(2 * np.pi * (start + np.arange(n) / n)) for r, n, start in _IQ_RINGS]
    )
    levels = pair.first.levels
    if len(levels) ** 2 <= len(wanted):
        return pair.grid(levels, levels)
    travel, reach = pair.first.travel(levels), int(np.sqrt(len(wanted))) + 1
    taken: list[float] = []
    for point in wanted:
        i, q = (levels[np.abs(travel - x).argsort()[:reach]] for x in (point.real, point.imag))
        free = np.setdiff1d(pair.grid(i, q), taken)
        taken.append(free[np.abs(pair.vectors(free) - point).argmin()])
    return np.sort(taken)
