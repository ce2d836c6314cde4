"""Any source of measurements, brought onto one grid and checked against the array."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thzcal._antenna.geometry import Geometry
from thzcal._base.arrays import Complexes, Indices, Reals, wrap
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import hertz, listing
from thzcal._base.units import located
from thzcal._core.controls import Controls
from thzcal._core.frequency import SAME_FREQUENCY, locate, polar_between, same_axis
from thzcal._methods.repeats import Averages, Samples, average
from thzcal._readers import arrays
from thzcal._readers.files import read_bytes, require_file
from thzcal._readers.folder import read_archive, read_folder
from thzcal._readers.long_table import read_long_table
from thzcal._readers.sweep_files import is_touchstone, read_sweep
from thzcal._readers.sweeps import Hints, Source, Sweeps

_WIDEST_TURN_RAD = np.radians(150)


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


def _read(path: Path, hints: Hints, shape: tuple[int, int] | None) -> Source:
    if path.is_dir():
        return read_folder(path, hints)
    require_file(path)
    suffix = path.suffix.lower()
    if suffix == ".zip":
        return read_archive(path, hints)
    if suffix in (".pkl", ".pickle"):
        raise InputError(
            f"{path}: a pickle can run code, so it is never opened; save a CSV or .npy"
        )
    if suffix in arrays.SUFFIXES:
        return arrays.read_array(path, hints, shape)
    if is_touchstone(path.name):
        return read_sweep(read_bytes(path), str(path), hints)
    return read_long_table(read_bytes(path), str(path), hints, shape)


def read_measurements(path: Path, hints: Hints, geometry: Geometry) -> Measurements:
    source = _read(path, hints, geometry.shape)
    blocks, notes = source.blocks, source.notes
    origins = [origin for block in blocks for origin in block.origins]

    def joined(name: str) -> Reals | None:
        parts = [getattr(block, name) for block in blocks]
        return None if parts[0] is None else np.concatenate(parts)

    element, setting, repeat = joined("element"), joined("setting"), joined("repeat")
    first, nothing = None, np.zeros(len(origins), int)
    if element is not None:
        first = _first_element(element, geometry.size, hints.first_element, origins, path)
    setting = nothing.astype(float) if setting is None else setting.astype(float) + 0.0
    _check_settings(setting, Controls(hints.bits), origins, path)
    assert hints.frequency_hz
    frequency_hz, values = _one_grid(blocks, hints.frequency_hz, notes, path)
    elements = 1 if element is None else geometry.size
    check_limit("values", geometry.size * len(np.unique(setting)) * len(frequency_hz), path)
    samples = Samples(
        nothing if element is None else element - (first or 0),
        setting,
        nothing - 1 if repeat is None else repeat,
        values,
    )
    averages = average(samples, frequency_hz, elements)
    _refuse_disputes(samples, averages, origins, first or 0)
    notes += _gaps(samples, averages, hints, first or 0, path)
    return Measurements(
        frequency_hz,
        samples,
        averages,
        element is None,
        first,
        source.parameter,
        source.probe_removed,
        notes,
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


def _one_grid(
    blocks: list[Sweeps], wanted_hz: float, notes: list[str], path: Path
) -> tuple[Reals, Complexes]:
    """The commonest grid, as far as every sweep covers it."""
    counts: Counter[bytes] = Counter()
    for block in blocks:
        counts[block.frequency_hz.tobytes()] += len(block.values)
    grid = np.frombuffer(counts.most_common(1)[0][0])
    with located(path):
        locate(grid, wanted_hz)
    others = [block for block in blocks if not same_axis(block.frequency_hz, grid)]
    if others:
        for block in others:
            with located(block.origins[0]):
                locate(block.frequency_hz, wanted_hz)
        low = max(block.frequency_hz[0] for block in others) * (1 - SAME_FREQUENCY)
        high = min(block.frequency_hz[-1] for block in others) * (1 + SAME_FREQUENCY)
        exact = locate(grid, wanted_hz)[1]
        grid = np.unique(np.r_[grid[(grid >= low) & (grid <= high)], [] if exact else wanted_hz])
        notes.append(
            f"{sum(len(block.values) for block in others)} sweeps (first {others[0].origins[0]}) "
            f"lie on other frequency grids; all were interpolated onto {len(grid)} shared points"
        )
    check_limit("values", len(grid) * counts.total(), path)
    values = np.concatenate([_resampled(block, grid) for block in blocks])
    return grid[grid > 0], values[:, grid > 0]


def _resampled(block: Sweeps, grid: Reals) -> Complexes:
    """In magnitude and phase; NaN where the phase turns too far to know which way it went."""
    own = block.frequency_hz
    if same_axis(own, grid):
        return block.values
    place = np.interp(grid, own, np.arange(len(own)))
    nearest = np.rint(place).astype(int)
    left = place.astype(int)
    below, above = block.values[:, left], block.values[:, (left + 1).clip(max=len(own) - 1)]
    turn_rad = wrap(np.angle(above) - np.angle(below))
    between = polar_between(below, above, place - left)
    between[~(np.abs(turn_rad) < _WIDEST_TURN_RAD)] = np.nan
    return np.where(
        np.isclose(own[nearest], grid, SAME_FREQUENCY / 10, 0), block.values[:, nearest], between
    )


def _refuse_disputes(samples: Samples, averages: Averages, origins: list[str], first: int) -> None:
    if not averages.disputed.any():
        return
    row = int(averages.disputed.argmax())
    rows = np.flatnonzero(
        (samples.element == samples.element[row]) & (samples.setting == samples.setting[row])
    )
    turns = np.nan_to_num(samples.values[rows] * samples.values[row].conj()).sum(1)
    raise InputError(
        f"{' and '.join(dict.fromkeys(origins[r] for r in rows[:4]))}: element "
        f"{samples.element[row] + first}, setting {samples.setting[row]:g} appears {len(rows)} "
        f"times, up to {np.degrees(np.abs(np.angle(turns)).max()):.0f} deg apart. These are not "
        "repeats; remove or relabel the wrong one."
    )


def _gaps(samples: Samples, averages: Averages, hints: Hints, first: int, path: Path) -> list[str]:
    """What is missing or left out, at the array's frequency."""
    assert hints.frequency_hz
    responses, index = averages.responses.including(hints.frequency_hz)
    missing = np.isnan(responses.values[index])
    if missing.all():
        raise InputError(f"{path}: every value at {hertz(hints.frequency_hz)} is blank")
    notes = []
    if blank := int(np.isnan(samples.values).sum()):
        notes.append(f"{blank} blank or invalid values (such as 9.91E37) were left out")
    if (absent := missing.all(1)).any():
        notes.append(
            f"elements missing (as numbered in the file): {listing(np.flatnonzero(absent) + first)}"
        )
    if len(holes := np.argwhere(missing & ~absent[:, None])):
        names = (f"element {n + first} setting {averages.settings[k]:g}" for n, k in holes)
        notes.append(
            f"{len(holes)} responses are missing and will never be chosen: {listing(names, 3)}"
        )
    codes = np.setdiff1d(Controls(hints.bits).codes, averages.settings)
    if codes.size and len(averages.settings) > 1:
        notes.append(f"codes missing, and so never chosen: {listing(codes)}")
    if averages.aligned:
        notes.append("the repeats differ by a gain for each element, and were aligned to the first")
    if outliers := int(averages.outliers.sum()):
        notes.append(f"{outliers} outliers, over 45 deg from the other repeats, were left out")
    return notes
