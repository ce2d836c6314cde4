import numpy as np
import pytest

from made_up_readings import complex_noise, known_drift, lagging, readings_of, responses, staged
from thzcal._base.arrays import power
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._core.shifter import Shifter
from thzcal._methods import single
from thzcal._methods.method import Prior

JUST = pytest.mark.parametrize(("past", "found"), [(1.01, True), (0.99, False)])


def test_additive_noise_is_the_pooled_sample_variance_and_jitter_is_the_rest():
    dark = complex_noise(np.random.default_rng(0), 2, 5, 3, 1)
    variance = dark.var((0, 2), ddof=1).mean()
    additive, jitter, dof = single.noise_parts(dark, None)
    assert (additive[0], jitter.max(), dof) == pytest.approx((variance, 0, 50))
    references = known_drift(variance / 2 + 0.4, 2 * variance, reference_power=4, dof=10).noise
    additive, jitter, dof = single.noise_parts(dark, references)
    assert jitter[:, 0] == pytest.approx([0.1, 1.5 * variance / 4])
    assert dof == pytest.approx(1 / (1 / 16 / 60 + 15 / 16 / 10))
    assert single.noise_parts(dark, known_drift(variance / 4, dof=10).noise)[2] == pytest.approx(60)


def test_few_dark_readings_are_pooled_with_the_references():
    dark = complex_noise(np.random.default_rng(0), 1, 3, 2, 1)
    additive = single.noise_parts(dark, known_drift(1.5, dof=10).noise)[0]
    assert additive[0] == pytest.approx(
        np.average([dark.var(2, ddof=1).mean(), 3], weights=[6, 10])
    )


def test_jitter_and_drift_grow_with_the_lit_readings_power():
    rng = np.random.default_rng(0)
    truth = responses(rng, 16, 8)
    stage, clean = staged(single.METHOD, rng, truth, repeats=2, background=0.5)
    drift = known_drift(4e-4, 8e-4, reference_power=2, left=(1e-5, 3e-5))
    errors = single.solve(readings_of(stage, clean, drift=drift), Prior(Shifter())).responses.errors
    lit = power(truth + 0.5).mean(1, keepdims=True)
    assert errors.noise_radial[0] == pytest.approx(11e-5 * lit)
    assert errors.noise_tangential[0] == pytest.approx(23e-5 * lit)


def test_an_outlier_that_stays_is_as_uncertain_as_it_is_far_out():
    rng = np.random.default_rng(0)
    truth = responses(rng, 16, 8)
    truth[3, 5] += 0.6j
    stage, clean = staged(single.METHOD, rng, truth)
    prior = Prior(Shifter(), expected=lagging(8))
    errors = single.solve(readings_of(stage, clean), prior).responses.errors
    assert errors.noise[0, 3, 5] == pytest.approx(0.36) == errors.noise.sum()


@pytest.mark.parametrize("rounds", [3, 6])
def test_leakage_is_what_a_regression_leaves_beyond_the_noise(rounds):
    background, total = complex_noise(np.random.default_rng(0), 2, rounds, 1)
    design = np.c_[np.ones(rounds), total] if rounds > 3 else np.ones((rounds, 1))
    spare = rounds - design.shape[1]
    variance = np.linalg.lstsq(design, background)[1] / spare
    edge = variance / (1 + 3 / np.sqrt(spare))
    found = single.leakage_variance(background, total, 0.99 * edge)
    assert found == pytest.approx(variance - 0.99 * edge)
    assert not single.leakage_variance(background, total, 1.01 * edge).any()


def test_leakage_is_shared_among_the_elements():
    rng = np.random.default_rng(0)
    stage, clean = staged(single.METHOD, rng, responses(rng, 16, 8))
    leak = 0.01 * complex_noise(rng, 8, 300)[stage.steps // stage.plan.round_size]
    readings = readings_of(stage, clean + leak, drift=known_drift())
    errors = single.solve(readings, Prior(Shifter())).responses.errors
    assert errors.element_gain.mean() == pytest.approx(1e-4 / 16, rel=0.07)


@JUST
def test_a_background_is_an_outlier_just_past_the_one_rule(past, found):
    dark = np.tile(np.array([-1, 0, 1.0 + 0j])[:, None], (1, 10, 1, 1))
    miss = past * (3 * outlier_ratio(30, 2, median_dof(20, 2)) + 0.01 * 500)
    dark[0, 4, 2] = np.sqrt(miss)
    misses = single.background_misses(dark + 2j, np.array([500.0]))
    assert misses.sum() == misses[0, 4, 2] == pytest.approx(miss if found else 0)


@JUST
@pytest.mark.parametrize("noise", [0.0, 0.004])
def test_a_response_is_an_outlier_just_past_the_one_rule(past, found, noise):
    errors = np.tile([0.01, 0.01, 0, -0.01, -0.01], (20, 1))
    variance = max(1e-4 / MEDIAN_OF_SQUARE * 5 / 3.5, noise / 2)
    miss = past * (outlier_ratio(100, 1, median_dof(70)) * variance + 0.01)
    errors[7, 1] = np.sqrt(miss)
    values = (1j * (1 + errors) * lagging(5))[None]
    misses = single.curve_misses(values, lagging(5), np.array(noise))
    assert misses.sum() == misses[0, 7, 1] == pytest.approx(miss if found else 0)


def test_a_stuck_element_is_no_outlier():
    values = responses(np.random.default_rng(0), 8, 8)[None]
    values[0, 2] = 1
    assert not single.curve_misses(values, lagging(8), np.zeros(1)).any()
