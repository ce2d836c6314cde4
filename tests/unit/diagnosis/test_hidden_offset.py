import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import least_squares
from scipy.signal import lfilter

from made_up import CODES, STATES, THREE_BITS, complex_normal, responses, some_gains, turned_onto
from thzcal._core.controls import Controls
from thzcal._core.responses import Responses
from thzcal._core.shifter import Curve, Shifter
from thzcal._diagnosis.faults import Diagnosis
from thzcal._diagnosis.hidden_offset import centred_on_circle, place, polar_mean, with_constants
from thzcal._diagnosis.offset_fit import (
    OffsetFit,
    fit_offsets,
    gauss_newton_step,
    likelier_of,
    offset_from_magnitudes,
    residual_scatter,
    scatter_product,
)

VOLTS, ONE_FREQUENCY = np.linspace(0, 1, 16), np.array([3e11])
ARC = np.exp(1j * (0.4 + 4.5 * VOLTS))


def less_mean(values):
    return values - values.mean(-1, keepdims=True)


def scattered(elements, nepers, rad, curve=ARC):
    rng = np.random.default_rng(0)
    shape = (elements, len(curve))
    errors = rng.normal(0, nepers, shape) + 1j * rng.normal(0, rad, shape)
    return 3 * some_gains(rng, elements) * curve * np.exp(errors)


def test_the_step_and_its_variance_by_finite_differences():
    rng = np.random.default_rng(1)
    errors = rng.uniform(-0.02, 0.02, (5, 16)) + 1j * rng.uniform(-0.06, 0.06, (5, 16))
    values = 10 * ARC * np.exp(errors)
    step, variance = gauss_newton_step(values[None], 1 / ARC, np.arange(5))
    parts = less_mean(errors.real), less_mean(errors.imag)
    weights = [np.sqrt(share / var) for var, share in (residual_scatter(p[None]) for p in parts)]
    for n, row in enumerate(values):

        def misfit(xy, row=row):
            log = less_mean(np.log((row + complex(*xy)) / ARC))
            return np.concatenate([weights[0] * log.real, weights[1] * log.imag, xy])

        slopes = np.stack([(misfit(h) - misfit(-h)) / 2e-6 for h in 1e-6 * np.eye(2)], 1)
        expected = complex(*np.linalg.lstsq(slopes, -misfit(np.zeros(2)))[0])
        assert step[0, n] == approx(expected, rel=1e-3)
        assert variance[0, n] == approx(np.trace(np.linalg.inv(slopes.T @ slopes)), rel=1e-3)


def test_the_offsets_variance_is_their_real_scatter():
    true = scattered(2000, nepers=0.02, rad=0.03)
    fit = fit_offsets(less_mean(true)[None], ARC[None, None], np.ones(2000, bool), 1e-4)
    assert fit.variance.mean() == approx(np.mean(np.abs(fit.offset - true.mean(1)) ** 2), rel=0.15)


def test_a_bad_state_hardly_moves_an_offset():
    true = scattered(30, nepers=0.005, rad=0.005)
    true[0, 7] *= 0.7 * np.exp(0.3j)
    fit = fit_offsets(less_mean(true)[None], ARC[None, None], np.ones(30, bool), 1e-4)
    assert abs(fit.offset[0, 0] - true[0].mean()) < 0.02


def test_the_scatter_of_correlated_residuals():
    white = np.random.default_rng(2).standard_normal((1, 500, 200))
    variance, share = residual_scatter(lfilter([1], [1, -0.5], white))
    assert (variance[0], share[0]) == approx((4 / 3, 1 / 3), rel=0.03)
    assert residual_scatter(white.reshape(1, -1, 4))[0][0] == approx(2, rel=0.03)


def test_the_circle_is_the_geometric_fit():
    points = 0.3 - 0.8j + ARC + 0.05 * complex_normal(np.random.default_rng(3), 16)
    best = least_squares(
        lambda p: np.abs(points - complex(*p[:2])) - p[2], [0, -1, 1], xtol=1e-14, ftol=1e-14
    )
    centred, sensitivity = centred_on_circle(points[None])
    assert_allclose(centred[0], points - complex(*best.x[:2]), atol=1e-6)
    assert sensitivity[0] == approx(np.linalg.norm(np.linalg.pinv(best.jac)[:2], 2), rel=1e-4)


def test_the_bound_round_a_whole_circle_is_what_the_stated_loss_can_do():
    phase = 2 * np.pi * np.arange(16) / 16
    true = 10 ** (0.25 * np.cos(phase) / 20) * np.exp(1j * phase)
    placed = place(less_mean(true)[None], ONE_FREQUENCY, VOLTS, Shifter(loss_variation_db=0.5))
    assert placed.bound[0] == approx(abs(placed.values[0].mean() - true.mean()), rel=0.01)


def test_the_bound_on_nominal_states_is_the_shift_of_their_mean():
    true = STATES * np.exp(0.04j * STATES.real)
    placed = place(less_mean(true)[None], ONE_FREQUENCY, CODES, THREE_BITS)
    assert placed.bound[0] == approx(abs(true.mean()), rel=0.02)


def test_the_bound_on_a_supplied_curve_is_two_deviations():
    shape = less_mean(scattered(1, nepers=0.02, rad=0.03))
    codes = np.arange(16.0)
    shifter = Shifter(Controls(4), curve=Curve(codes, ONE_FREQUENCY, ARC[None]))
    fit = fit_offsets(shape[None], ARC[None, None], np.ones(1, bool), 0.05)
    expected = 2 * np.sqrt(fit.variance[0]) / abs(fit.gain[0])
    assert place(shape, ONE_FREQUENCY, codes, shifter).bound == approx(expected, rel=1e-3)


LOSSY = ARC * (1 - 0.4 * np.sin(3 * VOLTS))


@pytest.mark.parametrize(
    ("curve", "settings", "shifter"),
    [
        (STATES.conj(), CODES, THREE_BITS),
        (STATES[::4], CODES[:2], Shifter(Controls(1))),
        (ARC, VOLTS, Shifter()),
        (LOSSY, VOLTS, Shifter(curve=Curve(VOLTS, ONE_FREQUENCY, LOSSY[None]))),
    ],
)
def test_exact_curves_get_their_constants_back(curve, settings, shifter):
    true = 3 * some_gains(np.random.default_rng(4), 6, spread_db=0) * curve
    true[5] = 0
    diagnosis = Diagnosis({5: "dead or stuck"}, np.arange(6) == 5)
    filled, _ = with_constants(responses(less_mean(true)), settings, shifter, diagnosis)
    assert_allclose(filled.values[0], true, atol=1e-4)
    amplitude = 1.12 * np.sqrt(np.mean(np.abs(true[0]) ** 2))
    assert_allclose(filled.errors.stuck_amplitude.ravel(), [0] * 5 + [amplitude], rtol=1e-4)
    if len(settings) == 2:
        shared = filled.errors.shared_offset[0, :, 0]
        assert_allclose(turned_onto(shared, true[:, 0]), 0.1 * true[:, 0])
        assert_allclose(filled.errors.hidden_offset[0, :5], (3 * 0.05) ** 2)


@pytest.mark.parametrize(("curve", "within"), [(ARC, 1e-9), (LOSSY, 1e-3)])
def test_magnitudes_alone_give_the_offset_whatever_the_phases(curve, within):
    true = scattered(5, nepers=0, rad=0.2, curve=curve) / 3
    found = offset_from_magnitudes(less_mean(true)[None], curve[None, None])
    assert_allclose(found[0], true.mean(1), atol=within)


def test_the_polar_mean_and_the_scatter_about_it():
    curve = np.exp(1j * np.linspace(0, 6, 100))
    true = scattered(400, nepers=0.01, rad=0.2, curve=curve)
    assert scatter_product(true[None], curve)[0] == approx((0.01 * 0.2) ** 2, rel=0.05)
    pair = np.array([0.5 * np.exp(-0.3j), 1.5 * np.exp(0.7j)])[:, None] * ARC
    assert_allclose(polar_mean(pair[None], ARC[None])[0], np.exp(0.2j) * ARC)


@pytest.mark.parametrize("alike", ["magnitudes", "phases"])
def test_curves_that_differ_in_only_one_part_get_their_constants_back(alike):
    rng = np.random.default_rng(5)
    shift = rng.normal(0, 0.04, (40, 1))
    shift -= shift.mean()
    true = np.exp(2.7j * np.tanh((VOLTS - 0.5 - shift) / 0.3))
    if alike == "phases":
        true = ARC * (1 + shift * np.sin(9 * VOLTS))
    true = true * some_gains(rng, 40) + 0.001 * complex_normal(rng, 40, 16)
    diagnosis = Diagnosis({}, np.zeros(40, bool))
    filled, _ = with_constants(responses(less_mean(true)), VOLTS, Shifter(), diagnosis)
    assert_allclose(filled.values[0], true, atol=0.005)


def test_the_other_optimum_counts_by_its_odds():
    gain = np.full((2, 1), 2j)
    fits = [OffsetFit(offset=gain * offset, gain=gain, variance=0 * gain) for offset in (0.1, 0.4)]
    second, doubt = likelier_of(fits, [np.array([1.0, 4.0]), np.array([2.0, 1.0])])
    assert second.tolist() == [False, True]
    assert_allclose(doubt[:, 0], [0.09 / 4, 0.09 / 16])


def test_a_supplied_curve_whose_own_knee_is_not_the_mean_one():
    true, supplied = (np.exp(2.7j * np.tanh((VOLTS - knee) / 0.3)) for knee in (0.5, 0.56))
    shifter = Shifter(curve=Curve(VOLTS, ONE_FREQUENCY, supplied[None]))
    placed = place(less_mean(true)[None], ONE_FREQUENCY, VOLTS, shifter).values[0]
    assert_allclose(turned_onto(placed / np.abs(placed).mean(), true), true, atol=1e-3)


def test_a_curve_settles_the_mean_step_of_one_bit_but_not_its_scatter():
    codes, step = np.arange(2.0), np.array([1, 0.9 * np.exp(2.8j)])
    shifter = Shifter(
        Controls(bits=1), curve=Curve(settings=codes, frequency_hz=ONE_FREQUENCY, values=step[None])
    )
    values = less_mean(scattered(20, 0, 0, step))[None]
    sound = Diagnosis({}, np.zeros(20, bool))
    found, assumption = with_constants(Responses(ONE_FREQUENCY, values), codes, shifter, sound)
    assert not found.errors.shared_offset.any()
    level = np.mean(np.abs(found.values) ** 2, -1, keepdims=True)
    assert found.errors.hidden_offset / level == approx(0.05**2, rel=0.01)
    assert "6 deg" in assumption
