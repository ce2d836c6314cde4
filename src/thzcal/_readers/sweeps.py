"""What every reader of measurements is told, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import NDArray

from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.units import tidy
from thzcal._core.controls import Controls
from thzcal._core.converter import Converter
from thzcal._core.findings import Finding
from thzcal._core.pair import Pair

Texts: TypeAlias = NDArray[Any]

# Conditions that are no columns. No heading can hold a NUL.
FILE_NAME = "\0file name"
PASS = "\0pass"


@dataclass(frozen=True)
class Hints:
    """The array's facts, and the options that settle what a file leaves open."""

    frequency_hz: float | None = None
    bits: int | None = None
    pattern: str | None = None
    parameter: str | None = None
    units: tuple[str, ...] = ()
    decimal: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    first_element: int | None = None
    variable: str | None = None
    axes: str | None = None
    settings: str | None = None
    frequencies: str | None = None
    elements: int | None = None
    shape: tuple[int, int] | None = None
    direction: int | None = None
    """+1 if a rising code leads, -1 if it lags."""
    column_order: str | None = None
    select: Mapping[str, str] = field(default_factory=dict)
    as_repeats: bool = False
    background: str | None = None
    reference: str | None = None
    pair: Pair | None = None
    multiplier: int = 1
    converter: Converter | None = None
    shared_by: str | None = None
    """'column', 'row' or 'group', where what is numbered is not the elements but their controls."""

    @property
    def controls(self) -> Controls:
        return Controls(self.bits, multiplier=self.multiplier)

    def unit_among(self, names: Mapping[str, float] | tuple[str, ...]) -> str:
        stated = {unit for unit in map(tidy, self.units) if unit in names}
        if len(stated) > 1:
            raise InputError(f"--unit: {' and '.join(sorted(stated))} contradict each other")
        return next(iter(stated), "")


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Rows on one frequency grid. An index that the source does not have is None."""

    frequency_hz: Reals
    values: Complexes
    origins: list[str]
    element: Indices | None = None
    setting: Reals | None = None
    repeat: Indices | None = None
    setting_2: Reals | None = field(default=None, kw_only=True)
    conditions: Mapping[str, Texts] = field(default_factory=dict)
    """What else is known of each row, by name: its cell in an unused column, or its subfolder."""


@dataclass
class Source:
    blocks: list[Sweeps]
    parameter: str
    notes: list[str] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    probe_removed: bool = False
    standards: dict[str, list[Sweeps]] = field(default_factory=dict)
    """The sweeps of the 'background' and the 'reference', where these were asked for."""
    from_errors: bool = False
    """The phases are errors or corrections that were joined to the nominal ones."""
