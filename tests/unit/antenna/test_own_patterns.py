from functools import cache

import numpy as np
import pytest

from thzcal import InputError
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.expectation import OtherErrors, expected_loss, needed_coherence
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.monte_carlo import random_losses
from thzcal._antenna.own_patterns import Patterns
from thzcal._antenna.pattern import cut, lobes
from thzcal._antenna.probe import Probe
from thzcal._antenna.sampling import patterns_from_samples, without_common_phase
from thzcal._antenna.sphere import ludwig
from tilted_dipoles import FREQUENCY_HZ, LIGHT_M_S, WAVELENGTH_M, TiltedDipoles, rays

BEAMS = np.array([[0.0, 0], [30, 0], [20, 125], [40, 250], [58.5, 37]])
SMALL = TiltedDipoles(3, 4)


def antenna_of(array, steps=(3, 5), frequencies=(FREQUENCY_HZ,), change=None, last_theta=90):
    theta, phi = np.arange(0, last_theta + 0.1, steps[0]), np.arange(0, 360, steps[1])
    fields = np.array([array.local_fields(theta[:, None], phi, f) for f in frequencies])
    local = ludwig(fields[..., 0], fields[..., 1], np.radians(phi)[:, None])
    patterns = patterns_from_samples(
        array.positions_m,
        np.array(frequencies),
        np.radians(theta),
        np.radians(phi),
        change(local) if change else local,
    )
    return Antenna(Geometry(array.positions_m), Isotropic(), patterns)


@cache
def small():
    return antenna_of(SMALL)


def misses_db(antenna, array, frequency_hz=FREQUENCY_HZ):
    found = 10 * np.log10(Beams(antenna, BEAMS, frequency_hz).ideal_directivity)
    return np.abs(found - [array.ideal_dbi(beam, frequency_hz) for beam in BEAMS])


def disturbed(beams, seed=0):
    noise = np.random.default_rng(seed).standard_normal((*beams.ideal_weights.shape, 2)) @ [1, 1j]
    return beams.ideal_weights * (1 + 0.4 * noise)


@pytest.mark.parametrize(("steps", "most_db"), [((3, 5), 0.002), ((9, 10), 0.03)])
def test_directivities_of_an_8x8_on_coarse_grids(steps, most_db):
    array = TiltedDipoles(8, 8)
    assert misses_db(antenna_of(array, steps), array).max() < most_db


def test_the_gram_matrix_agrees_with_another_quadrature():
    wanted = SMALL.gram()
    wanted /= wanted.diagonal().real.mean()
    overlap = Beams(small(), BEAMS, FREQUENCY_HZ).overlap
    assert pytest.approx(wanted, abs=1e-4) == overlap.apply(np.eye(SMALL.size, dtype=complex)).T
    assert overlap.column(5) == pytest.approx(wanted[:, 5], abs=1e-4)
    assert overlap.diagonal == pytest.approx(wanted.diagonal().real, abs=1e-4)
    assert np.ptp(overlap.diagonal) > 0.2


def test_loss_counts_both_polarisations():
    beams = Beams(small(), BEAMS, FREQUENCY_HZ)
    weights = disturbed(beams)
    wanted = [SMALL.directivity(w, beam) for w, beam in zip(weights, BEAMS, strict=True)]
    assert beams.directivity(weights) == pytest.approx(wanted, rel=2e-4)
    co_polar = beams.loss_of(beams.field(weights), beams.overlap.radiated(weights), 0.0)
    assert (co_polar - beams.loss(weights)).max() > 1e-3
    assert beams.cross_field(beams.ideal_weights) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("own", [True, False])
def test_the_gradient_agrees_with_differences(own):
    antenna = small() if own else Antenna(small().geometry, Cosine(1.5))
    beams = Beams(antenna, BEAMS, FREQUENCY_HZ)
    weights, step = disturbed(beams), 1e-6 * disturbed(beams, 1)
    gradient = beams.loss_gradient(weights, beams.overlap.apply(weights))
    wanted = (beams.loss(weights + step) - beams.loss(weights - step)) / 2
    assert (gradient * step).real.sum(1) == pytest.approx(wanted, rel=1e-5)


def test_expectation_and_trials_agree_with_brute_force():
    beam, sigma = BEAMS[3], 0.5
    beams = Beams(small(), beam[None], FREQUENCY_HZ)
    errors = sigma * np.random.default_rng(2).standard_normal((100_000, SMALL.size))
    weights = SMALL.ideal_weights(beam) * np.exp(1j * errors)
    ideal = 10 ** (SMALL.ideal_dbi(beam) / 10)
    toward = (np.abs(weights @ SMALL.fields(*beam)) ** 2).sum(1)
    radiated = ((weights.conj() @ SMALL.gram()) * weights).sum(1).real
    loss = expected_loss(beams, np.exp(-(sigma**2)))[0]
    assert loss == pytest.approx(1 - toward.mean() / radiated.mean() / ideal, abs=7e-4)
    assert needed_coherence(beams, loss) == pytest.approx(np.exp(-(sigma**2)))
    trials = random_losses(beams, sigma, OtherErrors(), 100_000, seed=0)
    wanted = np.percentile(1 - toward / radiated / ideal, [5, 50, 95])
    assert np.percentile(trials, [5, 50, 95]) == pytest.approx(wanted, abs=2e-3)


def test_a_phase_common_to_all_elements_changes_nothing():
    def scrambled(local):
        turns = np.random.default_rng(0).random(local.shape[:3])
        return local * np.exp(2j * np.pi * turns)[..., None, None]

    assert misses_db(antenna_of(SMALL, (6, 10), change=scrambled), SMALL).max() < 0.005
    local = small().patterns.local
    steady = without_common_phase(scrambled(local)[0])
    assert np.abs(np.angle((steady[1:-1].conj() * steady[:-2]).sum((2, 3)))).max() < 1e-4


def test_frequencies_between_those_given_despite_long_feeds():
    given = np.array([290e9, 310e9])
    delays_s = 1e-9 + np.linspace(0, 25e-12, SMALL.size)

    def feeds(frequency_hz):
        return np.exp(-2j * np.pi * np.multiply.outer(frequency_hz - FREQUENCY_HZ, delays_s))

    antenna = antenna_of(
        SMALL, frequencies=given, change=lambda local: local * feeds(given)[:, None, None, :, None]
    )
    beams = Beams(antenna, BEAMS, FREQUENCY_HZ, 297e9)
    pairs = zip(beams.ideal_weights * feeds(297e9), BEAMS, strict=True)
    wanted = [SMALL.directivity(weights, beam, 297e9) for weights, beam in pairs]
    assert beams.ideal_directivity == pytest.approx(wanted, rel=0.003)


def test_a_field_that_drops_to_zero_behind_a_ground_plane():
    theta, phi = np.radians(np.arange(0, 181, 5.0)), np.radians(np.arange(0, 360, 15.0))
    local = np.ones((1, len(theta), len(phi), 16, 1)) * (theta < 1.58)[:, None, None, None]
    geometry = Geometry.lattice((4, 4), 0.5, 0.5)
    patterns = patterns_from_samples(geometry.positions_m, np.array([LIGHT_M_S]), theta, phi, local)
    beams = Beams(Antenna(geometry, Isotropic(), patterns), BEAMS[:1], LIGHT_M_S)
    assert 10 * np.log10(beams.ideal_directivity / 2) == pytest.approx(13.5049, abs=1e-4)


@pytest.mark.parametrize("steps", [(30, 30), (5, 45), (15, 30)])
def test_a_coarse_grid_is_refused(steps):
    with pytest.raises(InputError, match="too coarse"):
        antenna_of(TiltedDipoles(6, 6, coupling=0.2), steps)


def test_a_fine_grid_is_thinned_and_stored_as_plain_arrays():
    antenna = antenna_of(SMALL, (1, 2), last_theta=100)
    arrays = {name: array.copy() for name, array in antenna.patterns.as_arrays().items()}
    assert arrays["local"].size <= 24 * 45 * SMALL.size * 2
    again = Antenna(antenna.geometry, Isotropic(), Patterns.from_arrays(arrays))
    assert np.array_equal(misses_db(again, SMALL), misses_db(antenna, SMALL))
    assert misses_db(again, SMALL).max() < 0.002
    with pytest.raises(InputError, match="damaged"):
        Patterns.from_arrays(arrays | {"phi_rad": arrays["phi_rad"][1:]})


def test_cuts_and_sidelobes_agree_with_the_closed_form():
    weights = SMALL.ideal_weights((20, 0))
    theta = np.linspace(-80, 80, 9)
    wanted = [SMALL.directivity(weights, (t, 30)) for t in theta]
    radiated = Beams(small(), BEAMS, FREQUENCY_HZ).overlap.radiated(weights)
    found = cut(small(), FREQUENCY_HZ, theta, 30, weights) / radiated
    assert found == pytest.approx(wanted, rel=2e-3, abs=1e-4)

    fields = SMALL.fields(np.arange(0, 90.0)[:, None], np.arange(0, 360.0))
    intensity = (np.abs(weights @ fields) ** 2).sum(-1)
    neighbours = [np.roll(intensity, (a, b), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)]
    peaks = np.sort(intensity[1:][(intensity >= np.max(neighbours, 0))[1:]])
    factor = intensity / (np.abs(fields) ** 2).sum(-1).mean(-1)
    theta, phi = np.unravel_index(factor[:40].argmax(), factor.shape)
    asked = rays(26, 0)[0]
    found = lobes(small(), FREQUENCY_HZ, asked, weights)
    assert found.sidelobe_db == pytest.approx(10 * np.log10(peaks[-2] / peaks[-1]), abs=0.1)
    away_deg = np.degrees(np.arccos(rays(theta, phi)[0] @ asked))
    assert found.pointing_error_deg == pytest.approx(away_deg, abs=0.6)


def assert_in_proportion(found, wanted, share):
    ratio = found / wanted
    assert ratio / ratio.mean() == pytest.approx(1, abs=share)


def test_the_probe_reads_each_elements_own_field():
    band = np.array([FREQUENCY_HZ])
    fields = SMALL.fields(25, 0)  # in this plane, theta's vector is Ludwig's x and phi's is y
    turned = Probe(direction_deg=(25, 0), polarisation_rad=0.3).factor(small(), band)[0]
    assert_in_proportion(turned, fields @ [np.cos(0.3), np.sin(0.3)], 1e-4)
    assert np.mean(np.abs(turned) ** 2) == pytest.approx(1)
    strongest = np.linalg.eigh(fields.conj().T @ fields)[1][:, -1]
    found = Probe(direction_deg=(25, 0)).factor(small(), band)[0]
    assert_in_proportion(found, fields @ strongest, 1e-4)


def test_a_near_probe_agrees_with_a_sum_over_dipoles_and_their_images():
    place, k, x = np.array([0, 0, 12 * WAVELENGTH_M]), 2 * np.pi / WAVELENGTH_M, np.eye(3)[0]
    each = 0
    for side in (1, -1):
        ways = place - SMALL.positions_m - [0, 0, side * SMALL.height_m]
        lengths = np.linalg.norm(ways, axis=1)
        across = SMALL.moments @ x - np.vecdot(SMALL.moments, ways) * (ways @ x) / lengths**2
        each = each + side * across * np.exp(-1j * k * lengths) / lengths
    found = Probe(place[2], polarisation_rad=0.0).factor(small(), np.array([FREQUENCY_HZ]))[0]
    assert_in_proportion(found, each @ SMALL.currents(FREQUENCY_HZ), 0.02)


@pytest.mark.parametrize(
    "probe", [Probe(direction_deg=(89, 0)), Probe(polarisation_rad=np.pi / 2)], ids=["low", "cross"]
)
def test_a_probe_in_a_null_is_refused(probe):
    with pytest.raises(InputError, match="null"):
        probe.factor(small(), np.array([FREQUENCY_HZ]))
