import numpy as np
import pytest
from numpy.testing import assert_allclose

from made_up import complex_normal
from thzcal._core.jumps import jumps, phase_range_rad

VOLTS = np.arange(16.0)


def found(phase_deg, volts=VOLTS):
    values = np.exp(1j * np.radians(np.array(phase_deg, ndmin=2)))
    jumped = jumps(volts, values)
    return np.flatnonzero(jumped).tolist(), np.degrees(phase_range_rad(values, jumped)[0])


@pytest.mark.parametrize("step_deg", [4, 12, -19])
@pytest.mark.parametrize("wraps_at", [11, 14, 15])
def test_a_rollover_adds_no_range(step_deg, wraps_at):
    true_deg = pytest.approx(abs(step_deg) * (wraps_at - 1))
    assert found(70 + step_deg * (VOLTS % wraps_at)) == ([wraps_at], true_deg)


def test_a_rollover_at_the_lowest_setting_and_one_past_a_gap():
    assert found(15 * np.where(VOLTS == 0, 15, VOLTS)) == ([1], pytest.approx(210))
    phase_deg = np.where(VOLTS == 14, np.nan, 15 * (VOLTS % 15))
    assert found(phase_deg) == ([15], pytest.approx(195))


def test_a_stray_state_leaves_the_range_alone():
    assert found(40 * VOLTS + 100 * (VOLTS == 7)) == ([7, 8], pytest.approx(600))


def test_a_jump_of_magnitude():
    values = np.exp(0.2j * VOLTS) * np.where(VOLTS < 15, 1, 0.1)
    assert np.flatnonzero(jumps(VOLTS, values[None])).tolist() == [15]


@pytest.mark.parametrize(
    "phase_deg",
    [
        80 * np.sqrt(VOLTS),
        80 * np.sqrt(15 - VOLTS),
        150 * np.tanh((VOLTS - 7.5) / 1.5),
        100 * np.arctan(VOLTS - 4.5),
        3 * (VOLTS - 7.5) ** 2,
        45 * VOLTS,
    ],
)
def test_steep_and_bent_curves_are_whole(phase_deg):
    assert found(phase_deg) == ([], pytest.approx(np.ptp(phase_deg)))


def test_a_wide_step_of_the_settings_is_no_jump():
    volts = np.array([0, 0.1, 0.2, 0.3, 2, 2.1, 2.2, 5])
    assert found(40 * volts, volts) == ([], pytest.approx(200))


@pytest.mark.parametrize("noise", [0.03, 0.1, 0.3, 10])
def test_noise_makes_no_jumps(noise):
    arrays = np.exp(0.1j * VOLTS) + noise * complex_normal(np.random.default_rng(0), 50, 16, 16)
    assert not any(jumps(VOLTS, values).any() for values in arrays)


def test_the_range_is_unwrapped_and_steps_over_gaps():
    values = np.exp(-1j * np.arange(9.0) * [[1], [0.5]])
    values[0, [0, 4]] = np.nan
    assert_allclose(phase_range_rad(values), [7, 4])
