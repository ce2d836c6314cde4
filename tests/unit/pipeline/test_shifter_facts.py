import numpy as np
from pytest import approx
from scipy import stats

from made_up import responses
from thzcal._pipeline.shifter_facts import phase_line, range_uncertainty_rad

HALF_CIRCLE = 2 * np.exp(1j * np.linspace(0, np.pi, 9))[None]


def uncertainty(**errors):
    kept, jumped = np.ones(1, bool), np.zeros((1, 9), bool)
    return range_uncertainty_rad(responses(HALF_CIRCLE, **errors), kept, jumped)


def test_the_line_is_scipys():
    volts = np.array([1, 2, 2.5, 4, 6, 7])
    phase = -volts - 0.03 * volts**2
    line = stats.linregress(volts, phase)
    expected = line.slope, np.std(phase - line.slope * volts)
    assert phase_line(volts, np.exp(1j * phase)) == approx(expected)


def test_a_range_is_as_noisy_as_its_two_ends():
    assert uncertainty() is None
    expected = stats.t.isf(0.025, 9) * np.sqrt(2 * (0.01 + 0.02) / 2) / 2
    assert uncertainty(noise=0.01, unmodelled=0.02, dof=9) == approx(expected)


def test_an_offset_turns_the_ends_of_a_half_circle_opposite_ways():
    assert uncertainty(shared_offset=0.4) == approx(2 * np.arctan(0.2))
    deviation = 2 * np.sqrt(0.01 / 2) / 2
    assert uncertainty(hidden_offset=0.01, dof=1e9) == approx(1.96 * deviation, rel=1e-4)
