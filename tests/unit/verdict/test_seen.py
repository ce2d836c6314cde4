import numpy as np
import pytest

from thzcal._verdict.seen import counted, seen_field

PLACES = np.array([(x, y) for y in range(8) for x in range(8)], float)
ONES, EXACT = np.ones(64), np.zeros(64)


def ripple(size, seed=0):
    return 1 + size * np.random.default_rng(seed).standard_normal((64, 2)) @ [1, 1j] / np.sqrt(2)


def test_usual_ripple_is_no_loss_whatever_the_common_gain():
    rho = ripple(0.2)
    field = seen_field(ONES, 3j * rho, EXACT, PLACES, True)
    assert field.departure == pytest.approx(1 - abs(rho.mean()) ** 2 / np.mean(abs(rho) ** 2))
    assert field.efficiency == pytest.approx(abs(rho.sum()) ** 2 / abs(rho).sum() ** 2)
    assert field.lost == 0 < field.allowance


def test_a_beam_that_points_elsewhere_loses_what_its_array_factor_says():
    field = seen_field(ONES, np.exp(0.15j * PLACES[:, 0]), EXACT, PLACES, True)
    true = 1 - (np.sin(8 * 0.075) / (8 * np.sin(0.075))) ** 2
    assert abs(field.lost - true) <= field.bound + 1e-9 < true / 5
    assert field.slope == pytest.approx((0.15, 0))


def test_noise_is_no_departure():
    fields = [seen_field(ONES, ripple(0.4, seed), 0.16 * ONES, PLACES, True) for seed in range(30)]
    assert np.mean([field.departure for field in fields]) < 0.015
    assert not any(field.beyond_coupling for field in fields)


def test_against_own_patterns_any_departure_is_in_doubt():
    field = seen_field(ONES, ripple(0.1), EXACT, PLACES, False)
    assert field.lost == pytest.approx(field.bound) == pytest.approx(field.departure / 2)


def test_what_counts_grows_without_a_jump_and_ends_by_covering_the_whole():
    lost, bound = np.transpose([counted(x, 0.1) for x in np.linspace(0, 0.3, 301)])
    assert 0 <= np.diff(lost).min() <= np.diff(lost).max() < 0.0021
    assert (lost[-1] - bound[-1], lost[-1] + bound[-1]) == pytest.approx((0.2, 0.3))
