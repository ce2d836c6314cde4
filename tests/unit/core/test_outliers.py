import numpy as np
import pytest
from scipy import stats

from thzcal._core import outliers
from thzcal._core.outliers import FALSE_ALARM_RATE, median_dof, outlier_ratio


@pytest.mark.parametrize("count", [1, 40, 10**7])
@pytest.mark.parametrize("dof", [1, 2, 14])
def test_the_ratio_is_scipys_quantile(count, dof):
    chance = FALSE_ALARM_RATE / count
    assert stats.chi2.sf(dof * outlier_ratio(count, dof), dof) / chance == pytest.approx(1)
    for known_to in (2.5, 30, 5000):
        ratio = outlier_ratio(count, dof, known_to)
        assert stats.f.sf(ratio, dof, known_to) / chance == pytest.approx(1)


def test_the_medians_are_scipys():
    assert stats.chi2.median(1) == pytest.approx(outliers.MEDIAN_OF_SQUARE)
    assert stats.chi2.median(2) / 2 == pytest.approx(outliers.MEDIAN_OF_POWER)


def test_a_variance_from_a_median_scatters_as_its_degrees_of_freedom_say():
    squares = np.random.default_rng(0).standard_normal((4000, 201)) ** 2
    variances = np.median(squares, 1) / outliers.MEDIAN_OF_SQUARE
    assert 2 / variances.var() == pytest.approx(median_dof(201), rel=0.08)
    assert median_dof(100, 2) == median_dof(200)
    assert median_dof(3) == outliers.FEWEST_VARIANCE_DOF


def test_the_far_tail_against_its_closed_form():
    """With two degrees of freedom above, P(F > f) = (1 + 2 f / d)^(-d / 2)."""
    for d in (4, 30, 300.5, 1e5):
        exact = d / 2 * ((FALSE_ALARM_RATE / 1000) ** (-2 / d) - 1)
        assert outlier_ratio(1000, 2, d) == pytest.approx(exact, rel=1e-8)
