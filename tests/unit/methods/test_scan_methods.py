import numpy as np
import pytest

from thzcal._core.stages import Log, Stage
from thzcal._methods.blank_fit import array_part, view_gains
from thzcal._methods.own_fields import FieldFit, switching_plan, toggling_plan
from thzcal._methods.stray import BeamReadings, beam_plan, blank_states, offset_line, stray_share
from thzcal._methods.visits import gain_at, strength, visits_of, wild_visits


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("size", [1, 5, 16])
@pytest.mark.parametrize("alone", [False, True])
def test_fields_and_their_noise_come_back(size, alone):
    rng = np.random.default_rng(size)
    plan = switching_plan(size, 1) if alone else toggling_plan(rng, size, 2)
    responses, leakage = normal(rng, size, 2), 0.1 * normal(rng, size)
    each = responses[np.arange(size), plan.states] * np.where(plan.enabled, 1, leakage)
    values = each.sum(1)[:, None] + 3j + 0.1 * normal(rng, 2000, plan.rows, 1)
    first, second = responses.T
    fit = FieldFit(plan)
    errors = fit.fields(values)[..., 0] - (first * (1 - leakage) if alone else (first - second) / 2)
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(0.01 * fit.noise_gain, rel=0.1)
    assert fit.misfit(values).mean() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("states", [2, 4, 16, 64])
def test_blanks_sum_to_nothing(states):
    rng = np.random.default_rng(0)
    turns = np.arange(states) / states + rng.random((6, 1))
    responses = np.exp(2j * np.pi * turns) * (1 + 0.05 * normal(rng, 6, states))
    responses[0, 1] = np.nan if states > 4 else responses[0, 1]
    blanks = np.take_along_axis(responses, blank_states(rng, responses), 1)
    assert np.abs(blanks.reshape(6, 2, 4).mean(2)).max() < (0.02 if states > 4 else 0.08)


def test_beams_and_blanks_are_told_apart():
    plan = beam_plan(3, 2, 2, switch_off=True)
    read = BeamReadings.of(plan.states[None, :, 0] + 0j, plan)
    assert read.beams.tolist() == [[[0, 1, 2]] * 4]
    assert read.blanks.tolist() == [list(range(3, 11))]
    assert (plan.enabled[:, 0] == (plan.states[:, 0] < 3)).all()


@pytest.mark.parametrize("stray", [0, 1, 30])
def test_the_share_of_the_stray_path_leaves_the_least_error(stray):
    rng = np.random.default_rng(0)
    true = stray * np.exp(2j * np.pi * rng.random(4000))
    measured = true + normal(rng, 4000)
    left = np.abs(true - stray_share(np.abs(measured) ** 2, np.ones(4000)) * measured) ** 2
    assert left.mean() == pytest.approx(stray**2 / (stray**2 + 1), abs=0.05)


def test_a_wall_seen_from_one_view_is_taken_out():
    assert stray_share(np.r_[np.ones(50), 1e4], np.ones(51))[[0, -1]] == pytest.approx(
        [0, 1], abs=0.01
    )


def test_a_drifting_offset_lies_under_the_powers():
    rows = np.arange(0, 3000, 10)
    offset = -20 + rows / 100
    lowest = offset + np.random.default_rng(0).exponential(1, rows.size)
    np.testing.assert_allclose(offset_line(rows, lowest), offset, atol=0.06)


def test_only_unbroken_visits_count_and_the_last_tame_one_is_best():
    plan = switching_plan(1, 1)
    stage = Stage("elements", plan, np.zeros((1, 1)), np.arange(12), views_deg=np.zeros((3, 2)))
    step = np.r_[0:4, 4:6, 4:8, 8:12, 0:4, 4:8, 8:11]
    segment = np.repeat([0, 1, 2, 3, 4, 5, 6, 7], [4, 2, 4, 2, 2, 4, 4, 3])
    values = np.arange(len(step))[:, None] + 0j
    (visits,) = visits_of(Log(values, 0 * step, step, segment, step, np.zeros((25, 2))), [stage])
    assert (visits.row.tolist(), visits.view.tolist()) == ([0, 6, 14, 18], [0, 1, 0, 1])
    misfit = np.array([0.1, 5, 1, 9])
    assert visits.best(misfit, misfit > 2).tolist() == [2, 1]
    assert visits.best(misfit, misfit > 0.5).tolist() == [0, 1]


@pytest.mark.parametrize(("additive", "relative"), [(1e-2, 0), (0, 1e-3), (1e-2, 1e-3)])
def test_a_wild_visit_stands_out_of_either_kind_of_noise(additive, relative):
    rng = np.random.default_rng(0)
    level = 10 ** rng.uniform(-1, 2, 300)
    misfit = (additive + relative * level) * rng.chisquare(30, 300) / 30
    misfit[7] = level[7] = 100
    assert np.flatnonzero(wild_visits(misfit, level, 30)).tolist() == [7]


def test_the_gain_follows_the_anchors_of_its_own_sitting():
    field = normal(np.random.default_rng(0), 12, 1)
    assert strength(2j * field + 5, powers=False) == pytest.approx(4 * strength(field, False))
    powers = np.abs(field) ** 2
    assert strength(4 * powers - 9, powers=True) == pytest.approx(4 * strength(powers, True))
    anchors, strengths = np.array([0, 10, 20, 30]), np.array([[2.0], [4], [20], [40]])
    gain = gain_at(np.array([5, 15, 25]), anchors, strengths, np.array([0, 20]))
    assert gain[:, 0].tolist() == [1.5, 2, 15]


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def test_each_views_factor_is_found_whatever_the_stray_path():
    rng = np.random.default_rng(0)
    predicted, true = complex_normal(rng, 50, 9), complex_normal(rng, 50)
    gain, missed = view_gains(true[:, None] * predicted + complex_normal(rng, 50, 1), predicted)
    assert gain == pytest.approx(true)
    assert missed == pytest.approx(0)
    coupled = predicted + 0.3 * complex_normal(rng, 50, 9)
    assert view_gains(coupled, predicted)[1] == pytest.approx(0.09 / 1.09 * 7 / 8, rel=0.25)


def left_of_a_line(rng, stray):
    """The power left of 8 elements' constants, and its stated variance, both over their power."""
    theta = np.radians(np.arange(-90, 91))
    gain = np.sqrt(np.cos(theta)) * np.exp(2j * np.pi * rng.random(181))
    ways = gain[:, None] * np.exp(1j * np.pi * np.outer(np.sin(theta), np.arange(8) - 3.5))
    own = ways @ complex_normal(rng, 8)
    found, variance = array_part(own + stray(theta) * gain / np.abs(gain), ways, gain)
    return np.array([np.mean(np.abs(found - own) ** 2), variance.mean()]) / (8 * 2 / np.pi)


def test_the_arrays_own_part_of_the_blanks_is_told_from_the_stray_path():
    rng = np.random.default_rng(0)

    def mean_of(stray):
        return np.mean([left_of_a_line(rng, stray) for _ in range(40)], axis=0)

    error, stated = mean_of(lambda theta: 3 * complex_normal(rng, len(theta)))
    assert error < 0.15
    assert error < stated < 2 * error
    assert mean_of(lambda theta: 30 + 0 * theta)[0] < 0.15
    # One that turns as an element does cannot be told apart, and must then do no harm.
    assert mean_of(lambda theta: 30 * np.exp(3j * np.sin(theta)))[0] < 1.3
