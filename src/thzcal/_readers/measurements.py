"""Any source of measurements, brought onto one grid and checked against the array."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thzcal._antenna.geometry import Geometry
from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, unit
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import hertz, listing
from thzcal._core.controls import Controls
from thzcal._core.findings import Finding
from thzcal._core.pair import Pair
from thzcal._methods.repeats import UNNUMBERED, Averages, Samples, average
from thzcal._readers import two_settings
from thzcal._readers.conditions import checked_repeats
from thzcal._readers.converted import before_converter
from thzcal._readers.grids import one_grid
from thzcal._readers.sources import read_source
from thzcal._readers.standards import normalised
from thzcal._readers.sweeps import Hints, Source

# The share of a shifter's power that goes with its nominal phases, at errors of about 50 deg RMS.
_FOLLOWING_SHARE = 0.5
# Words for a phase against the first state's, and also for one against the nominal.
_MAYBE_ERRORS = {
    "offset",
    "delta",
    "diff",
    "difference",
    "δ",
    "trim",
    "adjust",
    "adjustment",
    "cal",
}


@dataclass(frozen=True, eq=False)
class Measurements:
    frequency_hz: Reals
    samples: Samples
    averages: Averages
    shared: bool
    """One shifter stands for every element."""
    first_element: int | None
    parameter: str
    probe_removed: bool
    notes: list[str]
    warnings: list[Finding]
    files: list[Path]
    """Those beside or inside the source that were read."""


def read_measurements(path: Path, hints: Hints, geometry: Geometry) -> Measurements:
    hints = replace(hints, elements=geometry.size, shape=geometry.shape)
    if hints.converter is None:
        return measurements_of(read_source(path, hints), hints, geometry, path)
    assert hints.frequency_hz
    at_if = replace(hints, frequency_hz=abs(hints.frequency_hz - hints.converter.lo_hz))
    source = before_converter(read_source(path, at_if), hints.converter, hints.frequency_hz)
    return measurements_of(source, hints, geometry, path)


def measurements_of(source: Source, hints: Hints, geometry: Geometry, path: Path) -> Measurements:
    """`path` names the source in messages."""
    table_hz = hints.frequency_hz
    assert table_hz
    blocks, notes = source.blocks, source.notes
    origins = [origin for block in blocks for origin in block.origins]

    def joined(name: str) -> Reals | None:
        parts = [getattr(block, name) for block in blocks]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    element, setting, repeat = joined("element"), joined("setting"), joined("repeat")
    first, nothing = None, np.zeros(len(origins), int)
    if element is not None:
        element = element.astype(int)
        if hints.shared_by and element.max() > geometry.size + (hints.first_element or 0):
            raise InputError(
                f"{path}: it numbers elements up to {element.max()}, but each {hints.shared_by} "
                f"shares a control (shifter.shared_by). Give the responses of the {geometry.size} "
                "controls, under their own numbers."
            )
        first = _first_element(element, geometry.size, hints.first_element, origins, path)
    if hints.pair or any(block.setting_2 is not None for block in blocks):
        setting = two_settings.labelled(setting, joined("setting_2"), hints.pair, path)
    setting = nothing.astype(float) if setting is None else setting.astype(float) + 0.0
    _check_settings(setting, replace(hints.controls, pair=hints.pair), origins, path)
    frequency_hz, values = one_grid(blocks, table_hz, notes, path)
    check_limit("values", geometry.size * len(np.unique(setting)) * len(frequency_hz), path)
    samples = Samples(
        element=nothing if element is None else element - (first or 0),
        setting=setting,
        repeat=nothing + UNNUMBERED if repeat is None else repeat.astype(int),
        values=normalised(values, element, frequency_hz, source.standards, notes),
    )
    samples = checked_repeats(samples, blocks, frequency_hz, hints, path)
    averages = average(samples, frequency_hz, 1 if element is None else geometry.size)
    _refuse_disputes(samples, averages, origins, first or 0, hints.pair)
    responses, index = averages.responses.including(table_hz)
    at_table = responses.values[index]
    if np.isnan(at_table).all():
        raise InputError(f"{path}: every value at {hertz(table_hz)} is blank")
    if hints.pair:
        notes += two_settings.coverage(hints.pair, averages.settings, at_table, path)
        notes += _treatment_of_repeats(averages)
    else:
        notes += _gaps(samples, averages.settings, np.isnan(at_table), hints.controls, first or 0)
        notes += _treatment_of_repeats(averages)
        notes += _doubts_about_phase(at_table, averages.settings, source, hints, path)
    if element is None and len(averages.settings) == 1 and geometry.size > 1 and path.is_file():
        notes.append("this is one sweep; for a whole array, name its folder and give --pattern")
    return Measurements(
        frequency_hz=frequency_hz,
        samples=samples,
        averages=averages,
        shared=element is None,
        first_element=first,
        parameter=source.parameter,
        probe_removed=source.probe_removed,
        notes=notes,
        warnings=source.warnings,
        files=source.files,
    )


def _first_element(
    element: Indices, size: int, stated: int | None, origins: list[str], path: Path
) -> int:
    low, high = int(element.min()), int(element.max())
    found = f"elements {low} to {high} ({len(np.unique(element))} of them)"
    firsts = [f for f in ((0, 1) if stated is None else (stated,)) if f <= low and high < size + f]
    if not firsts:
        raise InputError(
            f"{origins[int(element.argmax())]}: {found} do not fit an array of {size}. Check the "
            "array's shape, or give the number of its first element with --first-element."
        )
    if stated is None and high - low + 1 < size - max(1, size // 10):
        raise InputError(
            f"{path}: it holds {found}, but the array has {size}. Check the array's shape; if "
            "the others really were not measured, confirm with --first-element 0 or 1."
        )
    if len(firsts) > 1:
        raise InputError(
            f"{path}: {found} could count from 0 or from 1; say which with --first-element"
        )
    return firsts[0]


def _check_settings(setting: Reals, controls: Controls, origins: list[str], path: Path) -> None:
    check_limit("settings", len(np.unique(setting)), path)
    if (bad := controls.invalid(setting)).any():
        raise InputError(
            f"{origins[int(bad.argmax())]}: the setting {setting[bad][0]:g} is no {controls} code "
            f"(0 to {controls.codes[-1]:g}), and settings are never renumbered. Correct --bits, or "
            "leave it out if the settings are analog. Binary codes need 0b in front."
        )


def _refuse_disputes(
    samples: Samples, averages: Averages, origins: list[str], first: int, pair: Pair | None
) -> None:
    if not averages.disputed.any():
        return
    row = int(averages.disputed.argmax())
    rows = np.flatnonzero(
        (samples.element == samples.element[row]) & (samples.setting == samples.setting[row])
    )
    setting = pair.words(samples.setting[row]) if pair else f"{samples.setting[row]:g}"
    turns = np.nan_to_num(samples.values[rows] * samples.values[row].conj()).sum(1)
    raise InputError(
        f"{' and '.join(dict.fromkeys(origins[r] for r in rows[:4]))}: element "
        f"{samples.element[row] + first}, setting {setting} appears {len(rows)} "
        f"times, up to {np.degrees(np.abs(np.angle(turns)).max()):.0f} deg apart. These are not "
        "repeats; remove or relabel the wrong one."
    )


def _gaps(
    samples: Samples, settings: Reals, missing: Mask, controls: Controls, first: int
) -> list[str]:
    """What is missing (N, K) at the array's frequency."""
    notes = []
    if blank := int(np.isnan(samples.values).sum()):
        notes.append(f"{blank} blank or invalid values (such as 9.91E37) were left out")
    if (absent := np.asarray(missing.all(1))).any():
        notes.append(
            f"elements missing (as numbered in the file): {listing(np.flatnonzero(absent) + first)}"
        )
    if len(holes := np.argwhere(missing & ~absent[:, None])):
        names = (f"element {n + first} setting {settings[k]:g}" for n, k in holes)
        notes.append(
            f"{len(holes)} responses are missing and will never be chosen: {listing(names, 3)}"
        )
    codes = np.setdiff1d(controls.codes, settings)
    if codes.size and len(settings) > 1:
        notes.append(f"codes missing, and so never chosen: {listing(codes)}")
    return notes


def _treatment_of_repeats(averages: Averages) -> list[str]:
    notes = []
    if averages.common_turn_rad is not None:
        notes.append(
            "the rounds differ by a common gain and phase, of up to "
            f"{np.degrees(averages.common_turn_rad):.1f} deg, which was taken out"
        )
    if averages.aligned:
        notes.append("the repeats differ by a gain for each element, and were aligned to the first")
    if outliers := int(averages.outliers.sum()):
        notes.append(f"{outliers} outliers, over 45 deg from the other repeats, were left out")
    return notes


def _doubts_about_phase(
    values: Complexes, codes: Reals, source: Source, hints: Hints, path: Path
) -> list[str]:
    """A shifter's phase (N, K) follows its code, and a phase error does not."""
    controls = hints.controls
    if controls.continuous or 2 * len(codes) <= len(controls.codes):
        return []
    phasors = unit(np.nan_to_num(values))
    still, *moving = (power(phasors @ controls.nominal(codes, way)).sum() for way in (0, 1, -1))
    follows = max(moving) > _FOLLOWING_SHARE * (power(phasors).sum(1) ** 2).sum()
    if source.from_errors and not follows and not hints.columns.keys() & {"error", "correction"}:
        raise InputError(
            f"{path}: '{source.parameter}' is named as an error or a correction, but changes with "
            "the code as much as a phase does. Say which it is, with --column phase=NAME, "
            "--column error=NAME or --column correction=NAME."
        )
    if source.from_errors or follows or still <= max(moving):
        return []
    doubt = (
        "the phase hardly changes with the code; if the values are errors from the nominal phase, "
        "give --column error=NAME (or correction=NAME) and --direction"
    )
    if _MAYBE_ERRORS & set(source.parameter.lower().split("_")) and "phase" not in hints.columns:
        raise InputError(f"{path}: {doubt}. If they are phases, give --column phase=NAME.")
    return [doubt]
