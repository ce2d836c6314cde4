import numpy as np
import pytest

from thzcal._diagnosis.additivity import Additivity, additivity, left_out_misses


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def states(rng, count=14, elements=64):
    weights = np.exp(2j * np.pi * rng.random((count, elements)))
    weights[0] = 1
    return weights


def test_left_out_misses_are_those_of_a_fit_without_that_reading():
    rng = np.random.default_rng(0)
    predicted, measured, variance = 5 * noise(rng, 7), noise(rng, 7), rng.uniform(0.5, 3, 7)
    miss, miss_variance = left_out_misses(measured, predicted, variance)
    design = np.c_[predicted, np.ones(7)]
    for row in range(7):
        others = np.arange(7) != row
        weighted = design[others].conj().T / variance[others]
        covariance = np.linalg.inv(weighted @ design[others])
        fit = design[row] @ covariance @ weighted @ measured[others]
        spread = variance[row] + (design[row] @ covariance @ design[row].conj()).real
        assert (miss[row], miss_variance[row]) == pytest.approx((measured[row] - fit, spread))


def test_noise_a_common_gain_and_a_background_raise_no_alarm():
    rng = np.random.default_rng(1)
    for _ in range(300):
        weights = states(rng)
        measured = 0.8j * weights.sum(1) + 5 + 0.3 * noise(rng, 14)
        assert not additivity(measured, weights, np.full(14, 0.09), 100, 4).most_loss.any()


def test_the_size_of_hidden_errors_is_found_and_bounded():
    rng = np.random.default_rng(2)
    found = []
    for _ in range(300):
        weights = states(rng)
        measured = (weights * (1 + 0.2 * noise(rng, 14, 64))).sum(1)
        found.append(additivity(measured, weights, np.full(14, 1e-3), 100, 4))
    # The fitted gain and background add their own share to a left-out miss.
    assert 0.04 < np.mean([f.variance for f in found]) < 0.055
    assert 0.95 < np.mean([f.most_loss[1] > 0.04 for f in found]) < 1


def test_a_main_beam_that_falls_short_cannot_hide_in_the_gain():
    weights = states(np.random.default_rng(3))
    measured = weights.sum(1) * np.r_[0.9, np.ones(13)]
    found = additivity(measured, weights, np.full(14, 1e-4), 100, 4)
    assert found.most_loss[0] == pytest.approx(0.21, abs=0.005)


def test_the_bound_covers_the_cross_term():
    rng = np.random.default_rng(4)
    known, hidden = 0.3 * rng.standard_normal(16), 0.1 * rng.standard_normal((20_000, 16))
    cross = 2 * (known * hidden).mean(1)
    bound = Additivity(0.01, np.array([0.02, 0.05])).loss_bound(
        np.full(2, (known**2).mean()), np.array([0, -1]), 16
    )
    assert bound == pytest.approx(np.array([0.02, 0.05]) + 2 * cross.std(), rel=0.01)
