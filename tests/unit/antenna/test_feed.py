import numpy as np
import pytest

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.feed import Feed
from thzcal._antenna.geometry import Geometry
from thzcal._diagnosis.feed_fit import edge_excess_db, explained_by
from thzcal._tables.nearest import Choices
from thzcal._verdict.design import Design

ONE_METRE_HZ = 299_792_458.0
AT_ONE_METRE = np.array([ONE_METRE_HZ])


def test_a_cell_on_a_3_4_5_triangle():
    edge, centre, _ = Feed(4.0, (0, 0), Cosine(6)).wave(
        Geometry.lattice((1, 3), 3, 3), AT_ONE_METRE / 4
    )[0]
    assert edge / centre == pytest.approx(0.8**3 * 0.8 * -1j)


def test_a_plane_wave_reaches_the_nearer_cell_first():
    far, near = Feed(None, (30, 0)).wave(Geometry.lattice((1, 2), 0.5, 0.5), AT_ONE_METRE)[0]
    assert near / far == pytest.approx(1j)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_a_large_design_loses_what_even_rounding_does(bits):
    line = Antenna(Geometry.lattice((1, 2000), 0.5, 0.5), Isotropic(), feed=Feed(700.0))
    beams, codes = Beams(line, np.array([[17.0, 0]]), ONE_METRE_HZ), np.arange(2**bits)
    states = Choices(codes, np.exp(2j * np.pi * codes / 2**bits)[None])
    design = Design.of(beams, states, 2 * np.pi / 2**bits)
    spared = 1 - np.sinc(0.5**bits) ** 2 - design.loss  # by the choice of common phase
    assert 0 < spared < 0.02
    weights = design.cells * beams.incident
    assert beams.against(weights).loss(weights) == pytest.approx(0, abs=1e-12)
    assert beams.against(weights).directivity(weights) == pytest.approx(beams.directivity(weights))


def test_a_path_is_found_in_the_errors_only_if_it_is_there():
    rng, path = np.random.default_rng(0), np.exp(0.02j * np.arange(64) ** 2)
    errors = np.exp(1j * rng.normal(0, 0.6, 64))
    assert explained_by(errors * path, path)
    assert not explained_by(errors, path)
    assert not any(explained_by(np.exp(7j * rng.normal(size=64)), path) for _ in range(500))


def test_the_edges_excess_is_a_line_in_the_square_of_the_angle():
    off_axis, scatter_db = np.linspace(0, 0.5, 100), np.random.default_rng(0).normal(0, 1, 100)
    assert edge_excess_db(scatter_db - 24 * off_axis**2, off_axis) == pytest.approx(-6, abs=0.7)
    assert edge_excess_db(scatter_db, off_axis) == 0
