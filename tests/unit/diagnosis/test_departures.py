"""The fit of a few states to a shared curve, against the scatter of made-up elements."""

import numpy as np
import pytest

from made_up_readings import complex_noise
from thzcal._base.arrays import power
from thzcal._diagnosis.departures import Predictor, Sampled, spread_of

ELEMENTS, STATES, NOISE = 1500, 16, 0.03
GRID = np.tile(np.arange(float(STATES)), (ELEMENTS, 1))
CURVE = np.exp(-2j * np.pi * GRID / STATES) * (1 + 0.2 * np.cos(GRID))


def made_up(all_on, length, phase_rad=0.1, amplitude=0.05):
    rng = np.random.default_rng(0)
    correlation = np.eye(STATES)
    if length:
        smooth = np.exp(-(((GRID[0] - GRID[0, :, None]) / length) ** 2) / 2)
        correlation = 0.05 * correlation + 0.95 * smooth
    parts = rng.standard_normal((2, ELEMENTS, STATES)) @ np.linalg.cholesky(correlation).T
    gain = np.exp(2j * np.pi * rng.random(ELEMENTS)) * rng.uniform(0.7, 1.3, ELEMENTS)
    truth = gain[:, None] * CURVE * (1 + amplitude * parts[0] + 1j * phase_rad * parts[1])
    states = np.hstack([np.tile([0, 5, 11], (ELEMENTS, 1)), rng.permuted(GRID, axis=1)[:, :4]])
    states = states.astype(int)
    constants = np.eye(2)[[0, 0, 0, 1, 1, 1, 1], : 2 * all_on]
    values = np.take_along_axis(truth, states, 1) + NOISE * complex_noise(rng, ELEMENTS, 7)
    sampled = Sampled(
        settings=states + 0.0,
        values=values + complex_noise(rng, ELEMENTS, 2 * all_on) @ constants.T,
        noise=np.full(values.shape, NOISE**2),
        curve=np.take_along_axis(CURVE, states, 1),
        constants=constants,
        length=length,
    )
    return sampled, gain, truth


@pytest.mark.parametrize("all_on", [False, True])
@pytest.mark.parametrize("length", [0, 2.5])
def test_the_stated_variances_are_the_real_scatter(all_on, length):
    sampled, gain, truth = made_up(all_on, length)
    everyone = np.ones(ELEMENTS, bool)
    spread = spread_of(sampled, power(gain), everyone)
    assert spread.usual == pytest.approx(0.0125, rel=0.06)
    assert not spread.faulty.any()

    predictor = Predictor(sampled, spread.variance)
    fitted = (predictor.gain_weights * sampled.values).sum(1)
    departures = predictor.departure_weights(GRID, CURVE) @ sampled.values[..., None]
    miss = fitted[:, None] * CURVE + departures[..., 0] - truth
    stated = predictor.error_variance(GRID, CURVE)
    assert np.mean(power(miss) / stated) == pytest.approx(1, abs=0.08)
    assert np.mean(power(fitted - gain) / predictor.gain_variance) == pytest.approx(1, abs=0.1)
    of_mean = np.take_along_axis(miss, sampled.settings[:, 3:].astype(int), 1).mean(1)
    stated = predictor.variance_of_mean(slice(3, None))
    assert np.mean(power(of_mean) / stated) == pytest.approx(1, abs=0.1)
    assert predictor.phase_share(fitted, everyone) == pytest.approx(0.8, abs=0.04)


def test_an_element_far_off_the_curve_gets_a_variance_of_its_own():
    sampled, gain, _ = made_up(True, 0, phase_rad=0.05)
    sampled.values[9, [1, 4]] *= 1j
    spread = spread_of(sampled, power(gain), np.ones(ELEMENTS, bool))
    assert np.flatnonzero(spread.faulty).tolist() == [9]
    assert spread.variance[9] > 0.2 * power(gain[9])
    assert spread.usual == pytest.approx(0.005, rel=0.06)
