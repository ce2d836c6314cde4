"""Only what thzcal can make again is ever replaced."""

import hashlib
import io
import json
import os
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
from PIL import Image

import thzcal
from thzcal._jobs.emulate import emulated, save_emulated
from thzcal._report import canvas
from thzcal._store import atomic
from thzcal._store.folder import LOT, UNIT, retire_results, write_results
from truth import write_bench

RUN = b"\x89HDF thzcal-run"


def results(folder, subject, text="made", kind=UNIT):
    write_results(folder, kind, subject, dict.fromkeys(kind.names, text))


def kept(folder):
    return sorted((path.name, path.read_bytes()[:4]) for path in Path(folder).glob("kept/*/*"))


@pytest.mark.parametrize("kind", [UNIT, LOT])
def test_the_same_results_again_keep_nothing_and_others_keep_all(kind, tmp_path, caplog):
    results(tmp_path, "A", "old.", kind)
    results(tmp_path, "A", "of A", kind)
    assert {path.name for path in tmp_path.iterdir()} == set(kind.names)
    assert not caplog.messages
    results(tmp_path, "B", "of B", kind)
    results(tmp_path, "C", "of C", kind)
    assert kept(tmp_path) == sorted((name, t) for name in kind.names for t in (b"of A", b"of B"))
    assert str(tmp_path / "kept") in caplog.messages[0]


@pytest.mark.parametrize("name", UNIT.names)
def test_a_hand_edit_of_any_result_is_kept(name, tmp_path):
    results(tmp_path, "A")
    (tmp_path / name).write_bytes(b"mine" + (tmp_path / name).read_bytes())
    results(tmp_path, "A")
    assert kept(tmp_path) == [(name, b"mine")]


def test_a_foreign_file_is_moved_only_if_it_is_in_the_way(tmp_path):
    for name in ("table.csv", "tables.h"):
        (tmp_path / name).write_text("mine")
    retire_results(tmp_path / "run.h5")
    assert not kept(tmp_path)
    write_results(tmp_path, UNIT, "A", {"table.csv": "made", "report.html": ""})
    assert kept(tmp_path) == [("table.csv", b"mine")]
    assert (tmp_path / "tables.h").read_text() == "mine"


@pytest.mark.parametrize("name", ["run.h5", "other.h5"])
def test_a_replaced_run_takes_its_results_along_but_for_inputs_and_edits(name, tmp_path):
    (tmp_path / name).write_bytes(RUN)
    results(tmp_path, hashlib.sha256(RUN).hexdigest())
    (tmp_path / "beams.csv").write_text("mine")
    retire_results(tmp_path / "unrelated.h5")
    assert (tmp_path / "result.json").exists()
    retire_results(tmp_path / name, [tmp_path / "responses.csv"])
    assert {path.name for path in tmp_path.iterdir()} == {name, "responses.csv", "kept"}
    assert kept(tmp_path) == [("beams.csv", b"mine")]


def test_results_of_the_first_release_are_kept_since_they_list_no_checksums(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps({"record": {"run_sha256": "abc"}}))
    (tmp_path / "report.html").write_text("PASS")
    (tmp_path / "run.h5").write_text("mine, and no run")
    retire_results(tmp_path / "run.h5")
    assert [name for name, _ in kept(tmp_path)] == ["report.html", "result.json", "run.h5"]


@pytest.mark.parametrize("suffix", [".png", ".svg", ".pdf"])
def test_a_plot_replaces_only_an_unedited_plot(suffix, tmp_path):
    path = tmp_path / f"plot{suffix}"
    for label in ("first", "second"):
        canvas.save(canvas.axes(label, ""), path)
    assert not kept(tmp_path)
    data = path.read_bytes()
    if suffix == ".png":
        Image.open(io.BytesIO(data)).verify()
    elif suffix == ".svg":
        assert ElementTree.fromstring(data).tag.endswith("svg")
    else:
        assert data.endswith(b"%%EOF\n")
    path.write_bytes(b"mine" + data)
    canvas.save(canvas.axes("third", ""), path)
    assert kept(tmp_path) == [(path.name, b"mine")]


def test_bench_files_are_not_lost(cli):
    assert cli("init b.toml").status == cli("init b.toml").status == 0
    assert not kept(".")
    Path("b.toml").write_text("mine")
    assert "kept" in cli("init b.toml --overwrite").err
    assert kept(".") == [("b.toml", b"mine")]

    bench, out = write_bench("sim/b.toml", {"array": {"shape": "2x2"}}), Path("sim/e.toml")
    with emulated(bench) as text:
        for _ in range(2):
            save_emulated(out, text, False, bench)
    assert not kept("sim")
    out.write_text(text + "# my note\n")
    save_emulated(out, text, False, bench)
    assert [name for name, _ in kept("sim")] == ["e.toml"]
    with pytest.raises(thzcal.InputError, match="input"):
        save_emulated(bench, text, True, bench)


def test_no_job_writes_over_its_inputs(cli):
    Path("elements.csv").write_text("x_mm,y_mm\n0,0\n0.5,0\n")
    write_bench("b.toml", {"array": {"shape": None, "positions": "elements.csv"}})
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli("calibrate b.toml --out .").refused("elements.csv", "input")
    assert cli("measure b.toml -o b.toml --overwrite").refused("input")
    assert cli("measure b.toml -o elements.csv --overwrite").refused("input")
    assert cli("check b.toml --debug b.toml").refused("no log")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("refusals", [3, 99])
def test_a_file_that_windows_holds_open(refusals, tmp_path, monkeypatch):
    """With a mock of that refusal; it has not met Windows."""
    replace, pauses_s = os.replace, []

    def held(*names):
        if len(pauses_s) < refusals:
            raise PermissionError(13, "Access is denied")
        replace(*names)

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(time, "sleep", pauses_s.append)
    if refusals == 3:
        atomic.write_files(tmp_path, {"a.csv": "new"})
        assert (tmp_path / "a.csv").read_text() == "new"
        return
    with pytest.raises(thzcal.InputError, match=r"a\.csv.*close that"):
        atomic.write_files(tmp_path, {"a.csv": "new"})
    assert 2 < sum(pauses_s) < 10
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
