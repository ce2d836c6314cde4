import numpy as np
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import PchipInterpolator

from made_up import CODES, STATES, complex_normal, responses, some_gains
from thzcal._tables.nearest import Choices, PhaseTable
from thzcal._tables.shrinkage import at_settings, shrunk


def test_the_nearest_usable_state_by_brute_force():
    rng = np.random.default_rng(0)
    values = np.exp(2j * np.pi * rng.random((5, 8)))
    values[1, 0], values[2, 3] = np.nan, 0.1 * values[2, 3]
    wanted = rng.uniform(-10, 10, (300, 5))
    miss = np.abs(np.angle(values * np.exp(-1j * wanted[..., None])))
    miss[:, 1, 0] = miss[:, 2, 3] = np.inf
    assert (Choices.of(CODES, values, analog=False).nearest(wanted) == miss.argmin(-1)).all()


def test_a_phase_table_inverts_an_analog_curve():
    volts = np.linspace(1, 9, 16)
    table = PhaseTable.of(Choices.of(volts, np.exp(-0.8j * volts)[None], analog=True), 32)
    assert_allclose(table.target_rad, np.radians(11.25) * np.arange(32))
    missed = np.angle(np.exp(-0.8j * table.settings - 1j * table.target_rad))
    assert_allclose(table.residual_rad, missed, atol=1e-9)
    assert np.abs(missed).max() <= 0.8 * 8 / 240 / 2 + 1e-4


def test_shrunk_values_state_their_real_error_along_and_across():
    rng = np.random.default_rng(1)
    model = 2 * some_gains(rng, 3000, spread_db=0) * STATES
    true = model * (1 + rng.normal(0, 0.01, model.shape) + 1j * rng.normal(0, 0.04, model.shape))
    noisy = true + 0.08 * complex_normal(rng, 3000, 8)
    found = shrunk(responses(noisy, noise=0.08**2, dof=1e6), np.ones(3000, bool))
    error = (found.values[0] - true) * np.exp(-1j * np.angle(model))
    for part, stated, real in (
        (error.real, found.errors.residual_radial, 0.02**2),
        (error.imag, found.errors.residual_tangential, 0.08**2),
    ):
        noise = 0.08**2 / 2
        assert stated.mean() == approx(part.var(), rel=0.05)
        assert part.var() == approx(noise / 8 + 7 / 8 / (1 / real + 1 / noise), rel=0.04)
    assert not found.errors.noise.any()


def test_identical_elements_keep_the_doubt_of_their_spread():
    found = shrunk(responses(np.tile(STATES, (5, 1)), noise=0.02, dof=10), np.ones(5, bool))
    trust = 1 / (1 + 1 / np.sqrt(2 / 10 + 2 / 40))
    leverage = 1 - (1 - 1 / 5) * (1 - 1 / 8)
    assert_allclose(found.errors.residual_radial, 0.01 * (trust + (1 - trust) * leverage))


def test_outliers_and_flagged_elements_stay_as_measured():
    values = STATES + 0.02 * complex_normal(np.random.default_rng(2), 64, 8)
    values[1, 3] = STATES[3] * (1.3 + 0.3j)
    found = shrunk(responses(values, noise=0.02**2, dof=500), np.arange(64) > 0).values[0]
    assert_allclose(found[0], values[0])
    assert found[1, 3] == approx(values[1, 3])


def test_between_settings_the_error_of_interpolation_is_stated():
    phase = 0.08 * CODES**2
    measured = responses(np.exp(1j * phase)[None], noise=0.01)
    found = at_settings(measured, CODES, np.array([[2.0, 3.5]]))
    cubic, straight = np.exp(1j * np.array([PchipInterpolator(CODES, phase)(3.5), 1.0]))
    assert_allclose(found.values.ravel(), [np.exp(0.32j), cubic])
    assert_allclose(found.errors.unmodelled.ravel(), [0, abs(cubic - straight) ** 2 / 4])
    assert_allclose(found.errors.noise.ravel(), [0.01, 0.008])


def test_inside_a_jump_the_nearest_stands_in_and_the_jump_is_its_doubt():
    values = np.exp(0.3j * (CODES % 7))
    found = at_settings(responses(values[None]), CODES, np.array([[6.2]]))
    assert found.values.item() == values[6]
    assert found.errors.unmodelled.item() == approx(abs(values[7] - values[6]) ** 2 / 4)
