"""The keys of a bench file, and what each may hold."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from thzcal._base import units
from thzcal._base.limits import LIMITS
from thzcal._methods import quick
from thzcal._methods.registry import METHODS


def _read_by(parse: Callable[..., object], **options: object) -> BeforeValidator:
    return BeforeValidator(lambda value: partial(parse, **options)(value))


def _text(value: object) -> object:
    return value if isinstance(value, list | dict) else str(value)


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


def _one_or_more(value: object) -> object:
    """A single [theta, phi] stands for a list of one."""
    if isinstance(value, str) or (
        isinstance(value, list) and value and isinstance(value[0], int | float)
    ):
        return [value]
    return value


def _gain_loss_db(value: object) -> float:
    if (loss_db := units.quantity(value, units.DECIBEL)) < 0:
        raise ValueError(f"a loss is a positive number of dB, so write \"1dB\", not '{value}'")
    return loss_db


def _method_name(value: object) -> str:
    if (name := units.tidy(value)) not in (names := ["auto", *METHODS, quick.NAME]):
        raise ValueError(f"must be {', '.join(names[:-1])} or {names[-1]}, not {str(value)[:60]!r}")
    return name


Text = Annotated[str, BeforeValidator(_text)]
Count = Annotated[int, BeforeValidator(_number)]
Frequency = Annotated[float, _read_by(units.positive, units=units.FREQUENCY)]
Length = Annotated[float, _read_by(units.positive, units=units.LENGTH)]
Angle = Annotated[float, _read_by(units.positive, units=units.ANGLE)]
Volts = Annotated[float, _read_by(units.quantity, units=units.VOLTAGE)]
Decibels = Annotated[float, _read_by(units.quantity, units=units.DECIBEL)]
Direction = Annotated[tuple[float, float], _read_by(units.direction_deg)]
Tidied = _read_by(units.tidy)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _plain_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        plain = {units.tidy(key).replace("-", "_"): value for key, value in table.items()}
        if len(plain) < len(table):
            raise ValueError("a key is given twice, in two spellings")
        return plain


class UnitSection(Section):
    serial: Text | None = None
    operator: Text | None = None
    temperature: Text | None = None
    notes: Text | None = None


class ArraySection(Section):
    shape: Annotated[tuple[int, int], _read_by(units.shape)] | None = None
    positions: str | None = None
    spacing: Any = None
    frequency: Frequency
    element: str | None = None
    patterns: str | None = None
    wiring: list[Count] | None = None

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if (self.shape is None) == (self.positions is None):
            raise ValueError('give either shape = "8x8" or positions = "positions.csv"')
        if self.element is not None and self.patterns is not None:
            raise ValueError("give either element, for all alike, or patterns, for each its own")
        return self


class VoltsTable(Section):
    min: Volts
    max: Volts
    steps: Count = Field(ge=2, le=LIMITS["settings"])

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class GainSection(Section):
    bits: Count | None = Field(None, ge=1, le=12)
    volts: VoltsTable | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.bits is None) == (self.volts is None):
            raise ValueError("give either bits = 4 or volts = { min = 0, max = 2, steps = 8 }")
        return self


class ShifterSection(Section):
    kind: Annotated[Literal["phase", "iq"], Tidied] = "phase"
    feedthrough: Decibels | None = Field(None, ge=-200, le=0)
    bits: Count | None = Field(None, ge=1, le=12)
    volts: VoltsTable | None = None
    can_switch_off: bool = False
    direction: Annotated[Literal["lead", "lag"], Tidied] | None = None
    loss_variation: Decibels = Field(3.0, ge=0, le=20)
    curve: str | None = None
    curve_pattern: str | None = None
    shared_by: str | None = None
    multiplier: Count = Field(1, ge=1, le=LIMITS["multiplier"])

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.bits is None) == (self.volts is None):
            raise ValueError("give either bits = 4 or volts = { min = 0, max = 10, steps = 32 }")
        if self.bits and self.kind == "phase" and self.multiplier % (1 << self.bits) == 0:
            raise ValueError(
                f"after a x{self.multiplier} multiplier, every step of a {self.bits}-bit shifter "
                "is a whole number of turns, so nothing can be steered"
            )
        return self


class ConverterSection(Section):
    lo: Frequency


class SweepSection(Section):
    start: Frequency
    stop: Frequency
    points: Count = Field(ge=1, le=LIMITS["frequency points"])

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.start > self.stop or (self.start == self.stop) != (self.points == 1):
            raise ValueError("start must be below stop, with at least 2 points")
        return self


class ProbeSection(Section):
    distance: Length | None = None
    direction: Direction = (0.0, 0.0)
    position_uncertainty: (
        Annotated[float, _read_by(units.non_negative, units=units.LENGTH)] | None
    ) = None
    polarisation: Annotated[float, _read_by(units.quantity, units=units.ANGLE)] | None = None
    invert_phase: bool = False

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.position_uncertainty and self.position_uncertainty >= (self.distance or 0):
            raise ValueError("position_uncertainty needs a distance that is larger than it")
        return self


class FeedSection(Section):
    distance: Length | None = None
    direction: Direction = (0.0, 0.0)
    pattern: str | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.pattern is not None and self.distance is None:
            raise ValueError("a pattern needs a distance; a plane wave lights every element alike")
        return self


class MethodSection(Section):
    name: Annotated[str, _read_by(_method_name)] = "auto"
    accuracy: Angle | None = None
    repeats: Count | None = Field(None, ge=1, le=1000)


class ScanTable(Section):
    max_theta: Angle
    step: Angle


class ToleranceSection(Section):
    max_loss: Annotated[float, _read_by(units.loss_fraction)] = 0.1
    beams: Annotated[list[Direction], BeforeValidator(_one_or_more)] | None = None
    scan: ScanTable | None = None
    max_sigma: Angle | None = None
    max_gain_loss: Annotated[float, _read_by(_gain_loss_db)] | None = None
    max_sidelobe: Decibels | None = Field(None, le=0)
    max_flagged: Count | None = Field(None, ge=0)
    taper: str | None = None
    against: Annotated[Literal["ideal", "design"], Tidied] = "ideal"


class DriverSection(BaseModel):
    """Every other key goes to the driver as it is."""

    model_config = ConfigDict(extra="allow", frozen=True)
    driver: str

    @model_validator(mode="before")
    @classmethod
    def _plain_driver_key(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        return {"driver" if key.lower() == "driver" else key: value for key, value in table.items()}


class BenchFile(Section):
    unit: UnitSection = UnitSection()
    array: ArraySection
    shifter: ShifterSection
    gain: GainSection | None = None
    converter: ConverterSection | None = None
    feed: FeedSection | None = None
    sweep: SweepSection | None = None
    probe: ProbeSection = ProbeSection()
    method: MethodSection = MethodSection()
    tolerance: ToleranceSection = ToleranceSection()
    analyzer: DriverSection | None = None
    board: DriverSection | None = None
    positioner: DriverSection | None = None
    simulation: dict[str, Any] = {}
