import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from made_up import STATES, complex_normal, responses, some_gains
from thzcal._core.outliers import FALSE_ALARM_RATE
from thzcal._diagnosis.change import Change, new_faults, tied

CURVE, COMMON = STATES[:4] * [1, 0.9, 1.1, 1], 2 * np.exp(0.7j)


def less_mean(values):
    return values - values.mean(-1, keepdims=True)


def mean_power(values):
    return np.mean(np.abs(values) ** 2)


def noisy_pair(all_on, moved=0.0, elements=6000):
    """The truth now, and fresh and old responses that state their own errors."""
    rng = np.random.default_rng(0)
    then = some_gains(rng, elements, spread_db=0) * CURVE
    now = COMMON * then * (1 + moved * complex_normal(rng, elements, 1))
    fresh = now + 0.08 * complex_normal(rng, elements, 4)
    baseline = responses(then + 0.05 * complex_normal(rng, elements, 4), noise=0.05**2)
    return now, responses(less_mean(fresh) if all_on else fresh, noise=0.08**2), baseline


@pytest.mark.parametrize("all_on", [False, True])
def test_the_variance_is_the_real_scatter(all_on):
    _, fresh, baseline = noisy_pair(all_on)
    change = Change.of(fresh, baseline, all_on)
    assert change.common.item() == approx(COMMON, rel=0.005)
    assert change.variance.mean() == approx(mean_power(change.seen - COMMON), rel=0.04)
    assert change.sound.all()
    assert not change.clear.any()


@pytest.mark.parametrize(("all_on", "spare"), [(False, 3), (True, 2)])
def test_noise_that_was_not_stated_is_found_in_the_residuals(all_on, spare):
    _, fresh, baseline = noisy_pair(all_on)
    stated = Change.of(fresh, baseline, all_on).variance.mean()
    found = Change.of(responses(fresh.values[0]), responses(baseline.values[0]), all_on)
    median = stats.gamma.median(spare) / spare
    assert found.variance.mean() == approx(median * stated, rel=0.04)


def test_errors_of_gain_do_not_average_over_the_states():
    values = np.tile(STATES, (5, 1))
    fresh = responses(2 * values, element_gain=0.01)
    baseline = responses(values, element_gain=0.002, hidden_offset=0.008, unmodelled=0.016)
    assert_allclose(Change.of(fresh, baseline, False).variance, 0.01 + 4 * (0.002 + 0.024 / 8))


def test_the_likely_change_is_the_posterior_mean():
    rng = np.random.default_rng(1)
    then, real = np.tile(STATES, (6000, 1)), 1 + 0.03 * complex_normal(rng, 6000, 1)
    real[0] = 1j
    fresh = responses(real * then + 0.1 * complex_normal(rng, 6000, 8), noise=0.01)
    change = Change.of(fresh, responses(then), False)
    posterior = 1 / (1 / 0.03**2 + 8 / 0.01)
    assert change.likely_variance[0, 1:].mean() == approx(posterior, rel=0.06)
    assert mean_power(change.likely[0] - real) == approx(posterior, rel=0.04)
    assert change.likely[0, 0] == approx(change.seen[0, 0])


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_clear_change_is_at_the_stated_quantile(share):
    then = np.tile(STATES, (20, 1))
    now = then.copy()
    now[0] *= 1 + share * np.sqrt(-np.log(FALSE_ALARM_RATE / 20) * 0.01 / 8)
    assert Change.of(responses(now, 0.01), responses(then), False).clear.sum() == (share > 1)


def test_noise_alone_is_not_sound():
    fresh = responses(complex_normal(np.random.default_rng(2), 64, 8), noise=1.0)
    assert not Change.of(fresh, responses(np.tile(STATES, (64, 1))), False).sound.any()


def test_tied_values_state_their_real_error():
    now, fresh, baseline = noisy_pair(all_on=True, moved=0.03)
    change = Change.of(fresh, baseline, True)
    found = tied(fresh, baseline, change)
    error, errors = found.values[0] - now, found.errors
    assert errors.noise.mean() == approx(mean_power(less_mean(error)), rel=0.03)
    assert errors.systematic.mean() == approx(mean_power(error.mean(1)), rel=0.08)


def test_tied_values_inherit_what_the_baseline_lacks():
    then = np.tile(CURVE, (5, 1))
    lacking = {"hidden_offset": 0.01, "unmodelled": 0.02, "residual_radial": 0.04}
    baseline = responses(then, shared_offset=0.1j, **lacking)
    fresh = responses(less_mean(COMMON * then))
    found = tied(fresh, baseline, Change.of(fresh, baseline, True))
    assert_allclose(found.values[0], COMMON * then)
    assert_allclose(found.errors.hidden_offset, 4 * (0.01 + 0.06 / 4))
    assert_allclose(found.errors.shared_offset, 0.1j * COMMON)


def test_new_faults_are_named():
    then = np.tile(STATES, (12, 1))
    now = COMMON * then
    now[1], now[2], now[3], now[4] = 0, 0.4 * now[2], now[3, 5], 0.6 * now[4]
    fresh, baseline = responses(now, 1e-4), responses(then)
    assert new_faults(fresh, baseline, Change.of(fresh, baseline, False), 0, False) == {
        1: "dead since calibration",
        2: "weak (-8.0 dB) since calibration",
        3: "stuck since calibration",
    }
