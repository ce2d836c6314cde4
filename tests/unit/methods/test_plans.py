from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from thzcal._methods.layouts import Layout, best_layout
from thzcal._methods.orthogonal import CodedPlan
from thzcal._methods.planning import Budget
from thzcal._methods.plans import shuffled_states
from truth import CODED, SINGLE, calibrated

SIZES = [
    (1, 2),
    (2, 2),
    (5, 3),
    (9, 5),
    (16, 6),
    (12, 64),
    (16, 7),
    (36, 11),
    (64, 16),
    (64, 21),
    (30, 44),
]


def states_of(design):
    return np.array([design.state(cell)[0] for cell in range(design.rows)])


def test_each_pair_of_elements_takes_each_pair_of_settings_equally_often():
    states = states_of(CodedPlan.within(np.random.default_rng(0), 13, 8, 10**6))
    for a, b in combinations(range(13), 2):
        assert set(np.bincount(8 * states[:, a] + states[:, b], minlength=64)) == {2}


@pytest.mark.parametrize(("elements", "count"), SIZES)
def test_the_fast_solution_is_the_least_squares_one(elements, count):
    rng = np.random.default_rng(1)
    design = CodedPlan.within(rng, elements, count, int(0.92 * Budget(elements, count).total))
    states = states_of(design)
    truth = rng.standard_normal((elements, count, 2)) @ [1, 1j]
    clean = truth[np.arange(elements), states].sum(1) + 3j
    noise = rng.standard_normal((design.rows, 300, 2)) @ [1, 1j] / np.sqrt(2)
    found, constant, left_over = design.solve(np.c_[clean, noise])
    assert np.allclose(found[0], truth - truth.mean(1, keepdims=True), atol=1e-7)
    assert constant[0] == pytest.approx(3j + truth.mean(1).sum(), abs=1e-6)
    assert left_over[1:].mean() == pytest.approx(design.rows - design.unknowns, rel=0.15, abs=1e-6)
    stated = design.noise_gain.mean() * (1 - 1 / count)
    assert np.mean(np.abs(found[1:]) ** 2) == pytest.approx(stated, rel=0.2)


@pytest.mark.parametrize("method", [CODED, SINGLE, {"shifter": {"can_switch_off": True}}])
@pytest.mark.parametrize(("elements", "count"), SIZES[2:10])
def test_any_size_stays_within_its_readings(elements, count, method):
    shifter = {"bits": None, "volts": {"min": 0, "max": 5, "steps": count}}
    sizes = {"array": {"shape": f"1x{elements}"}, "shifter": shifter}
    plain = {
        "nonlinearity": 0,
        "range": f"{360 * (count - 1) / count}deg",
        "state": "0deg",
        "state_gain": "0dB",
        "range_spread": "0%",
    }
    trial = calibrated(method, sizes, snr="45dB", **plain)
    assert trial.calibration_readings <= 1.25 * 2 ** np.ceil(np.log2(max(elements, count))) * count
    assert trial.error_deg() < 2.5


def design_of(plan):
    design = np.eye(plan.state_of_slot.shape[1])[states_of(plan)].reshape(plan.rows, -1)
    for rows, _ in plan.parts():
        design[rows] -= design[rows].mean(0)
    return design


def laid_out(elements, count, layout=None):
    shuffle = shuffled_states(np.random.default_rng(0), elements, count)
    return CodedPlan.laid_out(layout or best_layout(elements, count), shuffle)


def as_released():
    """Parts of falling sizes, each tied at another slot: stored runs hold such plans."""
    plan = laid_out(12, 11, Layout(11, 16, (8, 4), (7, 3)))
    return replace(plan, slot_of_symbol=np.array([*range(8), 5, 8, 9, 10]))


@pytest.mark.parametrize("plan", [laid_out(7, 4), laid_out(8, 7), laid_out(4, 32), as_released()])
def test_a_binary_plan_has_the_solution_and_noise_gain_of_the_pseudo_inverse(plan):
    design, (elements, count) = design_of(plan), plan.state_of_slot.shape
    assert np.linalg.matrix_rank(design) == plan.unknowns - len(plan.plan_sizes)
    inverse = np.linalg.pinv(design, 1e-9)
    readings = np.random.default_rng(0).standard_normal((plan.rows, 2, 2)) @ [1, 1j]
    assert np.allclose(plan.solve(readings)[0].reshape(2, -1).T, inverse @ readings)
    gain = (inverse**2).sum(1).reshape(elements, count)
    assert np.allclose(plan.noise_gain, gain + gain.mean() / (count - 1))


@pytest.mark.parametrize(("elements", "count"), [(9, 4), (25, 2), (27, 13), (36, 16), (9, 40)])
def test_an_odd_field_is_inverted_exactly_with_nearly_the_least_noise(elements, count):
    plan = laid_out(elements, count)
    assert plan.logarithms.size
    design = design_of(plan)
    inverse = plan.solve(np.eye(plan.rows) + 0j)[0].reshape(plan.rows, -1).T
    centring = np.kron(np.eye(elements), np.eye(count) - 1 / count)
    assert np.allclose(inverse @ design, centring)
    gain, least = ((np.abs(x) ** 2).sum(1).mean() for x in (inverse, np.linalg.pinv(design, 1e-9)))
    assert gain < (1 + 1 / plan.field_size) * least
    assert plan.noise_gain.mean() * (1 - 1 / count) == pytest.approx(gain, rel=0.03)
    layout = best_layout(elements, count)
    assert layout.noise_gain == pytest.approx(plan.noise_gain.mean(), rel=2 / plan.field_size)


def test_every_block_of_an_odd_field_holds_each_state_once():
    """The search for wild readings rests on that."""
    blocks = states_of(laid_out(25, 4)).reshape(26, 4, 25)
    assert (np.sort(blocks, 1) == np.arange(4)[:, None]).all()


@pytest.mark.parametrize("elements", [16, 25, 36, 49, 65, 100, 144, 576])
def test_the_length_follows_elements_times_states(elements):
    for count in (2, 4, 11, 16, 21, 64, 256):
        assert best_layout(elements, count).rows <= 1.4 * elements * count


def test_many_more_states_than_elements_take_a_tenth_more_readings_than_responses():
    trial = calibrated(CODED, {"array": {"shape": "4x4"}, "shifter": {"bits": 8}}, snr="30dB")
    assert trial.calibration_readings <= 1.1 * 16 * 256
    assert trial.error_deg() < 0.7
    assert trial.covered
