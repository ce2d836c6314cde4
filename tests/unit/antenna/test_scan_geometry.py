import numpy as np
import pytest
from scipy.optimize import brentq

from thzcal._antenna import scan_paths
from thzcal._antenna.cut_figures import cut_figures
from thzcal._antenna.geometry import Geometry, unit_vectors


def anywhere(_):
    return True


def line_db(theta_deg, beam_deg, pitch=0.5, count=8):
    u = np.sin(np.radians(theta_deg)) - np.sin(np.radians(beam_deg))
    field = np.exp(2j * np.pi * pitch * np.multiply.outer(u, np.arange(count))).mean(-1)
    return 20 * np.log10(np.abs(field) + 1e-9)


@pytest.mark.parametrize("beam_deg", [0, 21, -40.5])
def test_the_figures_of_a_uniform_line(beam_deg):
    theta = np.arange(-80, 81, 2.0)
    figures = cut_figures(theta, line_db(theta, beam_deg), beam_deg)
    left, right = (
        brentq(lambda t: line_db(t, beam_deg) + 3.0103, beam_deg, beam_deg + side)
        for side in (-14, 14)
    )
    assert figures.peak_deg == pytest.approx(beam_deg, abs=0.15)
    assert figures.beamwidth_deg == pytest.approx(right - left, abs=0.1)
    assert figures.sidelobe_db == pytest.approx(-12.8, abs=0.1)


def test_noise_makes_no_lobes_and_a_grating_lobe_is_not_the_beam():
    theta = np.arange(-60, 61, 1.0)
    noisy = line_db(theta, 0, count=2) + np.random.default_rng(0).normal(0, 0.1, theta.size)
    figures = cut_figures(theta, noisy, 0)
    assert abs(figures.peak_deg) < 1
    assert figures.sidelobe_db is None
    figures = cut_figures(theta, line_db(theta, 30, pitch=1) - theta / 60, 30)
    assert figures.peak_deg == pytest.approx(30, abs=0.2)
    assert figures.sidelobe_db == pytest.approx(1, abs=0.1)


def test_a_beam_that_has_gone_elsewhere_or_off_the_end():
    theta = np.arange(-60, 31, 2.0)
    assert cut_figures(theta, line_db(theta, -30), 30).peak_deg == pytest.approx(-30, abs=0.2)
    figures = cut_figures(theta, line_db(theta, 33), 33)
    assert (figures.peak_deg, figures.beamwidth_deg) == (None, None)


def test_signed_angles_name_the_same_directions():
    directions = np.array([[0, 17], [10, 250], [10, 70], [20, 70.5], [5, 249.0]])
    signed = scan_paths.signed(directions, 250)
    assert signed.tolist() == [[0, 250], [10, 250], [-10, 250], [-20, 250.5], [5, 249]]
    np.testing.assert_allclose(unit_vectors(signed), unit_vectors(directions), atol=1e-12)


def test_a_cut_holds_its_beam_and_stays_within_reach():
    path = scan_paths.cut_path(30, np.array([7.0]), 10, lambda d: -25 < d[0] < 45)
    assert path[:, 0].tolist() == [-20, -10, 0, 7, 10, 20, 30, 40]
    assert not len(scan_paths.cut_path(30, np.zeros(1), 10, lambda d: d[0] == 0))
    assert scan_paths.widest_plane_deg([0.0], lambda d: d[0] == 0 or d[1] == 37) == 37
    assert scan_paths.widest_plane_deg([125.0, 0.0], anywhere) == 125


def test_a_crosscut_is_square_to_the_cut_and_a_line_has_none():
    beam, square = np.array([40.0, 250]), Geometry.lattice((4, 4), 5e-4, 5e-4)
    path = scan_paths.crosscut_path(beam, square, 300e9, 5, anywhere)
    np.testing.assert_allclose(scan_paths.across_deg(path, beam), np.arange(-25, 26, 5), atol=1e-5)
    assert np.abs(unit_vectors(path) @ unit_vectors((130.0, 250))).max() < 1e-6
    line = Geometry.lattice((1, 8), 5e-4, 5e-4)
    assert not len(scan_paths.crosscut_path(np.array([30.0, 0]), line, 300e9, 5, anywhere))


def test_petals_cover_the_grid_in_steps_of_one():
    rings = scan_paths.whole_rings_deg(10, lambda d: d[0] <= (76 if d[1] == 90 else 90))
    assert rings.tolist() == [10, 20, 30, 40, 50, 60, 70, 76]
    assert scan_paths.whole_rings_deg(7, anywhere)[-2:].tolist() == [84, 90]
    path = scan_paths.petal_path(rings, scan_paths.meridians_deg(10))
    assert len(np.unique(path, axis=0)) == len(path) == 8 * 36
    assert np.abs(np.diff(path, axis=0)).sum(1).max() == 10
