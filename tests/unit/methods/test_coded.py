import numpy as np
import pytest
from scipy import stats

from made_up_readings import complex_noise, known_drift, readings_of, responses, staged
from thzcal._base.arrays import power
from thzcal._core.outliers import median_dof, outlier_ratio
from thzcal._core.shifter import Shifter
from thzcal._methods import coded
from thzcal._methods.method import Prior, Trials


def test_repeats_are_fitted_as_numpy_would():
    rng = np.random.default_rng(0)
    stage, clean = staged(coded.METHOD, rng, responses(rng, 6, 4) + 0.2j, repeats=3)
    values = clean + 0.1 * complex_noise(rng, len(clean), 2)
    readings = readings_of(stage, values, drift=known_drift())
    fit = coded.least_squares(readings, stage.plan)
    measured = values[stage.steps >= 0]
    states = np.array([stage.state(step).settings for step in stage.steps if step >= 0], int)
    design = np.eye(4)[states].reshape(len(states), -1)
    solved, _, rank, _ = np.linalg.lstsq(design, measured)
    residual = power(measured - design @ solved).sum(0)
    assert np.allclose(fit.predict(states), design @ solved)
    assert np.allclose(fit.residual_power, residual)
    assert np.allclose(fit.mean_power, power(readings.values().mean(0)).mean(0))
    errors = coded.solve(readings, Prior(Shifter())).responses.errors
    assert errors.dof == 2 * (len(states) - rank)
    each_state = len(states) / 4
    assert np.allclose(errors.noise.ravel(), residual / (len(states) - rank) / each_state)
    assert np.allclose(errors.noise_radial, errors.noise_tangential)


def test_single_precision_keeps_the_fit_and_even_a_tiny_residual(monkeypatch):
    rng = np.random.default_rng(0)
    stage, clean = staged(coded.METHOD, rng, responses(rng, 30, 8))
    readings = readings_of(stage, clean + 1e-4 * complex_noise(rng, *clean.shape))
    assert stage.plan.is_one_transform
    double = coded.least_squares(readings, stage.plan)
    monkeypatch.setattr(coded, "_MOST_IN_DOUBLE_PRECISION", 0)
    single = coded.least_squares(readings, stage.plan)
    assert 0 < np.abs(single.values - double.values).max() < 1e-6
    assert single.residual_power == pytest.approx(double.residual_power, rel=0.01)


@pytest.mark.parametrize(
    ("residual", "spare", "variance", "dof"),
    [
        (12.0, 10, (20 * 1.2 + 60) / 80, 80),  # they agree
        (30.0, 10, 3.0, 20),  # the fit sees more than noise
        (1.0, 10, 0.1, 20),  # the references are the noisier
        (0.2, 2, (4 * 0.1 + 60) / 64, 64),  # that may be luck
        (0.0, 0, 1.0, 60),
    ],
)
def test_the_references_are_pooled_only_where_they_agree(residual, spare, variance, dof):
    found = coded.reading_variance(
        np.array([residual]), spare, np.ones(1), known_drift(0.5, dof=30)
    )
    assert (found[0][0], found[1]) == pytest.approx((variance, dof))


@pytest.mark.parametrize(("past", "found"), [(1.01, True), (0.99, False)])
def test_a_block_is_an_outlier_just_past_the_one_rule(past, found):
    # Too few for a median: the references alone give the variance, 2 / 4.
    limit = outlier_ratio(4, 2, 60) * 0.5 * (1 + np.pi / 8) + 0.01**2 * 1e6 / 16
    means = 3j + np.array([[0], [0], [np.sqrt(past * limit)], [0]])
    misses = coded.block_misses(means, 4, np.array([1e6]), known_drift(1.0, dof=30))
    assert misses == pytest.approx([0, 0, past * limit if found else 0, 0])
    # No references: the median miss is one, and all of it may be jitter.
    limit = outlier_ratio(13, 2, median_dof(13, 2)) / np.log(2) * (1 + np.pi / 26) * 3
    means = np.r_[np.tile([1, -1, 1j, -1j], 3), np.sqrt(past * limit)][:, None]
    assert coded.block_misses(means, 4, np.zeros(1), known_drift()).any() == found


def test_jitter_raises_no_false_alarms():
    rng, drift = np.random.default_rng(0), known_drift(0.0, 1.0, dof=100)
    means = (complex_noise(rng, 1000, 32, 4, 1) * rng.standard_normal((1000, 32, 4, 1))).mean(2)
    assert not any(coded.block_misses(each, 4, np.ones(1), drift).any() for each in means)


@pytest.mark.parametrize("past", [0.99, 1.01, 4])
def test_nonadditivity_is_the_miss_beyond_the_noise(past):
    nothing = {"residual_power": None, "block_means": []}
    values, constant = np.array([[[2j, -2j]]]), np.array([5.0])
    fit = coded.Fit(values=values, constant=constant, mean_power=np.ones(1), **nothing)
    states = np.tile([[0], [1]], (5, 1))
    expected = 0.02 * 1.5
    miss = past * expected * stats.f.ppf(0.999, 18, 60)
    measured = 5 + values[0, 0, states] + np.sqrt(miss)
    measured[3] = 100
    share = coded.nonadditivity(Trials(states, measured), fit, 0.5, known_drift(0.01, dof=30))
    assert share == pytest.approx(np.sqrt(miss - expected) / 2 if past > 1 else 0)


def test_a_prediction_is_allowed_the_noise_of_its_responses():
    rng = np.random.default_rng(0)
    truth = responses(rng, 4, 4)
    stage, clean = staged(coded.METHOD, rng, truth, repeats=2, background=0)
    states = rng.integers(4, size=(9, 4))
    sums = truth[np.arange(4), states].sum(1, keepdims=True)
    readings = readings_of(stage, clean, drift=known_drift(0.05, reference_power=100))
    solution = coded.solve(readings, Prior(Shifter(), trials=Trials(states, sums + 1)))
    expected = 0.1 * (1 + 4 / 8)  # four responses, each from eight readings
    assert solution.nonadditivity == pytest.approx(np.sqrt((1 - expected) / sums.var()))
    assert [finding.code for finding in solution.findings] == ["not-additive"]
