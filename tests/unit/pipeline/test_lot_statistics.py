import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from thzcal._core.outliers import FALSE_ALARM_RATE
from thzcal._pipeline.lot import shared_flags, shared_offsets, yield_interval


@pytest.mark.parametrize(("good", "total"), [(0, 5), (3, 10), (7, 7)])
def test_the_yield_interval_is_scipys_exact_one(good, total):
    assert_allclose(yield_interval(good, total), stats.binomtest(good, total).proportion_ci())


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_shared_offset_is_at_the_quantile_of_a_two_way_analysis(share):
    rng = np.random.default_rng(0)
    scatter = rng.normal(0, 0.03, (4, 9))
    scatter -= scatter.mean(0)
    scatter -= scatter.mean(1, keepdims=True)
    variance = (scatter**2).sum() / (3 * 8) / 4 * (1 + np.pi / 18)
    offset = np.zeros(9)
    offset[2] = -share * stats.t.isf(FALSE_ALARM_RATE / 18, 24) * np.sqrt(variance)
    found, findings = shared_offsets(scatter + offset + rng.uniform(-3, 3, (4, 1)))
    assert_allclose(found, offset, atol=1e-4)
    assert list(findings) == [2] * (share > 1)


@pytest.mark.parametrize("times", range(1, 9))
def test_shared_flags_by_the_binomial_test(times):
    flagged = [[0] * (unit < times) + [1 + unit] for unit in range(12)]
    chance = stats.binomtest(times, 12, 13 / (12 * 16), alternative="greater").pvalue
    assert (0 in shared_flags(flagged, 16)) == (chance < FALSE_ALARM_RATE / 16)
