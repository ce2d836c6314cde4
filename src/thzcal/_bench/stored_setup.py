"""The keys of `setup` in run files and tables.json.

A key keeps its name and meaning for good. One that an older file lacks has a default, and one
that this version does not know is passed over.
"""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

Pair = tuple[float, float]


class _Stored(BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, defer_build=True)


class StoredUnit(_Stored):
    serial: str | None = None
    operator: str | None = None
    temperature: str | None = None
    notes: str | None = None


class StoredElement(_Stored):
    kind: Literal["isotropic", "cosine", "table", "unknown"]
    coupled: bool = False
    cell_gain: PositiveFloat = 1.0
    exponent: float = Field(1.0, ge=0)
    theta_rad: list[float] = []
    phi_rad: list[float] = []
    power: list[list[float]] = []


class StoredPatterns(_Stored):
    positions_m: list[tuple[float, float, float]]
    frequency_hz: list[float]
    theta_rad: list[float]
    phi_rad: list[float]
    local: str
    """Base64 of little-endian complex64, (frequency, theta, phi, element, polarisation)."""
    scanned: bool = False


class StoredGroups(_Stored):
    kind: Literal["column", "row", "group"]
    control: list[int]
    """Each element's."""

    @model_validator(mode="after")
    def _counts_from_zero(self) -> Self:
        controls = set(self.control)
        if controls != set(range(len(controls))):
            raise ValueError("the controls do not count up from 0")
        return self


class StoredArray(_Stored):
    shape: tuple[PositiveInt, PositiveInt] | None = None
    positions_m: list[tuple[float, float, float]] = Field(min_length=1)
    element: StoredElement
    patterns: StoredPatterns | None = None
    taper: list[Annotated[float, Field(ge=0)]] | None = None
    groups: StoredGroups | None = None
    wiring: tuple[int, ...] | None = None

    @model_validator(mode="after")
    def _fills_its_shape(self) -> Self:
        if self.shape and self.shape[0] * self.shape[1] != len(self.positions_m):
            raise ValueError("the positions do not fill the shape")
        if self.wiring and sorted(self.wiring) != list(range(len(self.wiring))):
            raise ValueError("the wiring is no order of the settings")
        if self.taper is not None and (
            len(self.taper) != len(self.positions_m) or not any(self.taper)
        ):
            raise ValueError("the taper does not give each element an amplitude")
        if self.groups and len(self.groups.control) != len(self.positions_m):
            raise ValueError("the groups do not give each element a control")
        return self


class StoredCurve(_Stored):
    settings: list[float]
    frequency_hz: list[float]
    re: list[list[float | None]]
    im: list[list[float | None]]


class StoredControl(_Stored):
    bits: Annotated[int, Field(ge=1, le=16)] | None = None
    volts: Pair | None = None
    steps: PositiveInt | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if not (self.bits or (self.volts and self.volts[0] < self.volts[1])):
            raise ValueError("a control has bits, or a range of volts")
        return self


class StoredPair(_Stored):
    kind: Literal["gain", "iq"]
    first: StoredControl
    second: StoredControl


class StoredShifter(_Stored):
    pair: StoredPair | None = None
    feedthrough_db: float | None = Field(None, le=0)
    bits: Annotated[int, Field(ge=1, le=16)] | None = None
    multiplier: PositiveInt = 1
    direction: Literal[1, -1] | None = None
    loss_variation_db: float = Field(3.0, ge=0)
    curve: StoredCurve | None = None


class StoredConverter(_Stored):
    lo_hz: PositiveFloat
    lower_sideband: bool


class StoredProbe(_Stored):
    distance_m: PositiveFloat | None = None
    direction_deg: Pair = (0.0, 0.0)
    uncertainty_m: float | None = None
    polarisation_rad: float | None = None
    inverts_phase: bool = False


class StoredFeed(_Stored):
    distance_m: PositiveFloat | None
    direction_deg: Pair
    pattern: StoredElement


class StoredTolerance(_Stored):
    beams_deg: list[Pair] = Field(min_length=1)
    max_loss: float = Field(0.1, gt=0, lt=1)
    max_sigma_rad: float | None = None
    max_gain_loss_db: float | None = None
    max_sidelobe_db: float | None = None
    max_flagged: int | None = None
    against: Literal["ideal", "design"] = "ideal"


class StoredSetup(_Stored):
    unit: StoredUnit
    array: StoredArray
    frequency_hz: PositiveFloat
    band_hz: Pair | None = None
    converter: StoredConverter | None = None
    feed: StoredFeed | None = None
    shifter: StoredShifter
    probe: StoredProbe
    tolerance: StoredTolerance
