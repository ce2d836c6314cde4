"""Readings of known responses, made with no bench: y = background + the sum of what is on."""

import numpy as np

from thzcal._core.stages import REFERENCE, ArrayState, Log, Stage
from thzcal._methods.drift import Drift, ReadingNoise, track
from thzcal._methods.planning import steps_for
from thzcal._methods.readings import Readings


def complex_noise(rng, *shape):
    """Of variance one."""
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def lagging(states):
    return np.exp(-2j * np.pi * np.arange(states) / states)


def responses(rng, elements, states):
    """(N, K), for digital shifters with a gain each and no state errors."""
    gains = rng.uniform(0.8, 1.2, elements) * np.exp(1j * rng.uniform(-0.9, 0.9, elements))
    return np.outer(gains, lagging(states))


def staged(method, rng, truth, repeats=1, background=0.3 - 0.2j):
    """A calibration stage, and its readings (steps, 1) without noise."""
    elements, states = truth.shape
    settings = np.tile(np.arange(float(states)), (elements, 1))
    reference = ArrayState(settings[:, 0], method.traits.all_on | (np.arange(elements) == 0))
    plan = method.plan(rng, settings, reference, None)
    steps = steps_for(method.order(plan, rng, repeats), None)
    stage = Stage("calibration", plan, settings, steps, reference)
    each = [stage.state(step) for step in steps]
    sums = [truth[np.arange(elements), s.settings.astype(int)] @ s.enabled for s in each]
    return stage, background + np.array(sums)[:, None]


def logged(steps, values, segment=None):
    zeros = np.zeros(len(steps), int)
    return Log(values, zeros, np.asarray(steps), zeros if segment is None else segment, zeros)


def readings_of(stage, values, steps=None, drift=None):
    log = logged(stage.steps if steps is None else steps, values)
    frequency_hz = 3e11 + 1e9 * np.arange(values.shape[1])
    rows = np.flatnonzero(log.step == REFERENCE)
    drift = drift or track(values[rows], rows, log.segment, frequency_hz)
    return Readings.of(log, [stage], 0, drift, frequency_hz)


def known_drift(radial=None, tangential=None, reference_power=1.0, dof=50.0, left=(0.0, 0.0)):
    """Removes nothing, and states this noise of the references, if any."""
    noise = None
    if radial is not None:
        parts = (radial, radial if tangential is None else tangential, reference_power)
        noise = ReadingNoise(*map(np.atleast_1d, parts), dof)
    nothing = np.zeros(0)
    return Drift(nothing, nothing, nothing, nothing, nothing, left, noise)
