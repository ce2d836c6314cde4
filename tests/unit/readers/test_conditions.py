"""The comparison of groups of repeats, and the levels of a column."""

import numpy as np
import pytest
from scipy import stats

from thzcal._core.outliers import FALSE_ALARM_RATE
from thzcal._readers.conditions import disagreement
from thzcal._readers.selection import levels_of


def test_groups_are_compared_as_in_an_analysis_of_variance():
    rng = np.random.default_rng(0)
    level, noise = np.repeat(np.arange(3), 6), rng.normal(0, 0.01, 18)
    decided = []
    for step in np.linspace(0, 0.04, 40):
        values = 2 + step * level + noise
        found = disagreement(values[:, None] * 1j, 0 * level, level, None)
        groups = values.reshape(3, 6)
        assert found.over_noise == (stats.f_oneway(*groups).pvalue < FALSE_ALARM_RATE)
        assert found.scatter_rad == pytest.approx(groups.mean(1).std(ddof=1) / values.mean(), 1e-3)
        decided.append(found.over_noise)
    assert 5 < sum(decided) < 35


@pytest.mark.parametrize(
    ("texts", "levels"),
    [
        ("-20.2 -19.8 85.1 84,9", [0, 0, 1, 1]),
        ("-40 -40 -35 -35 85 85", [0, 0, 1, 1, 2, 2]),
        ("25C 26C 85C 84C -40C -41C", [1, 1, 2, 2, 0, 0]),
        ("hot hot cold cold", [1, 1, 0, 0]),
    ],
)
def test_readings_about_a_set_point_are_one_level(texts, levels):
    assert list(levels_of(np.array(texts.split()), np.arange(len(levels)) % 2)) == levels
