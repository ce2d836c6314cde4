import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from thzcal._antenna.sphere import (
    Sampled,
    lagrange,
    lagrange_round,
    ludwig,
    quadrature,
    ring_areas,
)
from tilted_dipoles import rays


def test_lagrange_agrees_with_scipy_on_uneven_nodes():
    rng = np.random.default_rng(0)
    nodes, values = np.cumsum(rng.uniform(0.5, 1.5, 12)), rng.standard_normal(12)
    for interval, used in (
        (0, slice(0, 4)),
        (2, slice(0, 6)),
        (5, slice(2, 10)),
        (10, slice(8, 12)),
    ):
        at = nodes[[interval]] + 0.3
        found = lagrange(nodes, at).matrix(12) @ values
        assert found == pytest.approx(BarycentricInterpolator(nodes[used], values[used])(at), 1e-5)


def test_lagrange_goes_round_the_circle():
    nodes, at = np.radians(np.arange(5, 360, 10.0)), np.radians([-3.0, 0, 359, 722])
    found = lagrange_round(nodes, at).matrix(36) @ np.cos(3 * nodes + 1)
    assert found == pytest.approx(np.cos(3 * at + 1), abs=1e-4)


@pytest.mark.parametrize("first_theta", [0.0, 2.5])
def test_samples_are_followed_through_broadside_and_end_with_their_table(first_theta):
    def wave(directions):
        return np.exp(1j * directions @ [4.0, -3.0, 2.0])

    theta, phi = np.arange(first_theta, 81, 5.0), np.arange(0, 360, 8.0)
    sampled = Sampled(np.radians(theta), np.radians(phi), wave(rays(theta[:, None], phi)[0]))
    theta, phi = np.array([0, 1.0, 33, 76, 81]), np.array([7.0, 181, 359])
    directions = rays(theta[:, None], phi)[0]
    wanted = wave(directions) * (theta <= 80)[:, None]
    assert sampled.on_grid(np.radians(theta), np.radians(phi)) == pytest.approx(wanted, abs=1e-3)
    assert sampled.toward(directions.reshape(-1, 3)) == pytest.approx(wanted.ravel(), abs=1e-3)


@pytest.mark.parametrize("kr", [0.5, 20.0, 300.0])
@pytest.mark.parametrize(("last_theta", "share"), [(np.pi / 2, 0.5), (np.pi, 1.0)])
def test_quadrature_gives_the_sinc_of_two_point_sources(kr, last_theta, share):
    theta, phi, weights = quadrature(last_theta, kr)
    directions = rays(np.degrees(theta)[:, None], np.degrees(phi))[0]
    found = weights @ np.exp(1j * kr * directions @ [0.6, 0.8, 0]).sum(1)
    assert found == pytest.approx(share * np.sin(kr) / kr, abs=1e-6)


def test_ludwig_components_are_x_and_y_at_broadside_and_ignore_the_sign_of_theta():
    vector = np.array([0.3, 0.7j, 0.2])

    def components(theta, phi):
        _, along_theta, along_phi = rays(theta, phi)
        return ludwig(along_theta @ vector, along_phi @ vector, np.radians(phi))

    assert components(0, 123) == pytest.approx(vector[:2])
    assert components(-40, 20) == pytest.approx(components(40, 200))


def test_ring_areas_are_those_of_zones():
    assert ring_areas(np.radians([0, 120])) == pytest.approx([0.5, 1.0])
