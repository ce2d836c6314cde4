"""The beam search, against brute force with directivities from their definitions."""

import numpy as np
import pytest

from fullwave import units
from fullwave.allowance import ONE_METRE_HZ, beams_of, tabled, true_losses
from fullwave.library import STORED, stored
from thzcal._antenna.coupled import Coupled
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.sampling import patterns_from_samples
from thzcal._tables.nearest import Choices
from thzcal._tables.search import GAIN_ALLOWANCE_DB, best_columns

BEAMS_DEG = units.DEFAULT_BEAMS_DEG


def plain_antenna(shape, rng):
    """The antenna, the fields (B, N, 1) toward the beams, and K."""
    geometry = Geometry.lattice(shape, 0.5, 0.6)
    theta, phi = np.radians(BEAMS_DEG.T)
    x, y, _ = geometry.positions_m.T
    path = np.sin(theta)[:, None] * (np.outer(np.cos(phi), x) + np.outer(np.sin(phi), y))
    gram = np.sinc(2 * np.hypot(x - x[:, None], y - y[:, None]))
    return Antenna(geometry, Isotropic()), np.exp(2j * np.pi * path)[..., None], gram


def unlike_dipoles(shape, rng):
    """Short dipoles in free space, each turned its own way and with its own efficiency."""
    antenna, phasors, _ = plain_antenna(shape, rng)
    positions, size = antenna.geometry.positions_m, antenna.geometry.size
    turn = rng.uniform(-1, 1, (size, 1)) * 0.9
    strength = rng.uniform(0.5, 1.5, (size, 1))

    def local(theta, phi):
        theta, phi = (angle[..., None, None] for angle in np.broadcast_arrays(theta, phi))
        return strength * np.concatenate(
            [np.cos(theta) * np.cos(phi - turn), -np.sin(phi - turn) + 0j], -1
        )

    nodes, weights = np.polynomial.legendre.leggauss(24)
    theta, phi = np.meshgrid(np.arccos(nodes), np.arange(48) * np.pi / 24, indexing="ij")
    across = np.sin(theta)[..., None] * np.stack([np.cos(phi), np.sin(phi)], -1)
    whole = local(theta, phi) * np.exp(2j * np.pi * across @ positions[:, :2].T)[..., None]
    gram = np.einsum("t,tpmc,tpnc->mn", weights, whole.conj(), whole)
    theta, phi = np.radians(np.arange(0, 181, 5)), np.radians(np.arange(0, 360, 10))
    samples = local(theta[:, None], phi)[None]
    patterns = patterns_from_samples(positions, np.array([ONE_METRE_HZ]), theta, phi, samples)
    fields = local(*np.radians(BEAMS_DEG.T)) * phasors
    return Antenna(antenna.geometry, Isotropic(), patterns), fields, gram


def figures(weights, fields, gram):
    gain = (np.abs(weights @ fields) ** 2).sum(-1)
    return gain, gain / np.einsum("...m,...m->...", weights.conj(), weights @ gram.T).real


def searched(make, shape, bits, seed):
    """For each beam: the responses, our columns, the floor on gain, the fields and K."""
    rng = np.random.default_rng(seed)
    antenna, fields, gram = make(shape, rng)
    responses = units.healthy(rng, antenna.geometry.size, bits, state_deg=8, state_gain_db=1)
    beams = Beams(antenna, BEAMS_DEG, ONE_METRE_HZ)
    columns = best_columns(beams, Choices(np.arange(1 << bits), responses))
    turns = np.exp(2j * np.pi * np.arange(64) / 64)[:, None, None]
    for ours, toward, ideal in zip(columns, fields, beams.ideal_weights, strict=True):
        rounded = np.abs(np.angle(responses / (turns * ideal[:, None]))).argmin(-1)
        gain, directivity = figures(responses[np.arange(len(ours)), rounded], toward, gram)
        floor = max(gain[0], gain[directivity.argmax()]) * 10 ** (-GAIN_ALLOWANCE_DB / 10)
        yield responses, ours, floor, toward, gram


@pytest.mark.parametrize("make", [plain_antenna, unlike_dipoles])
@pytest.mark.parametrize(("shape", "bits"), [((2, 2), 3), ((2, 3), 2)])
def test_the_search_comes_close_to_the_best_of_all_settings_that_hold_the_gain(make, shape, bits):
    shortfalls = []
    for seed in range(3):
        for responses, ours, floor, toward, gram in searched(make, shape, bits, seed):
            size, count = responses.shape
            every = np.indices([count] * size).reshape(size, -1).T
            gains, directivities = figures(responses[np.arange(size), every], toward, gram)
            gain, directivity = figures(responses[np.arange(size), ours], toward, gram)
            assert gain >= floor * 0.999
            shortfalls.append(1 - directivity / directivities[gains >= floor].max())
    assert np.median(shortfalls) < 1e-4
    assert np.mean(shortfalls) < 0.005


@pytest.mark.parametrize("make", [plain_antenna, unlike_dipoles])
def test_no_change_of_one_setting_improves_a_beam(make):
    for responses, ours, floor, toward, gram in searched(make, (3, 4), 5, seed=1):
        size, count = responses.shape
        changed = np.where(np.eye(size, dtype=bool), np.arange(count)[:, None, None], ours)
        gains, directivities = figures(responses[np.arange(size), changed], toward, gram)
        _, directivity = figures(responses[np.arange(size), ours], toward, gram)
        assert directivities[gains >= floor * 1.001].max() <= directivity * (1 + 2e-4)


def test_settings_that_are_missing_or_faint_are_never_chosen():
    rng = np.random.default_rng(0)
    responses = units.healthy(rng, 6, 3)
    responses[0, :4], responses[1, 4:] = np.nan, 0.01 * responses[1, 4:]
    beams = Beams(plain_antenna((2, 3), rng)[0], BEAMS_DEG, ONE_METRE_HZ)
    columns = best_columns(beams, Choices(np.arange(8), responses))
    assert (columns[:, 0] >= 4).all()
    assert (columns[:, 1] < 4).all()


STATED = Coupled(Cosine(1.5))


# With an unknown antenna and 6 bits, tables win only on average over many arrays: see
# docs/explanation/antennas.md. On two of these three they lose 3 and 8% more than rounding does.
@pytest.mark.parametrize(
    ("element", "bits", "most"),
    [(None, 3, 0.85), (None, 4, 1), (STATED, 3, 0.85), (STATED, 4, 1), (STATED, 6, 1)],
)
@pytest.mark.parametrize("name", STORED)
def test_tables_beat_rounding_on_full_wave_arrays(name, element, bits, most):
    rng, ours, rounded = np.random.default_rng(bits), [], []
    for solution in [stored(name)] * 6:
        responses = units.healthy(rng, solution.size, bits)
        waves = tabled(solution, beams_of(solution, element), responses)
        ours.append(true_losses(solution, waves).max())
        seen = responses * solution.toward_probe()[:, None]
        columns = [units.nearest(solution, seen, beam) for beam in BEAMS_DEG]
        rounded.append(true_losses(solution, responses[np.arange(solution.size), columns]).max())
    assert np.mean(ours) <= most * np.mean(rounded)
