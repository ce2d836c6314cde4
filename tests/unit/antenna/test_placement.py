import numpy as np
import pytest
from scipy.special import j1

from thzcal._antenna.geometry import Geometry
from thzcal._antenna.placement import Survey, match_by_position
from thzcal._antenna.sampling import thinning_error
from tilted_dipoles import rays

THETA, PHI = np.arange(0, 90, 2.0), np.arange(0, 360, 10.0)


def point_sources(places_rad, amplitude=1.0):
    fields = amplitude * np.exp(1j * rays(THETA[:, None], PHI)[0] @ places_rad.T)
    return Survey(np.radians(THETA), np.radians(PHI), fields[..., None])


def test_positions_are_matched_about_their_centres():
    rng = np.random.default_rng(0)
    wanted, order = rng.uniform(0, 10, (9, 3)), rng.permutation(9)
    found = wanted[order] + 5 + rng.uniform(-0.01, 0.01, (9, 3))
    assert np.array_equal(order[match_by_position(found, wanted, 0.05)], np.arange(9))
    assert match_by_position(1.1 * found, wanted, 0.05) is None


def test_likeness_is_the_correlation_of_a_disc():
    """Under a power of cos(theta), directions fill a disc evenly, which gives 2 J1(x) / x."""
    places = np.array([[0, 0, 0], [2.0, 0, 0]])
    survey = point_sources(places, np.sqrt(np.cos(np.radians(THETA)))[:, None, None])
    assert survey.likeness(places) == pytest.approx(1)
    x = 2.0 * np.sin(np.radians(69))
    assert survey.likeness(0 * places) == pytest.approx(np.sqrt((1 + 2 * j1(x) / x) / 2), abs=2e-3)


def test_sources_are_located_by_their_phases():
    places = np.random.default_rng(1).uniform(-9, 9, (7, 3)) * [1, 1, 0]
    found, correlations = point_sources(places).locate(20)
    assert found == pytest.approx((places - places[0])[:, :2], abs=0.27)
    assert correlations == pytest.approx(1, abs=0.03)


def test_thinning_loses_all_of_a_harmonic_that_vanishes_on_the_kept_meridians():
    values = np.ones((len(THETA), 1)) + 0.1 * np.sin(np.radians(9 * PHI))
    kept = np.arange(len(THETA)), np.arange(0, len(PHI), 2)
    found = thinning_error(np.radians(THETA), np.radians(PHI), values, *kept)
    assert found == pytest.approx(np.sqrt(0.005 / 1.005), rel=1e-4)


def test_pitch_and_tilt_of_a_turned_lattice():
    cos, sin = np.cos(0.7), np.sin(0.7)
    flat = Geometry.lattice((12, 15), 0.6, 0.4).positions_m
    geometry = Geometry.listed(flat @ np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]))
    assert (geometry.pitch_m, geometry.tilt_deg) == pytest.approx((0.4, np.degrees(0.7)))
