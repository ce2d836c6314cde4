"""Measurements held as one array in a MATLAB, NumPy or HDF5 file. Nothing is ever unpickled."""

import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor
from thzcal._base.exceptions import InputError
from thzcal._base.limits import LIMITS, check_limit
from thzcal._base.text import listing, suggestion
from thzcal._base.units import ANGLE, FREQUENCY, Units, located, quantity, tidy
from thzcal._readers import hdf5
from thzcal._readers.files import check_archive, foreign_parser, read_bytes
from thzcal._readers.sweeps import Hints, Source, Sweeps

SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5")
_AXES = ("element", "setting", "repeat", "frequency", "reim", "row", "column")


@dataclass(frozen=True)
class _Variables:
    shapes: dict[str, tuple[int, ...]]
    load: Callable[[str], Any]


def read_array(path: Path, hints: Hints, shape: tuple[int, int] | None) -> Source:
    with _variables(path) as variables:
        name = _choose(variables, hints.variable, path)
        place = f"{path}, '{name}'"
        axes = _axes(hints.axes, variables.shapes.get(name), place)
        values, notes = _as_complex(_numeric(variables, name, place), axes, hints, shape, place)
        lengths = dict(zip(axes, values.shape, strict=True))
        check_limit("settings", lengths.get("setting", 1), place)
        check_limit("frequency points", lengths.get("frequency", 1), place)
        labels = {axis: np.arange(length) for axis, length in lengths.items()}
        labels["frequency"] = np.array([hints.frequency_hz])
        if "frequency" in axes:
            bare = {"": FREQUENCY[unit]} if (unit := hints.unit_among(FREQUENCY)) else {}
            units = {**FREQUENCY, **bare}
            labels["frequency"] = _labels(
                variables, "frequencies", hints.frequencies, lengths["frequency"], units, place
            )
        if (
            "setting" in axes
            and not hints.settings
            and lengths["setting"] == 1 << (hints.bits or 99)
        ):
            notes.append(f"the setting axis was taken as the codes 0 to {lengths['setting'] - 1}")
        elif "setting" in axes:
            labels["setting"] = _labels(
                variables,
                "settings",
                hints.settings,
                lengths["setting"],
                {"": 1.0, "v": 1.0},
                place,
            )
    present = [axis for axis in ("element", "setting", "repeat") if axis in axes]
    order = [axes.index(axis) for axis in (*present, "frequency") if axis in axes]
    rising = np.argsort(labels["frequency"])
    rows = values.transpose(order).reshape(-1, len(rising))[:, rising]
    grids = np.meshgrid(*(labels[axis] for axis in present), indexing="ij")
    index = {axis: grid.ravel() for axis, grid in zip(present, grids, strict=True)}
    block = Sweeps(labels["frequency"][rising], rows, [place] * len(rows), **index)
    return Source([block], name, notes)


@contextmanager
def _variables(path: Path) -> Iterator[_Variables]:
    head = read_bytes(path, 128)
    if head.startswith(b"\x93NUMPY"):
        with foreign_parser(path, "a NumPy array"), path.open("rb") as file:
            yield _Variables(
                {path.stem: _npy_shape(file)}, lambda _: np.load(path, allow_pickle=False)
            )
    elif head.startswith(b"PK"):
        with foreign_parser(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
            check_archive(archive, path)
            shapes = {
                n[:-4]: _npy_shape(archive.open(n))
                for n in archive.namelist()
                if n.endswith(".npy")
            }
            read = np.lib.format.read_array
            yield _Variables(
                shapes, lambda name: read(archive.open(f"{name}.npy"), allow_pickle=False)
            )
    elif path.suffix.lower() == ".mat" and not h5py.is_hdf5(path):
        with foreign_parser(path, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
            yield _matlab_5(path)
    else:
        with hdf5.opened(path, "HDF5") as file:
            if file.attrs.get("format") == "thzcal-run":
                raise InputError(f"{path}: this is a thzcal run already; give it to replay")
            # MATLAB writes its axes in reverse. They are named here as MATLAB shows them.
            step = -1 if head.startswith(b"MATLAB") else 1
            shapes = {name: shape[::step] for name, shape in hdf5.dataset_shapes(file).items()}

            def load(name: str) -> Any:
                array = np.asarray(hdf5.sized(file, name)[()])
                return array.T if step < 0 else array

            if wanted := [
                n for n in file if not isinstance(file.get(n, getlink=True), h5py.HardLink)
            ]:
                shapes |= dict.fromkeys(wanted, ())
            yield _Variables(shapes, load)


def _matlab_5(path: Path) -> _Variables:
    from scipy.io import loadmat, whosmat

    listed = whosmat(path)
    shapes = {name: shape for name, shape, kind in listed if re.match("double|single|u?int", kind)}
    fields: dict[str, Any] = {}
    if structs := [name for name, shape, kind in listed if (kind, shape) == ("struct", (1, 1))]:
        # A struct's size is not known until it is unpacked, which can take 1,000 times the room.
        for name in structs * (1000 * path.stat().st_size <= LIMITS["unpacked bytes"]):
            struct = loadmat(path, variable_names=[name], simplify_cells=True)[name]
            fields |= {f"{name}.{key}": v for key, v in struct.items() if isinstance(v, np.ndarray)}
    shapes |= {name: value.shape for name, value in fields.items() if value.dtype.kind in "iufc"}
    return _Variables(
        shapes, lambda n: fields[n] if n in fields else loadmat(path, variable_names=[n])[n]
    )


def _npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    formats = np.lib.format
    first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        file
    )
    return (*shape, dtype.itemsize) if dtype.itemsize > 32 else tuple(shape)


def _choose(variables: _Variables, wanted: str | None, path: Path) -> str:
    name = (wanted or "").strip("/")
    name = name if name in variables.shapes else name.replace(".", "/")  # a v7.3 struct's field
    arrays = [name for name, shape in variables.shapes.items() if math.prod(shape) > 1]
    if name in variables.shapes:
        return name
    if not wanted and len(arrays) == 1:
        return arrays[0]
    held = listing(f"{name} {shape}" for name, shape in variables.shapes.items())
    problem = f"it has no array '{wanted}'" if wanted else "name the array with --variable"
    raise InputError(f"{path}: {problem}. Its numeric arrays are: {held or 'none'}.")


def _numeric(variables: _Variables, name: str, place: str) -> Any:
    check_limit("values", math.prod(variables.shapes[name]), place)
    array = np.asarray(variables.load(name))
    if [part[0].lower() for part in array.dtype.names or ()] == ["r", "i"]:
        real, imag = array.dtype.names or ()
        array = array[real] + 1j * array[imag]
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError(f"{place}: it holds no numbers")
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(array) < 9e37, array.astype(np.result_type(array, float)), np.nan)


def _axes(text: str | None, shape: tuple[int, ...] | None, place: str) -> list[str]:
    if not text:
        raise InputError(
            f"{place}: say what its axes {shape} are, in order, as in --axes setting,repeat,element"
        )
    axes = re.split(r"[\s,;]+", tidy(text))
    for axis in axes:
        if axis not in _AXES or axes.count(axis) > 1:
            raise InputError(f"--axes: '{axis}' is unknown or repeated; {suggestion(axis, _AXES)}")
    return axes


def _as_complex(
    array: Any, axes: list[str], hints: Hints, shape: tuple[int, int] | None, place: str
) -> tuple[Complexes, list[str]]:
    """Also takes 'reim' out of `axes`, and joins 'row' and 'column' into 'element'."""
    if array.ndim > len(axes):
        array = array.squeeze()
    if array.ndim != len(axes):
        raise InputError(f"{place}: --axes names {len(axes)} axes, but its shape is {array.shape}")
    if grid := [axis for axis in ("row", "column") if axis in axes]:
        array = np.moveaxis(array, [axes.index(axis) for axis in grid], range(len(grid)))
        if len(grid) < 2 or "element" in axes or array.shape[:2] != shape:
            raise InputError(f"{place}: its rows and columns must be the array's, {shape}")
        axes[:] = ["element", *(axis for axis in axes if axis not in grid)]
        array = array.reshape(-1, *array.shape[2:])
    if "reim" in axes:
        parts = np.moveaxis(array, axes.index("reim"), 0)
        if len(parts) != 2 or np.iscomplexobj(parts):
            raise InputError(f"{place}: the reim axis must hold a real and an imaginary part")
        axes.remove("reim")
        array = parts[0] + 1j * parts[1]
    if np.iscomplexobj(array):
        return array, []
    if not (unit := hints.unit_among(ANGLE)):
        raise InputError(f"{place}: it is real, so it must be phase; give --unit deg or --unit rad")
    return phasor(array * ANGLE[unit]), [
        "there is no magnitude, so all amplitudes are taken as equal"
    ]


def _labels(
    variables: _Variables, option: str, text: str | None, length: int, units: Units, place: str
) -> Reals:
    """An axis's values: a variable's name, FIRST..LAST in even steps, or a list."""
    if not text:
        raise InputError(
            f"{place}: give its {length} {option} with --{option}: FIRST..LAST, a list, or the "
            "name of the variable that holds them"
        )
    with located(f"--{option}"):
        if text.strip("/") in variables.shapes:
            if "" not in units:
                raise InputError(f"give the unit of '{text}', as in --unit Hz")
            values = _numeric(variables, text.strip("/"), place).real.ravel() * units[""]
        elif len(ends := re.split(r"\.\.|:", text)) == 2:
            values = np.linspace(quantity(ends[0], units), quantity(ends[1], units), length)
        else:
            values = np.array([quantity(part, units) for part in text.split(",")])
        if len(np.unique(values[np.isfinite(values)])) != length or len(values) != length:
            raise InputError(f"{length} different values are needed, one for each along that axis")
    return np.asarray(values)
