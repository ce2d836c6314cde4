"""Small versions of the studies in benchmarks/accuracy.py."""

import numpy as np
import pytest

import error_against_readings
import studies


def study(one_unit, count, **options):
    rows = [one_unit(seed, **options) for seed in range(count)]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def test_one_element_at_a_time():
    found = study(studies.one_at_a_time, 6)
    assert found["sigma_miss_pct"].max() < 3
    assert found["true_pct"].max() < 5
    assert found["miss_pct"].max() < 0.7


def test_over_the_air():
    found = study(studies.over_the_air, 10)
    assert found["readings"].max() <= 1280
    assert found["error_deg"].max() <= 1.5
    assert found["constants_aside_deg"].max() <= 0.8
    assert found["flagged"].sum() <= 1
    assert found["warned"].sum() <= 1


def test_a_dead_and_a_stuck_element():
    found = study(studies.dead_and_stuck, 5)
    assert found["exactly_those"].all()
    assert found["covered"].all()


def test_analog_with_constant_loss():
    found = study(studies.analog, 3, kind="constant loss")
    assert found["true_pct"].max() < 6
    assert found["miss_pct"].max() < 1


def test_analog_with_varying_loss():
    assert study(studies.analog, 3, kind="3 dB")["covered"].all()


def test_analog_with_a_real_curve(data):
    assert study(studies.analog, 3, kind="real curve")["covered"].all()


@pytest.mark.parametrize("method", studies.METHODS)
def test_intervals_hold_under_real_scatter(method, data):
    found = study(studies.intervals, 20, method=method, real_scatter=True)
    assert found["unit_held"].sum() >= 17
    assert found["process_held"].sum() >= 17


def test_tables_beat_rounding():
    found = study(studies.against_rounding, 5)
    assert found["ratio"].max() <= 0.8
    assert found["gain_given_up_db"].max() <= 0.25


@pytest.mark.parametrize(("shape", "bits"), [("2x2", 3), ("2x4", 2)])
def test_tables_come_close_to_the_exhaustive_optimum(shape, bits):
    assert (
        study(studies.against_the_optimum, 5, shape=shape, bits=bits)["shortfall_pct"].mean() < 0.5
    )


@pytest.mark.parametrize("method", studies.METHODS)
def test_verdicts_near_the_limit(method):
    found = study(studies.near_the_limit, 40, method=method)
    assert 8 <= found["bad"].sum() <= 32
    assert found["bad_passed"].sum() + found["good_failed"].sum() <= 1
    assert found["covered"].sum() >= 36
    # An honest 95% uncertainty is about twice the RMS miss; an inflated one would be more.
    assert found["u_pct"].mean() < 3.2 * np.sqrt(np.mean(found["miss_pct"] ** 2))


def test_coded_is_near_the_bound():
    readings, error_deg = error_against_readings.point("coded", repeats=1, seeds=2)
    assert error_deg < 1.2 * error_against_readings.bound_deg(readings)
