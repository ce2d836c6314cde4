import numpy as np
import pytest
from scipy import signal, stats

from made_up_readings import complex_noise, lagging
from thzcal._core.outliers import FALSE_ALARM_RATE, median_dof, outlier_ratio
from thzcal._methods import curve_sweep, settling, single, slips


def slips_among(references, segment=None):
    rows = 12 * np.arange(len(references))
    given = references, rows, 0 * rows if segment is None else segment
    return slips.among_references(*given, slips.noise_distance(*given))


def test_slipped_references_are_found_in_pairs_and_at_the_ends_but_a_jump_is_none():
    references = np.exp(0.05j * np.arange(40))[:, None] * [2, 1j]
    references[[0, 9, 10, 39]] *= -1
    references[20:] *= -1
    references[30] *= 4  # an outlier, and no slip
    found = slips_among(references)
    assert found.left_out == [0, 108, 120, 468]
    assert np.abs(found.turns_rad) == pytest.approx(np.pi, abs=0.2)
    assert "4 of the readings came back half a turn off" in found.finding.text


def test_slips_do_not_hide_each_other_among_few_references():
    signs = np.array([1, -1, 1, 1, -1, 1, 1, 1, -1, 1])[:, None]
    references = signs + 0.01 * complex_noise(np.random.default_rng(0), 10, 1)
    assert slips_among(references).left_out == [12, 48, 96]


def test_a_reconnection_may_turn_the_phase():
    references = np.r_[np.ones(9), -1][:, None] + 0j
    assert slips_among(references)
    assert not slips_among(references, np.arange(10) // 9)


@pytest.mark.parametrize("level", [0, 1, 2, 4, 30])
def test_noise_is_no_slip(level):
    noise = complex_noise(np.random.default_rng(level), 40, 30, 1)
    assert not any(slips_among(level + references) for references in noise)


def test_the_noise_distance_follows_the_one_rule():
    references, rows = np.tile([[0, 0], [1, 2j]], (8, 1)), np.arange(16)
    limit = outlier_ratio(15, 2, median_dof(15, 2)) * 5 / np.log(2)
    assert slips.noise_distance(references, rows, 0 * rows) == pytest.approx(limit)


def test_retakes_are_decided_by_a_vote():
    reading = np.array([7, 7, 7, 7, 3, 3, 5, 5, 9, 9])
    values = np.array([2, 2, 2.1, -2, 1j, 1j, 3, 3j, 0.1, -0.1])[:, None]
    found, lead = slips.among_retakes(values, 100 + np.arange(10), reading, noise=0.05)
    assert found.left_out == [106, 103]
    assert np.abs(found.turns_rad) == pytest.approx([np.pi / 2, np.pi])
    assert lead.tolist() == [2, 2, 2, 2, 2, 2, 0, 0, 2, 2]


def test_with_few_states_a_turned_reading_is_doubtful():
    true = np.exp(1j * np.arange(6))[None, :, None] * [1, 1j]
    values = 1j * true
    values[0, 4, 1] *= -1
    found = single.turned_responses(values, true, np.array(1e-3))
    assert np.argwhere(found).tolist() == [[4, 1]]
    assert np.argwhere(single.turned_responses(values, None, np.array(1e-3)))[:, 0].tolist() == [
        4,
        4,
    ]
    assert not single.turned_responses(values, true, np.array(1.0)).any()
    dark = 0.3j + 0.01 * complex_noise(np.random.default_rng(0), 1, 8, 2, 1)
    dark[0, 5, 1] *= -1
    assert np.argwhere(single.turned_backgrounds(dark)).tolist() == [[0, 5, 1]]


def smoothed(values, share):
    return signal.lfilter([1 - share], [1, -share], values, axis=0)


@pytest.mark.parametrize("share", [0, 0.05, 0.75])
@pytest.mark.parametrize("hold", [3, 5])
def test_the_unsettled_share_is_that_of_a_running_average(share, hold):
    settled = np.repeat(complex_noise(np.random.default_rng(0), 12, 2), hold, 0)
    held = smoothed(settled, share).reshape(12, hold, 2)
    assert settling.unsettled_share(held) == pytest.approx(share)


def test_a_share_counts_where_scipys_t_test_says_so():
    scatter = np.random.default_rng(0).standard_normal(9)
    steps = np.full((9, 1), 1 + 1j)
    for mean in np.arange(0, 6, 0.05):
        shares = mean + scatter
        found = settling.mean_share(steps, steps * (shares + 5j)[:, None])
        significant = stats.ttest_1samp(shares, 0).pvalue < FALSE_ALARM_RATE
        assert found == pytest.approx(shares.mean() if significant else 0)


@pytest.mark.parametrize(
    ("analyzer", "lags"),
    [
        (lambda x: x, False),
        (lambda x: smoothed(x, 0.5), True),
        (lambda x: np.roll(x, 1, 0), True),
        (lambda x: x * np.exp(0.002j * np.arange(len(x)))[:, None], False),
    ],
)
def test_hints_at_lag(analyzer, lags):
    rng = np.random.default_rng(0)
    for _ in range(10):
        values, is_reference = complex_noise(rng, 200, 1), np.arange(200) % 10 == 0
        survey = np.r_[values[:8], np.full((6, 1), 2j)]
        values[is_reference] = survey[3] = 2j
        values, survey = (
            analyzer(x) + 1e-3 * complex_noise(rng, len(x), 1) for x in (values, survey)
        )
        assert settling.references_hint_at_lag(values, is_reference) == lags
        assert settling.survey_hints_at_lag(survey[:8], survey[8:], 3) == lags


@pytest.mark.parametrize(("loss", "background"), [(0, 40j), (0.3, 0)])
def test_a_sweep_shows_the_curve_and_its_power(loss, background):
    phase = np.linspace(0, 2, 9)
    true = (1 - loss * np.sin(np.pi * phase / 2) ** 2) * np.exp(1j * phase)
    curve, mean_power = curve_sweep.common_curve(np.outer([2j, -5], true) + np.c_[[background, 7]])
    scale = (true[-1] - true[0]) / (curve[-1] - curve[0])
    assert np.allclose(scale * curve, true - true.mean())
    assert abs(scale) ** 2 * mean_power == pytest.approx(np.mean(np.abs(true) ** 2))


def test_the_states_of_a_check_lie_far_apart():
    two_turns = np.tile(lagging(6), 2) + 3 - 1j
    assert curve_sweep.circle_centre(two_turns[:3]) == pytest.approx(3 - 1j)
    assert curve_sweep.widest_pair(two_turns) == [0, 3]
    assert curve_sweep.widest_triangle(np.array([0, 1 + 1j, 2 + 2j, 1 + 3j, 4 + 4j])) == [0, 3, 4]
