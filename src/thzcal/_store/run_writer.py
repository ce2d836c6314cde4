"""Writing run files so that no crash can spoil one.

HDF5 is only ever asked to write a new file, which then replaces the old in one step. That file
has room set aside for the readings to come. They are put there as plain bytes, and the count is
raised once they are on disk, so its structure never changes while measuring.
"""

import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import h5py
import numpy as np

from thzcal._base.arrays import Complexes, batches
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._core.stages import ArrayState
from thzcal._readers import hdf5
from thzcal._store.atomic import make_folder, replacing, writing_to
from thzcal._store.run import Run
from thzcal._store.run_file import encode_run

_MOST_UNSAVED = 32
_MOST_UNSAVED_S = 2.0


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """The system drops this lock if the process dies."""
    make_folder(path.parent)
    lock_path = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(lock_path, timeout=0)
    with writing_to(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"{path}: another process is writing this run") from None
    try:
        yield
    finally:
        for step in (lock_path.unlink, lock.release, *[lock_path.unlink] * (os.name == "nt")):
            with suppress(OSError):
                step()


class _Draft(io.FileIO):
    """Keeps a full disk from HDF5, which cannot close a file after a failed write."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        size = len(view)
        try:
            while view and not self.failure:
                view = view[super().write(view) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextmanager
def _new_file(path: Path, run: Run) -> Iterator[Any]:
    with replacing(path) as name, _Draft(name, "w+") as draft:
        with h5py.File(draft, "w") as file:
            encode_run(file, run)
            yield file
        if draft.failure:
            raise draft.failure


def write_imported(path: Path, run: Run) -> None:
    with writing_to(path), _new_file(path, run):
        pass


class RunWriter:
    """A run file that is being measured into."""

    def __init__(self, path: Path, run: Run, count: int) -> None:
        self.path, self.run, self.count = path, run, count
        size = run.setup.geometry.size
        self._row = np.dtype(
            [
                ("values", "<c16", (len(run.frequency_hz),)),
                ("settings", run.setup.controls.smallest_dtype, (size,)),
                ("enabled", "u1", (size,)),
                ("stage", "<i4"),
                ("step", "<i8"),
                ("segment", "<i4"),
                ("time_s", "<f8"),
            ]
        )
        self._unsaved = np.zeros(_MOST_UNSAVED, self._row)
        self._saved = self._room = count
        self._saved_at = time.monotonic()
        self._file: io.FileIO | None = None
        self._offsets: dict[str, int] = {}

    def reserve(self, readings: int) -> None:
        """Save the run's present stages and record, with room for this many more readings."""
        self._rewrite(self.count + readings, final=False)
        with self._disk():
            self._file = io.FileIO(self.path, "r+")

    def append(
        self, values: Complexes, state: ArrayState, stage: int, step: int, segment: int
    ) -> None:
        if self.count == self._room or not self._file:
            self.reserve(max(256, self.count // 8))
        row = (values, state.settings, state.enabled, stage, step, segment, time.time())
        self._unsaved[self.count - self._saved] = row
        self.count += 1
        full = self.count - self._saved == _MOST_UNSAVED
        if full or time.monotonic() - self._saved_at > _MOST_UNSAVED_S:
            self.save()

    def save(self) -> None:
        if not self._file or self.count == self._saved:
            return
        rows = self._unsaved[: self.count - self._saved]
        with self._disk():
            for name in self._row.names or ():
                self._write(
                    self._offsets[name] + self._saved * self._row[name].itemsize, rows[name]
                )
            os.fsync(self._file.fileno())
            self._write(self._offsets["count"], np.array(self.count, "<i8"))
        self._saved, self._saved_at = self.count, time.monotonic()

    def rewind(self, count: int) -> None:
        """Give up the readings past `count`, which the bench has proved to be of nothing."""
        self.save()
        with self._disk():
            self._write(self._offsets["count"], np.array(count, "<i8"))
        self.count = self._saved = count

    def finish(self) -> None:
        """Drop the spare room, and add checksums."""
        self._rewrite(self.count, final=True)

    def close(self) -> None:
        try:
            self.save()
        finally:
            if self._file:
                self._file.close()
            self._file = None

    def _write(self, offset: int, array: Any) -> None:
        assert self._file
        self._file.seek(offset)
        view = memoryview(array.tobytes())
        while view:
            view = view[self._file.write(view) :]

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise BenchFault(f"{self.path} cannot be written ({cause}); make room for it") from None

    def _rewrite(self, room: int, final: bool) -> None:
        self.close()
        with self._disk(), _new_file(self.path, self.run) as file:
            group = file.create_group("readings")
            group["count"] = np.array(self.count, "<i8")
            for name in self._row.names or ():
                self._column(group, name, room, final)
            if self.count:
                with h5py.File(self.path, "r", locking=False) as old:
                    for name in self._row.names or ():
                        source = hdf5.member(old, f"readings/{name}")
                        for part in batches(self.count, self._row[name].itemsize, 4 << 20):
                            group[name][part] = source[part]
            self._offsets = {name: dataset.id.get_offset() for name, dataset in group.items()}
        self._room = room

    def _column(self, group: Any, name: str, room: int, final: bool) -> None:
        kind = self._row[name]
        shape = (room, *kind.shape)
        if final and room:
            chunks = (int(np.clip((1 << 19) // kind.itemsize, 1, room)), *kind.shape)
            packed = {"compression": "gzip", "compression_opts": 1} if name == "enabled" else {}
            group.create_dataset(name, shape, kind.base, chunks=chunks, fletcher32=True, **packed)
        else:
            # Filling it now finds a full disk before the bench time is spent.
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_ALLOC)
            space = h5py.h5s.create_simple(shape)
            h5py.h5d.create(
                group.id, name.encode(), h5py.h5t.py_create(kind.base), space, dcpl=layout
            )
