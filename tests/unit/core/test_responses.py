import numpy as np
import pytest

from thzcal import InputError
from thzcal._core.controls import Controls
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.frequency import locate, polar_between
from thzcal._core.responses import Responses

NAMES = list(ErrorTerms().arrays())
# Powers of two, so that a sum shows which terms it holds.
TERMS = ErrorTerms(**{name: np.full((1, 1, 1), 2.0**i) for i, name in enumerate(NAMES)})


def test_each_sum_of_error_terms_holds_the_right_ones_on_the_right_side():
    assert (TERMS.radial, TERMS.tangential) == (1 + 8, 2 + 16)
    assert (TERMS.random, TERMS.systematic, TERMS.variance) == (27, 4 + 32 + 64, 127)
    assert TERMS.excess_power == (1 + 2 + 4) - (8 + 16 + 32 + 64)
    assert TERMS.excess_tangential == 2 - 16 + (4 - 32 - 64) / 2
    assert TERMS.after_correction().excess_power == TERMS.excess_power - 2 * 4


def test_a_factor_scales_variances_by_its_power_and_bounds_by_itself():
    scaled = Responses(np.ones(1), np.ones((1, 1, 1)), TERMS).scaled(np.array(3j))
    assert (scaled.values, scaled.errors.variance) == (3j, 9 * TERMS.variance)
    assert (scaled.errors.shared_offset, scaled.errors.stuck_amplitude) == (128 * 3j, 256 * 3)


def test_beams_take_each_elements_own_state_with_its_errors():
    values = np.arange(6.0).reshape(1, 2, 3)
    errors = ErrorTerms(noise_radial=10 * values, element_gain=np.array([[[7.0], [8.0]]]))
    weights = Responses(np.ones(1), values, errors).take(np.array([[2, 0], [1, 1]])).as_beams()
    assert weights.values.tolist() == [[[2, 4], [0, 4]]]
    assert weights.errors.noise_radial.tolist() == [[[20, 40], [0, 40]]]
    assert weights.full(weights.errors.element_gain).tolist() == [[[7, 8], [7, 8]]]


def test_another_row_brings_its_own_errors_and_leaves_the_rest():
    values = np.arange(12.0).reshape(3, 2, 2) + 0j
    noise = np.array([1.0, 2.0, 3.0])[:, None, None]
    band = Responses(np.arange(3.0), values.copy(), ErrorTerms(noise_radial=noise))
    errors = ErrorTerms(
        residual_radial=np.array([[[4.0, 5.0], [6.0, 7.0]]]), shared_offset=np.full((1, 2, 1), 1j)
    )
    row = Responses(np.ones(1), np.full((1, 2, 2), 9j), errors)
    expected = band.where(np.array([True, False, True])[:, None, None], row)
    found = band.with_row(1, row)
    assert np.array_equal(found.values, expected.values)
    for name, term in expected.errors.arrays().items():
        assert np.array_equal(found.full(getattr(found.errors, name)), expected.full(term))
    assert noise.ravel().tolist() == [1, 2, 3]


def test_polar_interpolation_follows_a_turning_phasor_the_short_way():
    found = polar_between(np.exp(3j), 3 * np.exp(4j), 0.25)
    assert found == pytest.approx(1.5 * np.exp(3.25j))


def test_values_that_turn_by_about_half_a_turn_all_go_the_same_way():
    turns = np.radians([170, 185, 178]).reshape(1, 3, 1)
    responses = Responses(np.array([1e9, 2e9]), np.exp(1j * np.concatenate([0 * turns, turns])))
    grown, index = responses.including(1.25e9)
    assert (index, grown.frequency_hz.tolist()) == (1, [1e9, 1.25e9, 2e9])
    assert grown.values[1] == pytest.approx(np.exp(0.25j * turns[0]))


def test_a_frequency_is_located_within_the_grid_only():
    grid = np.array([1e9, 2e9])
    assert (locate(grid, 2e9 + 1), locate(grid, 1.4e9)) == ((1, True), (0, False))
    with pytest.raises(InputError, match="outside"):
        locate(grid, 2.1e9)


def test_codes():
    controls = Controls(2)
    assert controls.nominal(controls.codes, -1) == pytest.approx([1, -1j, -1, 1j])
    assert controls.quantisation_rad == pytest.approx(np.linspace(0, np.pi / 2, 9999).std(), 1e-3)
    assert controls.invalid(np.array([-1, 0, 2.5, 3, 4])).tolist() == [1, 0, 1, 0, 1]
    assert {name: got.tolist() for name, got in controls.miswirings(controls.codes).items()} == {
        "dead bit 0": [0, 0, 2, 2],
        "dead bit 1": [0, 1, 0, 1],
        "bits 0 and 1 swapped": [0, 2, 1, 3],
    }


def test_volts_are_never_rounded():
    assert Controls().for_board(np.array([2.5])).tolist() == [2.5]
    assert not Controls().invalid(np.array([-2.5])).any()
