import numpy as np
import pytest

from made_up_readings import complex_noise, known_drift, lagging, readings_of, responses, staged
from thzcal._base.arrays import power, unit
from thzcal._core.outliers import MEDIAN_OF_SQUARE, median_dof, outlier_ratio
from thzcal._core.shifter import Shifter
from thzcal._methods import rev
from thzcal._methods.method import Prior

LOSSY = np.linspace(1.2, 0.8, 7) * np.exp(1j * np.linspace(0.3, 5, 7))


def test_the_weaker_root_is_found_on_a_lossy_curve():
    rest, own = np.array([[5.0, 9.0]]), np.array([[0.6 + 0.8j, -1.1j]])
    curve = np.broadcast_to(LOSSY, (1, 2, 7))
    found = rev.weaker_roots(np.abs(rest[..., None] + own[..., None] * curve), curve)
    assert np.allclose(found, [rest, own], atol=1e-4)


@pytest.mark.parametrize("first", [0.9j, 3.2 + 1j])
def test_an_element_stronger_than_the_rest_is_told_by_the_sum(first):
    fields = np.array([first, 1, 0.9 + 0.3j, 1 - 0.4j])
    at_baseline = lagging(8)[None, :4]
    others = fields.sum() - fields
    rest, own = np.abs(others)[None], fields * np.abs(others) / others / at_baseline
    curve = np.broadcast_to(lagging(8), (1, 4, 8))
    weaker = rev.weaker_roots(np.abs(rest[..., None] + own[..., None] * curve), curve)
    assert np.allclose(rev.likelier_roots(*weaker, at_baseline), [rest, own])
    assert rev.shortfall(rest, own, at_baseline) == pytest.approx(0, abs=1e-12)


def test_the_shortfall_is_the_backgrounds_share():
    assert rev.shortfall(np.full((1, 3), 4.0), np.full((1, 3), 1j), -1j) == pytest.approx(2 / 5)


@pytest.mark.parametrize(("true", "found"), [((0.1, 0.3), (0.1, 0.3)), ((-0.1, 0.3), (0, 0.2))])
def test_state_variances_are_separated(true, found):
    alignment, response_power = np.random.default_rng(0).random((2, 1, 5, 8))
    excess = response_power * (true[0] * alignment + true[1] * (1 - alignment))
    assert rev.state_variances(excess, alignment, response_power).ravel() == pytest.approx(found)


@pytest.mark.parametrize(
    "curve",
    [0.5 + 2 * lagging(6), lagging(16)[:6], lagging(16)[[0, 1, 8, 9]]],
    ids=["circle", "arc", "nearly a line"],
)
def test_the_gain_variance_is_that_of_least_squares(curve):
    design = np.c_[np.ones(len(curve)), curve.real, -curve.imag]
    variance = 0.3 * np.diag(np.linalg.inv(design.T @ design))[1:].sum()
    assert rev.gain_variance(0.3, curve) == pytest.approx(variance * power(curve).mean())


@pytest.mark.parametrize(("past", "found"), [(1.01, [4]), (0.99, [])])
def test_an_amplitude_is_an_outlier_just_past_the_one_rule(past, found):
    miss = np.full((1, 10, 8), MEDIAN_OF_SQUARE)
    miss[0, 4, 2] = past * (outlier_ratio(80, 1, median_dof(50)) + 0.01 * 900)
    assert np.flatnonzero(rev.outlying_elements(miss, np.full(miss.shape, 900))).tolist() == found


def test_noise_is_not_counted_as_state_error():
    rng = np.random.default_rng(0)
    stage, clean = staged(rev.METHOD, rng, unit(responses(rng, 16, 8)), repeats=2)
    values = clean + 0.02 * complex_noise(rng, len(clean), 100)
    prior = Prior(Shifter(), expected=3 * lagging(8))
    errors = [
        rev.solve(readings_of(stage, values, drift=drift), prior).responses.errors
        for drift in (known_drift(), known_drift(np.full(100, 1e-4)))
    ]
    assert errors[0].residual.mean() == pytest.approx(2e-4, rel=0.04)
    assert errors[1].residual.mean() == pytest.approx(1e-4, rel=0.08)
    assert errors[0].dof == pytest.approx(16 * 5 / 3)


@pytest.mark.parametrize(
    ("elements", "background", "state_rad", "codes"),
    [(16, 1, 0.2, []), (16, 6, 0, ["rev-sum"]), (16, 0, 0.4, ["rev-poor-fit"])],
)
def test_doubts_are_raised(elements, background, state_rad, codes):
    rng = np.random.default_rng(0)
    truth = responses(rng, elements, 8) * np.exp(1j * rng.normal(0, state_rad, (elements, 8)))
    readings = readings_of(*staged(rev.METHOD, rng, truth, background=background))
    findings = rev.solve(readings, Prior(Shifter(), expected=lagging(8))).findings
    assert [finding.code for finding in findings] == [*codes, "rev-curve"]


@pytest.mark.parametrize("rest", [0.8, 1.2, 9.0])
def test_the_tie_factor_by_finite_differences(rest):
    own, step = -0.9 + 0.2j, 1e-7
    moved = own + step * np.array([1, 1j])
    turn = np.angle(moved / (rest + moved) / (own / (rest + own))) / step
    across = power(own) * (turn**2).sum()  # one if the whole field stood still
    assert rev.tie_factor(np.array(rest), np.array(rest + own)) == pytest.approx((1 + across) / 2)


def test_a_strong_baseline_earns_no_credit():
    assert rev.tie_factor(np.array(3.0), np.array(4 + 0j)) == 1
