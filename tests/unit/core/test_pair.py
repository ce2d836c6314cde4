import numpy as np
import pytest

from thzcal._core.controls import Controls
from thzcal._core.pair import Control, Pair
from thzcal._methods.pair_plans import pairs_to_measure

VOLTS = Control(None, (-299.999991, 12.345678), 9)


@pytest.mark.parametrize("first", [Control(6), VOLTS])
@pytest.mark.parametrize("second", [Control(12), VOLTS])
def test_a_label_gives_back_both_settings_and_never_passes_a_limit(first, second):
    pair, rng = Pair("gain", first, second), np.random.default_rng(0)
    both = [
        np.r_[c.levels[[0, -1]], rng.choice(c.between(c.levels, 999), 500)] for c in (first, second)
    ]
    labels = pair.label(*both)
    assert np.array_equal(pair.expanded(labels), np.stack(both, -1))
    assert np.array_equal(np.argsort(labels, kind="stable"), np.lexsort(both[::-1]))
    assert pair.among(labels, pair.corners).all()
    assert VOLTS.volts[0] <= VOLTS.levels[0] < VOLTS.levels[-1] <= VOLTS.volts[1]


def test_a_second_setting_out_of_range_is_not_carried_into_the_first():
    pair = Pair("gain", Control(3), Control(2))
    for gain, words in ((4, "gain setting 4 is no 2-bit code"), (np.nan, "only one of its two")):
        with pytest.raises(ValueError, match=words):
            pair.checked_label(np.array([1.0]), np.array([gain], float))


@pytest.mark.parametrize(("multiplier", "opposite"), [(1, 32), (4, 8)])
def test_every_phase_is_measured_at_full_gain_and_every_gain_at_opposite_ones(multiplier, opposite):
    pair = Pair("gain", Control(6), Control(4))
    phase, gain = pair.split(pairs_to_measure(Controls(6, multiplier=multiplier, pair=pair), 0))
    assert len(phase) == 64 + 2 * 15 + 3
    assert phase[gain == 0].tolist() == list(range(64))
    assert all({0, opposite} <= set(phase[gain == level]) for level in range(16))


@pytest.mark.parametrize(
    ("control", "count"), [(Control(1), 4), (Control(3), 32), (Control(12), 32), (VOLTS, 32)]
)
def test_i_and_q_are_measured_at_a_few_distinct_pairs_that_span_both(control, count):
    pair = Pair("iq", control, control)
    labels = pairs_to_measure(Controls(control.bits, pair=pair))
    assert len(np.unique(labels)) == len(labels) == count
    assert np.isin(pair.corners, labels).all()
