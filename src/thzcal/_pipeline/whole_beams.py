"""The stage that reads each whole beam, and what it says of the responses that were verified."""

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power
from thzcal._core.outliers import MEDIAN_OF_POWER, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.stages import Stage
from thzcal._diagnosis.additivity import Additivity, additivity
from thzcal._methods.drift import Drift
from thzcal._methods.method import Traits
from thzcal._methods.plans import ListedPlan
from thzcal._methods.readings import Readings

READ_TWICE = 2  # so that one wild reading cannot pass for crosstalk
_MIXED_STATES = 10  # they settle the gain and the background, and give the test its strength


def beam_states(stage: Stage, settings: Reals) -> Indices:
    """(B, N): the states of a verification stage that give beams' settings (B, N)."""
    return np.array([np.abs(stage.settings - beam[:, None]).argmin(1) for beam in settings])


def whole_beam_plan(
    stage: Stage, traits: Traits, rng: np.random.Generator, mixtures: int = _MIXED_STATES
) -> ListedPlan:
    """The beams of a verification stage, then random mixtures of their settings."""
    assert stage.codebook
    elements, count = stage.settings.shape
    mixed = rng.integers(count, size=(mixtures, elements))
    states = np.vstack([beam_states(stage, stage.codebook.settings), mixed])
    enabled = np.ones(states.shape, bool)
    if count == 1 and not traits.all_on:  # with one setting each, only switching can mix them
        # From none on to most on, so that the line through them can be carried on to the beam.
        enabled[-mixtures:] = rng.random(mixed.shape) < np.arange(mixtures)[:, None] / mixtures
    return ListedPlan(states, enabled)


def compare(
    whole: Readings, verified: Stage, responses: Responses, traits: Traits, row: int, leak: Reals
) -> Additivity:
    """At the frequency `row`. `responses` are as the probe saw them.

    `leak` (N) is the variance that the tables' longer run knows each response to lack.
    """
    plan = whole.stage.plan
    assert isinstance(plan, ListedPlan)
    used = responses.at(row).take(plan.states.T).as_beams()
    weights = np.where(plan.enabled, used.values[0], 0)
    predicted = weights.sum(1)
    of_responses = (used.full(used.errors.variance)[0] + leak).sum(1)
    both = whole.values(slice(row, row + 1))[..., 0]
    of_reading, dof = _reading_variance(whole.drift, row, both)
    if traits.hides_offset:
        # That solver takes what does not add for noise, so its own variances would hide it.
        unknowns = verified.settings.size - len(verified.settings)
        typical = np.median(of_reading)
        of_responses = np.full(len(predicted), typical * unknowns / verified.planned_readings)
    else:
        dof = min(dof, responses.errors.dof or dof)
    measured = _without_wild(both, predicted, of_reading)
    assert verified.codebook
    return additivity(
        measured, weights, of_reading + of_responses, dof, len(verified.codebook.settings)
    )


def _reading_variance(drift: Drift, row: int, both: Complexes) -> tuple[Reals, float]:
    """(R), and its degrees of freedom. Above the reference's power, all noise is taken to scale."""
    level = power(both).min(0)
    if drift.noise is None:
        usual = np.median(power(both[0] - both[-1])) / 2 / MEDIAN_OF_POWER
        return np.asarray(usual * np.maximum(level / np.median(level), 1)), len(level)
    noise = drift.noise
    scale = np.maximum(level / noise.reference_power[row], 1)
    variance = (noise.radial + noise.tangential)[row] * scale + sum(drift.error_variance) * level
    return np.asarray(variance), 2 * noise.dof


def _without_wild(both: Complexes, predicted: Complexes, variance: Reals) -> Complexes:
    """The mean of two readings (2, R); where they disagree, the one that fits the others."""
    apart = power(both[0] - both[-1]) > outlier_ratio(len(predicted), 2) * 2 * variance
    mean = both.mean(0)
    if not apart.any() or (~apart).sum() < 3:
        return np.asarray(mean)
    gain, background = np.polyfit(predicted[~apart], mean[~apart], 1)
    nearer = np.abs(both - gain * predicted - background).argmin(0)
    return np.asarray(np.where(apart, both[nearer, np.arange(len(mean))], mean))
