"""Types for drivers' options, which users write with units."""

from functools import partial
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from thzcal._base import units

Seconds = Annotated[float, BeforeValidator(partial(units.non_negative, units=units.TIME))]
Hertz = Annotated[float, BeforeValidator(partial(units.positive, units=units.FREQUENCY))]
Volts = Annotated[float, BeforeValidator(partial(units.quantity, units=units.VOLTAGE))]
Amperes = Annotated[float, BeforeValidator(partial(units.positive, units=units.CURRENT))]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
