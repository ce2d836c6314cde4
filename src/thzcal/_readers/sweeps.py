"""What every reader of measurements is told, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.units import tidy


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


@dataclass
class Source:
    blocks: list[Sweeps]
    parameter: str
    notes: list[str] = field(default_factory=list)
    probe_removed: bool = False
