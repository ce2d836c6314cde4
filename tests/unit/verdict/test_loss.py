"""Each term of U against Monte Carlo, brute force or a closed form."""

import numpy as np
import pytest
from scipy.optimize import minimize

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Weights
from thzcal._verdict import loss as terms
from thzcal._verdict import sources
from thzcal._verdict.loss import Loss, loss_metric, loss_value
from thzcal._verdict.metrics import gain_loss_metric, phase_errors_rad, sidelobe_metric
from thzcal._verdict.operating_point import OperatingPoint
from truth import LIGHT_M_S, directivity, toward

GEOMETRY = Geometry.lattice((6, 6), 0.5, 0.5)
N, BEAM = GEOMETRY.size, (20.0, 125.0)
BEAMS = Beams(Antenna(GEOMETRY, Isotropic()), np.array([BEAM]), LIGHT_M_S)
IDEAL = BEAMS.ideal_weights
NOWHERE_ELSE = np.ones((0, N), complex)


def rough(sigma_rad=0.3, beams=BEAMS):
    rng = np.random.default_rng(0)
    return beams.ideal_weights * np.exp(sigma_rad * rng.standard_normal((N, 2)) @ [0.3, 1j])


def point(w, dof=0.0, **errors):
    arrays = {name: np.array(value, ndmin=3) for name, value in errors.items()}
    return OperatingPoint.of(Weights(np.ones(1), w[None], ErrorTerms(dof=dof, **arrays)))


def true_loss(w):
    seen = (GEOMETRY.positions_m, LIGHT_M_S, toward(*BEAM))
    return 1 - directivity(w, *seen) / directivity(IDEAL[0], *seen)


def disturbed(w, radial, tangential, count=20_000):
    a, b = np.random.default_rng(1).standard_normal((2, count, N))
    return w + (a * np.sqrt(radial) + 1j * b * np.sqrt(tangential)) * w / np.abs(w)


def term(metric, source):
    return next(term for term in metric.terms if term.source == source)


@pytest.mark.parametrize("name", ["noise_tangential", "element_gain"])
def test_errors_that_the_weights_hold_are_taken_out_of_the_loss(name):
    measured = disturbed(rough(), 0, 0.03, 500)
    found = [loss_value(BEAMS, point(w[None], **{name: 0.03}))[0] for w in measured]
    assert np.mean(found) == pytest.approx(true_loss(rough())[0], abs=0.004)


@pytest.mark.parametrize("name", ["residual_radial", "hidden_offset", "unmodelled"])
def test_errors_that_the_weights_lack_are_added_to_the_loss(name):
    expected = true_loss(disturbed(rough(), 0.03, 0)).mean()
    assert loss_value(BEAMS, point(rough(), **{name: 0.03})) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(("radial", "tangential"), [(1e-5, 0), (0, 1e-5), (1e-5, 3e-5)])
def test_small_noise_counts_to_first_order(radial, tangential):
    noisy = point(rough(), noise_radial=radial, noise_tangential=tangential)
    stated = term(loss_metric(BEAMS, noisy, NOWHERE_ELSE), sources.NOISE).random_variance
    assert stated == pytest.approx(true_loss(disturbed(rough(), radial, tangential)).var(), 0.04)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("element_gain", sources.ELEMENT_GAIN),
        ("hidden_offset", sources.HIDDEN_OFFSET),
        ("unmodelled", sources.UNMODELLED),
    ],
)
def test_a_systematic_error_is_charged_to_its_own_source(name, source):
    metric = loss_metric(BEAMS, point(rough(), **{name: 2e-5}), NOWHERE_ELSE)
    scatter = true_loss(disturbed(rough(), 1e-5, 1e-5)).var()
    assert term(metric, source).systematic_variance == pytest.approx(scatter, 0.04)
    assert term(metric, sources.NOISE).random_variance < scatter / 100


LINE = Beams(Antenna(Geometry.lattice((1, N), 0.5, 0.5), Isotropic()), np.zeros((1, 2)), LIGHT_M_S)


@pytest.mark.parametrize(("radial", "tangential"), [(1e-3, 1e-3), (0, 2e-3)])
def test_at_the_optimum_only_the_second_order_is_left(radial, tangential):
    ideal = LINE.ideal_weights
    shrunk = point(ideal, residual_radial=radial, residual_tangential=tangential)
    stated = term(loss_metric(LINE, shrunk, NOWHERE_ELSE), sources.NOISE).random_variance
    scatter = LINE.loss(disturbed(ideal, radial, tangential)[:, None]).var()
    assert stated == pytest.approx(scatter, 0.07)


def test_a_systematic_error_has_its_second_order_too():
    metric = loss_metric(LINE, point(LINE.ideal_weights, unmodelled=2e-3), NOWHERE_ELSE)
    assert term(metric, sources.UNMODELLED).systematic_variance == pytest.approx(4e-6 / N, 0.01)


def test_crowded_elements_raise_the_second_order():
    dense = Geometry.lattice((1, N), 0.25, 0.25)
    beams = Beams(Antenna(dense, Isotropic()), np.zeros((1, 2)), LIGHT_M_S)
    loss = Loss(beams, point(beams.ideal_weights))
    errors = disturbed(beams.ideal_weights, 5e-4, 5e-4) - beams.ideal_weights
    scatter = (loss.curvature * beams.overlap.radiated(errors)).var()
    variance = np.full((1, N), 1e-3)
    assert terms.second_order(loss, variance, variance) == pytest.approx(scatter, 0.06)


def test_a_noisy_gradient_is_not_counted_twice():
    truth, noise = rough(0.1, LINE), {"noise_radial": 5e-3, "noise_tangential": 5e-3}
    metrics = [
        loss_metric(LINE, point(w[None], **noise), NOWHERE_ELSE)
        for w in disturbed(truth, 5e-3, 5e-3, 100)
    ]
    stated = np.mean([term(metric, sources.NOISE).random_variance for metric in metrics])
    scatter = LINE.loss(disturbed(truth, 5e-3, 5e-3)[:, None], N * 0.01).var()
    assert stated == pytest.approx(scatter, 0.1)


def test_an_uncertain_noise_level_widens_the_noise_term():
    def stated(dof):
        noisy = point(rough(), dof=dof, noise_radial=2e-3, noise_tangential=2e-3)
        return term(loss_metric(BEAMS, noisy, NOWHERE_ELSE), sources.NOISE).random_variance

    estimated = N * 4e-3 * np.random.default_rng(2).chisquare(12, (20_000, 1)) / 12
    assert stated(12) - stated(1e12) == pytest.approx(BEAMS.loss(rough(), estimated).var(), 0.06)


def test_errors_near_the_signal_are_allowed_more_than_the_second_order():
    shrunk = point(LINE.ideal_weights, residual_radial=0.2, residual_tangential=0.2)
    second = terms.second_order(Loss(LINE, shrunk), shrunk.errors.variance, shrunk.errors.variance)
    stated = term(loss_metric(LINE, shrunk, NOWHERE_ELSE), sources.NOISE).random_variance
    assert np.sqrt(stated - second) == pytest.approx(2 * 0.4**2, 0.01)


def test_the_probe_term_is_the_furthest_that_any_misplacement_moves_the_loss():
    factors = np.exp(1j * np.outer([0.05, -0.1], GEOMETRY.positions_m[:, 0]))
    moved = np.abs(true_loss(rough() * factors) - true_loss(rough())).max()
    assert term(loss_metric(BEAMS, point(rough()), factors), sources.PROBE).bound == (
        pytest.approx(moved)
    )


def test_a_shared_offset_is_tried_in_every_phase():
    offset = 0.1 * np.exp(1j * np.arange(N))
    metric = loss_metric(BEAMS, point(rough(), shared_offset=offset), NOWHERE_ELSE)
    turns = np.exp(2j * np.pi * np.arange(360) / 360)[:, None]
    moved = np.abs(true_loss(rough() + turns * offset) - true_loss(rough())).max()
    assert term(metric, sources.SHARED_OFFSET).bound == pytest.approx(moved, 0.02)


def test_a_silent_element_spans_its_best_phase_to_its_worst():
    w, silent = rough() * (np.arange(N) != 7), 1.0 * (np.arange(N) == 7)
    metric = loss_metric(BEAMS, point(w, stuck_amplitude=silent), NOWHERE_ELSE)
    losses = true_loss(w + np.exp(2j * np.pi * np.arange(360) / 360)[:, None] * silent)
    half = term(metric, sources.STUCK).bound
    assert metric.value - half == pytest.approx(losses.min(), abs=1e-3)
    assert metric.value + half == pytest.approx(losses.max(), abs=1e-3)
    assert loss_value(BEAMS, point(w, stuck_amplitude=silent)) == pytest.approx(metric.value)


def test_one_stuck_phase_must_serve_every_beam():
    beams = Beams(BEAMS.antenna, np.array([BEAM, (30, 0), (40, 250)]), LIGHT_M_S)
    silent = 1.0 * (np.arange(N) == 3)
    w = beams.ideal_weights * (1 - silent)
    best = minimize(
        lambda x: beams.loss(w + x[0] * np.exp(1j * x[1]) * silent).mean(),
        [0.5, 0],
        bounds=[(-1, 1), (None, None)],
    )
    assert terms.least_mean_loss(Loss(beams, point(w)), silent) == pytest.approx(best.fun, abs=5e-4)


def gain_loss_db(w):
    return -20 * np.log10(np.abs((w * IDEAL.conj()).mean(-1)))


def test_the_gain_loss_and_its_noise():
    w = rough() * np.exp(0.9j)
    noisy = point(w, noise_radial=1e-4, noise_tangential=1e-5)
    metric = gain_loss_metric(BEAMS, noisy, 1.0, NOWHERE_ELSE)
    assert metric.value == pytest.approx(gain_loss_db(w))
    scatter = gain_loss_db(disturbed(w, 1e-4, 1e-5)).var()
    assert term(metric, sources.NOISE).random_variance == pytest.approx(scatter, 0.04)


def test_bounded_errors_may_all_take_from_the_field():
    errors = {"stuck_amplitude": 1.0 * (np.arange(N) < 2), "shared_offset": 0.05 * IDEAL}
    metric = gain_loss_metric(BEAMS, point(IDEAL, **errors), 1.0, np.full((1, N), 0.98))
    whole_db = -20 * np.log10(1 - 2 / N - 0.05 - 0.02)
    assert metric.uncertainty(0) == pytest.approx(whole_db)


def test_a_sidelobe_scatters_by_the_errors_along_it():
    off_beam = GEOMETRY.steering(LIGHT_M_S, toward(10, 300))
    level_db = 20 * np.log10(np.abs(disturbed(IDEAL, 1e-5, 1e-5) @ off_beam) / N)
    errors = {"noise_radial": 2e-5, "unmodelled": 2e-5, "stuck_amplitude": 1e-4}
    metric = sidelobe_metric(BEAMS, point(IDEAL, **errors), level_db.mean(keepdims=True))
    assert term(metric, sources.NOISE).random_variance == pytest.approx(level_db.var(), 0.04)
    assert term(metric, sources.UNMODELLED).systematic_variance == pytest.approx(
        level_db.var(), 0.04
    )
    raised_db = 20 * np.log10(1 + N * 1e-4 / np.abs(IDEAL @ off_beam))
    assert term(metric, sources.STUCK).bound == pytest.approx(raised_db, 0.01)


def test_a_beams_sigma_is_a_sample_deviation_less_the_noise():
    errors, kept = 0.05 * np.random.default_rng(3).standard_normal(N), np.arange(N) < 5
    noisy = point(IDEAL * np.exp(1j * (errors + 2)), noise_tangential=1e-3, noise_radial=9.0)
    each, sigma = phase_errors_rad(BEAMS, noisy, kept)
    assert each[0] == pytest.approx(errors - errors[kept].mean(), abs=1e-3)
    assert sigma**2 == pytest.approx(errors[kept].var(ddof=1) - 1e-3, 1e-3)
