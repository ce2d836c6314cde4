"""Method quick: which few states to measure, and the sweep that shows the curve that all share.

The few states are read as single or coded reads them. The curve s then comes from two groups of
elements, each of which steps through all its settings together while the others stay:

    y_k = b + G s_k + sum_n e_nk,        G = sum_n g_n

A group's members have about the same phase, so G grows as their number and the sum of their own
state errors e only as its root. The two groups check each other.
"""

import math
from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, phasor, power, ratio, unit
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._core.result import MethodUsed
from thzcal._core.shifter import Shifter
from thzcal._methods.curve_sweep import widest_triangle
from thzcal._methods.method import Hardware, Method
from thzcal._methods.planning import FEWEST_SPREAD_STATES, verification_repeats
from thzcal._methods.plans import ListedPlan
from thzcal._methods.readings import Readings

NAME = "quick"
GROUPS = 2
FEWEST_STATES, FEWEST_ELEMENTS = 8, 4  # with fewer, a full table costs hardly more
USUAL_MODELLING_ERROR_RAD = math.radians(6)  # for the forecast: state errors of 5 deg, times 1.2

# Of the range. They are uneven, so that no whole number of turns makes them all alike.
_ANALOG_SHARES = np.array([0.06, 0.36, 0.62, 0.93])
_FIRST_CODES = 3
_GROUP_HALF_WIDTH_RAD = math.radians(60)
_TRIAL_PHASES = phasor(np.arange(24) * np.pi / 12)
_DARK_ROWS = 4  # at states round the circle, over which the group's own leakage cancels
_LEAST_OUTLIER = 0.03  # of the group's signal, or 2 deg


def saves_readings(elements: int, states: int, shifter: Shifter) -> bool:
    if (bits := shifter.controls.useful_bits) is not None:  # a multiplier may make codes alike
        states = 1 << bits
    return states >= FEWEST_STATES and elements >= FEWEST_ELEMENTS


def described(read_by: str, reason: str) -> MethodUsed:
    return {"name": NAME, "reason": f"its states are read by {read_by}, since {reason}"}


def obstacle(hardware: Hardware) -> str | None:
    if hardware.power_only:
        return 'the analyzer gives power only, and method quick needs phase; use "auto"'
    return None


def first_states(shifter: Shifter, settings: Reals, frequency_hz: float) -> Indices:
    """Three codes a third of a turn apart; or four voltages, whose elements differ in pace too.

    The fitted gain holds the mean of these states' own errors, which adds 1 / 3 to the loss that
    a modelled state's own error makes. Plain codes are 0, 0101... and 1010..., so each bit moves.
    """
    if shifter.controls.continuous:
        return np.asarray(np.rint(_ANALOG_SHARES * (len(settings) - 1)), int)
    if shifter.curve:
        return np.array(widest_triangle(shifter.known_curve(np.array([frequency_hz]), settings)[0]))
    thirds = phasor(2 * np.pi * np.arange(_FIRST_CODES) / _FIRST_CODES)[:, None]
    distance = power(shifter.controls.nominal(settings, 1) - thirds).round(9)
    return np.sort(distance.argmin(1))


def planned_readings(method: Method, hardware: Hardware, beams: int) -> int:
    """Of the first states, the sweep and one verification, without references."""
    first = len(_ANALOG_SHARES) if hardware.shifter.controls.continuous else _FIRST_CODES
    verified = min(max(beams, FEWEST_SPREAD_STATES), hardware.states)
    passes = verification_repeats(hardware.elements, method.traits.alone, 1)
    return GROUPS * hardware.states + sum(
        repeats * count * method.forecast(replace(hardware, states=count)).readings_per_state
        for count, repeats in ((first, 1), (verified, passes))
    )


def coherent_groups(values: Complexes, healthy: Mask) -> Mask:
    """(2, N), from the first states' responses (N, M) as the probe saw them."""
    free = healthy.copy() if healthy.sum() >= GROUPS else np.ones(len(values), bool)
    phase = unit(gains(values, mean_shape(values[free]))[:, 0])
    most, groups = int(free.sum()) // GROUPS, np.zeros((GROUPS, len(values)), bool)
    for group in groups:
        along = np.where(free, (phase * _TRIAL_PHASES[:, None]).real, -np.inf)
        near = along > math.cos(_GROUP_HALF_WIDTH_RAD)
        best = np.where(near, along, 0).sum(1).argmax()
        group[np.argsort(-along[best], kind="stable")[: np.clip(near[best].sum(), 1, most)]] = True
        free &= ~group
    return groups


def sweep_plan(groups: Mask, states: int, all_on: bool) -> ListedPlan:
    """For each group its K states, and then, if elements switch off, rows with all of them off."""
    dark = np.arange(0 if all_on else _DARK_ROWS) * states // _DARK_ROWS
    stepped = np.r_[np.arange(states), dark].astype(np.int16)
    lit = (np.arange(len(stepped)) < states)[:, None]
    each = [(stepped[:, None] * group, all_on | (lit & group)) for group in groups]
    return ListedPlan(*(np.concatenate(parts) for parts in zip(*each, strict=True)))


def sweeps_of(readings: Readings) -> tuple[Complexes, Complexes]:
    """G s_k and its errors (F, 2, K), less the mean if all elements were on; and the dark rows."""
    states, values = readings.stage.settings.shape[1], readings.values().mean(0).T
    rows = values.reshape(len(values), GROUPS, -1)
    lit, dark = rows[..., :states], rows[..., states:]
    return lit - (dark if dark.size else lit).mean(-1, keepdims=True), dark


def disagreement(sweeps: Complexes) -> Reals:
    """(F, K): the power by which the groups' sweeps (F, 2, K) miss one common curve."""
    shape = mean_shape(sweeps)[:, None]
    return np.asarray(power(sweeps - gains(sweeps, shape) * shape).sum(1))


def doubtful_readings(readings: Readings) -> Indices:
    """Those of the states, or of the dark rows, that stand out, unless they were taken again."""
    plan, states = readings.stage.plan, readings.stage.settings.shape[1]
    sweeps, dark = sweeps_of(readings)
    miss = np.zeros((len(sweeps), plan.rows // GROUPS))
    miss[:, :states] = disagreement(sweeps)
    if dark.size:
        miss[:, states:] = power(dark - dark.mean(-1, keepdims=True)).sum(1).max(-1, keepdims=True)
    variance = np.median(miss[:, :states], 1, keepdims=True) / MEDIAN_OF_SQUARE
    limit = outlier_ratio(miss.size, 1, median_dof(states)) * variance
    floor = _LEAST_OUTLIER**2 * np.median(power(sweeps), (1, 2))[:, None]
    doubtful = np.tile((ratio(miss, limit + floor) > 1).any(0), GROUPS)
    return np.flatnonzero(doubtful & (readings.earlier < 0))
