"""The unknown and the stated antenna, and the full-wave truth that they are tried on."""

import shutil

import numpy as np
import pytest

from fullwave import nec
from fullwave.library import STORED, power_balance, stored
from thzcal._antenna.coupled import (
    STATED_SHARE,
    Coupled,
    Hedged,
    Unknown,
    pitches_m,
    without_likely_ripple,
)
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.overlap import Overlap

ONE_METRE_HZ = 299_792_458.0
BEAMS_DEG = np.array([[0.0, 0], [60, 30], [90, 0]])


def unknown(geometry):
    element = Unknown.filling(geometry, ONE_METRE_HZ)
    return Beams(Antenna(geometry, element), BEAMS_DEG, ONE_METRE_HZ)


@pytest.mark.parametrize(
    "geometry",
    [
        Geometry.lattice((3, 4), 0.5, 0.7),
        Geometry.lattice((24, 24), 0.5, 0.5),
        Geometry.listed(np.random.default_rng(0).normal(size=(9, 3)) * [1, 1, 0]),
    ],
    ids=["small", "by FFT", "listed"],
)
def test_an_unknown_antenna_loses_what_its_aperture_efficiency_lacks(geometry):
    beams = unknown(geometry)
    errors = 1 + np.random.default_rng(1).normal(0, 0.3, (3, geometry.size, 2)) @ [1, 1j]
    efficiency = np.abs(errors.mean(1)) ** 2 / (np.abs(errors) ** 2).mean(1)
    assert beams.loss(beams.ideal_weights * errors) == pytest.approx(1 - efficiency)


def test_an_unknown_antenna_has_the_gain_of_its_projected_aperture():
    directivity = unknown(Geometry.lattice((8, 4), 0.5, 0.6)).ideal_directivity
    assert directivity[:2] == pytest.approx(4 * np.pi * 2 * 4.8 * np.array([1, 0.5]))
    assert 0 < directivity[2] < directivity[1]
    sparse = unknown(Geometry.lattice((2, 2), 5, 5)).ideal_directivity[0]
    assert sparse == pytest.approx(4 * 4 * np.pi)


def test_the_pitch_of_lattices_lines_and_listed_positions():
    lattice = Geometry.lattice((3, 4), 0.5, 0.7)
    assert pitches_m(lattice) == pytest.approx((0.5, 0.7))
    assert pitches_m(Geometry.lattice((5, 1), 0.5, 0.7)) == pytest.approx((0.7, 0.7))
    assert pitches_m(Geometry.listed(lattice.positions_m[::-1])) == pytest.approx((0.5, 0.5))


def test_a_stated_pattern_is_judged_on_its_own_kernel_and_searched_on_a_hedged_one():
    apart = (np.array([0, 3.0, 5]), np.array([0, 0, 1.0]), np.zeros(1))
    own = Cosine(1.5).overlap(*apart)
    assert Coupled(Cosine(1.5)).overlap(*apart) == pytest.approx(own)
    assert Hedged(Cosine(1.5)).overlap(*apart) == pytest.approx([1, *STATED_SHARE * own[1:]])


def test_half_of_a_level_that_ripple_could_explain_is_taken_out():
    states = np.array([1j, -1.1, np.nan])
    responses = 10 ** (np.array([[0], [0], [0], [2], [-1], [-12]]) / 20) * states
    expected = 10 ** (np.array([[0], [0], [0], [1], [-0.5], [-10.5]]) / 20) * states
    assert without_likely_ripple(responses) == pytest.approx(expected, nan_ok=True)
    assert not without_likely_ripple(np.zeros((3, 2), complex)).any()


@pytest.mark.parametrize("name", STORED)
def test_a_stored_solution_radiates_all_that_does_not_leave_its_ports(name):
    solution = stored(name)
    assert power_balance(solution) == pytest.approx(1, abs=0.02)
    returned = np.einsum("mkf,nkf->mn", solution.leaving.conj(), solution.leaving)
    assert solution.gram == pytest.approx(np.eye(solution.size) - returned, abs=0.02)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="needs nec2c")
@pytest.mark.parametrize("name", STORED)
def test_a_stored_solution_has_the_far_field_that_nec_prints(name):
    design, directions = STORED[name], np.array([(0, 0), (30, 20), (60, 250), (80, 100)])
    feeds = sum(wire.volts is not None for wire in design.wires()[0])
    available_w = feeds / (8 * nec.load_of(design).real)
    printed = nec.own_far_field(design, 1, directions) * np.sqrt(2 * np.pi / 376.73 / available_w)
    ours = stored(name).patterns(*directions.T)[..., 1]
    assert np.abs(ours - printed).max() < 0.015 * np.abs(printed).max()


def test_a_large_unknown_lattice_radiates_the_sum_of_its_weights_powers():
    overlap = Overlap(Geometry.lattice((21, 20), 0.5, 0.5), Unknown(1), 3e8)
    weights = np.random.default_rng(0).standard_normal((2, 840)).view(complex)
    assert overlap.radiated(weights) == pytest.approx((np.abs(weights) ** 2).sum(1))
    assert overlap.apply(np.eye(420)[7]) == pytest.approx(overlap.column(7))
