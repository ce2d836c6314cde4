"""The simulator's coupled dipoles, against NEC-2 and against their own definition."""

import numpy as np
import pytest

from fullwave.library import stored
from fullwave.solution import frame
from thzcal import InputError
from thzcal_drivers._sim.bench import SimulatedBench
from thzcal_drivers._sim.dipoles import CoupledDipoles

ONE_METRE_HZ = 299_792_458.0
NEC = stored("matched")
QUIET = {"snr": "300dB", "background": "-300dB", "leakage": "-300dB", "delay": "0ns"}
QUIET |= {"drift": "0deg", "jitter": "0deg", "delay_spread": "0ps", "antenna": "dipoles"}


def read_ports(direction_deg, distance_m=None, frequency_hz=(ONE_METRE_HZ,)):
    """(N, F): each element alone, over the wave at its port."""
    array = {"positions_m": NEC.positions, "shape": NEC.shape, "frequency_hz": ONE_METRE_HZ}
    probe = {"probe_distance_m": distance_m, "probe_direction_deg": direction_deg}
    bench = SimulatedBench(array | probe | {"bits": 2, "volts": None, "simulation": QUIET})
    readings = []
    for alone in np.eye(NEC.size, dtype=bool):
        bench.enabled = alone
        readings.append(bench.read(np.array(frequency_hz)))
    return readings / bench.array.response(bench.settings)[:, None]


def test_the_probe_reads_the_embedded_patterns_that_nec_finds():
    directions = [(0, 0), (30, 0), (20, 125), (40, 250), (60, 90)]
    ours = np.array([read_ports(direction)[:, 0] for direction in directions])
    theirs = np.array([NEC.toward_probe(direction) for direction in directions])
    theirs *= np.exp(1j * np.angle(np.vecdot(theirs, ours)))[:, None]
    theirs *= np.linalg.norm(ours) / np.linalg.norm(theirs)
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(ours)
    assert np.std(ours[0]) > 0.1 * np.abs(ours[0]).mean(), "the ripple is far above that"


@pytest.mark.parametrize("beam_deg", [(0, 0), (30, 0), (40, 250)])
def test_directivities_are_those_of_nec(beam_deg):
    weights = NEC.ideal(beam_deg) * np.exp(1j * np.random.default_rng(0).normal(0, 0.3, (5, 16)))
    dipoles = CoupledDipoles(NEC.positions, ONE_METRE_HZ)
    ours = dipoles.directivity(weights, ONE_METRE_HZ, frame(*beam_deg)[0])
    assert 10 * np.log10(ours / NEC.directivity(weights, beam_deg)) == pytest.approx(0, abs=0.1)


def test_directivity_has_a_mean_of_one_over_the_sphere():
    dipoles = CoupledDipoles(NEC.positions[:3], ONE_METRE_HZ)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    directions = frame(np.degrees(np.arccos((nodes[:, None] + 1) / 2)), np.arange(0, 360, 20))[0]
    waves = np.array([1, 0.5j, -1])
    rings = [[dipoles.directivity(waves, 1.1 * ONE_METRE_HZ, u) for u in row] for row in directions]
    assert weights @ np.mean(rings, 1) / 4 == pytest.approx(1, abs=1e-3)


def test_a_near_probe_and_a_sweep_tend_to_the_far_probe_at_one_frequency():
    far, band = read_ports((20, 40)), ONE_METRE_HZ * np.array([0.95, 1])
    distant, near = (read_ports((20, 40), distance_m, band) for distance_m in (1e5, 10))
    assert distant[:, 1:] == pytest.approx(far, abs=1e-3)
    assert np.abs(distant[:, :1] - far).max() > 0.05
    assert np.abs(near[:, 1:] - far).max() > 0.1


@pytest.mark.parametrize(
    ("positions", "words"),
    [(0.8 * NEC.positions, "touch"), (np.array([[0, 0, 0], [1, 0, 0.1]]), "flat")],
)
def test_an_array_that_cannot_be_built_of_dipoles_is_refused(positions, words):
    with pytest.raises(InputError, match=words):
        CoupledDipoles(positions, ONE_METRE_HZ)
