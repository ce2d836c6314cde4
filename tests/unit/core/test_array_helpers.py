import numpy as np
import pytest

from thzcal._base.arrays import quick_angle, row_median, row_power


def test_the_quick_angle_is_numpys_in_every_octant_and_at_every_scale():
    turn = np.exp(1j * np.linspace(-np.pi, np.pi, 100_001)[1:])
    for scale in (1e-20, 1, 1e20):
        assert np.abs(quick_angle(scale * turn) - np.angle(turn)).max() < 1e-6
    edges = np.array([0, 1, 1j, -1, complex(0, -1), 1 + 1j])
    assert quick_angle(edges) == pytest.approx(np.angle(edges), abs=1e-6)
    assert quick_angle(edges, np.abs(edges)) == pytest.approx(np.angle(edges), abs=1e-6)
    assert np.isnan(quick_angle(np.array([np.nan + 0j])))


def test_the_power_of_rows():
    assert row_power(np.array([[3 + 4j, 1j], [0, 2]])).tolist() == [26, 4]


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_the_row_median_is_numpys(count):
    values = np.random.default_rng(count).standard_normal((3, count))
    assert row_median(values) == pytest.approx(np.median(values, axis=1))
