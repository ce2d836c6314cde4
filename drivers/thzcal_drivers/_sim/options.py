"""The [simulation] table of a bench file. docs/simulator.md describes each key."""

from functools import partial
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

    static: Annotated[float | Literal["uniform"], BeforeValidator(_angle_or_uniform)] = Field(
        "0.45rad"
    )
    row: Angle = Field(0)
    chip: Angle = Field(0)
    chip_size: int = Field(4, ge=1)
    state: Angle = Field("4deg")
    gain: Decibels = Field("0.5dB")
    state_gain: Decibels = Field("0.3dB")
    direction: Literal["lead", "lag"] = "lag"
    delay: Seconds = Field("0.2ns")
    delay_spread: Seconds = Field("0.5ps")
    aged: Angle = Field(0)

    range: Angle = Field("340deg")
    range_spread: Share = Field("2%")
    nonlinearity: float = 0.4
    loss_variation: Decibels = Field(0)
    curve: list[tuple[float, float, float]] = []

    dead: list[int] = []
    stuck: list[int] = []
    weak: list[int] = []
    bad_states: list[tuple[int, int]] = []
    dead_bits: list[tuple[int, int]] = []
    swapped_bits: list[tuple[int, int, int]] = []

    snr: Decibels = Field("35dB")
    leakage: Decibels = Field("-35dB")
    background: Decibels = Field("-10dB")
    drift: Angle = Field("5deg")
    wander: Angle = Field(0)
    gain_drift: Decibels = Field(0)
    jitter: Angle = Field("0.1deg")
    gain_jitter: Decibels = Field(0)
    random_phase: bool = False
    wild: list[int] = []
    compression: Share = Field(0)
    crosstalk: Angle = Field(0)
    unsettled: Share = Field(0)
    probe_offset: tuple[Length, Length] = Field((0, 0))
