"""Writing run files so that no crash can spoil one.

HDF5 is only ever asked to write a new file, which then replaces the old in one step. That file
has room set aside for the readings to come. They are put there as plain bytes, and the seal's count
and checksums follow once they are on disk, so its structure never changes while measuring.
"""

import io
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock
import h5py
import numpy as np
from zlib_ng import zlib_ng

from thzcal._base.arrays import Complexes, batches
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.limits import check_limit
from thzcal._core.stages import ArrayState
from thzcal._readers import hdf5
from thzcal._store.atomic import CLOSE_IT, make_folder, replacing, writing_to
from thzcal._store.capacity import check_room, most_readings, row_type
from thzcal._store.folder import retire_results
from thzcal._store.run import Run
from thzcal._store.run_file import FORMAT_VERSION, encode_run
from thzcal._store.seal import SEAL_BYTES, Column, Filling, Seal, damaged, put_seal, rows_crc32

_MOST_UNSAVED = 32
_MOST_UNSAVED_S = 2.0
_BYTES_AT_ONCE = 4 << 20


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
        # Elsewhere it goes while it is held, lest the next holder lose it. Windows forbids that.
        steps: list[Callable[[], None]] = [lock_path.unlink, lock.release]
        for step in reversed(steps) if os.name == "nt" else steps:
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


def _write_file(path: Path, run: Run, add_readings: Callable[[Any], Filling | None]) -> Seal:
    with replacing(path) as name, _Draft(name, "w+") as draft:
        with h5py.File(draft, "w", userblock_size=SEAL_BYTES) as file:
            encode_run(file, run)
            filling = add_readings(file)
        seal = put_seal(draft, FORMAT_VERSION, filling)
        if draft.failure:
            raise draft.failure
        check_limit("bytes", seal.size, path)
    return seal


def write_imported(path: Path, run: Run, inputs: Iterable[Path] = ()) -> None:
    """`inputs` are the files that it was made from, which are left as they are."""
    assert run.samples
    check_limit("values", run.samples.values.size, path)
    retire_results(path, inputs)
    with writing_to(path):
        _write_file(path, run, lambda _: None)


class RunWriter:
    """A run file that is being measured into."""

    def __init__(
        self, path: Path, run: Run, count: int, inputs: Iterable[Path] = (), all_on: bool = False
    ) -> None:
        """`count` readings are in the file already. The job's `inputs` are left as they are.

        `all_on` says that no element is ever off. `enabled` is then only HDF5's fill value, which
        halves the file of a large array.
        """
        self.path, self.run, self.count, self._inputs = path, run, count, list(inputs)
        self._row = row_type(
            run.setup, len(run.frequency_hz), "positioner" in run.record.instruments
        )
        self._all_on, names = all_on, self._row.names or ()
        self._names = [name for name in names if not (all_on and name == "enabled")]
        self._unsaved = {name: np.zeros(_MOST_UNSAVED, self._row[name]) for name in self._names}
        self._saved = self._room = count
        self._saved_at = time.monotonic()
        self._file: io.FileIO | None = None
        self._seal: Seal | None = None

    @property
    def has_written(self) -> bool:
        return self._seal is not None

    def reserve(self, readings: int) -> None:
        """Save the run's present stages and record, with room for this many more readings."""
        check_room(self.run.setup, len(self.run.frequency_hz), self.count + readings, self.path)
        self._rewrite(self.count + int(readings), final=False)
        with self._disk():
            self._file = io.FileIO(self.path, "r+")

    def append(
        self,
        values: Complexes,
        state: ArrayState,
        stage: int,
        step: int,
        segment: int,
        direction_deg: tuple[float, float] | None = None,
    ) -> None:
        if self.count == self._room or not self._file:
            left = most_readings(self.run.setup, len(self.run.frequency_hz)) - self.count
            self.reserve(max(1, min(left, max(256, self.count // 8))))
        pair, rows, row = self.run.setup.controls.pair, self._unsaved, self.count - self._saved
        rows["values"][row] = values
        rows["settings"][row] = pair.expanded(state.settings) if pair else state.settings
        rows["stage"][row], rows["step"][row], rows["segment"][row] = stage, step, segment
        rows["time_s"][row] = time.time()
        if direction_deg:
            rows["direction_deg"][row] = direction_deg
        if self._all_on:
            assert np.count_nonzero(state.enabled) == len(state.enabled)
        else:
            rows["enabled"][row] = state.enabled
        self.count += 1
        full = self.count - self._saved == _MOST_UNSAVED
        if full or time.monotonic() - self._saved_at > _MOST_UNSAVED_S:
            self.save()

    def save(self) -> None:
        if not self._file or self.count == self._saved:
            return
        crc32s = []
        with self._disk():
            for name, column in zip(self._names, self._filling.columns, strict=True):
                data = self._unsaved[name][: self.count - self._saved].tobytes()
                self._write(column.offset + self._saved * column.row_bytes, data)
                crc32s.append(zlib_ng.crc32(data, column.crc32))
            os.fsync(self._file.fileno())
            self._commit(self.count, crc32s)

    def rewind(self, count: int) -> None:
        """Give up the readings past `count`, which the bench has proved to be of nothing."""
        self.save()
        count = int(count)
        assert self._file
        with self._disk():
            self._commit(count, [rows_crc32(self._file, c, count) for c in self._filling.columns])
            os.fsync(self._file.fileno())  # before those rows can be written over
        self.count = count

    def finish(self) -> None:
        """Save the record as it stands, and drop the spare room."""
        self._rewrite(self.count, final=True)

    def close(self) -> None:
        try:
            self.save()
        finally:
            if self._file:
                self._file.close()
            self._file = None

    @property
    def _filling(self) -> Filling:
        assert self._seal
        assert self._seal.filling
        return self._seal.filling

    def _commit(self, count: int, crc32s: list[int]) -> None:
        """Make this many rows the ones that count."""
        assert self._seal
        filling = self._filling
        columns = [replace(c, crc32=crc) for c, crc in zip(filling.columns, crc32s, strict=True)]
        seal = replace(self._seal, filling=replace(filling, count=count, columns=columns))
        self._write(0, seal.encode())
        self._write(filling.count_offset, count.to_bytes(8, "little"))
        self._seal, self._saved, self._saved_at = seal, count, time.monotonic()

    def _write(self, offset: int, data: bytes) -> None:
        assert self._file
        self._file.seek(offset)
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            advice = CLOSE_IT if isinstance(error, PermissionError) else "make room for it"
            raise BenchFault(f"{self.path} cannot be written ({cause}); {advice}") from None

    def _rewrite(self, room: int, final: bool) -> None:
        self.close()
        if not self.has_written:
            retire_results(self.path, self._inputs)
        with self._disk():
            self._seal = _write_file(
                self.path, self.run, lambda file: self._add_readings(file, room, final)
            )
        self._room = room

    def _add_readings(self, file: Any, room: int, final: bool) -> Filling | None:
        group = file.create_group("readings")
        group["count"] = np.array(self.count, "<i8")
        for name in self._names:
            self._column(group, name, room, final)
        if self._all_on:
            group.create_dataset("enabled", (room, self.run.setup.channels.size), "u1", fillvalue=1)
        crc32s = self._copy_readings(group) if self.count else [0] * len(self._names)
        if final or not room:
            return None
        columns = [
            Column(group[name].id.get_offset(), self._row[name].itemsize, crc32)
            for name, crc32 in zip(self._names, crc32s, strict=True)
        ]
        return Filling(self.count, group["count"].id.get_offset(), room, columns)

    def _copy_readings(self, group: Any) -> list[int]:
        """From the file as it stands. Gives each column's checksum."""
        crc32s = []
        with h5py.File(self.path, "r", locking=False) as old:
            for name in self._names:
                source, crc32 = hdf5.member(old, f"readings/{name}"), 0
                for part in batches(self.count, self._row[name].itemsize, _BYTES_AT_ONCE):
                    rows = np.ascontiguousarray(source[part], self._row[name].base)
                    group[name][part], crc32 = rows, zlib_ng.crc32(rows.data, crc32)
                crc32s.append(crc32)
        # Damage that came while measuring must not be given fresh checksums.
        filling = self._seal.filling if self._seal else None
        if filling and crc32s != [column.crc32 for column in filling.columns]:
            raise damaged(self.path)
        return crc32s

    def _column(self, group: Any, name: str, room: int, final: bool) -> None:
        kind = self._row[name]
        shape = (room, *kind.shape)
        if final and room:
            chunks = (int(np.clip((1 << 19) // kind.itemsize, 1, room)), *kind.shape)
            packed = {"compression": "gzip", "compression_opts": 1} if name == "enabled" else {}
            group.create_dataset(name, shape, kind.base, chunks=chunks, fletcher32=True, **packed)
        else:
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            space = h5py.h5s.create_simple(shape)
            h5py.h5d.create(
                group.id, name.encode(), h5py.h5t.py_create(kind.base), space, dcpl=layout
            )
            # Filling the spare rows now finds a full disk before the bench time is spent.
            spare = list(batches(room - self.count, kind.itemsize, _BYTES_AT_ONCE))
            zeros = np.zeros(spare[0].stop if spare else 0, kind)
            for part in spare:
                rows = slice(self.count + part.start, self.count + part.stop)
                group[name][rows] = zeros[: part.stop - part.start]
