"""Whole calibrations of arrays solved by NEC-2, at each level of knowledge of the antenna."""

import numpy as np
import pytest

from fullwave import units
from fullwave.bench import calibrated
from fullwave.library import stored


def trial(name, bits, antenna, **options):
    solution, rng = stored(name), np.random.default_rng(bits)
    responses = units.healthy(rng, solution.size, bits)
    return calibrated(solution, responses, antenna, rng, report=False, **options)


@pytest.mark.parametrize("antenna", [{}, {"element": "cos^1.5"}], ids=["unknown", "stated"])
def test_u_holds_the_true_loss_and_the_tables_beat_rounding(antenna):
    trials = [trial("dipoles", 4, antenna), trial("crossed", 3, antenna, can_switch_off=False)]
    trials.append(trial("matched", 6, antenna))
    for found in trials:
        assert found.result["verdict"] == "pass"
        assert found.u_pct < 4  # small, close arrays have the widest U
    # U is a 95% interval, and one of these units lies 5% beyond it. The benchmark counts hundreds.
    shares_of_u = sorted(found.miss_pct / found.u_pct for found in trials)
    assert shares_of_u[-2] <= 1 and shares_of_u[-1] <= 1.1
    assert all(found.true_pct <= 0.85 * found.nearest_pct for found in trials[:2])


def test_taking_real_elements_as_isotropic_misses_by_far_more_than_u():
    found = trial("dipoles", 6, {"element": "isotropic"})
    assert found.miss_pct > 5 * found.u_pct
    assert found.true_pct > found.nearest_pct


@pytest.mark.parametrize("name", ["loops", "crossed"])
def test_own_patterns_give_the_true_loss_and_directivity(name, tmp_path):
    stored(name).write_patterns(tmp_path / "patterns.csv")
    found = trial(name, 4, {"patterns": str(tmp_path / "patterns.csv")})
    assert found.miss_pct <= 0.5
    assert found.u_pct <= 0.8
    assert found.directivity_miss_db <= 0.05
    assert found.true_pct < found.nearest_pct


def test_a_small_array_is_verified_often_enough_for_a_narrow_u(tmp_path):
    stored("crossed").write_patterns(tmp_path / "patterns.csv")
    found = trial("crossed", 3, {"patterns": str(tmp_path / "patterns.csv")})
    assert found.miss_pct <= found.u_pct <= 0.5  # one pass of its 8 elements leaves 0.7 to 1


def test_a_unit_that_truly_fails_does_not_pass():
    solution, rng = stored("matched"), np.random.default_rng(0)
    responses = units.healthy(rng, solution.size, 4)
    responses[[0, 5, 10]] *= 0.2
    found = calibrated(solution, responses, {}, rng, report=False)
    assert 10 < found.true_pct < 15
    assert found.result["verdict"] != "pass"
