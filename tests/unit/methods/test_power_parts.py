"""The mathematics of method power, one function at a time."""

import numpy as np
import pytest

from made_up_readings import complex_noise, lagging
from thzcal._base.arrays import power
from thzcal._core.controls import Controls
from thzcal._core.shifter import Curve, Shifter
from thzcal._methods import mirror, power_plans, retrieval
from thzcal._methods.cyclic import CyclicPlan
from thzcal._methods.detector import Knots, PowerNoise
from thzcal._methods.method import Hardware
from thzcal._methods.power import steadiness
from thzcal._methods.switched import from_off


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def round_the_circle(rng, count):
    return np.exp(2j * np.pi * rng.random(count))


def match(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize(("elements", "states", "blocks"), [(5, 3, 7), (4, 8, 4), (3, 2, 10)])
def test_the_ffts_are_the_plans_matrix_and_its_transpose(rng, elements, states, blocks):
    plan = CyclicPlan.random(rng, elements, states, blocks)
    matrix = np.array([np.eye(states)[plan.state(row)[0]].ravel() for row in range(plan.rows)])
    responses, values = complex_noise(rng, elements, states), complex_noise(rng, plan.rows)
    assert np.allclose(plan.fields(responses), matrix @ responses.ravel())
    assert np.allclose(plan.summed_by_state(values).ravel(), values @ matrix)
    assert (matrix.sum(0) == blocks).all()


def test_a_switched_plan_has_each_element_off_in_two_opposite_states(rng):
    plan = power_plans.switching(rng, np.zeros((3, 8)), None, None)
    states, enabled = map(np.array, zip(*map(plan.state, range(plan.rows)), strict=True))
    assert set(states[~enabled]) == {0, 4}
    assert enabled.mean() == pytest.approx(0.8)
    assert len(set(np.bincount(states[enabled]))) == 1


def test_a_leak_cancels_between_opposite_states_and_is_counted_on_an_arc(rng):
    for curve, cancels in ((lagging(8), True), (np.exp(0.2j * np.arange(8)), False)):
        truth = np.outer(round_the_circle(rng, 400), curve)
        leak = 0.05 * round_the_circle(rng, 400)[:, None] * truth[:, [0, 4]]
        slots = np.c_[truth, leak] + complex_noise(rng, 400, 1) + 0.01 * complex_noise(rng, 400, 10)
        found, of_zero = from_off(slots[None], np.array([1e-4]))
        real = power((found[0] - truth).mean(1)).mean() - 1e-4 / 8
        assert of_zero.mean() == pytest.approx(real, rel=0.2)
        assert (real < 1e-4) == cancels


def test_the_three_kinds_of_noise_are_told_apart(rng):
    signal, truth = rng.exponential(size=60_000), PowerNoise(1e-3, 2e-3, 1e-3)
    squares = truth.variance(signal) * rng.standard_normal(len(signal)) ** 2
    found = PowerNoise(1, 1).refitted(squares, signal).refitted(squares, signal)
    assert [found.added, found.beat, found.jitter] == pytest.approx([1e-3, 2e-3, 1e-3], rel=0.15)
    assert found.times(2, unit=5).variance(5 * signal) == pytest.approx(50 * found.variance(signal))


def test_noise_in_the_field_beats_with_the_signal(rng):
    powers = power(3 + 0.05 * complex_noise(rng, 50_000))
    noise = PowerNoise(added=0, beat=2 * 0.05**2)
    assert noise.variance(np.array(9.0)) == pytest.approx(powers.var(), rel=0.03)
    assert noise.in_field(9.0) == pytest.approx(0.05**2, rel=0.01)


def test_knots_follow_a_drift_and_its_jump_at_a_resume():
    segment = np.repeat([0, 1, 2], [300, 290, 10])  # the last is too short for a drift of its own
    drift = 0.01 * np.arange(600) + 5 * (segment > 0)
    knots = Knots.over(segment, 100)
    assert knots.edges.tolist() == [0, 300, 600]
    assert np.allclose(knots.fitted(drift), drift)


def test_knots_are_doubled_only_for_drift_that_they_miss(rng):
    knots, noise = Knots.over(np.zeros(2000, int), 100), rng.standard_normal(2000)
    assert knots.closer_if_needed(noise, np.ones(2000)) is knots
    assert knots.closer_if_needed(noise + np.sin(np.arange(2000) / 16), np.ones(2000)).spacing == 50


def test_the_references_noise_is_free_of_drift_jumps_and_a_wild_reading(rng):
    segment = np.repeat([0, 1], 1500)
    references = 50 + 0.01 * np.arange(3000) + 9 * segment + 0.1 * rng.standard_normal(3000)
    references[700] += 30
    assert steadiness(references, segment).radial[0] == pytest.approx(0.01, rel=0.1)


def test_the_usual_signal_is_found_under_an_offset(rng):
    powers = 7 * rng.exponential(size=5000) - 300 + 0.02 * np.arange(5000)
    assert retrieval.usual_signal(powers, np.zeros(5000, int)) == pytest.approx(7, rel=0.08)


@pytest.mark.parametrize("curve", [lagging(8), 1j * lagging(2)], ids=["circle", "line"])
def test_the_start_needs_no_knowledge_of_the_gains(rng, curve):
    truth = np.outer(round_the_circle(rng, 16), curve)
    plan = CyclicPlan.random(rng, 16, len(curve), 2400 // len(curve))
    powers = power(plan.fields(truth))
    start = retrieval.leading_responses(plan, powers - powers.mean(), np.tile(curve, (16, 1)))
    assert max(match(start, truth), match(start.conj(), truth) * (len(curve) == 2)) > 0.95


def test_the_background_of_known_responses_is_found(rng):
    truth = np.outer(round_the_circle(rng, 16), lagging(4))
    plan = CyclicPlan.random(rng, 16, 4, 20)
    swings = 3 * power(plan.fields(truth) + 5 - 2j) - 40
    found = retrieval.with_background(plan, np.arange(plan.rows), swings, truth)
    assert np.allclose(4 * plan.fields(found), plan.fields(truth) + 5 - 2j)


def test_only_a_curve_that_bends_tells_the_mirror_image(rng):
    truth, curve = np.outer(round_the_circle(rng, 9), lagging(8)) + 2, np.tile(lagging(8), (9, 1))
    assert mirror.lead(truth, [curve]) == pytest.approx(1)
    assert mirror.lead(truth.conj(), [curve]) == pytest.approx(-1)
    assert not mirror.straight(curve)
    assert mirror.straight(np.outer(round_the_circle(rng, 9), [0, 1, 3, 4]) + 1j)


def test_known_gains_tell_the_mirror_image_and_chance_does_not(rng):
    known = np.outer(round_the_circle(rng, 64), [1, -1])
    near = 3j * known * np.exp(0.5j * rng.standard_normal((64, 1)))
    assert mirror.log_odds(near, known) == -mirror.log_odds(near.conj(), known) > 30
    assert mirror.lead_of_gains(near, known) == pytest.approx(np.exp(-0.25), abs=0.1)
    by_chance = [mirror.log_odds(known * round_the_circle(rng, (64, 1)), known) for _ in range(500)]
    assert np.abs(by_chance).max() < mirror.CLEAR_LOG_ODDS


def curve_of(values):
    return Curve(np.arange(4.0), np.array([3e11]), np.array([values]))


@pytest.mark.parametrize(
    ("shifter", "gains_rad", "words"),
    [
        (Shifter(Controls(2), direction=1), None, None),
        (Shifter(Controls(2), curve=curve_of(lagging(4))), None, None),
        (Shifter(Controls(2)), None, "shifter.direction"),
        (Shifter(Controls(2), 1, curve=curve_of([1, 0.3j**2, -0.3, -1])), None, "straight line"),
        (Shifter(Controls(3, multiplier=4), direction=1), None, "straight line"),
        (Shifter(Controls(1), direction=1), None, "[feed]"),
        (Shifter(Controls(1)), np.arange(64), None),
        (Shifter(Controls(1)), np.pi * np.arange(64), "differ too little"),
        (Shifter(Controls(1)), np.linspace(0, 0.3, 64), "differ too little"),
        (Shifter(Controls(1)), np.arange(4), "differ too little"),
    ],
)
def test_what_settles_the_mirror_image(shifter, gains_rad, words):
    hardware = Hardware(
        elements=64,
        states=2**shifter.controls.bits,
        shifter=shifter,
        can_switch_off=False,
        known_gains=None if gains_rad is None else np.exp(1j * gains_rad),
    )
    obstacle = mirror.obstacle(hardware)
    assert words in obstacle if words else obstacle is None
