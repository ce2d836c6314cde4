"""The allowance for coupling."""

import numpy as np
import pytest

from fullwave import units
from fullwave.allowance import ONE_METRE_HZ, beams_of, tabled, true_losses
from fullwave.library import STORED, stored
from thzcal._antenna.coupled import Coupled, Unknown
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.probe import Probe
from thzcal._verdict.coupling import loss_allowance, sidelobe_allowance_db, untried


def beams(shape=(4, 4), pitch=0.6, theta=0.0, element=None, listed=False):
    geometry = Geometry.lattice(shape, pitch, pitch)
    geometry = Geometry.listed(geometry.positions_m) if listed else geometry
    return Beams(Antenna(geometry, element or Unknown(1)), np.array([[theta, 0]]), ONE_METRE_HZ)


def allowance(errors=1, **array):
    seen = beams(**array)
    return loss_allowance(seen, 0.01 * seen.ideal_weights * errors)[0]


def test_the_allowance_is_the_documented_formula():
    assert allowance() == pytest.approx(0.009)
    one_dead = np.arange(16) > 0  # E = 1/16
    expected = 1.225 * (0.009 + 0.2 / 16) * 1.2**1.5 + 0.3 / 16
    assert allowance(one_dead, pitch=0.5, theta=30) == pytest.approx(expected)
    assert allowance(shape=(16, 1)) == pytest.approx(0.65 * 0.009)
    expected = 0.65 * (0.009 + 0.2 / 16) * 2**1.5 + 0.14 / 16 * (0.5 / 0.3) ** 1.5
    assert allowance(one_dead, shape=(16, 1), pitch=0.3) == pytest.approx(expected)


def test_it_never_shrinks_past_the_range_tried():
    assert allowance(shape=(32, 32)) == pytest.approx(allowance(shape=(8, 8)))
    assert allowance(pitch=2) == pytest.approx(allowance(pitch=0.7))
    assert allowance(pitch=0.3) > allowance(pitch=0.5)
    assert allowance(theta=80) > allowance(theta=60)


def test_a_silent_array_and_a_lone_element_have_a_finite_allowance():
    assert 0 < allowance(0) < 1
    assert 0 < allowance(shape=(1, 1), element=Coupled(Cosine(1))) < 1


def test_a_stated_pattern_adds_a_share_of_what_it_changes_in_the_loss():
    errors, narrow = np.exp(1j * np.random.default_rng(0).normal(0, 0.3, 16)), Coupled(Cosine(12))
    change = abs(beams(element=narrow).loss(errors)[0] - (1 - abs(errors.mean()) ** 2))
    assert change > 0.01
    assert allowance(errors, element=narrow) - allowance(errors) == pytest.approx(0.4 * change)


def test_the_ideal_array_has_none():
    ideal = beams(shape=(16, 16), element=Isotropic())
    assert not loss_allowance(ideal, ideal.ideal_weights).any()
    assert sidelobe_allowance_db(ideal) == 0
    assert untried(ideal, Probe()) is None


@pytest.mark.parametrize(
    ("array", "probe_deg", "words"),
    [
        ({"shape": (16, 16)}, 0, "256 elements"),
        ({"shape": (1, 2)}, 0, "2 elements"),
        ({"pitch": 0.4}, 0, "pitch of 0.4 "),
        ({"pitch": 0.9}, 0, "pitch of 0.9 "),
        ({"theta": 70}, 0, "beam 70 deg"),
        ({"listed": True}, 0, "listed positions"),
        ({}, 30, "probe 30 deg"),
    ],
)
def test_an_array_outside_the_range_is_told_how(array, probe_deg, words):
    assert words in untried(beams(**array), Probe(direction_deg=(probe_deg, 0)))


def test_the_ends_of_the_range_lie_within_it():
    assert untried(beams((2, 2), 0.5, 60), Probe()) is None
    assert untried(beams((8, 8), 0.7), Probe(distance_m=40)) is None


@pytest.mark.parametrize("element", [None, Coupled(Cosine(1.5))], ids=["unknown", "stated"])
def test_it_holds_the_true_loss_of_full_wave_arrays_and_is_needed(element):
    rng, shares = np.random.default_rng(5), []
    for solution in map(stored, STORED):
        seen_as = beams_of(solution, element)
        kinds = [units.healthy(rng, solution.size, bits) for bits in units.BITS]
        for responses in kinds + [units.faulty(rng, solution.size, 4, f) for f in units.FAULTS]:
            waves = tabled(solution, seen_as, responses)
            seen = waves * solution.toward_probe()
            miss = true_losses(solution, waves) - seen_as.loss(seen)
            shares.extend(np.abs(miss) / loss_allowance(seen_as, seen))
    assert np.mean(np.less(shares, 1)) >= 0.9
    assert np.percentile(shares, 90) > 0.4
