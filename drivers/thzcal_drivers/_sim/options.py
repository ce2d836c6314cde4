"""The [simulation] table of a bench file. docs/reference/simulator.md describes each key."""

from functools import partial
from math import radians
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from thzcal._base import units
from thzcal_drivers._options import Options, Seconds


def _angle_or_uniform(value: object) -> object:
    return "uniform" if units.tidy(value) == "uniform" else units.non_negative(value, units.ANGLE)


Angle = Annotated[float, BeforeValidator(partial(units.quantity, units=units.ANGLE))]
Decibels = Annotated[float, BeforeValidator(partial(units.quantity, units=units.DECIBEL))]
Length = Annotated[float, BeforeValidator(partial(units.quantity, units=units.LENGTH))]
Share = Annotated[float, BeforeValidator(partial(units.quantity, units={"%": 0.01}))]


class Simulation(Options):
    seed: int = Field(0, ge=0)
    antenna: Literal["isotropic", "dipoles"] = "isotropic"

    static: Annotated[float | Literal["uniform"], BeforeValidator(_angle_or_uniform)] = 0.45
    row: Angle = 0
    chip: Angle = 0
    chip_size: int = Field(4, ge=1)
    within: Angle = 0
    state: Angle = radians(4)
    gain: Decibels = 0.5
    state_gain: Decibels = 0.3
    direction: Literal["lead", "lag"] = "lag"
    delay: Seconds = 0.2e-9
    delay_spread: Seconds = 0.5e-12
    aged: Angle = 0

    range: Angle = radians(340)
    range_spread: Share = 0.02
    nonlinearity: float = 0.4
    loss_variation: Decibels = 0
    curve: list[tuple[float, float, float]] = []

    gain_range: Decibels = Field(20, ge=0, le=100)
    gain_direction: Literal["rises", "falls"] = "rises"
    gain_turn: Angle = radians(1.5)
    mismatch: Share = Field(0.03, ge=0, lt=1)
    skew: Angle = radians(5)
    imbalance: Decibels = 0.7
    iq_compression: Decibels = Field(1, ge=0, le=20)
    feedthrough: Decibels | None = None

    dead: list[int] = []
    stuck_2: list[int] = []
    stuck: list[int] = []
    weak: list[int] = []
    bad_states: list[tuple[int, int]] = []
    dead_bits: list[tuple[int, int]] = []
    swapped_bits: list[tuple[int, int, int]] = []

    snr: Decibels = 35
    leakage: Decibels = -35
    background: Decibels = -10
    drift: Angle = radians(5)
    wander: Angle = 0
    gain_drift: Decibels = 0
    jitter: Angle = radians(0.1)
    gain_jitter: Decibels = 0
    random_phase: bool = False
    wild: list[int] = []
    compression: Share = 0
    crosstalk: Angle = 0
    unsettled: Share = 0
    move_phase: Annotated[float | Literal["uniform"], BeforeValidator(_angle_or_uniform)] = (
        "uniform"
    )
    probe_offset: tuple[Length, Length] = (0, 0)

    feed_offset: tuple[Length, Length, Length] = (0, 0, 0)
    reflection: Decibels | None = None

    power_only: bool = False
    offset: float = 0
    offset_drift: float = 0
    offset_wander: float = Field(0, ge=0)
    detector_noise: float = Field(0, ge=0)
