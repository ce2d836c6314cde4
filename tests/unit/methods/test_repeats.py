"""The mathematics of averaging repeats, against loops, NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats

from thzcal._methods import repeats
from thzcal._methods.repeats import UNNUMBERED, Samples


def phasors(degrees):
    return np.exp(1j * np.radians(degrees))


def column(values):
    return np.asarray(values, complex)[:, None]


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def in_rounds(rounds, cells):
    """The round and the cell of each row."""
    return np.repeat(np.arange(rounds), cells), np.tile(np.arange(cells), rounds)


def test_sums_and_medians():
    rng = np.random.default_rng(0)
    group = rng.permutation(np.repeat(np.arange(4), [3, 4, 6, 7]))
    angles = rng.uniform(-np.pi, np.pi, (20, 3))
    wanted = [angles[group == g].sum(0) for g in range(4)]
    assert repeats.sums(angles, group) == pytest.approx(np.array(wanted))
    angles[::5, 1] = np.nan
    wanted = [np.nanmedian(angles[group == g], 0) for g in range(4)]
    assert repeats.medians(angles, group) == pytest.approx(np.array(wanted))


def test_a_cell_is_an_element_at_a_setting():
    samples = Samples(np.array([1, 0, 1, 1]), np.array([0.5, 0.5, 0, 0.5]), None, None)
    assert list(repeats.cells_of(samples)) == [2, 0, 1, 2]


def test_the_polar_mean_keeps_the_amplitude():
    values = column([2 * phasors(100), 2 * phasors(160), np.nan, 1j, 3j, np.nan])
    mean = repeats.polar_means(values, np.array([0, 0, 0, 1, 1, 2]))
    assert mean[:, 0] == pytest.approx([2 * phasors(130), 2j, np.nan], nan_ok=True)


@pytest.mark.parametrize("fitted", [0, 2])
def test_variances_are_pooled_along_and_across_each_mean(fitted):
    rng = np.random.default_rng(1)
    counts, mean = np.array([2, 3, 5]), column([2j, phasors(200), 3 * phasors(35)])
    cell = np.repeat(np.arange(3), counts)
    along, across = ([x - x.mean() for x in (rng.normal(0, s, n) for n in counts)] for s in (1, 3))
    values = mean[cell] + column(np.concatenate(along) + 1j * np.concatenate(across)) * phasors(
        np.angle(mean[cell], deg=True)
    )
    values, cell = np.r_[values, [[np.nan]]], np.r_[cell, 0]
    radial, tangential, dof = repeats.variances_of_means(values, mean, cell, fitted)
    assert dof == [7 - fitted]
    for found, parts in ((radial, along), (tangential, across)):
        pooled = np.average([np.var(part, ddof=1) for part in parts], weights=counts - 1)
        assert found[:, 0] == pytest.approx(pooled * 7 / (7 - fitted) / counts)


@pytest.mark.parametrize("centre_deg", [0, 90, 180])
@pytest.mark.parametrize(
    ("degrees", "outliers", "undecided"),
    [
        ([-1, 0, 0, 1, 44], [], False),
        ([-1, 0, 0, 1, 46], [4], False),
        ([-48, -1, 0, 1, 170], [0, 4], False),
        ([-22, 22], [], False),
        ([-23, 23], [], True),
        ([-70, -1, 1, 70], [0, 3], True),
        ([30], [], False),
    ],
)
def test_outliers_lie_45_degrees_from_the_median(centre_deg, degrees, outliers, undecided):
    values = column([*phasors(np.add(degrees, centre_deg)), np.nan])
    found, disputed = repeats.outliers_among(values, np.zeros(len(values), int))
    assert list(np.flatnonzero(found)) == outliers
    assert list(disputed[:, 0]) == [undecided] * len(degrees) + [False]


@pytest.mark.parametrize(("size", "has_outlier"), [(0.13, False), (0.15, True)])
def test_a_dead_element_has_no_outliers(size, has_outlier):
    values = column([1, 1, 1, 1, size, size, -size])
    assert repeats.outliers_among(values, np.array([0, 0, 0, 0, 1, 1, 1]))[0].any() == has_outlier


def test_a_gain_is_found_in_spite_of_slips_and_gaps():
    base = noise(np.random.default_rng(2), 14, 2)
    group = np.repeat([0, 1, 2], [6, 6, 2])
    gain = np.array([[2 * phasors(140), 0.5j], [phasors(-30), 3], [1, 1]])[group]
    values = gain * base
    values[0] *= 5 * phasors(70)
    values[7, 1] = base[12:] = np.nan
    assert repeats.gains_against(values, base, group) == pytest.approx(gain)


def test_common_gains_are_against_the_fullest_round():
    truth = column([1, 2j, -1.5, 1e-3])
    cell = np.array([0, 1, 0, 1, 2, 3, 1, 2, 3, 2])
    rounds = np.array([0, 0, 1, 1, 1, 1, 2, 2, 2, 3])
    gain = column([0.5 * phasors(100), 1, 2 * phasors(-60), 1])[rounds]
    values = gain * truth[cell]
    values[8] *= phasors(30)  # a dead element's noise
    values[9] *= 1j  # one cell does not make a round
    for labels in (rounds, UNNUMBERED - rounds):
        assert repeats.common_gains(values, cell, labels) == pytest.approx(gain)


@pytest.mark.parametrize(("rounds", "cells"), [(2, 4), (3, 5), (6, 3)])
def test_gains_count_from_where_fishers_test_says(rounds, cells):
    """A two-way table of phases, with the rounds set just either side of the 1% point."""
    rng = np.random.default_rng(rounds)
    round_of, cell = in_rounds(rounds, cells)
    residual = rng.normal(0, 1e-3, (rounds, cells))
    residual -= residual.mean(0) + residual.mean(1, keepdims=True) - residual.mean()
    effect = np.arange(rounds) - (rounds - 1) / 2
    dof = (rounds - 1) * (cells - 1)
    fisher = (cells * effect @ effect / (rounds - 1)) / ((residual**2).sum() / dof)
    critical = stats.f.isf(0.01, rounds - 1, dof)
    for share, wanted in ((0.98, 0), (1.02, rounds - 1)):
        turn = effect * np.sqrt(share * critical / fisher)
        values = column(np.exp(1j * (cell + turn[round_of] + residual.ravel())))
        gain = column(np.exp(1j * (turn - turn[0]))[round_of])
        assert repeats.significant_gains(values, gain, cell, round_of) == wanted


def test_each_element_has_a_gain_of_its_own_in_each_round():
    rng = np.random.default_rng(3)
    round_of, cell = in_rounds(3, 8)
    element = cell // 4
    gain = np.r_[np.ones((1, 2)), noise(rng, 2, 2)][round_of, element, None]
    values = gain * noise(rng, 8, 1)[cell]
    found, fitted = repeats.element_gains(values, cell, element, round_of)
    assert (found, fitted) == (pytest.approx(gain), 4)
    assert repeats.element_gains(values, cell, element, UNNUMBERED - round_of) is None
    assert repeats.element_gains(values, cell, cell // 3, round_of) is None
    only_noise = 1 + 0.05 * noise(rng, 24, 1)
    assert repeats.element_gains(only_noise, cell, element, round_of) is None


@pytest.mark.parametrize("kind", ["none", "common", "own"])
def test_the_average_and_its_noise_recover_the_truth(kind):
    """Many frequencies stand for many trials. Two rounds of few cells make every dof count."""
    rng, trials = np.random.default_rng(4), 3000
    round_of, cell = in_rounds(2, 8)
    truth = phasors(rng.uniform(0, 360, 8))
    gain = {
        "none": 1,
        "common": phasors(120 * round_of),
        "own": phasors(100 * round_of * (cell // 4 - 0.3)),
    }
    errors = 0.01 * rng.normal(size=(16, trials)) + 0.03j * rng.normal(size=(16, trials))
    samples = Samples(
        cell // 4, cell % 4 / 2, round_of, column(gain[kind] * truth[cell]) * (1 + errors)
    )
    found = repeats.average(samples, np.arange(1.0, trials + 1), 3)
    values, terms = found.responses.values, found.responses.errors
    assert list(found.settings) == [0, 0.5, 1, 1.5]
    assert values[:, :2].mean(0).ravel() == pytest.approx(truth, abs=3e-3)
    assert np.isnan(values[:, 2]).all()
    assert terms.dof == {"none": 8, "common": 7, "own": 6}[kind]
    assert terms.noise_radial[:, :2].mean() == pytest.approx(0.01**2 / 2, rel=0.04)
    assert terms.noise_tangential[:, :2].mean() == pytest.approx(0.03**2 / 2, rel=0.04)
    assert found.aligned == (kind == "own")
    if kind != "own":
        assert found.common_turn_rad == (None if kind == "none" else pytest.approx(2.094, abs=0.01))


def test_single_sweeps_keep_their_places():
    samples = Samples(
        np.array([1, 0, 0]), np.array([5.0, 7, 5]), np.full(3, UNNUMBERED), column([1, 2, 3])
    )
    found = repeats.average(samples, np.ones(1), 2).responses
    assert found.values[0] == pytest.approx(np.array([[3, 2], [1, np.nan]]), nan_ok=True)
    assert found.errors.dof == 0


def test_an_outlier_is_left_out_and_a_tie_is_disputed():
    values = column(phasors([10, 12, 14, 150, 0, 170]))
    element = np.array([0, 0, 0, 0, 1, 1])
    found = repeats.average(
        Samples(element, 0.0 * element, UNNUMBERED + 0 * element, values), np.ones(1), 2
    )
    assert found.responses.values[0, 0, 0] == pytest.approx(phasors(12))
    assert list(found.outliers[:4, 0]) == [False, False, False, True]
    assert list(found.disputed) == [False] * 4 + [True] * 2
