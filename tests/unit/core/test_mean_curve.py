import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from made_up import CODES, STATES, THREE_BITS, complex_normal, some_gains, turned_onto
from thzcal._base.exceptions import InputError
from thzcal._core.controls import Controls
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.shifter import Curve, Shifter


def test_the_mean_shape_is_the_least_squares_one():
    rng = np.random.default_rng(0)
    turns = some_gains(rng, 6)
    values = turns * (complex_normal(rng, 5) + 0.15 * complex_normal(rng, 6, 5))

    def misfit(phases):
        turned = values * np.exp(-1j * phases)[:, None]
        return (turned - turned.mean(0)).ravel().view(float)

    phases = least_squares(misfit, np.angle(turns[:, 0]), xtol=1e-14, ftol=1e-14).x
    best = (values * np.exp(-1j * phases)[:, None]).mean(0)
    assert_allclose(turned_onto(mean_shape(values), best), best, atol=1e-6)


def test_gaps_leave_the_shape_alone():
    values = some_gains(np.random.default_rng(1), 5, spread_db=0) * STATES
    values[0, :3] = values[1, 4:] = values[:, 7] = np.nan
    expected = np.where(CODES < 7, STATES, 0)
    assert_allclose(turned_onto(mean_shape(values), expected), expected, atol=1e-12)


def test_states_that_only_strong_rows_have_do_not_stand_out():
    values = some_gains(np.random.default_rng(1), 5, spread_db=0) * STATES
    values[:2] *= 4
    values[2:, 5:] = np.nan
    assert_allclose(turned_onto(mean_shape(values), STATES), (4 + 4 + 3) / 5 * STATES)


def test_gains_are_least_squares():
    rng = np.random.default_rng(2)
    values, shape = complex_normal(rng, 3, 6), complex_normal(rng, 6)
    values[1, 2] = np.nan
    for row, gain in zip(values, gains(values, shape), strict=True):
        known = ~np.isnan(row)
        assert_allclose(gain, np.linalg.lstsq(shape[known, None], row[known])[0])


def test_the_measured_direction():
    values = some_gains(np.random.default_rng(3), 4) * STATES
    assert THREE_BITS.measured_direction(CODES, values) == 1
    assert THREE_BITS.measured_direction(CODES, values.conj()) == -1
    assert Shifter(Controls(1), -1).measured_direction(CODES[:2], values[:, ::4]) == -1


def test_a_supplied_curve_between_its_frequencies_and_settings():
    volts, at = np.arange(5.0), np.array([0.5, 2.25])
    curve = Curve(volts, np.array([1e9, 2e9]), 3 * np.exp(1j * volts * [[0.4], [0.6]]))
    found = Shifter(curve=curve).known_curve(np.array([1.25e9]), at)
    assert_allclose(found[0], np.exp(0.45j * at))
    with pytest.raises(InputError, match="does not cover the settings 7"):
        Shifter(curve=curve).known_curve(np.array([1e9]), np.array([1.0, 7.0]))
