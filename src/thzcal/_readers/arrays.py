"""Measurements held as one array, or as a pair of arrays, whose axes the user names."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing, suggestion
from thzcal._base.units import ANGLE, FREQUENCY, VOLTAGE, Units, located, tidy
from thzcal._core.controls import Controls
from thzcal._readers import columns, quantities
from thzcal._readers.array_files import SUFFIXES, Variables, bare_text, variables_in
from thzcal._readers.axes import axis_values, distinct
from thzcal._readers.headings import Heading, is_unit
from thzcal._readers.sweeps import Hints, Source, Sweeps
from thzcal._readers.traces import Numbers

_AXES = ("element", "setting", "repeat", "frequency", "reim", "row", "column")
_PLAIN_NUMBER = ("1", "none", "dimensionless", "unitless", "a.u.")


def read_array(path: Path, hints: Hints) -> Source | None:
    """None if the file is a table or a sweep instead."""
    if path.suffix.lower() in SUFFIXES:
        with variables_in(path) as variables:
            return _source(variables, path, hints)
    text = bare_text(path, hints) if hints.axes and not hints.columns else None
    return None if text is None else _source(text, path, hints)


def _source(variables: Variables, path: Path, hints: Hints) -> Source:
    if hints.select:
        raise InputError(f"{path}: --select picks rows of a table, and this is an array")
    chosen = _choose(variables, hints, path)
    name = " and ".join(chosen.values())
    place = f"{path}, '{name}'"
    if len(shapes := {variables.shapes[each] for each in chosen.values()}) > 1:
        raise InputError(f"{place}: their shapes differ, {listing(shapes)}")
    axes = _axes(hints.axes, shapes.pop(), place)
    parts: dict[str, Numbers] = {}
    for part, each in chosen.items():
        parts |= _parts(variables, each, part, f"{path}, '{each}'")
    parts = {part: _arranged(numbers, axes, hints) for part, numbers in parts.items()}
    if "row" in axes:
        axes = ["element", *(axis for axis in axes if axis not in ("row", "column"))]
    if "reim" in axes:
        parts = _real_and_imaginary(parts, axes.index("reim"), place)
        axes.remove("reim")
    for part in parts.keys() & set(quantities.PHASES):
        if not parts[part].unit and not hints.unit_among(ANGLE):
            raise parts[part].error(
                "it is real, so it must be phase; give --unit deg or --unit rad"
            )
    notes: list[str] = []
    (values,) = quantities.complex_values([parts], hints, notes)
    labels = _labels(variables, dict(zip(axes, values.shape, strict=True)), hints, place, notes)
    block = _sweeps(values, axes, labels, place)
    factor = quantities.nominal_factor(parts, block.setting, hints, notes)
    used = {
        *chosen.values(),
        *((text or "").strip("/") for text in (hints.settings, hints.frequencies)),
    }
    if unused := [each for each in _arrays(variables) if each not in used]:
        notes.append(f"arrays not used: {listing(unused)}")
    block = replace(block, values=block.values * np.reshape(factor, (-1, 1)))
    return Source([block], name, notes, from_errors=quantities.is_relative(parts))


def _arrays(variables: Variables) -> list[str]:
    return [name for name, shape in variables.shapes.items() if math.prod(shape) > 1]


def _heading(name: str) -> Heading:
    """Without the group or the struct that holds it."""
    return replace(Heading.parse(0, re.split("[/.]", name)[-1]), label=name)


def _choose(variables: Variables, hints: Hints, path: Path) -> dict[str, str]:
    """Variables by the part that they hold; under '' if one holds all that there is."""

    def refusal(problem: str) -> InputError:
        held = listing(f"{name} {shape}" for name, shape in variables.shapes.items())
        return InputError(f"{path}: {problem}. Its numeric arrays are: {held or 'none'}.")

    def found(wanted: str) -> str:
        name = wanted.strip().strip("/")
        name = name if name in variables.shapes else name.replace(".", "/")  # a v7.3 struct's field
        if name not in variables.shapes:
            raise refusal(f"it has no array '{wanted}'")
        return name

    columns.check_kinds(hints)
    if stated := {part: name for part, name in hints.columns.items() if part in columns.PARTS}:
        return {part: found(name) for part, name in stated.items()}
    names = _arrays(variables)
    if hints.variable:
        is_one = hints.variable.strip("/") in variables.shapes
        names = [
            found(name) for name in ([hints.variable] if is_one else hints.variable.split(","))
        ]
    if len(names) == 1:
        return {"": names[0]}
    names = [name for name in names if _heading(name).key not in columns.INDEX_OF]
    named = [name for name in names if columns.value_column(_heading(name))]
    alike = [n for n in names if named and variables.shapes[n] == variables.shapes[named[0]]]
    if alike == named and (pair := _pair(named)):
        return pair
    raise refusal(
        "name the array with --variable, or a pair of them as in --column magnitude=NAME --column "
        "phase=NAME"
    )


def _pair(names: list[str] | tuple[str, ...]) -> dict[str, str]:
    """Two names that say between them what a complex value needs; else nothing."""
    found = [column for name in names if (column := columns.value_column(_heading(name)))]
    pair = {column.part: column.heading.label for column in found}
    one_trace = len({columns.without_qualifiers(column.trace) for column in found}) == 1
    return pair if len(names) == 2 and one_trace and quantities.is_whole(pair) else {}


def _parts(variables: Variables, name: str, part: str, place: str) -> dict[str, Numbers]:
    members, unit = variables.members(name, place), _unit(variables, name)
    if "" in members:
        values, heading = members[""], _heading(name)
        if np.iscomplexobj(values) != (part == "complex") and part:
            raise InputError(f"{place}: these numbers cannot be the {part} part")
        if np.iscomplexobj(values):
            return {"complex": Numbers(heading, values, "", place)}
        part = part or columns.qualified("phase", heading.words)
        if not unit and heading.unit in quantities.UNITS_OF[part]:
            unit = heading.unit
        return {part: Numbers(heading, values, unit, place)}
    pair = _pair(list(members))
    initials = {member[0].lower(): member for member in members}
    if not pair and len(members) == 2 and initials.keys() == {"r", "i"}:
        pair = {"re": initials["r"], "im": initials["i"]}
    if not pair:
        raise InputError(
            f"{place}: its members {listing(members)} are not a pair such as re and im, I and Q, "
            "or magnitude and phase"
        )
    parts = {}
    for kind, member in pair.items():
        heading = _heading(member)
        own = heading.unit or (unit if unit in quantities.UNITS_OF[kind] else "")
        parts[kind] = Numbers(heading, members[member], own, place)
    return parts


def _unit(variables: Variables, name: str) -> str:
    """From the variable's attribute."""
    text = tidy(variables.unit(name))
    if text in _PLAIN_NUMBER:
        return ""
    return Heading.parse(0, "").with_unit(text).unit if is_unit(text) else text


def _axes(text: str | None, shape: tuple[int, ...], place: str) -> list[str]:
    if not text:
        raise InputError(
            f"{place}: say what its axes {shape} are, in order, as in --axes setting,repeat,element"
        )
    axes = re.split(r"[\s,;]+", tidy(text))
    for axis in axes:
        if axis not in _AXES or axes.count(axis) > 1:
            raise InputError(f"--axes: '{axis}' is unknown or repeated; {suggestion(axis, _AXES)}")
    return axes


def _arranged(numbers: Numbers, axes: list[str], hints: Hints) -> Numbers:
    """With just these axes, and with rows and columns joined into a first axis of elements."""
    array = numbers.values
    if array.ndim > len(axes):
        array = array.squeeze()
    if array.ndim != len(axes):
        raise numbers.error(f"--axes names {len(axes)} axes, but its shape is {array.shape}")
    if grid := [axis for axis in ("row", "column") if axis in axes]:
        array = np.moveaxis(array, [axes.index(axis) for axis in grid], range(len(grid)))
        if len(grid) < 2 or "element" in axes or array.shape[:2] != hints.shape:
            raise numbers.error(f"its rows and columns must be the array's, {hints.shape}")
        array = array.reshape(-1, *array.shape[2:])
    return replace(numbers, values=array)


def _real_and_imaginary(parts: dict[str, Numbers], axis: int, place: str) -> dict[str, Numbers]:
    numbers = next(iter(parts.values()))
    halves = np.moveaxis(numbers.values, axis, 0)
    if len(parts) > 1 or len(halves) != 2 or np.iscomplexobj(halves):
        raise InputError(f"{place}: the reim axis must hold a real and an imaginary part")
    return {"complex": replace(numbers, values=halves[0] + 1j * halves[1], unit="")}


def _labels(
    variables: Variables, lengths: dict[str, int], hints: Hints, place: str, notes: list[str]
) -> dict[str, Reals]:
    """The values along each axis."""
    check_limit("settings", lengths.get("setting", 1), place)
    check_limit("frequency points", lengths.get("frequency", 1), place)
    labels = {axis: np.arange(length) for axis, length in lengths.items()}
    labels["frequency"] = np.array([hints.frequency_hz])
    if count := lengths.get("frequency"):
        units = dict(FREQUENCY)
        if unit := hints.unit_among(FREQUENCY):
            units[""] = FREQUENCY[unit]
        labels["frequency"] = _along(
            variables, "frequencies", hints.frequencies, count, units, place
        )
    if count := lengths.get("setting"):
        if not hints.settings and count == len(Controls(hints.bits).codes):
            notes.append(f"the setting axis was taken as the codes 0 to {count - 1}")
        else:
            labels["setting"] = _along(variables, "settings", hints.settings, count, VOLTAGE, place)
    return labels


def _along(
    variables: Variables, option: str, text: str | None, length: int, units: Units, place: str
) -> Reals:
    """From a variable's name, FIRST..LAST in even steps, or a list."""
    if not text:
        raise InputError(
            f"{place}: give its {length} {option} with --{option}: FIRST..LAST, a list, or the "
            "name of the variable that holds them"
        )
    with located(f"--{option}"):
        name = text.strip("/")
        if name not in variables.shapes:
            return axis_values(text, length, units)
        own = next(
            (u for u in (_unit(variables, name), _heading(name).unit) if u and u in units), ""
        )
        if own not in units:
            raise InputError(f"give the unit of '{text}', as in --unit Hz")
        if option == "frequencies" and units.get("", units[own]) != units[own]:
            raise InputError(f"'{text}' is in {own}, but --unit says otherwise")
        values = next(iter(variables.members(name, place).values()))
        return distinct(values.real.ravel() * units[own], length)


def _sweeps(values: Complexes, axes: list[str], labels: dict[str, Reals], place: str) -> Sweeps:
    present = [axis for axis in ("element", "setting", "repeat") if axis in axes]
    order = [axes.index(axis) for axis in (*present, "frequency") if axis in axes]
    rising = np.argsort(labels["frequency"])
    rows = values.transpose(order).reshape(-1, len(rising))[:, rising]
    grids = np.meshgrid(*(labels[axis] for axis in present), indexing="ij")
    index = {axis: grid.ravel() for axis, grid in zip(present, grids, strict=True)}
    return Sweeps(labels["frequency"][rising], rows, [place] * len(rows), conditions={}, **index)
