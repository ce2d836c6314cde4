"""What the methods that fit powers need of an array, and how many readings they take."""

import math

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._core.stages import ArrayState
from thzcal._methods import coded, mirror, single
from thzcal._methods.cyclic import CyclicPlan
from thzcal._methods.method import Forecast, Hardware
from thzcal._methods.switched import OFF_SLOTS, SwitchedPlan

FEWEST_ELEMENTS = 3  # two could exchange their strengths and give the same powers
_READINGS_PER_RESPONSE = 3  # two are used up by its real and imaginary parts
_READINGS_PER_ONE_BIT_ELEMENT = 12  # a state and its opposite have nearly the same power
_EXTRA_READINGS = 200  # for the drift and the noise, which weigh most in a small array


def obstacle(hardware: Hardware) -> str | None:
    if hardware.elements < FEWEST_ELEMENTS:
        return f"power alone cannot tell fewer than {FEWEST_ELEMENTS} elements apart"
    return mirror.obstacle(hardware)


def obstacle_to_switching(hardware: Hardware) -> str | None:
    if single.obstacle(hardware):
        return "method power-switched needs shifter.can_switch_off = true; else use power"
    return obstacle(hardware)


def blocks_for(elements: int, states: int, slots: int) -> int:
    """A number whose FFT is quick."""
    from scipy.fft import next_fast_len

    each = _READINGS_PER_RESPONSE * (slots - 1) if states > 2 else _READINGS_PER_ONE_BIT_ELEMENT
    return int(next_fast_len(math.ceil((each * elements + _EXTRA_READINGS) / slots)))


def forecast(hardware: Hardware, off_slots: int = 0) -> Forecast:
    """Each state is in B readings, and a power shows one part of the field. A fit of p real
    unknowns to R random rows has the variance of an orthogonal one to R - p."""
    elements, states, slots = hardware.elements, hardware.states, hardware.states + off_slots
    blocks = blocks_for(elements, states, slots)
    averaging = (blocks - 2 * elements * (slots - 1) / slots) / 2
    return Forecast(
        readings_per_state=math.ceil(blocks * slots / states),
        averaging=averaging / (1 + 1 / off_slots) if off_slots else averaging,
        unseen_rad=0.0 if off_slots else coded.forecast(hardware).unseen_rad,
    )


def all_on(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> CyclicPlan:
    """Fewer readings would not determine the responses, so `room` is not heeded."""
    elements, states = settings.shape
    return CyclicPlan.random(rng, elements, states, blocks_for(elements, states, states))


def switching(
    rng: np.random.Generator, settings: Reals, reference: ArrayState | None, room: int | None
) -> SwitchedPlan:
    elements, states = settings.shape
    slots = states + OFF_SLOTS
    return SwitchedPlan.random(rng, elements, slots, blocks_for(elements, states, slots))
