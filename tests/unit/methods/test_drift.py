from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from made_up_readings import complex_noise, known_drift
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._methods import drift
from thzcal._methods.random_walk import WALK_TO_NOISE, fit_walk, smooth

U = np.linspace(-0.5, 0.5, 5)
SHAPE = np.array([1, 2j, -1.5, 0.5, 0.4 + 0.3j])


def dense_walk(series, positions, joined, walk):
    """The same model with full matrices: (-2 log likelihood, slope, noise, smoothed)."""
    difference = np.diff(np.eye(len(series)), axis=0)[joined]
    changes, spacing = difference @ series, difference @ positions
    shape = difference @ difference.T + walk * np.diag(spacing / spacing.mean())
    contrasts = null_space(spacing[None]).T
    free, free_shape = contrasts @ changes, contrasts @ shape @ contrasts.T
    noise = free @ np.linalg.solve(free_shape, free) / len(free)
    deviance = -2 * multivariate_normal(cov=noise * free_shape).logpdf(free)
    inverse = np.linalg.inv(shape)
    slope = spacing @ inverse @ changes / (spacing @ inverse @ spacing)
    slope *= max(0, 1 - noise / (spacing @ inverse @ spacing) / slope**2)
    return deviance, slope, noise, series - difference.T @ inverse @ (changes - slope * spacing)


def test_the_smoother_is_the_dense_likelihoods():
    rng = np.random.default_rng(0)
    positions, joined = np.cumsum(rng.integers(1, 9, 40)), np.arange(39) != 17
    series = 0.1 * positions + np.cumsum(rng.normal(0, 0.7, 40)) + rng.standard_normal(40)
    dense = [dense_walk(series, positions, joined, walk) for walk in WALK_TO_NOISE]
    at = np.flatnonzero(joined)
    given = np.diff(series)[at], np.diff(positions)[at], np.diff(at) == 1
    fits = [fit_walk(*given, walk) for walk in WALK_TO_NOISE]
    assert np.ptp([fit.deviance - d[0] for fit, d in zip(fits, dense, strict=True)]) < 1e-6
    assert [fit.noise_variance for fit in fits] == pytest.approx([d[2] for d in dense])
    _, slope, _, values = min(dense, key=lambda d: d[0])
    found = smooth(series, positions, joined)
    assert found.slope == pytest.approx(slope) != 0
    assert found.values == pytest.approx(values)


@pytest.mark.parametrize("step", [0.3, 1.0])
def test_the_smoothers_error_is_as_stated(step):
    rng = np.random.default_rng(0)
    truth = np.cumsum(rng.normal(0, step, 6000))
    found = smooth(truth + rng.standard_normal(6000), np.arange(6000), np.ones(5999, bool))
    assert found.error_variance == pytest.approx(np.mean((found.values - truth) ** 2), rel=0.12)


def test_steady_pieces_are_known_as_well_as_their_means():
    series = np.tile([1.0, -1.0], 20)
    found = smooth(series, np.arange(40), np.arange(39) != 19)
    assert found.error_variance == pytest.approx(40 / 37 * 2 / 40, rel=0.02)


def test_gains_and_slopes_are_recovered():
    true = np.array([[0, 0], [0.2 + 2j, 0.02 - 0.03j], [-0.1 - 1j, -0.01 + 0.04j]])
    found = drift.log_gains(SHAPE * np.exp(true[:, :1] + true[:, 1:] * U), U)
    change = found - found[0]
    assert np.allclose(np.exp(change[:, 0]), np.exp(true[:, 0]), atol=2e-4)
    assert np.allclose(change[:, 1], true[:, 1], atol=3e-4)


def test_drift_is_removed_across_turns_a_reconnection_and_an_outlier():
    row = np.arange(400)
    segment, rows = (row >= 203).astype(int), row[:395:10]
    gain = np.exp((2e-4 + 0.03j) * row + 2j * segment)[:, None]
    values = SHAPE * gain * np.exp(np.outer(row, U) * (5e-5 + 1e-4j))
    references = values[rows]
    references[7] *= 50
    found = drift.track(references, rows, segment, 3e11 + 1e10 * U)
    assert np.allclose(found.remove(values, row), SHAPE, atol=2e-3)
    assert np.allclose(found.remove(values, row, slice(1, 3)), SHAPE[1:3], atol=2e-3)
    assert set(rows) - set(found.reference_rows) == {70}
    assert found.reference_log[1] == pytest.approx(0.002 + 0.3j, abs=1e-4)
    assert not found.unsure.any()


@pytest.mark.parametrize("slope", [0, 0.0069 + 0.0069j, 0.011j, 0.3 - 2j])
def test_a_slope_over_the_sweep_is_undone_whatever_its_size(slope):
    log_gain, rows = np.array([[0.1 + 2j, slope], [-1j, -slope]]), np.arange(2)
    known = replace(drift.untracked(2, U, None), log_gain=log_gain, tracked=True)
    values = np.exp(log_gain[:, :1] + log_gain[:, 1:] * U)
    assert np.abs(known.remove(values, rows) - 1).max() < 3e-7


def test_readings_round_a_jump_are_unsure():
    row = np.arange(101)
    values = np.exp(1j * (row > 44))[:, None]
    found = drift.track(values[::10], row[::10], 0 * row, np.array([3e11]))
    assert np.flatnonzero(found.unsure).tolist() == list(range(41, 50))
    assert np.allclose(found.remove(values, row[~found.unsure]), 1)


def test_a_reference_lost_in_noise_removes_nothing():
    rows = np.arange(60)
    noise = complex_noise(np.random.default_rng(0), 60, 1)
    assert not drift.track(1 + 0.6 * noise, rows, 0 * rows, np.ones(1)).tracked
    assert drift.track(1 + 0.2 * noise, rows, 0 * rows, np.ones(1)).tracked


def test_what_is_left_of_drift_is_as_stated():
    rng, rows, u = np.random.default_rng(0), np.arange(4000), np.linspace(-0.5, 0.5, 41)
    scale = np.array([1 + 2j, 3 + 6j]) * 2e-5
    walk, noise = rng.standard_normal((2, 2, 4000, 2))
    true, seen = (x[0] * scale.real + 1j * x[1] * scale.imag for x in (walk.cumsum(1), noise))
    values = np.exp(true[:, :1] + true[:, 1:] * u)
    found = drift.track(values * np.exp(seen[:, :1] + seen[:, 1:] * u), rows, 0 * rows, u)
    left = np.log(found.remove(values, rows))
    real = (left.real.var(0).mean(), left.imag.var(0).mean())
    assert found.error_variance == pytest.approx(real, rel=0.12)


def test_noise_along_and_across_is_found_despite_drift():
    rng = np.random.default_rng(0)
    rows = np.cumsum(rng.integers(1, 20, 22))
    errors = 0.01 * rng.standard_normal((22, 4000)) + 0.02j * rng.standard_normal((22, 4000))
    references = (3 + errors) * np.exp((0.0003 + 0.01j) * (rows - rows.mean()))[:, None]
    found = drift.reading_noise(references, rows, np.ones(21, bool))
    assert (found.radial.mean(), found.tangential.mean()) == pytest.approx((1e-4, 4e-4), rel=0.04)
    assert found.reference_power.mean() == pytest.approx(9, rel=0.01)
    assert found.dof == pytest.approx(2e-8 / found.radial.var(), rel=0.15)


def test_only_the_noise_across_the_reference_grows_with_power():
    known = known_drift(1.0, 4.0, reference_power=10, left=(0.01, 0.02))
    powers = np.array([1.0, 10, 100])
    assert known.reading_variance(powers) == pytest.approx([2.33, 5.3, 35])
    assert known.largest_reading_variance(powers) == pytest.approx([5.03, 5.3, 53])


def test_the_largest_usual_change_follows_the_one_rule():
    changes, spacing = np.r_[np.full(20, 0.001), np.full(10, 0.01)], np.repeat([1, 12], [20, 10])
    limit = 0.01 * np.sqrt(outlier_ratio(30, 1, median_dof(30)) / MEDIAN_OF_SQUARE)
    assert drift.largest_usual_change(changes, spacing > 0, spacing, 0) == pytest.approx(limit)
    assert drift.largest_usual_change(changes, spacing > 0, spacing, 2.0) == 2.0


@pytest.mark.parametrize(("spacing", "found"), [(1, [0, 9, 19]), (12, [9])])
def test_an_outlier_at_an_end_is_told_from_a_jump_only_back_to_back(spacing, found):
    series = np.zeros(20, complex)
    series[[0, 9, 19]] = 1j
    series[5] = 2j * np.pi
    outlying = drift.outlying_references(series, np.zeros(20), np.full(19, spacing))
    assert np.flatnonzero(outlying).tolist() == found
