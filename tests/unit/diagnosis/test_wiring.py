import numpy as np
import pytest

from thzcal._antenna.geometry import unit_vectors
from thzcal._diagnosis.wiring import Turns, common_axis, find_order

OBLIQUE = [(30, 0), (20, 125), (40, 250), (12, 90)]


def lattice(rows, columns):
    places = np.array([(x, y) for y in range(rows) for x in range(columns)], float)
    return places - places.mean(0)


def turns_of(places, driven, views_deg, ripple_deg=8, silent=(), inverted=False, seed=0):
    """Elements half a wavelength apart, and an unknown phase for each view."""
    rng, toward = np.random.default_rng(seed), unit_vectors(np.array(views_deg, float))
    model = np.exp(1j * np.pi * toward[:, :2] @ places.T)
    errors = np.radians(ripple_deg) * rng.standard_normal(model.shape)
    seen = model[:, driven] * np.exp(1j * (errors + rng.uniform(0, 7, (len(model), 1))))
    seen[:, list(silent)] = 0
    return Turns(
        seen=seen.conj() if inverted else seen,
        noise=np.zeros(seen.shape),
        model=model,
        places=places,
        axis=common_axis(toward),
    )


@pytest.mark.parametrize("side", [2, 4, 8])
def test_a_shuffle_is_found_exactly(side):
    driven = np.random.default_rng(1).permutation(side * side)[::-1]
    order = find_order(turns_of(lattice(side, side), driven, OBLIQUE))
    np.testing.assert_array_equal(order.driven, driven)
    assert order.fits


def test_strong_ripple_is_no_wrong_order():
    for seed in range(10):
        turns = turns_of(lattice(4, 4), np.arange(16), OBLIQUE, ripple_deg=20, seed=seed)
        order = find_order(turns)
        assert order.as_stated
        assert not order.mirrored


def test_a_dead_end_does_not_shift_the_line():
    assert find_order(turns_of(lattice(1, 8), np.arange(8), OBLIQUE, silent=[0])).as_stated


def test_a_view_that_cannot_tell_two_orders_apart_says_what_another_must_show():
    """At 30 deg, four columns make a whole turn, so moving each along by one changes nothing."""
    order = find_order(turns_of(lattice(1, 4), np.roll(np.arange(4), 1), [(30, 0)], ripple_deg=2))
    assert order.as_stated
    assert order.unsure.any()
    assert set(np.abs(order.unresolved[:, 0])) == {4}


def test_one_axis_finds_the_columns_and_keeps_the_rows():
    driven = np.arange(16)
    driven[[1, 11, 4, 8]] = 11, 1, 8, 4  # the second pair is within one column
    order = find_order(turns_of(lattice(4, 4), driven, [(30, 0), (20, 180)], ripple_deg=3))
    np.testing.assert_array_equal(order.driven % 4, driven % 4)
    assert order.driven[4] == 4


def test_inverted_phase_is_seen_where_no_order_could_mimic_it():
    places = np.random.default_rng(2).uniform(-2, 2, (9, 2))
    order = find_order(turns_of(places, np.arange(9), OBLIQUE, ripple_deg=3, inverted=True))
    assert order.mirrored
    assert order.as_stated


def test_random_phases_fit_no_order():
    views_deg = [*OBLIQUE, (25, 200), (35, 45)]
    order = find_order(turns_of(lattice(4, 4), np.arange(16), views_deg, ripple_deg=180))
    assert not order.fits
    assert order.as_stated


def test_a_very_large_array_is_tested_without_a_search():
    places, driven = lattice(70, 70), np.arange(4900)
    assert find_order(turns_of(places, driven, OBLIQUE, ripple_deg=4)).fits
    assert find_order(turns_of(places, driven, OBLIQUE, inverted=True)).mirrored
    driven[[7, 8]] = 8, 7
    assert not find_order(turns_of(places, driven, OBLIQUE, ripple_deg=4)).fits
