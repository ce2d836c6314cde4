"""The arrays in a MATLAB, NumPy, HDF5 or bare text file. Nothing is ever unpickled."""

import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from thzcal._base.arrays import Complexes
from thzcal._base.exceptions import InputError
from thzcal._base.limits import LIMITS, check_limit
from thzcal._readers import hdf5
from thzcal._readers.files import check_archive, foreign_parser, read_bytes
from thzcal._readers.numerals import is_complex, without_placeholders
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import Table, read_table
from thzcal._readers.touchstone import is_touchstone

SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5", ".nc")
_ATTRIBUTES = {"scale_factor", "add_offset", "_fillvalue", "missing_value", "_unsigned"}
_ATTRIBUTES |= {"valid_range", "valid_min", "valid_max", "units", "unit"}


@dataclass(frozen=True)
class Variables:
    shapes: dict[str, tuple[int, ...]]
    load: Callable[[str], Any]
    attributes: Callable[[str], Mapping[str, Any]] = lambda name: {}
    """Those that say how to read the numbers, by their names in lower case."""

    def members(self, name: str, place: str) -> dict[str, Complexes]:
        """The true numbers, NaN in the gaps: of each member of a compound, or else under ''."""
        check_limit("values", math.prod(self.shapes[name]), place)
        array, attributes = np.asarray(self.load(name)), self.attributes(name)
        members = {member: array[member] for member in array.dtype.names or ()} or {"": array}
        if not array.size or any(values.dtype.kind not in "iufc" for values in members.values()):
            raise InputError(f"{place}: it holds no numbers")
        return {member: _unpacked(members[member], member, attributes) for member in members}

    def unit(self, name: str) -> str:
        attributes = self.attributes(name)
        return _text(attributes.get("units", attributes.get("unit", "")))


def _text(attribute: Any) -> str:
    first = next(iter(np.ravel(attribute)), "")
    return first.decode("utf-8", "replace") if isinstance(first, bytes) else str(first)


def _unpacked(stored: Any, member: str, attributes: Mapping[str, Any]) -> Complexes:
    """value = stored x scale_factor + add_offset, as in netCDF. Gaps are marked as stored."""

    def numbers(name: str, default: Any) -> Any:
        given = np.ravel(attributes.get(name, default))
        return (given[member] if given.dtype.names else given).astype(float)

    is_gap = np.zeros(stored.shape, bool)
    for mark in (*numbers("_fillvalue", []), *numbers("missing_value", [])):
        # A mark may be stored with more digits than the values have.
        is_gap |= stored == (stored.dtype.type(mark) if stored.dtype.kind == "f" else mark)
    if stored.dtype.kind == "i" and _text(attributes.get("_unsigned", "")).lower() == "true":
        stored = stored.astype(f"u{stored.dtype.itemsize}")
    with np.errstate(invalid="ignore", over="ignore"):
        values = without_placeholders(stored.astype(np.result_type(stored, float)))
        if attributes and stored.dtype.kind != "c":
            low, high = numbers("valid_range", [-np.inf, np.inf])
            is_gap |= (values < numbers("valid_min", low)) | (values > numbers("valid_max", high))
        if attributes:
            (scale,), (offset,) = numbers("scale_factor", 1), numbers("add_offset", 0)
            values = values * scale + offset
    return np.where(is_gap, np.nan, values)


def bare_text(path: Path, hints: Hints) -> Variables | None:
    """Rows of numbers with no header, or one column; None for any other text file."""
    data = read_bytes(path)
    if is_touchstone(path.name) or re.search(rb"(?im)^\s?BEGIN\b", data[:100_000]):
        return None
    try:
        table = read_table(data, str(path), None, "", hints.decimal, hints.sheet)
    except InputError:
        return None
    has_header = table.header_line != table.lines[0]
    if len(table.headings) > 1 and (has_header or table.rows[0][0][:1].isalpha()):
        return None
    name = table.headings[0].label if has_header else path.stem
    array = _numbers_in(table)
    return Variables({name: array.shape}, lambda _: array)


def _numbers_in(table: Table) -> Complexes:
    if any(is_complex(cell) for row in table.rows[:50] for cell in row):
        return np.stack([table.complex_numbers(column) for column in table.headings], axis=1)
    return np.stack([table.quantities(column, {"": 1.0}) for column in table.headings], axis=1)


@contextmanager
def variables_in(path: Path) -> Iterator[Variables]:
    head = read_bytes(path, 128)
    if head.startswith(b"\x93NUMPY"):
        with foreign_parser(path, "a NumPy array"), path.open("rb") as file:
            yield Variables(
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
            yield Variables(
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

            links = [n for n in file if not isinstance(file.get(n, getlink=True), h5py.HardLink)]
            shapes |= dict.fromkeys(links, ())
            yield Variables(shapes, load, lambda name: _attributes(hdf5.sized(file, name)))


def _attributes(dataset: Any) -> dict[str, Any]:
    found = {
        name.lower(): dataset.attrs[name] for name in dataset.attrs if name.lower() in _ATTRIBUTES
    }
    if dataset.dtype.kind in "iuf" and dataset.fillvalue:
        found.setdefault("_fillvalue", dataset.fillvalue)
    return found


def _matlab_5(path: Path) -> Variables:
    from scipy.io import loadmat, whosmat

    listed = whosmat(path)
    shapes = {name: shape for name, shape, kind in listed if re.match("double|single|u?int", kind)}
    fields: dict[str, Any] = {}
    if structs := [name for name, shape, kind in listed if (kind, shape) == ("struct", (1, 1))]:
        # A struct's size is not known until it is unpacked, which can take 1,000 times the room.
        if 1000 * path.stat().st_size > LIMITS["unpacked bytes"]:
            structs = []
        for name in structs:
            struct = loadmat(path, variable_names=[name], simplify_cells=True)[name]
            fields |= {f"{name}.{key}": v for key, v in struct.items() if isinstance(v, np.ndarray)}
    shapes |= {name: value.shape for name, value in fields.items() if value.dtype.kind in "iufc"}
    return Variables(
        shapes, lambda n: fields[n] if n in fields else loadmat(path, variable_names=[n])[n]
    )


def _npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    formats = np.lib.format
    first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        file
    )
    return (*shape, dtype.itemsize) if dtype.itemsize > 32 else tuple(shape)
