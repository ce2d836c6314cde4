import numpy as np
import pytest

import two_controls
from thzcal._base.arrays import phasor, power
from thzcal._core.controls import Controls
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.iq_surface import IqSurface, planes
from thzcal._core.pair import Control, Pair
from thzcal._core.responses import Responses
from thzcal._methods.pair_plans import pairs_to_measure
from thzcal._tables.matching import Matcher
from thzcal._tables.pair_models import model_of
from thzcal._tables.pair_shrinkage import filtered

GAIN, IQ = Pair("gain", Control(5), Control(3)), Pair("iq", Control(5), Control(5))
SIZE = 48


def modelled(pair, table, noise=0.0, gaps=False):
    rng, labels = np.random.default_rng(1), pairs_to_measure(Controls(5, pair=pair), 0)
    values = table.reshape(len(table), -1)[None][..., labels.astype(int)]
    values = values + noise * (rng.standard_normal((*values.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    if gaps:
        values[0, 0, 9] = values[0, 1] = np.nan
    half = np.full((1, 1, 1), noise**2 / 2)
    errors = ErrorTerms(noise_radial=half, noise_tangential=half, dof=1000)
    return model_of(pair, labels, Responses(np.array([3e11]), values, errors))


def everywhere(model):
    return model.at(np.tile(model.options, (SIZE, 1)))


def test_a_product_with_any_constant_is_recovered_exactly():
    rng = np.random.default_rng(0)
    phases = phasor(np.arange(32) * np.pi / 16 + rng.normal(0, 0.2, (SIZE, 32)))
    gains = np.exp((-0.3 + 0.1j) * np.arange(8) + rng.normal(0, 0.05, (SIZE, 8)))
    table = phases[:, :, None] * gains[:, None] + rng.normal(0, 0.3, (SIZE, 1, 1))
    model = modelled(GAIN, table)
    assert np.allclose(everywhere(model).values[0], table.reshape(SIZE, -1))
    assert np.allclose(model.option_values(3), table[3].ravel())
    assert everywhere(model).errors.unmodelled.max() < 1e-20


@pytest.mark.parametrize("noise", [0.003, 0.05])
@pytest.mark.parametrize("pair", [GAIN, IQ], ids=["gain", "iq"])
def test_the_stated_variance_is_about_that_of_the_real_misses(pair, noise):
    make = two_controls.i_and_q if pair is IQ else two_controls.phase_and_gain
    table = make(np.random.default_rng(0), SIZE, (pair.first.bits, pair.second.bits))
    model = modelled(pair, table, noise)
    found, used = everywhere(model), (np.abs(pair.vectors(model.options)) < 1) | (pair is GAIN)
    misses = power(found.values[0] - table.reshape(SIZE, -1))[:, used].mean()
    assert misses < 3 * noise**2 + 0.04**2
    assert 0.6 < found.full(found.errors.variance)[0][:, used].mean() / misses < 5


@pytest.mark.parametrize("pair", [GAIN, IQ], ids=["gain", "iq"])
def test_a_gap_spoils_no_other_element_and_one_never_measured_stays_unknown(pair):
    make = two_controls.i_and_q if pair is IQ else two_controls.phase_and_gain
    table = make(np.random.default_rng(0), SIZE, (pair.first.bits, pair.second.bits))
    misses = np.abs(
        everywhere(modelled(pair, table, gaps=True)).values[0] - table.reshape(SIZE, -1)
    )
    assert np.isnan(misses[1]).all()
    assert np.nanmax(misses[0]) < 0.15
    assert misses[2:].max() < 0.2


def test_the_misses_are_those_of_leaving_each_point_out():
    rng = np.random.default_rng(0)
    points, values = (rng.uniform(-0.7, 0.7, (12, 2)) @ [1, 1j] for _ in range(2))
    surface = IqSurface(points, 1.0, 0.5, 0.01)
    foretold = np.diag(surface.filled(np.where(np.eye(12), np.nan, values)))
    assert surface.misses(values)[0] == pytest.approx(power(values - foretold).mean())
    flat = 1j + 2 * points.real + (0.1 + 3j) * points.imag
    assert np.allclose(planes(points, flat[None])[:, 0], [1j, 2, 0.1 + 3j])


def matcher_of(table, amplitudes):
    model, ones = modelled(IQ, table), np.ones(SIZE)
    return model, Matcher(
        model, amplitudes=amplitudes, incident=ones, healthy=ones > 0, tapered=False
    )


def test_each_element_gets_the_nearest_pair_as_brute_force_finds_it():
    amplitudes = np.linspace(0.2, 1.3, SIZE)
    model, matcher = matcher_of(
        two_controls.i_and_q(np.random.default_rng(0), SIZE, (5, 5)), amplitudes
    )
    wanted = matcher.level * amplitudes[:, None] * phasor(np.arange(8) * np.pi / 4)
    nearest = np.abs(everywhere(model).values[0][:, None] - wanted[..., None]).argmin(-1)
    assert np.array_equal(matcher.phase_table(8).settings, model.options[nearest])


def test_the_level_follows_many_weak_elements_but_hardly_a_single_one():
    travel, levels = np.linspace(-1, 1, 32), []
    for weak in (0, 1, SIZE // 2):
        sizes = np.where(np.arange(SIZE) < weak, 0.6, 1)[:, None, None]
        levels.append(matcher_of(sizes * (travel[:, None] + 1j * travel), np.ones(SIZE))[1].level)
    assert levels == pytest.approx([1.05, 1.0, 0.66], abs=0.08)


def test_a_tapers_rounding_errors_are_made_to_cancel_along_rows_and_columns():
    table = two_controls.phase_and_gain(np.random.default_rng(0), SIZE, (5, 3), step_db=3)
    model, ones, sums = modelled(GAIN, table), np.ones(SIZE), []
    amplitudes = np.outer(np.hamming(8)[1:-1], np.hamming(10)[1:-1]).ravel()
    ideal = amplitudes * phasor(np.outer([0.3, 1.1, 2.0], np.arange(SIZE)))
    for shape in (None, (6, 8)):
        matcher = Matcher(
            model, amplitudes=amplitudes, incident=ones, healthy=ones > 0, tapered=True, shape=shape
        )
        weights = model.at(matcher.beams(ideal).T).values[0].T * ideal.conj() / amplitudes
        errors = weights / (weights @ amplitudes)[:, None] * (amplitudes @ amplitudes) - amplitudes
        sums.append(sum(power(errors.reshape(3, 6, 8).sum(axis)).sum() for axis in (1, 2)))
    assert sums[1] < sums[0] / 2


def test_the_filter_keeps_what_the_rows_really_differ_in_and_drops_the_noise():
    rng, slope = np.random.default_rng(0), np.linspace(0, 1, 15)
    true = 1 - slope + np.outer(rng.normal(0, 0.1, 64), slope)
    own, common = (rng.standard_normal((64, count, 2)) @ [1, 1j] / np.sqrt(2) for count in (15, 1))
    noise = 0.04 * (own + common * (1 - slope))
    covariance = 0.04**2 * (np.eye(15) + np.outer(1 - slope, 1 - slope))
    assert power(filtered(true + noise, covariance) - true).mean() < power(noise).mean() / 4
    assert np.allclose(filtered(true + noise, 1e-9 * covariance), true + noise)
