"""Short trials of a second control: which gain is the highest, and whether it acts at all."""

import numpy as np

from thzcal._acquire.recorder import Recorder
from thzcal._base.arrays import Reals, phasor, power
from thzcal._bench.bench import Bench
from thzcal._core.pair import Pair
from thzcal._core.stages import Stage
from thzcal._methods.pair_plans import pairs_to_measure
from thzcal._methods.plans import ListedPlan

_TRIAL_STATES = 12
_TRIAL_VOLTAGES = 4  # an amplifier's gain may peak inside its range
_LEAST_GAIN_RANGE = 0.7  # of the power, or 1.5 dB
_LEAST_IQ_SHARE = 0.1  # of the power that the other gives
_IQ_PHASES_DEG = np.arange(45.0, 360, 90)  # on the diagonals, so that both controls move


def settings_to_measure(recorder: Recorder, bench: Bench) -> Reals:
    """The bench's own, unless they depend on which gain is the highest."""
    pair = bench.setup.controls.pair
    if not pair or pair.kind != "gain":
        return bench.settings
    gains, strengths = _gain_trial(recorder, bench, pair)
    return pairs_to_measure(bench.setup.controls, gains[strengths.argmax()])


def phases_to_check(recorder: Recorder, bench: Bench) -> tuple[Reals, Reals, list[str]]:
    """Phase settings, what gives each at full amplitude, and any warnings."""
    pair = bench.setup.controls.pair
    if not pair:
        return bench.settings, bench.settings, []
    if pair.kind == "gain":
        gains, strengths = _gain_trial(recorder, bench, pair)
        phases, warnings = pair.first.levels, []
        if strengths.min() > _LEAST_GAIN_RANGE * strengths.max():
            warnings.append("The gain control hardly changes the readings; check its wiring.")
        return phases, pair.grid(phases, gains[[strengths.argmax()]]), warnings
    drawn = recorder.rng().choice(pair.first.limits, (bench.setup.channels.size, _TRIAL_STATES))
    held = np.full(drawn.shape, pair.first.at_travel(np.zeros(())))
    strengths = _strengths(
        recorder, np.stack([pair.label(drawn, held), pair.label(held, drawn)], -1)
    )
    warnings = [
        f"{name} alone hardly changes the readings; check its wiring."
        for name, strength in zip(pair.names, strengths, strict=True)
        if strength < _LEAST_IQ_SHARE * strengths.max()
    ]
    return _IQ_PHASES_DEG, pair.at_vectors(phasor(np.radians(_IQ_PHASES_DEG))), warnings


def _gain_trial(recorder: Recorder, bench: Bench, pair: Pair) -> tuple[Reals, Reals]:
    """A few gain settings, and how strongly the same random phases move the reading at each."""
    levels, phases = pair.second.levels, pair.first.levels
    count = 2 if pair.second.bits else _TRIAL_VOLTAGES
    gains = np.unique(levels[np.linspace(0, len(levels) - 1, count).round().astype(int)])
    drawn = recorder.rng().choice(phases, (bench.setup.channels.size, _TRIAL_STATES))
    return gains, _strengths(recorder, pair.label(drawn[..., None], gains))


def _strengths(recorder: Recorder, labels: Reals) -> Reals:
    """For labels (N, states, V): the power (V) of the reading's steps from state to state.

    The V variants are read in turn within each state, so drift treats them all alike. The largest
    steps are left out, since one wild reading makes two of them.
    """
    listed = labels.reshape(len(labels), -1)
    states = np.repeat(np.arange(listed.shape[1])[:, None], len(labels), 1)
    plan = ListedPlan(states, np.ones(states.shape, bool))
    values = recorder.add(Stage("steadiness", plan, listed, np.arange(plan.rows)), keep=True)
    steps = power(np.diff(values.reshape(*labels.shape[1:], -1), axis=0)).mean(-1)
    return np.asarray(np.sort(steps, 0)[:-2].mean(0))
