"""Every byte of a run is checksummed, and checked before HDF5 reads any."""

import shutil

import h5py
import numpy as np
import pytest

import bit_flips
import thzcal
from helpers import SMALL
from thzcal._readers import hdf5
from thzcal._store import seal
from thzcal._store.run_file import read_run
from truth import write_bench


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return bit_flips.make_runs(tmp_path_factory.mktemp("runs"))


@pytest.mark.parametrize("kind", ["calibration", "acceptance", "imported"])
def test_any_flipped_bit_of_a_finished_run_is_refused(runs, kind, tmp_path):
    data, rng = runs[kind].read_bytes(), np.random.default_rng(1)
    ends = [0, 8 * len(seal.MARK), 8 * 512 - 1, 8 * 512, 8 * len(data) - 1]
    for bit in [*ends, *rng.integers(8 * 512, size=20), *rng.integers(8 * len(data), size=100)]:
        (tmp_path / "run.h5").write_bytes(bit_flips.flipped(data, bit))
        with pytest.raises(thzcal.InputError, match="damaged"):
            thzcal.replay(tmp_path / "run.h5")


def test_an_unfinished_run_is_checked_as_far_as_it_counts(runs, tmp_path):
    data, sound = runs["unfinished"].read_bytes(), read_run(runs["unfinished"])
    with h5py.File(runs["unfinished"]) as file:
        group = file["readings"]
        assert group["count"][()] == sound.readings < len(group["values"])
        unused = np.zeros(len(data), bool)
        assert group["enabled"][()].all()  # and, since nothing can be off, it takes no room
        for name in group.keys() - {"enabled"}:
            dataset = group[name]
            start = dataset.id.get_offset()
            used = 0 if name == "count" else dataset[: sound.readings].nbytes
            unused[start + used : start + dataset.nbytes] = True
    rng = np.random.default_rng(2)
    edges = np.flatnonzero(np.diff(unused))
    for byte in [*edges, *edges + 1, *rng.integers(len(data), size=100)]:
        if byte == len(data):
            continue
        (tmp_path / "run.h5").write_bytes(bit_flips.flipped(data, 8 * byte + rng.integers(8)))
        if unused[byte]:
            assert np.array_equal(read_run(tmp_path / "run.h5").log.values, sound.log.values)
        else:
            with pytest.raises(thzcal.InputError, match="damaged"):
                read_run(tmp_path / "run.h5")


def test_hdf5_never_sees_a_damaged_setup(runs, cli, monkeypatch, tmp_path):
    data = runs["calibration"].read_bytes()
    digit = data.index(b"0.000", data.index(b"positions_m")) + 5
    (tmp_path / "run.h5").write_bytes(bit_flips.flipped(data, 8 * digit))
    monkeypatch.setattr(hdf5, "opened", lambda *_: pytest.fail("HDF5 was asked to parse it"))
    assert cli("replay run.h5 --out o").refused("run.h5", "checksums")


def test_copies_open_and_edits_do_not(runs, tmp_path):
    sound = thzcal.replay(runs["calibration"])
    copy = shutil.copy(runs["calibration"], tmp_path / "renamed.hdf5")
    assert thzcal.replay(copy) == sound
    with h5py.File(copy, "r+") as file:
        assert '"positions_m"' in file["setup"].asstr()[()]
        file.attrs["my note"] = "annotated"
    with pytest.raises(thzcal.InputError, match="another program"):
        thzcal.replay(copy)

    with h5py.File(copy) as old, h5py.File(tmp_path / "saved.h5", "w") as new:
        new.attrs.update(old.attrs)
        for name in old:
            old.copy(name, new)
    saved = thzcal.replay(tmp_path / "saved.h5")
    assert saved["after"] == sound["after"]
    assert any("without its checksums" in warning for warning in saved["warnings"])


def test_a_later_version_asks_for_an_upgrade(runs, tmp_path):
    path = shutil.copy(runs["imported"], tmp_path / "run.h5")
    with path.open("r+b") as file:
        seal.put_seal(file, 3, None)
    with pytest.raises(thzcal.InputError, match="upgrade"):
        read_run(path)


def test_the_seal_of_the_largest_run_fits_its_sector():
    most = 9_999_999_999
    filling = seal.Filling(most, most, most, [seal.Column(most, most, most)] * 7)
    assert len(seal.Seal(2, most, filling, most).encode()) == 512


def test_damage_while_measuring_is_not_given_new_checksums(tmp_path):
    path = tmp_path / "run.h5"

    def spoil(stage, done, _):
        if stage == "calibration" and done == 70:
            with h5py.File(path, locking=False) as file:
                offset = file["readings/time_s"].id.get_offset()
            with path.open("r+b") as file:
                file.seek(offset)
                file.write(b"spoilt")

    with pytest.raises(thzcal.InputError, match="damaged"):
        thzcal.measure(write_bench(tmp_path / "b.toml", SMALL), path, progress=spoil)


@pytest.mark.parametrize("count", [0, 1, 7, 20, 23])
@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (5, 3), "fletcher32": True},
        {"chunks": (5, 3), "fletcher32": True, "dtype": ">c8"},
        {"chunks": (5, 2), "fletcher32": True},
        {"chunks": (5, 3), "fletcher32": True, "shuffle": True},
        {"chunks": (5, 3), "compression": "gzip"},
        {},
    ],
)
def test_verified_rows_are_those_that_hdf5_gives(tmp_path, layout, count):
    values = np.random.default_rng(3).normal(size=(23, 6)).view(complex)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("values", data=values, **layout)
    with h5py.File(tmp_path / "a.h5") as file:
        found = np.zeros((count, 3), complex)
        for part, rows in hdf5.row_blocks(file["values"], count, verified=True):
            found[part] = rows
        assert np.array_equal(found, file["values"][:count])


def test_a_chunk_that_is_cut_short_leaves_no_stale_memory_among_the_rows(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        values = file.create_dataset("values", (4, 3), complex, chunks=(4, 3), fletcher32=True)
        values.id.write_direct_chunk((0, 0), bytes(100))
    with h5py.File(tmp_path / "a.h5") as file, pytest.raises(ValueError, match="cut short"):
        list(hdf5.row_blocks(file["values"], 4, verified=True))


def test_no_packed_chunk_is_read_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_VALUES_AT_ONCE", 10)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        values = file.create_dataset("values", (23, 3), complex, chunks=(9, 3), compression="gzip")
        assert [part.stop for part, _ in hdf5.row_blocks(values, 23, verified=False)] == [9, 18, 23]
