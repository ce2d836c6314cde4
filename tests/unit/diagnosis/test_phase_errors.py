from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from made_up import CODES, STATES, THREE_BITS, complex_normal, responses, some_gains
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis import sigma_uncertainty as terms
from thzcal._diagnosis.phase_errors import (
    delays_s,
    estimate_errors,
    nominal_phasors,
    process_interval,
    sigma_over_band,
)

ALL, NO_TILTS = np.ones(6, bool), np.zeros((0, 6))
_rng = np.random.default_rng(0)
ERROR = _rng.normal(0, 0.3, (6, 1)) + _rng.normal(0, 0.15, (6, 8))
ERROR -= stats.circmean(ERROR, np.pi, -np.pi)
TRUE = 2 * np.exp(1j * (ERROR + 3)) * STATES


def estimated(values=TRUE, kept=ALL, **errors):
    return estimate_errors(responses(values, **errors), STATES, kept, NO_TILTS)


def phases(error=ERROR, **errors):
    return terms.MeasuredPhases(responses(TRUE, **errors), ALL, error)


def sigma_squared(error):
    return (error**2).sum((-2, -1)) / 47


def test_sigma_and_its_parts_by_circular_statistics():
    values, kept = TRUE.copy(), np.arange(6) < 5
    values[0, 2] = np.nan
    angles = np.angle(values / STATES)[kept]

    def about(angles, **axis):
        mean = stats.circmean(angles, nan_policy="omit", keepdims=True, **axis)
        return np.angle(np.exp(1j * (angles - mean))), mean

    found, (each, _), (own, means) = estimated(values, kept), about(angles), about(angles, axis=1)
    assert_allclose(found.each_rad[kept], each)
    assert found.sigma_rad == approx(np.sqrt(np.nansum(each**2) / 38))
    assert found.static_rad == approx(np.sqrt((about(means)[0] ** 2).sum() / 4))
    assert found.state_rad == approx(np.sqrt(np.nanmean(own**2)))
    assert_allclose(found.state_each_rad[kept], np.sqrt(np.nanmean(own**2, 1)))
    assert found.sigma_interval_rad is None


@pytest.mark.parametrize(
    ("term", "whole", "static"),
    [
        ("noise_tangential", 1, 1 / 8),
        ("residual_tangential", -1, -1 / 8),
        ("noise_radial", 0, 0),
        ("element_gain", 1 / 2, 1 / 2),
        ("hidden_offset", -1 / 2, 0),
    ],
)
def test_the_bias_of_each_error_term_is_taken_off(term, whole, static):
    plain, found = estimated(), estimated(**{term: 4e-5})
    for part, share in (("sigma", whole), ("static", static), ("state", whole - static)):
        fall = getattr(plain, f"{part}_rad") ** 2 - getattr(found, f"{part}_rad") ** 2
        assert fall == approx(share * 1e-5, rel=1e-3, abs=1e-12)


def test_the_variance_of_an_angle_in_strong_noise():
    noisy = 2 + 0.6 * complex_normal(np.random.default_rng(1), 6, 20_000)
    found = terms.MeasuredPhases(responses(noisy, noise=0.36), ALL, 0 * noisy.real)
    assert found.noise.mean() == approx(np.angle(noisy).var(), rel=0.02)


@pytest.mark.parametrize("scale", [1, 0], ids=["first order", "second order"])
@pytest.mark.parametrize(
    ("term", "shape", "share"),
    [("residual_tangential", (6, 8), 1), ("unmodelled", (6, 8), 2), ("element_gain", (6, 1), 2)],
)
def test_noise_variance_against_real_scatter(term, shape, share, scale):
    moved = scale * ERROR + np.random.default_rng(2).normal(0, 0.01, (20_000, *shape))
    moved = np.broadcast_to(moved, (20_000, 6, 8))
    found = terms.noise_variance(phases(scale * ERROR, **{term: 4e-4 * share}))
    assert found == approx(sigma_squared(moved).var(), rel=0.04, abs=0)


def test_noise_is_not_counted_twice_where_it_rivals_the_errors():
    error = 0.05 * ERROR
    moved = error + np.random.default_rng(3).normal(0, 0.01, (20_000, 6, 8))
    as_measured = np.sqrt(error**2 + 1e-4)
    measured = terms.noise_variance(phases(as_measured, noise_tangential=4e-4))
    modelled = terms.noise_variance(phases(error, residual_tangential=4e-4))
    assert measured == approx(sigma_squared(moved).var(), rel=0.03, abs=0)
    assert modelled == approx(sigma_squared(moved).var(), rel=0.03, abs=0)


def test_hidden_offsets_against_real_scatter():
    offsets = 0.002 * complex_normal(np.random.default_rng(4), 20_000, 6, 1)
    scatter = sigma_squared(ERROR + np.angle(1 + offsets / TRUE)).var()
    assert terms.total_variance(phases(hidden_offset=4e-6)) == approx(scatter, rel=0.03, abs=0)
    second_order = terms.hidden_offset_variance(phases(0 * ERROR, hidden_offset=4e-6))
    assert second_order == approx(sigma_squared(np.abs(offsets / TRUE)).var(), rel=0.05, abs=0)


def test_the_bias_is_as_uncertain_as_a_chi_squared():
    found = terms.bias_variance(phases(noise_tangential=4e-5, element_gain=4e-5, dof=10))
    assert found == approx(stats.chi2(10, scale=1.5e-5 / 10).var(), rel=1e-3, abs=0)


@pytest.mark.parametrize(("scale", "size"), [(1, 1e-5), (0, 0.01)])
def test_the_shared_offset_bound_is_the_worst_phase(scale, size):
    offset = size * some_gains(np.random.default_rng(5), 6)
    turned = offset * np.exp(1j * np.radians(np.arange(360)))[:, None, None]
    moved = ((scale * ERROR + np.angle(1 + turned / TRUE)) ** 2 - (scale * ERROR) ** 2).mean((1, 2))
    found = terms.shared_offset_bound(phases(scale * ERROR, shared_offset=offset))
    assert found == approx(moved.max(), rel=0.01 if scale else 0.15)


def test_the_probe_bound_is_the_worst_tilt():
    tilts, error = np.random.default_rng(6).normal(0.5, 0.2, (3, 6)), ERROR - ERROR.mean()
    moved = [abs((error + tilt[:, None]).var() - error.var()) for tilt in tilts]
    assert terms.probe_bound(phases(error), tilts) == approx(max(moved))


def test_the_interval_holds_every_term():
    errors = {"noise": 0.02, "hidden_offset": 0.01, "shared_offset": 0.05j, "dof": 7}
    seen, tilts = phases(**errors), np.linspace(0, 0.02, 6)[None]
    variance = terms.noise_variance(seen) + terms.hidden_offset_variance(seen)
    half = stats.t.interval(0.95, 7)[1] * np.sqrt(variance + terms.bias_variance(seen))
    half += terms.shared_offset_bound(seen) + terms.probe_bound(seen, tilts)
    half += 8 * seen.noise.mean() ** 2
    found = estimate_errors(responses(TRUE, **errors), STATES, ALL, tilts)
    assert np.square(found.sigma_interval_rad) - found.sigma_rad**2 == approx([-half, half])


@pytest.mark.parametrize(
    ("within", "measured", "total", "dof"),
    [
        (0, 0, 1.2, 5),
        (1, 0, 1, 42),
        (0.5, 0.1, 1.1, 1.1**2 / (0.6**2 / 5 + 0.5**2 / 42 + 0.05)),
    ],
)
def test_the_process_interval_is_chi_squared(within, measured, total, dof):
    found = process_interval(1.0, within=within, elements=6, states=8, measured=measured)
    assert found == approx(np.sqrt(total * dof / stats.chi2.isf([0.025, 0.975], dof)))


def test_nominal_states():
    assert_allclose(nominal_phasors(TRUE.conj()[None], CODES, THREE_BITS)[0], STATES.conj())
    curve = np.exp(1j * np.sqrt(CODES + 1))
    values = some_gains(np.random.default_rng(7), 4) * curve * (1 + CODES)
    assert_allclose(nominal_phasors(values[None], CODES, Shifter())[0], curve / curve[0])


def test_sigma_over_the_band_is_sigma_at_each_frequency():
    rows = np.stack([TRUE, 1j * TRUE * np.exp(0.5j * ERROR)])
    rows[1, 0, 0] = np.nan
    kept = np.arange(6) != 3
    band = replace(responses(TRUE, noise=0.01), frequency_hz=np.array([1.0, 2.0]), values=rows)
    expected = [estimated(row, kept, noise=0.01).sigma_rad for row in rows]
    assert sigma_over_band(band, CODES, THREE_BITS, kept) == approx(expected, rel=1e-4)


def test_delays_behind_a_long_cable():
    frequency_hz, delay_s = np.array([290, 293, 300, 310]) * 1e9, np.array([0, 3, -2, 9, 1]) * 1e-12
    values = np.exp(-2j * np.pi * frequency_hz[:, None, None] * (delay_s[:, None] + 7.05e-9))
    found = delays_s(Responses(frequency_hz, values * STATES), np.ones(5, bool))
    assert_allclose(found, delay_s - 1e-12, atol=1e-18)
