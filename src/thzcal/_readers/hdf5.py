"""HDF5 files opened so that they can neither reach other files nor load code."""

import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from thzcal._base.arrays import batches
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.files import foreign_parser, require_file

_BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}  # any other would be loaded as a plug-in
_MOST_LINKS = 16
_VALUES_AT_ONCE = 200_000
_FLETCHER_BYTES = 4  # they follow each chunk


@contextmanager
def opened(path: Path, what: str) -> Iterator[Any]:
    require_file(path)
    with foreign_parser(path, what), _open(path) as file:
        yield file


def member(group: Any, name: str, depth: int = 0) -> Any:
    """A group or dataset, reached through links that stay inside the file."""
    place = f"{group.file.filename}: '{posixpath.join(group.name, name)}'"
    node = group.file["/"] if name.startswith("/") else group
    for part in filter(None, name.split("/")):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            raise InputError(f"{place} is missing")
        if isinstance(link, h5py.SoftLink) and depth < _MOST_LINKS:
            node = member(node, link.path, depth + 1)
        elif isinstance(link, h5py.HardLink):
            node = node[part]
        else:
            raise InputError(f"{place} links to another file, which is never followed")
    if isinstance(node, h5py.Dataset):
        layout = node.id.get_create_plist()
        if node.is_virtual or layout.get_external_count():
            raise InputError(f"{place} keeps its data in another file, which is never followed")
        if _filters(node) - _BUILT_IN_FILTERS:
            raise InputError(f"{place} needs a compression plug-in; save it with gzip or none")
    return node


def sized(group: Any, name: str) -> Any:
    """A dataset that is small enough to read whole."""
    dataset = member(group, name)
    place = f"{group.file.filename}: '{dataset.name}'"
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{place} is not an array")
    count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
    check_limit("values", count, place)
    check_limit("unpacked bytes", count * dataset.dtype.itemsize, place)
    return dataset


def row_blocks(dataset: Any, count: int, verified: bool) -> Iterator[tuple[slice, NDArray[Any]]]:
    """The first `count` rows, a few at a time. Each block lasts only until the next.

    `verified` says that the file's bytes have been checked already. HDF5 would check them again,
    in twice the time of the reading, so chunks that are plain runs of rows are then read as stored.
    """
    chunks, row_shape = dataset.chunks, dataset.shape[1:]
    is_plain = _filters(dataset) == {h5py.h5z.FILTER_FLETCHER32} and dataset.dtype.kind in "iufc"
    if not (verified and is_plain and chunks[1:] == row_shape):
        whole = chunks[0] if chunks else 1  # a chunk that two blocks shared would be unpacked twice
        step = whole * max(_VALUES_AT_ONCE // max(whole * math.prod(row_shape), 1), 1)
        yield from ((part, dataset[part]) for part in batches(count, 1, step))
        return
    stored = np.empty(math.prod(chunks) * dataset.dtype.itemsize + _FLETCHER_BYTES, np.uint8)
    rows = stored[:-_FLETCHER_BYTES].view(dataset.dtype).reshape(chunks)
    for part in batches(count, 1, len(rows)):
        _, chunk = dataset.id.read_direct_chunk((part.start, *[0] * len(row_shape)), out=stored)
        if len(chunk) != len(stored):
            raise ValueError("a chunk is cut short")
        yield part, rows[: part.stop - part.start]


def dataset_shapes(file: Any) -> dict[str, tuple[int, ...]]:
    shapes = {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#"):
            shapes[name] = node.shape or ()

    file.visititems(note)
    return shapes


def _filters(dataset: Any) -> set[int]:
    layout = dataset.id.get_create_plist()
    return {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, as a notebook may
