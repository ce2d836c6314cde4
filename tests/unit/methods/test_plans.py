from itertools import combinations

import numpy as np
import pytest

from thzcal._methods.orthogonal import CodedPlan
from thzcal._methods.planning import Budget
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


@pytest.mark.parametrize(("elements", "count"), [(5, 4), (9, 5), (6, 7), (12, 11)])
def test_a_whole_plan_has_the_solution_and_noise_gain_of_the_pseudo_inverse(elements, count):
    rng = np.random.default_rng(0)
    plan = CodedPlan.within(rng, elements, count, Budget(elements, count).whole_coded_plan)
    design = np.eye(count)[states_of(plan)].reshape(plan.rows, -1)
    for rows, _ in plan.parts():
        design[rows] -= design[rows].mean(0)
    assert np.linalg.matrix_rank(design) == plan.unknowns - len(plan.plan_sizes)
    inverse = np.linalg.pinv(design, 1e-9)
    readings = rng.standard_normal((plan.rows, 2, 2)) @ [1, 1j]
    assert np.allclose(plan.solve(readings)[0].reshape(2, -1).T, inverse @ readings)
    gain = (inverse**2).sum(1).reshape(elements, count)
    assert np.allclose(plan.noise_gain, gain + gain.mean() / (count - 1))
