import numpy as np
import pytest
from scipy import stats

from thzcal._verdict import sources
from thzcal._verdict.budget import Way, budget, cheapest_way
from thzcal._verdict.limits import Limit, limit_on, overall
from thzcal._verdict.uncertainty import Metric, Term

ONE = np.array([5.0])
Z = stats.norm.ppf(0.975)


def test_variances_add_in_quadrature_and_bounds_add():
    terms = (
        Term("a", random_variance=4.0, bound=0.3),
        Term("b", systematic_variance=2.0, bound=0.2),
        Term("c", allowance=1.5),
    )
    t = stats.t.ppf(0.975, 7)
    for repeats in (1, 4):
        expected = 0.5 + np.sqrt(t**2 * (4 / repeats + 2) + 1.5**2)
        assert Metric(ONE, terms).uncertainty(7, repeats) == pytest.approx(expected)


def test_without_an_estimate_of_noise_only_bounds_and_allowances_count():
    assert Metric(ONE, (Term("a", random_variance=4.0),)).uncertainty(0) is None
    assert Metric(ONE, (Term("a", bound=1.0, allowance=2.0),)).uncertainty(0) == 3


def test_the_largest_of_equal_noisy_entries_is_allowed_its_bias():
    noisy = Metric(np.zeros((10, 4)), (Term("a", random_variance=1.0),))
    largest = np.random.default_rng(0).standard_normal((100_000, 40)).max(1)
    assert noisy.uncertainty(1e9) == pytest.approx(np.quantile(largest, 0.975), rel=0.01)
    lasting = Metric(np.zeros((10, 4)), (Term("a", systematic_variance=1.0),))
    assert lasting.uncertainty(1e9) == pytest.approx(stats.norm.ppf(0.975 ** (1 / 4)))


def test_a_rival_counts_by_the_density_of_its_gap():
    metric = Metric(np.array([0.0, -2.0]), (Term("a", random_variance=1.0),))
    share = stats.norm.pdf(2, scale=np.sqrt(2)) / stats.norm.pdf(0, scale=np.sqrt(2))
    assert metric.uncertainty(1e9) == pytest.approx(stats.norm.ppf(0.975 ** (1 / (1 + share))))


def test_a_lower_entry_with_a_wide_bound_sets_the_upper_end():
    metric = Metric(np.array([5.0, 4.0]), (Term("a", bound=np.array([0.1, 3.0])),))
    assert metric.uncertainty(10) == pytest.approx(2)


def test_stacking_and_dropping_unknown_entries_keep_each_entrys_terms():
    rows = [
        Metric(np.array([value, np.nan]), (Term("a", 1.0, 2.0, np.array([value, 9]), 4.0),))
        for value in (1.0, 3.0)
    ]
    known = Metric.stack(rows).known()
    term = known.terms[0]
    assert known.value.tolist() == term.bound.tolist() == [1, 3]
    assert [term.random_variance[1], term.systematic_variance[1], term.allowance[1]] == [1, 2, 4]


MIXED = Metric(
    ONE,
    (
        Term(sources.NOISE, random_variance=(2 / Z) ** 2),
        Term(sources.PROBE, bound=1.0),
        Term(sources.STUCK),
        Term(sources.ANTENNA, allowance=3.0),
    ),
)


def test_the_budget_gives_each_source_alone_largest_first():
    names, sizes = zip(*budget(MIXED, 1e9), strict=True)
    assert names == (sources.ANTENNA, sources.NOISE, sources.PROBE)
    assert sizes == pytest.approx([3, 2, 1])


@pytest.mark.parametrize(
    ("margin", "way"),
    [
        (4.2, Way(4, ())),
        (3.7, Way(1, (sources.PROBE,))),
        (2.1, Way(4, (sources.ANTENNA,))),
        (0.75, Way(8, (sources.PROBE, sources.ANTENNA))),
        (0.1, None),
    ],
)
def test_the_cheapest_way_to_decide(margin, way):
    assert cheapest_way(MIXED, 1e9, margin) == way


@pytest.mark.parametrize(
    ("value", "uncertainty", "outcome"),
    [
        (9, 1, "pass"),
        (9.1, 1, "inconclusive"),
        (11, 1, "inconclusive"),
        (11.1, 1, "fail"),
        (10, None, "pass"),
        (10.01, None, "fail"),
    ],
)
def test_the_guard_band(value, uncertainty, outcome):
    assert Limit("loss", "%", value, uncertainty, 10).outcome == outcome


def test_the_worst_outcome_is_the_verdict():
    good, close, bad = (Limit("loss", "%", value, 1, 10) for value in (1, 10, 20))
    verdicts = [overall(limits) for limits in ([good], [good, close], [bad, close, good])]
    assert verdicts == ["pass", "inconclusive", "fail"]


def test_a_limit_is_given_in_its_unit():
    limit = limit_on("loss", "%", Metric(ONE / 100, (Term("a", bound=0.01),)), 0, 0.1, 100)
    assert (limit.value, limit.uncertainty, limit.limit) == pytest.approx((5, 1, 10))
