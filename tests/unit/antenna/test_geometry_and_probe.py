import numpy as np
import pytest
from scipy.integrate import quad

from thzcal._antenna import overlap
from thzcal._antenna.directivity import Antenna, co_and_cross
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.expectation import OtherErrors, bits_for, quantisation_rad
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.pattern import Sky, angle_between_deg, cut
from thzcal._antenna.probe import Probe
from tilted_dipoles import LIGHT_M_S, rays

BAND = np.array([LIGHT_M_S])  # a wavelength of 1 m
LINE = Geometry.lattice((1, 7), 0.5, 0.5)
X_M = LINE.positions_m[:, 0]


def test_a_near_probe_adds_a_spherical_wave_and_a_far_one_a_plane_wave():
    antenna, lengths_m = Antenna(LINE, Isotropic()), np.hypot(X_M, 4)
    wanted = np.exp(-2j * np.pi * (lengths_m - 4)) * 4 / lengths_m
    assert Probe(4.0).factor(antenna, BAND)[0] == pytest.approx(wanted)
    for distance_m in (None, 1e7):
        found = Probe(distance_m, (30, 0)).factor(antenna, BAND)[0]
        assert found == pytest.approx(np.exp(1j * np.pi * X_M), abs=1e-5)


def test_a_misplaced_probe_tilts_the_phases_by_its_angle():
    phases = np.angle(
        Probe(1000.0, uncertainty_m=5.0).misplacements(Antenna(LINE, Isotropic()), LIGHT_M_S)
    )
    slopes = np.polyfit(X_M, phases.T, 1)[0]
    assert (slopes.min(), slopes.max()) == pytest.approx((-0.01 * np.pi, 0.01 * np.pi), rel=1e-4)


@pytest.mark.parametrize("dense", [400, 0])
def test_the_overlap_is_the_matrix_of_sincs(dense, monkeypatch):
    monkeypatch.setattr(overlap, "_DENSE_LATTICE", dense)
    geometry = Geometry.lattice((3, 5), 0.4, 0.7)
    found = overlap.Overlap(geometry, Isotropic(), LIGHT_M_S)
    places = geometry.positions_m
    matrix = np.sinc(2 * np.linalg.norm(places[:, None] - places, axis=-1))
    weights = np.random.default_rng(0).standard_normal((2, 15, 2)) @ [1, 1j]
    assert found.apply(weights) == pytest.approx(weights @ matrix)
    radiated = np.vecdot(weights, weights @ matrix).real
    assert found.radiated_parts(weights.real, weights.imag) == pytest.approx(radiated)
    assert found.column(4) == pytest.approx(matrix[:, 4])
    assert found.crowding == pytest.approx((matrix[7] ** 2).sum())


def test_co_and_cross_part_the_power_between_them():
    fields = np.random.default_rng(0).standard_normal((3, 5, 2, 2)) @ [1, 1j]
    co, cross = co_and_cross(fields, np.ones((3, 5)))
    assert np.abs(co) ** 2 + np.abs(cross) ** 2 == pytest.approx((np.abs(fields) ** 2).sum(-1))
    assert co.sum(1) == pytest.approx(np.linalg.norm(fields.sum(1), axis=1))


def test_a_cut_is_the_dirichlet_kernel_times_the_element():
    theta = np.array([-50.0, 3, 20, 71])
    half = np.pi / 2 * np.sin(np.radians(theta))
    wanted = (np.sin(7 * half) / np.sin(half)) ** 2 * 4 * np.cos(np.radians(theta))
    assert cut(Antenna(LINE, Cosine(1)), LIGHT_M_S, theta, 0, np.ones(7)) == pytest.approx(wanted)


def test_the_strongest_direction_is_where_the_phases_point():
    geometry, wanted = Geometry.lattice((6, 9), 0.5, 0.5), rays(37, 200)[0]
    weights = np.exp(-2j * np.pi * geometry.positions_m @ wanted)
    found = Sky(geometry, LIGHT_M_S, rays(0, 0)[0]).strongest(weights)
    assert found == pytest.approx(wanted, abs=1e-4)
    assert angle_between_deg(wanted, rays(-3, 200)[0]) == pytest.approx(40)


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_rounding_errors_agree_with_integrals(bits):
    half = np.pi / 2**bits
    mean, square = (quad(f, -half, half)[0] / (2 * half) for f in (np.cos, np.square))
    assert OtherErrors(bits).coherence == pytest.approx(mean**2)
    assert OtherErrors(bits).variance == pytest.approx(square)
    assert quantisation_rad(bits) == pytest.approx(np.sqrt(square))
    assert (bits_for(mean**2 - 1e-9), bits_for(mean**2 + 1e-9)) == (bits, bits + 1)


def test_a_large_lattice_steers_as_its_listed_positions_do():
    lattice, toward = Geometry.lattice((9, 14), 5e-4, 6e-4), unit_vectors([[40, 250], [10, 30]])
    listed = Geometry.listed(lattice.positions_m)
    assert np.allclose(lattice.steering(3e11, toward), listed.steering(3e11, toward))
    assert np.allclose(lattice.steering(3e11, toward[0]), listed.steering(3e11, toward[0]))
