from dataclasses import replace

import numpy as np
import pytest

from thzcal._antenna.coupled import Unknown
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.horizon import patterns_horizon_share
from thzcal._antenna.own_patterns import Patterns
from thzcal._verdict.coverage import coverage_allowance, power_beyond

GEOMETRY = Geometry.lattice((3, 4), 6e-4, 6e-4)
BEAMS_DEG = np.array([[0.0, 0], [30, 0], [40, 250]])


def patterns_to(last_deg, exponent):
    theta, phi = np.radians(np.arange(0, last_deg + 1, 5)), np.radians(np.arange(0, 360, 15))
    local = np.cos(theta).clip(0)[:, None, None, None] ** exponent * np.ones((24, 12, 1))
    return Patterns(GEOMETRY.positions_m, np.array([300e9]), theta, phi, local[None] + 0j)


def test_the_power_beyond_is_exact_for_patterns_that_go_on_unchanged():
    weights = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (2, 3, 12)))
    short, whole = (
        np.vecdot(weights, weights @ patterns_to(last, 0).gram(300e9).T).real for last in (60, 90)
    )
    # Each is scaled to its own power, and half of an even pattern's lies within 60 deg.
    np.testing.assert_allclose(
        power_beyond(patterns_to(60, 0), 300e9, weights), 2 * whole - short, 1e-3
    )


@pytest.mark.parametrize("last_deg", [60, 75])
def test_the_allowance_holds_what_the_missing_rings_do_to_a_loss(last_deg):
    short, whole = (
        Beams(Antenna(GEOMETRY, Unknown(1), patterns_to(last, 0.5)), BEAMS_DEG, 300e9)
        for last in (last_deg, 90)
    )
    for errors in np.random.default_rng(0).normal(0, 0.25, (10, 3, 12)):
        weights = whole.ideal_weights * np.exp(1j * errors)
        miss = np.abs(short.loss(weights) - whole.loss(weights))
        assert (miss < coverage_allowance(short, weights)).all()
    assert not coverage_allowance(whole, weights).any()


@pytest.mark.parametrize("exponent", [0, 0.5, 1.5])
def test_scanned_patterns_are_allowed_more_the_more_they_send_along_the_horizon(exponent):
    patterns = replace(patterns_to(90, exponent), scanned=True)
    share = 0.3 ** (2 * exponent + 1)  # of the power cos^2q, by integration
    assert patterns_horizon_share(patterns, 300e9) == pytest.approx(share, abs=0.005)
    beams = Beams(Antenna(GEOMETRY, Unknown(1), patterns), BEAMS_DEG, 300e9)
    allowed = coverage_allowance(beams, beams.ideal_weights)
    assert allowed == pytest.approx(np.hypot(0.01, 1.3 * share**2), rel=0.05)
