"""Responses from one element on at a time, less the all-off background."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, complex_median, power, ratio
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import MEDIAN_OF_SQUARE
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution, Traits
from thzcal._methods.plans import shuffled_states
from thzcal._methods.readings import Readings

_OUTLIER = 6.0
_LEAST_WILD = 0.1


@dataclass(frozen=True, eq=False)
class SinglePlan:
    """In each round the states stand still, so what leaks is the same in its all-off readings."""

    state_in_round: Indices
    backgrounds: int

    STORED_FIELDS: ClassVar = {"level_in_round": "state_in_round", "backgrounds": "backgrounds"}

    @property
    def round_size(self) -> int:
        return len(self.state_in_round) + self.backgrounds

    @property
    def rows(self) -> int:
        return int(self.state_in_round.shape[1] * self.round_size)

    def state(self, cell: int) -> tuple[Indices, Mask]:
        round_, element = divmod(cell, self.round_size)
        return self.state_in_round[:, round_], np.arange(len(self.state_in_round)) == element


def obstacle(hardware: Hardware) -> str | None:
    if not hardware.can_switch_off:
        return "method single needs shifter.can_switch_off = true; else use coded"
    return None


def forecast(hardware: Hardware) -> Forecast:
    """The background is the mean of about six readings, and adds a sixth to the noise."""
    return Forecast(readings_per_state=hardware.elements, averaging=0.85, unseen_rad=0.0)


def make_plan(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> SinglePlan:
    elements, states = settings.shape
    spare_per_round = (room - elements * states) // states if room else elements
    backgrounds = int(np.clip(min(elements // 8, spare_per_round // 2), 1, 8))
    return SinglePlan(shuffled_states(rng, elements, states), backgrounds)


def order(plan: SinglePlan, rng: np.random.Generator, repeats: int) -> Indices:
    """Shuffled within each round, which stays together so that its background holds."""
    return rng.permuted(np.arange(repeats * plan.rows).reshape(-1, plan.round_size), axis=1).ravel()


def solve(readings: Readings, prior: Prior) -> Solution:
    plan, repeats = readings.stage.plan, readings.stage.repeats
    assert isinstance(plan, SinglePlan)
    elements, states = plan.state_in_round.shape
    measured = readings.values().reshape(repeats, states, plan.round_size, -1)
    lit, dark = measured[:, :, :elements].mean(0), measured[:, :, elements:]
    background = dark.mean((0, 2))
    round_of_state = np.argsort(plan.state_in_round, axis=1)
    by_round = lit - background[:, None]
    values = np.moveaxis(by_round[round_of_state, np.arange(elements)[:, None]], -1, 0).copy()

    averaged = repeats * plan.backgrounds
    spare = states * (averaged - 1)
    additive = ratio(power(dark - background[:, None]).sum((0, 1, 2)), spare)
    jitter, dof = np.zeros((2, len(additive))), 2.0 * spare
    if noise := readings.drift.noise:
        if spare < 8:
            additive = (spare * additive + noise.dof * noise.radial) / (spare + noise.dof / 2)
        seen = np.stack([noise.radial, noise.tangential])
        jitter = ratio((seen - additive / 2).clip(0), noise.reference_power)
        share = float(ratio(additive.sum() / 2, max(noise.tangential.sum(), additive.sum() / 2)))
        dof = 1 / (share**2 / (dof + noise.dof) + (1 - share**2) / noise.dof)
    floor = (additive / 2 * (1 / repeats + 1 / averaged))[:, None, None]
    relative = jitter / repeats + np.array(readings.drift.error_variance)[:, None]
    radial, tangential = floor + relative[..., None, None] * power(lit).mean(0).T[..., None]

    wild = _wild_backgrounds(readings, dark, power(values).mean((1, 2)))
    miss = _outliers(values, prior.expected, radial + tangential)
    odd = np.asarray(miss.any(0))
    for element, level in np.argwhere(odd):
        start = round_of_state[element, level] * plan.round_size
        members = readings.of_plan_row(start + element)
        if readings.seen_before(members, float(miss[:, element, level].sum())):
            odd[element, level] = False
        else:
            dark_cells = range(start + elements, start + plan.round_size)
            wild.append(np.concatenate([members, *map(readings.of_plan_row, dark_cells)]))
    if odd.any():
        radial, tangential = (part + miss * odd / 2 for part in (radial, tangential))
    leak = _leak_variance(background, by_round.sum(1), additive / averaged) / elements
    shared = leak[:, None, None] * bool(dof)
    errors = ErrorTerms(
        noise_radial=radial, noise_tangential=tangential, element_gain=shared, dof=dof
    )
    return Solution(Responses(readings.frequency_hz, values, errors), wild)


def _leak_variance(background: Complexes, total: Complexes, noise: Reals) -> Reals:
    """An element's own leakage is taken off with the background, and so is missing from it.

    Leakage in step with the responses is only a common gain. The rest shows, summed over the
    elements, in how the background (rounds, F) changes with the states.
    """
    rounds = len(background)
    background, total = (part.T - part.mean(0)[:, None] for part in (background, total))
    fitted = rounds >= 4
    spare = max(rounds - 1 - fitted, 1)
    left = power(background - fitted * gains(background, total) * total).sum(1) / spare
    return np.where(left > noise * (1 + 3 / np.sqrt(spare)), left - noise, 0.0)


def _wild_backgrounds(readings: Readings, dark: Complexes, strength: Reals) -> list[Indices]:
    """All-off readings (repeats, rounds, count, F) that stand out within their round."""
    repeats, rounds, count, _ = dark.shape
    if repeats * count < 3:
        return []
    miss = power(dark - complex_median(dark, (0, 2)))
    usual = 3 * np.median(miss, (0, 1, 2))
    limit = _OUTLIER**2 * usual + _LEAST_WILD**2 * strength
    numbers = np.arange(readings.latest.size).reshape(repeats, rounds, -1)[:, :, -count:]
    odd = (miss > limit).any(-1)
    suspects = zip(numbers[odd][:, None], miss[odd].sum(-1), strict=True)
    return [take for take, oddness in suspects if not readings.seen_before(take, oddness)]


def _outliers(values: Complexes, expected: Complexes | None, noise: Reals) -> Reals:
    """The power (F, N, K) by which values miss their element's curve, where that is far."""
    _, elements, states = values.shape
    if states < 3 or (expected is None and elements < 3):
        return np.zeros(values.shape)
    shape = mean_shape(values)[:, None] if expected is None else np.nan_to_num(expected)
    miss = power(values - complex_median(ratio(values, shape), (2,)) * shape)
    usual = np.median(miss, (1, 2), keepdims=True) / MEDIAN_OF_SQUARE * states / (states - 1.5)
    least = _LEAST_WILD**2 * np.median(power(values), (1, 2), keepdims=True)
    limit = (_OUTLIER**2 + 2 * np.log(len(values))) * np.maximum(usual, noise / 2) + least
    # Where most of an element's values are off, the element is at fault and not a reading.
    sound = (np.median(miss, 2, keepdims=True) < limit / 4) | (states < 5)
    return np.where((miss > limit) & sound, miss, 0.0)


METHOD = Method(
    name="single",
    traits=Traits(),
    obstacle=obstacle,
    forecast=forecast,
    plan_type=SinglePlan,
    plan=make_plan,
    order=order,
    solve=solve,
)
