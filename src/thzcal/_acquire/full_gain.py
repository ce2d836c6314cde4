"""Which way a gain control works, found before the plan is made."""

import numpy as np

from thzcal._acquire.recorder import Recorder
from thzcal._base.arrays import Reals, power
from thzcal._bench.bench import Bench
from thzcal._core.pair import Pair
from thzcal._core.stages import Stage
from thzcal._methods.pair_plans import pairs_to_measure
from thzcal._methods.plans import ListedPlan

_TRIAL_STATES = 12
_TRIAL_VOLTAGES = 4  # an amplifier's gain may peak inside its range


def settings_to_measure(recorder: Recorder, bench: Bench) -> Reals:
    """The bench's own, unless they depend on which gain is the highest."""
    pair = bench.setup.controls.pair
    if not pair or pair.kind != "gain":
        return bench.settings
    gains, strengths = gain_trial(recorder, bench, pair)
    return pairs_to_measure(bench.setup.controls, gains[strengths.argmax()])


def gain_trial(recorder: Recorder, bench: Bench, pair: Pair) -> tuple[Reals, Reals]:
    """A few gain settings, and the power by which the same random phases move the reading at each.

    The readings go gain by gain within each phase state, so drift treats all gains alike.
    """
    levels, phases = pair.second.levels, pair.first.levels
    count = 2 if pair.second.bits else _TRIAL_VOLTAGES
    gains = np.unique(levels[np.linspace(0, len(levels) - 1, count).round().astype(int)])
    drawn = recorder.rng().choice(phases, (bench.setup.channels.size, _TRIAL_STATES))
    labels = pair.label(drawn[..., None], gains).reshape(len(drawn), -1)
    states = np.repeat(np.arange(labels.shape[1])[:, None], len(labels), 1)
    plan = ListedPlan(states, np.ones(states.shape, bool))
    values = recorder.add(Stage("steadiness", plan, labels, np.arange(plan.rows)), keep=True)
    steps = np.diff(values.reshape(_TRIAL_STATES, len(gains), -1), axis=0)
    return gains, np.median(power(steps).mean(-1), 0)
