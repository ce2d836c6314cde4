"""Elements that share controls, through a lab's own drivers."""

import csv
import json
import shutil
import subprocess

import numpy as np
import pytest

import thzcal
from fullwave.library import stored
from sharing_lab import Solved, Unit, rig
from undrawn import without_report

UNEQUAL = np.tile([0, 0, 1, 2, 3, 4, 5, 5], 4)  # the outer columns are paired
UNEQUAL[[2, 10]] = 6  # and one is cut in two


@pytest.fixture(autouse=True)
def _quickly():
    with without_report():
        yield


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def calibrated(unit, folder, **sections):
    result = thzcal.calibrate(unit.bench(folder, **sections), folder / "cal")
    after, true = result["after"], max(unit.true_losses_pct(folder / "cal"))
    assert abs(after["loss_pct"] - true) <= after["loss_uncertainty_pct"] + 0.02
    return result


@pytest.fixture(scope="module")
def columns(tmp_path_factory):
    folder = tmp_path_factory.mktemp("columns")
    unit = Unit((6, 8), "column", probe=(0.02, 10, 0))
    return unit, folder, calibrated(unit, folder)


@pytest.fixture
def made(columns, tmp_path):
    unit, folder, result = columns
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    unit.bench(tmp_path)
    return unit, result


def test_columns_take_the_readings_of_a_line_and_say_what_is_unseen(made, tmp_path):
    _, result = made
    line = thzcal.calibrate(Unit((1, 8)).bench(tmp_path), tmp_path / "line")
    assert (result["verdict"], result["verified"]) == ("pass", True)
    assert (result["elements"], result["controls"]) == (48, 8)
    assert result["readings"] <= 1.05 * line["readings"]
    assert {beam["phi_deg"] for beam in result["beams"]} == {0, 180}
    assert any("neither seen nor corrected" in text for text in result["main_assumptions"])


def test_the_files_give_each_element_its_control(made, tmp_path):
    rows = rows_of(tmp_path / "cal/beams.csv")
    assert len(rows) == 4 * 48
    assert "48 elements on 8 controls" in (tmp_path / "cal/report.html").read_text("utf-8")
    assert all(row["control"] == row["column"] for row in rows)
    assert len(rows_of(tmp_path / "cal/elements.csv")) == 48
    assert {row["control"] for row in rows_of(tmp_path / "cal/table.csv")} == set("01234567")
    settings = thzcal.load_tables(tmp_path / "cal").settings(30, 0)
    assert settings.tolist() == [int(row["setting"]) for row in rows[48:56]]
    if compiler := shutil.which("cc"):
        source = '#include <stdio.h>\n#include "cal/tables.h"\nint main(void) {'
        source += 'printf("%d", thzcal_beams[1][thzcal_control_of_element[45]]);}'
        (tmp_path / "t.c").write_text(source)
        subprocess.run([compiler, "t.c", "-o", "t"], cwd=tmp_path, check=True)
        assert int(subprocess.check_output(tmp_path / "t")) == settings[5]


def test_the_other_jobs(made, cli):
    unit, result = made
    assert thzcal.replay("cal")["after"] == result["after"]
    assert cli("check bench.toml --json").json["controls"] == 8
    assert cli("accept bench.toml --table cal --out again").status == 0
    assert cli("steer bench.toml --table cal 12,180").status == 0
    assert unit.loss_pct(rig.applied[0], (12, 180)) < 3
    assert cli("steer bench.toml --table cal 30,90").refused("cannot make", "phi = 0 and 180")
    assert cli("replay cal -o r --beam 20,125").refused("cannot make the beam 20,125")
    scanned = thzcal.replay("cal", scan="30deg,15deg", element="cos")
    assert len(scanned["beams"]) == 5
    assert scanned["controls"] == 8
    assert cli("import cal/responses.csv --bench bench.toml --out imported.h5").status == 0
    imported = thzcal.replay("imported.h5")
    assert imported["errors"]["sigma_rad"] == pytest.approx(result["errors"]["sigma_rad"], 0.01)


def test_tables_and_runs_are_held_to_their_groups(made, cli, tmp_path):
    unit, _ = made
    path = tmp_path / "cal/beams.csv"
    rows = rows_of(path)
    rows[9]["setting"] = str(int(rows[9]["setting"]) ^ 1)
    path.write_text("\n".join(map(",".join, [rows[0], *(row.values() for row in rows)])))
    assert cli("steer bench.toml --table cal 0,0").refused("elements 1 and 9", "share control 1")
    unit.bench(tmp_path, shifter={"shared_by": None})
    assert cli("steer bench.toml --table cal/tables.json 0,0").refused("shifter.shared_by")
    assert cli("calibrate bench.toml --out cal --resume").refused("shifter.shared_by")


def test_dead_rows_fail_with_the_cause(tmp_path, cli):
    unit = Unit((8, 4), "row", dead=(2, 5))
    result = calibrated(unit, tmp_path, shifter={"can_switch_off": True}, method={"name": "single"})
    assert result["verdict"] == "fail"
    assert result["causes"][0]["name"] == "dead or bad elements"
    assert "controls (2, 5)" in result["reasons"][0]
    assert [flag["element"] for flag in result["flagged"]] == [8, 9, 10, 11, 20, 21, 22, 23]
    assert {beam["phi_deg"] for beam in result["beams"][1:]} == {90, 270}
    assert "control 2 (dead), control 5 (dead)" in cli("replay cal -o r").out


def test_own_patterns_give_the_true_loss_of_coupled_columns(tmp_path):
    unit = Solved(stored("dipoles"), shared_by="column", static_rad=2)
    unit.solution.write_patterns(tmp_path / "patterns.csv", 5, 15)
    result = calibrated(unit, tmp_path, array={"patterns": "patterns.csv"})
    assert result["after"]["loss_uncertainty_pct"] < 0.5


def test_a_lot_finds_the_control_that_is_always_off(tmp_path):
    for seed in range(3):
        unit = Unit((2, 8), "column", bits=3, static_rad=0.05, seed=seed)
        unit.static[6] += 1
        thzcal.calibrate(unit.bench(tmp_path), tmp_path / f"lot/{seed}")
    found = thzcal.lot(tmp_path / "lot")["recurring"]
    assert [(entry["element"], entry["control"]) for entry in found] == [(6, 6), (14, 6)]


def test_a_named_taper_lies_across_the_columns(tmp_path):
    simulated = {"analyzer": {"driver": "sim"}, "board": {"driver": "sim"}}
    tapered = {"gain": {"bits": 4}, "tolerance": {"taper": "chebyshev 20dB", "beams": [[0, 0]]}}
    result = thzcal.calibrate(
        Unit((2, 8), "column").bench(tmp_path, **simulated, **tapered), tmp_path / "cal"
    )
    assert result["verdict"] == "pass"
    assert result["after"]["sidelobe_db"] < -17


@pytest.mark.parametrize(
    "unit",
    [
        Unit((4, 8), UNEQUAL),
        Unit((6, 6), (np.arange(6)[:, None] // 2 * 3 + np.arange(6) // 2).ravel()),
        Unit((8, 8), "column", bits=None, feed=(0.012, 25, 60, 8), probe=(0.1, 22, 270)),
    ],
    ids=["unequal", "tiles", "surface"],
)
def test_other_groups_pass_within_their_uncertainty(unit, tmp_path):
    result = calibrated(unit, tmp_path)
    assert (result["verdict"], result["flagged"], len(result["beams"])) == ("pass", [], 4)
    assert result["errors"]["static_rad"] == pytest.approx(unit.static.std(ddof=1), abs=0.08)
    stored = json.loads((tmp_path / "cal/tables.json").read_text())["beams"]
    for beam, stated in zip(stored, result["beams"], strict=True):
        weights = unit.lit() * unit.cells(beam["settings"])
        true = unit.directivity(weights, (beam["theta_deg"], beam["phi_deg"]))
        assert stated["directivity_dbi"] == pytest.approx(10 * np.log10(true), abs=0.1)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"tolerance": {"beams": [[30, 0], [4, 90]]}}, "cannot make the beam 4,90"),
        ({"probe": {"direction": [7, 90]}}, "Move the probe"),
        ({"shifter": {"shared_by": "diagonal"}}, "not column, row or a CSV"),
        ({"array": {"shape": "16x1"}}, "nothing can be steered"),
    ],
)
def test_what_cannot_work_is_refused_before_a_reading(sections, words, tmp_path, cli):
    Unit((16, 4), "column").bench(tmp_path, **sections)
    assert cli("calibrate bench.toml --out cal").refused(words)
    assert not rig.applied
