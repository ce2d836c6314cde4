import numpy as np
import pytest

from made_up_readings import complex_noise, known_drift, logged, readings_of
from thzcal._acquire.watchdog import Watchdog
from thzcal._core.stages import REFERENCE, Stage
from thzcal._methods.planning import Budget, steps_for, verification_settings, with_references
from thzcal._methods.plans import ListedPlan
from thzcal._methods.survey import Survey, phase_is_steady, strongest


def test_the_survey_finds_signal_and_noise_despite_drift_and_an_outlier():
    rng = np.random.default_rng(0)
    states = 5 + 2 * complex_noise(rng, 16, 2000) + 0.5 * complex_noise(rng, 16, 2000)
    repeats = 5 * np.exp(0.01j * np.arange(22))[:, None] + 0.5 * complex_noise(rng, 22, 2000)
    repeats[9] += 30
    found = Survey.of(states, repeats)
    assert (found.signal_power, found.noise_power) == pytest.approx((4.25, 0.25), rel=0.03)
    assert found.phase_stable
    assert found.plainly_alive
    assert not Survey.of(repeats[10:], repeats[:9]).alive


def test_the_reading_error_is_the_phase_scatter_of_one_element():
    readings = 1 + 0.05 * complex_noise(np.random.default_rng(0), 20_000)
    found = Survey(9 + 0.05**2, 0.05**2, True).reading_error_rad(9)
    assert found == pytest.approx(np.angle(readings).std(), rel=0.02)
    assert Survey(3.0, 1.0, True).reading_error_rad(1) == pytest.approx(0.5)


def test_phase_is_unsteady_only_if_it_moves_more_than_noise_would():
    rng = np.random.default_rng(0)
    assert phase_is_steady(1j + complex_noise(rng, 22, 1))
    assert phase_is_steady(np.exp(1j + 0.1j * rng.standard_normal((22, 1))))
    assert not phase_is_steady(np.exp(1j * rng.standard_normal((22, 1))))
    magnitudes = rng.random((22, 1)) + 0j
    assert not Survey.of(magnitudes, magnitudes).phase_stable


def test_the_reference_has_no_null():
    assert strongest(np.array([[1, 1], [9, 0.01], [2j, 2]])) == 2


@pytest.mark.parametrize(
    ("elements", "states", "total", "survey"),
    [(64, 16, 1280, 16), (16, 8, 160, 6), (9, 3, 60, 4), (4, 8, 80, 4), (2, 2, 5, 0)],
)
def test_the_budget(elements, states, total, survey):
    budget = Budget(elements, states)
    assert (budget.total, budget.survey) == (total, survey)


def test_references_frame_the_readings_and_leave_room_for_retakes():
    assert with_references(np.arange(4), 3).tolist() == [
        REFERENCE,
        0,
        1,
        REFERENCE,
        2,
        3,
        REFERENCE,
    ]
    cases = [(60, None), (300, None), (1200, None), (1200, 1216), (1200, 1100)]
    counts = [(steps_for(np.arange(size), room) == REFERENCE).sum() for size, room in cases]
    assert counts == [18, 48, 100, 14, 0]


def test_verification_adds_the_furthest_settings():
    known = np.arange(8.0)
    values = np.tile(np.exp(2j * np.pi * known / 8), (2, 1))
    used = np.array([[1.0, 2.0], [1.0, 3.0]])
    assert verification_settings(used, known, values, False).tolist() == [[1, 5], [2, 3]]
    assert verification_settings(used, known, values, True)[0].tolist() == [1, 3, 5, 7]
    assert verification_settings(used, known, values, True, spare=3).shape == (2, 5)
    assert verification_settings(used, known, values, True, spare=9).shape == (2, len(known))


def test_random_states_give_each_element_its_turn_alone():
    plan = ListedPlan.random(np.random.default_rng(0), 12, np.array([6, 4]), alone=True)
    assert plan.enabled.sum(0).tolist() == [2] * 6
    assert plan.enabled.sum(1).tolist() == [1] * 12
    assert set(plan.states.ravel()) == {0, 1, 2, 3}


def two_rows():
    plan = ListedPlan(np.zeros((2, 1), int), np.ones((2, 1), bool))
    return Stage("calibration", plan, np.zeros((1, 1)), np.arange(4))


def test_the_log_gives_the_last_two_readings_that_a_reference_ties_in():
    steps = [REFERENCE, 0, 1, 0, 2, 0, 1, 3]
    log = logged(steps, np.zeros((8, 1)), segment=np.array([0, 0, 0, 0, 0, 0, 1, 1]))
    assert np.array(log.rows([two_rows()], 0)).tolist() == [[5, 2, 4, -1], [3, -1, -1, -1]]
    assert not log.complete([two_rows()], 0)


def test_an_outlier_has_repeated_if_it_moved_by_under_half_its_distance():
    values = np.array([[3], [0], [0], [0], [3 + 4j]])
    readings = readings_of(two_rows(), values, [0, 1, 2, 3, 0], known_drift())
    first = np.array([0])
    assert [readings.seen_before(first, miss**2) for miss in (7.9, 8.1)] == [False, True]
    assert [readings.seen_before(first, miss**2, True) for miss in (3.9, 4.1)] == [False, True]
    assert readings.of_plan_row(0).tolist() == [0, 2]
    assert not readings.seen_before(readings.of_plan_row(0), 1e9)


@pytest.mark.parametrize(
    ("level_db", "spread", "words"),
    [(-5.9, 1, None), (-6.1, 1, "-6 dB"), (6.1, 1, "+6 dB"), (0, 0.11, None), (0, 0.09, "follow")],
)
def test_the_watchdog_needs_four_bad_references_in_a_row(level_db, spread, words):
    watchdog, said = Watchdog(), []
    for stretch in range(12):
        reference, change = (1, 1) if stretch < 8 else (10 ** (level_db / 20), spread)
        for _ in range(5):
            watchdog.trouble(np.array([reference + 1j * change]), False, 0)
        said.append(watchdog.trouble(np.array([reference + 0j]), True, 6 * stretch + 6))
    assert not any(said[:-1])
    assert words in said[-1] and watchdog.sound_count == 42 if words else not said[-1]
