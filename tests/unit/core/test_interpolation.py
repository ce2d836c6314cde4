import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator

from thzcal._core.interpolation import interpolate, is_measured, nearest_states

SETTINGS = np.array([0.0, 0.7, 2.0, 2.4, 4.0, 5.5, 6.0])
PHASE = np.array([2.0, 2.6, 3.9, 4.2, 5.0, 4.7, 4.6])
SIZE = np.array([1.0, 0.8, 0.75, 0.9, 1.3, 1.35, 1.2])
VALUES = (SIZE * np.exp(1j * PHASE))[None, None]


def test_inner_intervals_are_scipys_pchip():
    at = np.linspace(0.7, 5.5, 57)
    size, phase = (PchipInterpolator(SETTINGS, y)(at) for y in (SIZE, PHASE))
    assert_allclose(interpolate(SETTINGS, VALUES, at[None])[0, 0], size * np.exp(1j * phase))


def test_the_ends_take_their_own_intervals_slope():
    at = np.array([[1e-6, 6 - 1e-6]])
    cubic, straight = (interpolate(SETTINGS, VALUES, at, smooth) for smooth in (True, False))
    assert_allclose(cubic, straight, atol=1e-10, rtol=0)


def test_straight_lines_in_magnitude_and_phase():
    at = np.linspace(0, 6, 31)
    expected = np.interp(at, SETTINGS, SIZE) * np.exp(1j * np.interp(at, SETTINGS, PHASE))
    assert_allclose(interpolate(SETTINGS, VALUES, at[None], smooth=False)[0, 0], expected)


def test_each_element_has_its_own_settings_and_nothing_is_extrapolated():
    values = np.concatenate([VALUES, 2j * VALUES], 1)
    found = interpolate(SETTINGS, values, np.array([[2.0, -0.1], [6.1, 4.0]]))[0]
    assert_allclose(found, [[VALUES[0, 0, 2], np.nan], [np.nan, 2j * VALUES[0, 0, 4]]])


@pytest.mark.parametrize(("step_deg", "joined"), [(119, True), (-121, False), (121, False)])
def test_a_step_whose_way_round_is_a_guess(step_deg, joined):
    values = np.exp(1j * np.radians(step_deg) * np.arange(7))[None, None]
    assert np.isfinite(interpolate(np.arange(7.0), values, np.array([[2.5]]))).all() == joined


def test_nearest_states():
    at = np.random.default_rng(0).uniform(-1, 7, 200)
    assert (nearest_states(SETTINGS, at) == np.abs(at[:, None] - SETTINGS).argmin(1)).all()
    assert is_measured(SETTINGS, np.array([0.1 * 7, 0.7001])).tolist() == [True, False]


def test_nothing_is_joined_across_a_jump_nor_bent_by_it():
    volts, at = np.arange(8.0), np.array([[3.3, 4.5, 5.3]])
    values = np.exp(0.3j * (volts % 5))[None, None]
    assert_allclose(interpolate(volts, values, at)[0, 0], [np.exp(0.99j), np.nan, np.exp(0.09j)])
