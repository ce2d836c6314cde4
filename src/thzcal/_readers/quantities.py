"""Complex values and frequencies from numbers as they were written.

A unit that the files omit, and the sign of a loss, are decided once for a whole source: one file
near 0 dB may look linear where its neighbours do not.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor
from thzcal._base.text import listing
from thzcal._base.units import ANGLE, FREQUENCY, Units
from thzcal._readers.headings import DECIBELS, LINEAR
from thzcal._readers.sweeps import Hints
from thzcal._readers.traces import Numbers

Parts: TypeAlias = Mapping[str, Numbers]

PHASES = ("phase", "error", "correction")
LEVELS = ("magnitude", "gain", "loss")
_FIELD_UNITS: Units = dict.fromkeys((*LINEAR, "v"), 1.0) | {"mv": 1e-3}
_LEVEL_UNITS: Units = {**_FIELD_UNITS, **dict.fromkeys(DECIBELS, 1.0)}
UNITS_OF: Mapping[str, Units] = {
    **dict.fromkeys(("complex", "re", "im"), _FIELD_UNITS),
    **dict.fromkeys(PHASES, ANGLE),
    **dict.fromkeys(LEVELS, _LEVEL_UNITS),
    "frequency": FREQUENCY,
}
CORRECTION_WORDS = {"correction", "corr", "compensation", "comp", "korrektur"}
_PLAINLY_DEGREES = 45.0  # seven turns, were these radians
_MOST_DB = 600


def has_phase(parts: Mapping[str, object]) -> bool:
    return "complex" in parts or {"re", "im"} <= parts.keys() or bool(parts.keys() & set(PHASES))


def is_whole(parts: Mapping[str, object]) -> bool:
    """Whether both phase and amplitude are there."""
    is_polar = bool(parts.keys() & set(PHASES))
    return has_phase(parts) and (not is_polar or bool(parts.keys() & set(LEVELS)))


def is_relative(parts: Mapping[str, object]) -> bool:
    """Whether the phase is given against the nominal one."""
    return "error" in parts or "correction" in parts


def complex_values(source: Sequence[Parts], hints: Hints, notes: list[str]) -> list[Complexes]:
    """One array for each trace. An error or a correction still lacks its nominal phase."""
    for parts in source:
        if not has_phase(parts):
            held = listing(numbers.label for numbers in parts.values())
            raise next(iter(parts.values())).error(
                f"{held} gives no phase; save real and imaginary parts, or phase"
            )
    bare = [_one_of(parts, PHASES)[1] for parts in source if not is_whole(parts)]
    if bare and len(bare) < len(source):
        raise bare[0].error("it has no magnitude, though other files of this source have one")
    if bare:
        notes.append("there is no magnitude, so all amplitudes are taken as equal")
    polar = [parts for parts in source if parts.keys() & set(PHASES)]
    phases = iter(_phases_rad([_one_of(parts, PHASES)[1] for parts in polar], hints, notes))
    sizes = iter(_amplitudes([] if bare else [_one_of(p, LEVELS) for p in polar], hints, notes))
    values = []
    for parts in source:
        if "complex" in parts:
            values.append(_field(parts["complex"]))
        elif not parts.keys() & set(PHASES):
            values.append(_field(parts["re"]) + 1j * _field(parts["im"]))
        else:
            phase = -next(phases) if "correction" in parts else next(phases)
            values.append(phasor(phase) if bare else next(sizes) * phasor(phase))
    return values


def nominal_factor(
    parts: Parts, setting: Reals | None, hints: Hints, notes: list[str]
) -> Complexes | float:
    """What turns phase errors into phases: exp(±j 2π code / 2^bits), or 1 for anything else."""
    if not is_relative(parts):
        return 1.0
    kind, numbers = _one_of(parts, PHASES)
    meaning = "measured less nominal phase"
    if kind == "correction":
        meaning = "the phase that, once added, cancels the error"
    if setting is None:
        notes.append(f"{numbers.label} was read as {meaning}")
        return 1.0
    controls = hints.controls
    if controls.continuous or not hints.direction:
        needed = "--direction lead or lag (or shifter.direction in the bench file)"
        if controls.continuous:
            needed = f"--bits and {needed}"
        raise numbers.error(
            f"{numbers.label} holds each setting's {kind}, and its phase follows only from a "
            f"nominal one. Give {needed}. If these are "
            f'the phases themselves, say so with --column "phase={numbers.heading.label}"'
        )
    way = "leads" if hints.direction > 0 else "lags"
    step_deg = np.degrees(controls.step_rad)
    notes.append(
        f"{numbers.label} was read as {meaning}, of a shifter that {way} by {step_deg:g} deg a code"
    )
    return controls.nominal(setting, hints.direction)


def frequencies_hz(columns: Sequence[Numbers], hints: Hints, notes: list[str]) -> list[Reals]:
    stated = _stated(columns, FREQUENCY, FREQUENCY, hints)
    bare = [column for column in columns if not column.unit and not stated]
    fitting = {column: _fitting_units(column, hints.frequency_hz or 0) for column in bare}
    common = set(FREQUENCY).intersection(*fitting.values())
    found = []
    for column in columns:
        unit = column.unit or stated
        if not unit:
            if len(fits := common or fitting[column]) != 1:
                raise column.error(
                    f"{column.label} has no unit; head it 'frequency_ghz', or give --unit GHz"
                )
            (unit,) = fits
            notes.append(f"{column.label} has no unit; only {unit} fits the array's frequency")
        if (column.values < 0).any():
            raise column.error("a frequency cannot be negative", column.values < 0)
        found.append(column.values * FREQUENCY[unit])
    return found


def _fitting_units(column: Numbers, wanted_hz: float) -> set[str]:
    low, high = column.values.min() * 0.999, column.values.max() * 1.001
    return {name for name, scale in FREQUENCY.items() if low <= wanted_hz / scale <= high}


def _one_of(parts: Parts, kinds: Sequence[str]) -> tuple[str, Numbers]:
    return next((kind, parts[kind]) for kind in kinds if kind in parts)


def _field(numbers: Numbers) -> Complexes:
    _check_units([numbers], _FIELD_UNITS)
    return numbers.values * _FIELD_UNITS.get(numbers.unit, 1.0)


def _check_units(columns: Sequence[Numbers], known: Units) -> None:
    for column in columns:
        if column.unit and column.unit not in known:
            raise column.error(
                f"{column.label} has the unknown unit '{column.unit}', where {listing(known, 2)} "
                "would fit"
            )


def _stated(columns: Sequence[Numbers], known: Units, kinds: Units, hints: Hints) -> str:
    """What --unit says, if no file contradicts it. Units of equal `kinds` mean the same."""
    if not columns:
        return ""
    _check_units(columns, known)
    stated = hints.unit_among(kinds)
    for column in columns:
        if stated and column.unit in kinds and kinds[column.unit] != kinds[stated]:
            raise column.error(f"{column.label} is in {column.unit}, but --unit says {stated}")
    return stated


def _anywhere(columns: Sequence[Numbers], test: Callable[[Reals], Reals]) -> bool:
    return any(test(column.values).any() for column in columns)


def _phases_rad(columns: Sequence[Numbers], hints: Hints, notes: list[str]) -> list[Reals]:
    assumed = stated = _stated(columns, ANGLE, ANGLE, hints)
    bare = [column for column in columns if not column.unit]
    if bare and not stated:
        if not _anywhere(bare, lambda values: np.abs(values) > _PLAINLY_DEGREES):
            raise bare[0].error(
                f"is {bare[0].label} in degrees or radians? Head it 'phase_deg' or 'phase_rad', "
                "or give --unit deg or --unit rad"
            )
        assumed = "deg"
        notes.append(f"{bare[0].label} has no unit; its values are too large for radians")
    for column in columns:
        if not stated and ANGLE.get(column.unit) == 1:
            largest = np.nan_to_num(np.abs(column.values)).max()
            if _PLAINLY_DEGREES < largest <= 360:
                raise column.error(
                    f"{column.label} looks like degrees; confirm with --unit rad, or mend its "
                    "heading"
                )
    return [column.values * ANGLE[column.unit or assumed] for column in columns]


def _amplitudes(
    levels: Sequence[tuple[str, Numbers]], hints: Hints, notes: list[str]
) -> list[Reals]:
    kinds = dict.fromkeys(DECIBELS, 1.0) | dict.fromkeys(LINEAR, 2.0)
    assumed = _stated([column for _, column in levels], _LEVEL_UNITS, kinds, hints)
    bare = [(kind, column) for kind, column in levels if not column.unit]
    if bare and not assumed:
        assumed = _level_unit(bare)
        notes.append(f"{bare[0][1].label} has no unit; from its values it was read as {assumed}")
    losses = [c for kind, c in levels if kind == "loss" and (c.unit or assumed) in DECIBELS]
    loss_sign = _loss_sign(losses, notes)
    amplitudes = []
    for kind, column in levels:
        amplitude = _amplitude(column, column.unit or assumed, loss_sign if kind == "loss" else 1)
        if kind != "loss" and CORRECTION_WORDS & set(column.heading.words):
            notes.append(f"{column.label} was read as the gain that cancels the error")
            amplitude = 1 / np.where(amplitude == 0, np.nan, amplitude)
        amplitudes.append(amplitude)
    return amplitudes


def _level_unit(bare: Sequence[tuple[str, Numbers]]) -> str:
    columns = [column for _, column in bare]
    words = {word for column in columns for word in column.heading.words}
    if _anywhere(columns, lambda values: values < 0) or words & {"log", "logmag"}:
        return "db"
    only_magnitudes = all(kind == "magnitude" for kind, _ in bare)
    if "linmag" in words or (only_magnitudes and not _anywhere(columns, lambda v: v > 1)):
        return "linear"
    raise columns[0].error(
        f"is {columns[0].label} in dB or linear? Head it 'magnitude_db' or 'magnitude_linear', or "
        "give --unit dB or --unit linear"
    )


def _loss_sign(losses: Sequence[Numbers], notes: list[str]) -> int:
    """-1 where a loss is written as a positive number, +1 where it is written as a gain."""
    if sum(np.nansum(np.sign(column.values)) for column in losses) >= 0:
        if _anywhere(losses, lambda values: values < 0):
            notes.append(f"{losses[0].label} has both signs; a negative loss was read as a gain")
        return -1
    notes.append(f"{losses[0].label} is mostly negative, so a negative value was read as a loss")
    return 1


def _amplitude(column: Numbers, unit: str, sign: int) -> Reals:
    values = column.values
    if unit in DECIBELS:
        if (np.abs(values) > _MOST_DB).any():
            raise column.error("no level is that many dB", np.abs(values) > _MOST_DB)
        return np.asarray(10 ** (sign * values / 20))
    if (values < 0).any():
        raise column.error(f"{column.label} is linear but negative", values < 0)
    values = values * _FIELD_UNITS[unit]
    return np.sqrt(values) if "power" in column.heading.words else values
