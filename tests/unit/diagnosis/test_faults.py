import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from made_up import CODES, STATES, THREE_BITS, complex_normal, responses, some_gains
from thzcal._core.outliers import FALSE_ALARM_RATE, MEDIAN_EFFICIENCY
from thzcal._diagnosis.faults import NothingResponds, diagnose, silent_elements, weak_elements
from thzcal._diagnosis.state_faults import bad_states, bit_fault, misfit, usual_scatter

MISWIRINGS = THREE_BITS.controls.miswirings(CODES)


def array(seed=0, elements=16, state_rad=0.03):
    rng = np.random.default_rng(seed)
    errors = np.exp(1j * rng.normal(0, state_rad, (elements, 8)))
    return 0.01 * some_gains(rng, elements, spread_db=0) * STATES * errors


def reasons(values, all_on=False, noise=1e-9):
    if all_on:
        values = values - values.mean(1, keepdims=True)
    return diagnose(responses(values, noise), CODES, THREE_BITS, all_on).reasons


@pytest.mark.parametrize("all_on", [False, True])
def test_each_kind_of_fault_is_named(all_on):
    values = array(state_rad=0)
    values[1], values[2], values[3] = 0, values[2, 5], values[3] / 4
    values[4, 6] *= 1j
    values[5] = values[5, [0, 1, 2, 3, 0, 1, 2, 3]] / 3
    values[6] = values[6, [0, 2, 1, 3, 4, 6, 5, 7]]
    assert reasons(values, all_on) == {
        1: "dead or stuck" if all_on else "dead",
        2: "dead or stuck" if all_on else "stuck",
        3: "weak (-12.0 dB)",
        4: "bad state at setting 6",
        5: "weak (-9.5 dB), dead bit 2",
        6: "bits 0 and 1 swapped",
    }


@pytest.mark.parametrize("state_rad", [0.03, 0.15])
def test_sound_arrays_are_not_flagged(state_rad):
    assert not any(reasons(array(seed, state_rad=state_rad)) for seed in range(40))


@pytest.mark.parametrize("share", [0.97, 1.03])
def test_a_bad_state_in_noise_is_at_the_stated_quantile(share):
    ratio = stats.f.isf(FALSE_ALARM_RATE / 512, 1, MEDIAN_EFFICIENCY * 512)
    values = np.tile(STATES, (64, 1))
    # A fit to 8 states leaves 6/8 of an error in its own residual, and takes 1/8 into the gain.
    error = share * np.sqrt(ratio * 0.01 * 8 / 6) / (63 / 64)
    values[0, 3] *= 1 + 1j * error
    assert bool(reasons(values, noise=0.01)) == (share > 1)


@pytest.mark.parametrize("share", [0.98, 1.02])
def test_silence_is_at_the_stated_quantile(share):
    floor = 0.05 * stats.chi2.isf(FALSE_ALARM_RATE / 10, 14) / 14
    swing = np.array([share * floor, *np.ones(9)])
    silent, usual = silent_elements(swing, np.full(10, 0.05), np.full(10, 7), swing > 0)
    assert (silent.tolist(), usual) == ([share < 1] + [False] * 9, 1)


@pytest.mark.parametrize("share", [0.98, 1.02])
def test_the_swing_has_one_degree_of_freedom_less_than_the_states(share):
    floor = 0.05 * stats.chi2.isf(FALSE_ALARM_RATE / 10, 14) / 14
    values = np.tile(STATES, (10, 1))
    values[0] *= np.sqrt(share * floor * 7 / 8)
    assert (reasons(values, noise=0.05)[0] == "dead") == (share < 1)


def test_noise_alone_is_no_array():
    with pytest.raises(NothingResponds):
        reasons(complex_normal(np.random.default_rng(1), 16, 8), noise=1.0)


@pytest.mark.parametrize("share", [0.99, 1.01])
@pytest.mark.parametrize("spread_db", [0.1, 3.0])
def test_weak_is_past_6_db_and_past_the_spread(spread_db, share):
    level_db = spread_db * stats.norm.ppf(0.75) * np.resize([1.0, -1.0], 20)
    level_db[0] = -share * max(6, spread_db * stats.norm.isf(FALSE_ALARM_RATE / 40))
    assert list(weak_elements(10 ** (level_db / 10), np.ones(20, bool))) == [0] * (share > 1)


def test_the_misfit_is_least_squares():
    rng = np.random.default_rng(2)
    row, shape = complex_normal(rng, 7), complex_normal(rng, 7)
    row[0] = np.nan
    basis = np.stack([shape[1:], np.ones(6)], 1)
    best = np.linalg.lstsq(basis, row[1:])[0]
    residual, gain = misfit(row, shape)
    assert_allclose(residual[1:], np.abs(row[1:] - basis @ best) ** 2)
    assert_allclose(gain, abs(best[0]) ** 2)


def test_the_scatter_of_real_residuals():
    spread = 0.1
    squares = np.random.default_rng(3).normal(0, spread, (20_000, 8)) ** 2
    assert usual_scatter(squares * 6 / 8, by_state=False)[0] == approx(0.01, rel=0.02)
    squares[:, 3] *= 9
    usual, each = usual_scatter(squares, by_state=True)
    assert each == approx([usual] * 3 + [0.09] + [usual] * 4, rel=0.04)


def test_bad_states_are_set_aside_one_by_one():
    row = 3 * STATES
    row[1] *= -1
    row[4] *= 1j
    bad, left = bad_states(row, STATES, np.full(8, 0.1))
    basis = np.delete(np.stack([STATES, np.ones(8)], 1), 1, 0)
    assert np.flatnonzero(bad).tolist() == [1, 4]
    assert left == approx(np.linalg.lstsq(basis, np.delete(row, 1))[1][0])


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_bit_fault_needs_its_evidence(share):
    row = 2 * STATES[MISWIRINGS["dead bit 0"]]
    gained = np.linalg.lstsq(np.stack([STATES, np.ones(8)], 1), row)[1][0] / (4 * 0.01)
    limits = {"scatter": 0.01, "noise": 0.0, "left_by_bad_state": 9.0}
    found = bit_fault(row, STATES, MISWIRINGS, evidence=share * gained, **limits)
    assert found == ("dead bit 0" if share < 1 else None)
