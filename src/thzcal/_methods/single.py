"""Method single: responses from one element on at a time, less the all-off background.

The plan has K rounds. In round j element n stays in the state k(n, j), on or off, so the
background b_j, which holds all that leaks, is the same throughout the round:

    lit[j, n] = b_j + h[n, k(n, j)] + noise,        dark[j] = b_j + noise

and the estimate of h is mean(lit) - mean(dark).

Shapes: F frequencies, N elements, K states and rounds, R repeats, D dark readings in a round.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, complex_median, power, ratio, unit
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import MEDIAN_OF_POWER, MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.stages import ArrayState
from thzcal._methods.drift import ReadingNoise
from thzcal._methods.method import Forecast, Hardware, Method, Prior, Solution, Traits
from thzcal._methods.plans import shuffled_states
from thzcal._methods.readings import Readings

_LEAST_OUTLIER = 0.1  # of a response, or 6 deg: usual shifters' own states are off by as much

_ELEMENTS_PER_BACKGROUND, _MOST_BACKGROUNDS = 8, 8
_USUAL_AVERAGING = 0.85  # 1 / (1 + 1 / D), with D about six
_ENOUGH_SPARE_DARK = 8  # with fewer, the references help to estimate the additive noise

_FEWEST_FOR_MEDIAN = 3
_VARIANCE_PER_MEDIAN_MISS = 3.0  # twice 1 / ln 2: a median of few values is often one of them
_STATES_SPENT_ON_GAIN = 1.5  # empirical: what fitting an element's gain by a median uses up
_STATES_TO_JUDGE_ELEMENT = 5
_DOUBTFUL_TURN_RAD = np.pi / 3  # far more than a sound element's state error or ageing
_ROUNDS_TO_FIT_LEAKAGE = 4
_LEAKAGE_SIGMAS = 3.0  # by which the background's scatter must pass the noise to count


@dataclass(frozen=True, eq=False)
class SinglePlan:
    """In each round the states stand still, so what leaks is the same in its all-off readings."""

    state_in_round: Indices
    """(N, K)."""
    backgrounds: int
    """D: the dark readings that close each round's plan rows."""

    STORED_FIELDS: ClassVar = {"level_in_round": "state_in_round", "backgrounds": "backgrounds"}

    @property
    def round_size(self) -> int:
        return len(self.state_in_round) + self.backgrounds

    @property
    def rows(self) -> int:
        return int(self.state_in_round.shape[1] * self.round_size)

    def state(self, row: int) -> tuple[Indices, Mask]:
        round_, element = divmod(row, self.round_size)
        return self.state_in_round[:, round_], np.arange(len(self.state_in_round)) == element


def obstacle(hardware: Hardware) -> str | None:
    if not hardware.can_switch_off:
        return "method single needs shifter.can_switch_off = true; else use coded"
    return None


def forecast(hardware: Hardware) -> Forecast:
    return Forecast(
        readings_per_state=hardware.elements, averaging=_USUAL_AVERAGING, unseen_rad=0.0
    )


def make_plan(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> SinglePlan:
    """Dark readings get at most half of the spare room, and references the rest."""
    elements, states = settings.shape
    spare_per_round = (room - elements * states) // states if room else elements
    wanted = min(elements // _ELEMENTS_PER_BACKGROUND, spare_per_round // 2)
    backgrounds = int(np.clip(wanted, 1, _MOST_BACKGROUNDS))
    return SinglePlan(shuffled_states(rng, elements, states), backgrounds)


def order(plan: SinglePlan, rng: np.random.Generator, repeats: int) -> Indices:
    """Shuffled within each round, which stays together so that its background holds."""
    return rng.permuted(np.arange(repeats * plan.rows).reshape(-1, plan.round_size), axis=1).ravel()


def solve(readings: Readings, prior: Prior) -> Solution:
    """Along and across each response, for additive noise s^2 and relative jitter j^2,

    variance = (s^2 / 2) (1 / R + 1 / (R D)) + (j^2 / R + what is left of drift) |lit|^2.
    """
    plan, repeats = readings.stage.plan, readings.stage.repeats
    assert isinstance(plan, SinglePlan)
    elements, states = plan.state_in_round.shape
    measured = readings.values().reshape(repeats, states, plan.round_size, -1)
    lit, dark = measured[:, :, :elements].mean(0), measured[:, :, elements:]
    background = dark.mean((0, 2))
    by_round = lit - background[:, None]
    round_of_state = np.argsort(plan.state_in_round, axis=1)
    values = np.moveaxis(by_round[round_of_state, np.arange(elements)[:, None]], -1, 0).copy()

    additive, jitter, dof = noise_parts(dark, readings.drift.noise)
    averaged = repeats * plan.backgrounds
    floor = (additive / 2 * (1 / repeats + 1 / averaged))[:, None, None]
    relative = jitter / repeats + np.array(readings.drift.error_variance)[:, None]
    radial, tangential = floor + relative[..., None, None] * power(lit).mean(0).T[..., None]

    miss = curve_misses(values, prior.expected, radial + tangential)
    outliers, unconfirmed = _outlying_states(readings, plan, miss)
    if unconfirmed.any():  # an outlier that stays in the run is as uncertain as it is far out
        radial, tangential = (part + miss * unconfirmed / 2 for part in (radial, tangential))
    leakage = np.zeros(len(additive))
    if dof:
        leakage = leakage_variance(background, by_round.sum(1), additive / averaged) / elements
    errors = ErrorTerms(
        noise_radial=radial,
        noise_tangential=tangential,
        element_gain=leakage[:, None, None],
        dof=dof,
    )
    outliers = _outlying_backgrounds(readings, dark, power(values).mean((1, 2))) + outliers
    turned = np.zeros(measured.shape[:-1], bool)
    turned[:, :, elements:] = turned_backgrounds(dark)
    element, state = np.nonzero(turned_responses(values, prior.expected, floor * 2))
    turned[:, round_of_state[element, state], element] = True
    responses = Responses(readings.frequency_hz, values, errors)
    return Solution(responses, outliers, doubtful=np.flatnonzero(turned))


def noise_parts(dark: Complexes, references: ReadingNoise | None) -> tuple[Reals, Reals, float]:
    """Additive variance s^2 (F), relative jitter (2, F) along and across, and degrees of freedom.

    s^2 is the scatter of the dark readings (R, K, D, F) about their rounds' means. Where those
    are few, the references' radial variance, which is about s^2 / 2, is pooled with it by degrees
    of freedom. Jitter is what the references scatter beyond s^2 / 2, over their power.
    """
    repeats, rounds, count, _ = dark.shape
    spare = rounds * (repeats * count - 1)
    additive = ratio(power(dark - dark.mean((0, 2))[:, None]).sum((0, 1, 2)), spare)
    if references is None:
        return additive, np.zeros((2, len(additive))), 2.0 * spare
    if spare < _ENOUGH_SPARE_DARK:
        pooled = spare * additive + references.dof * references.radial
        additive = pooled / (spare + references.dof / 2)
    seen = np.stack([references.radial, references.tangential])
    jitter = ratio((seen - additive / 2).clip(0), references.reference_power)
    # The additive share of the phase noise is known from all readings, the rest from references
    # alone. Like Welch and Satterthwaite's, this rule leans to whichever part is the larger.
    additive_across = additive.sum() / 2
    share = float(ratio(additive_across, max(references.tangential.sum(), additive_across)))
    dof = 1 / (share**2 / (2 * spare + references.dof) + (1 - share**2) / references.dof)
    return additive, jitter, dof


def leakage_variance(background: Complexes, total: Complexes, noise: Reals) -> Reals:
    """The power (F) of all elements' leakage together, from backgrounds (K, F) of variance `noise`.

    An element's own leakage is taken off with the background, and so is missing from its response.
    Leakage in step with the rounds' `total` response (K, F) is only a common gain, and is fitted
    out. The rest is the variance of the background from round to round, less the noise.
    """
    rounds = len(background)
    change, total = (part.T - part.mean(0)[:, None] for part in (background, total))
    spare = max(rounds - 1, 1)
    if rounds >= _ROUNDS_TO_FIT_LEAKAGE:
        change, spare = change - gains(change, total) * total, rounds - 2
    variance = power(change).sum(1) / spare
    significant = variance > noise * (1 + _LEAKAGE_SIGMAS / np.sqrt(spare))
    return np.where(significant, variance - noise, 0.0)


def background_misses(dark: Complexes, response_power: Reals) -> Reals:
    """For dark readings (R, K, D, F): sum |dark - its round's median|^2 of each outlier, else 0."""
    repeats, rounds, count, _ = dark.shape
    if repeats * count < _FEWEST_FOR_MEDIAN:
        return np.zeros(dark.shape[:-1])
    miss = power(dark - complex_median(dark, (0, 2)))
    variance = _VARIANCE_PER_MEDIAN_MISS * np.median(miss, (0, 1, 2))
    spare = rounds * (repeats * count - 1)
    limit = outlier_ratio(miss.size, 2, median_dof(spare, 2)) * variance
    floor = _LEAST_OUTLIER**2 * response_power
    return np.where((miss > limit + floor).any(-1), miss.sum(-1), 0.0)


def curve_misses(values: Complexes, expected: Complexes | None, noise: Reals) -> Reals:
    """|h - g T|^2 (F, N, K) of each outlier among the responses h, else 0.

    T is the `expected` curve or the array's mean one, and g the median of h / T for the element.
    State errors may lie all in phase, so the miss is judged as one real variable.
    """
    _, elements, states = values.shape
    if states < _FEWEST_FOR_MEDIAN or (expected is None and elements < _FEWEST_FOR_MEDIAN):
        return np.zeros(values.shape)
    curve = mean_shape(values)[:, None] if expected is None else np.nan_to_num(expected)
    miss = power(values - complex_median(ratio(values, curve), (2,)) * curve)
    spare = states - _STATES_SPENT_ON_GAIN
    variance = np.median(miss, (1, 2), keepdims=True) / MEDIAN_OF_SQUARE * states / spare
    variance = np.maximum(variance, noise / 2)
    limit = outlier_ratio(miss.size, 1, median_dof(elements * spare)) * variance
    limit = limit + _LEAST_OUTLIER**2 * np.median(power(values), (1, 2), keepdims=True)
    outlying = miss > limit
    if states >= _STATES_TO_JUDGE_ELEMENT:
        # Where most of its values are half as far out, the element is at fault and not a reading.
        outlying &= np.median(miss, 2, keepdims=True) < limit / 4
    return np.where(outlying, miss, 0.0)


def turned_responses(values: Complexes, expected: Complexes | None, noise: Reals) -> Mask:
    """(N, K): where there are too few states for `curve_misses`, the responses whose phase is out
    of step with the other elements', against what is expected or else against the other state."""
    if values.shape[2] >= _FEWEST_FOR_MEDIAN:
        return np.zeros(values.shape[1:], bool)
    relative = values * (values[..., ::-1] if expected is None else np.nan_to_num(expected)).conj()
    turn_rad = np.angle((relative * unit(relative.sum(1, keepdims=True)).conj()).sum(0))
    clear = power(values).mean(0) > outlier_ratio(turn_rad.size, 2) * noise.mean()
    return np.asarray(clear & (np.abs(turn_rad) > _DOUBTFUL_TURN_RAD))


def turned_backgrounds(dark: Complexes) -> Mask:
    """(R, K, D): dark readings that stand out from those of all rounds, by more than their size."""
    usual = complex_median(dark, (0, 1, 2))
    miss = power(dark - usual).sum(-1)
    variance = np.median(miss) / MEDIAN_OF_POWER
    limit = outlier_ratio(miss.size, 2, median_dof(miss.size, 2)) * variance
    return np.asarray(miss > max(limit, power(usual).sum()))


def _outlying_backgrounds(
    readings: Readings, dark: Complexes, response_power: Reals
) -> list[Indices]:
    repeats, rounds, count, _ = dark.shape
    miss = background_misses(dark, response_power)
    numbers = np.arange(readings.latest.size).reshape(repeats, rounds, -1)[:, :, -count:]
    suspects = zip(numbers[miss > 0][:, None], miss[miss > 0], strict=True)
    return [reading for reading, far in suspects if not readings.seen_before(reading, far)]


def _outlying_states(
    readings: Readings, plan: SinglePlan, miss: Reals
) -> tuple[list[Indices], Mask]:
    """The lit and dark readings behind each outlier that has not repeated, and where (N, K)."""
    outliers, unconfirmed = [], np.zeros(miss.shape[1:], bool)
    for element, state in np.argwhere(miss.any(0)):
        start = int(np.argmax(plan.state_in_round[element] == state)) * plan.round_size
        lit = readings.of_plan_row(start + element)
        if not readings.seen_before(lit, float(miss[:, element, state].sum())):
            dark_rows = range(start + len(unconfirmed), start + plan.round_size)
            outliers.append(np.concatenate([lit, *map(readings.of_plan_row, dark_rows)]))
            unconfirmed[element, state] = True
    return outliers, unconfirmed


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
