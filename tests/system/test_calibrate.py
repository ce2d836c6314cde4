import json
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import thzcal
from helpers import SMALL, beams_in, responses_in, result_in, rows_in
from run_editing import edited_run
from truth import CODED, SINGLE, Truth, calibrated, phase_error_deg, write_bench

FILES = (
    "responses.csv",
    "elements.csv",
    "table.csv",
    "beams.csv",
    "tables.json",
    "tables.h",
    "report.html",
    "result.json",
)


def test_the_files_tell_the_truth(unit):
    truth, result = Truth(unit / "bench.toml"), result_in(unit / "cal")
    found = np.array(list(responses_in(unit / "cal").values())).reshape(64, 16)
    assert phase_error_deg(found, truth.responses) < 1.5
    after = result["after"]
    assert (
        abs(truth.worst_loss_pct(*beams_in(unit / "cal")) - after["loss_pct"])
        < after["loss_uncertainty_pct"]
    )
    assert (result["verdict"], result["verified"], result["simulated"]) == ("pass", True, True)
    true_deg = [
        phase_error_deg(truth.array.response(settings), truth.ideal(beam))
        for beam, settings in zip(*beams_in(unit / "cal"), strict=True)
    ]
    assert after["sigma_rad"] == pytest.approx(np.radians(max(true_deg)), rel=0.04)
    model = thzcal.predict("8x8", sigma=f"{after['sigma_rad']}rad")
    assert after["predicted_loss_pct"] == pytest.approx(model["loss_pct"], rel=0.1)
    assert result["before"]["loss_pct"] > 90
    for row in rows_in(unit / "cal/table.csv")[::37]:
        misses = np.angle(
            found[int(row["element"])] / np.exp(1j * np.radians(float(row["target_deg"]))), deg=True
        )
        assert misses[int(row["setting"])] == pytest.approx(float(row["residual_deg"]), abs=2)
        assert abs(misses[int(row["setting"])]) < np.abs(misses).min() + 2


def test_before_is_the_loss_with_nominal_codes():
    trial = calibrated(SINGLE, {"tolerance": {"beams": [[20, 125]]}}, snr="60dB", leakage="-90dB")
    ideal = trial.truth.ideal((20, 125))
    codes = np.rint(-np.angle(ideal / ideal[0]) * 16 / (2 * np.pi)) % 16
    wanted = trial.truth.loss_pct((20, 125), trial.truth.array.response(codes))
    assert trial.result["before"]["loss_pct"] == pytest.approx(wanted, abs=0.1)


@pytest.mark.rendered
def test_replay_gives_the_same_files(unit, cli):
    assert cli("replay cal/run.h5 --out again").status == 0
    for name in FILES:
        assert Path("again", name).read_bytes() == Path("cal", name).read_bytes(), name
    assert sorted(path.name for path in Path("again").iterdir()) == sorted(FILES)


def test_replay_judges_again(unit, cli):
    assert cli("replay cal/run.h5 --out tight --max-loss 1%").status == 1
    assert result_in("tight")["verified"]
    assert cli("replay cal/run.h5 --out some --beam 30,0").status == 0
    assert result_in("some")["verified"]
    assert "predicted" in cli("replay cal/run.h5 --out other --beam 30,0 --beam -12,40").out
    assert [beam["verified"] for beam in result_in("other")["beams"]] == [True, False]
    assert not result_in("other")["verified"]
    assert cli("replay cal/run.h5 --out scan --scan 30deg,15deg").status == 0
    beams, settings = beams_in("scan")
    assert len(beams) == 20
    assert Truth("bench.toml").worst_loss_pct(beams, settings) < 4


def test_an_inconclusive_result_says_how_many_readings_would_decide(cli):
    write_bench("b.toml", SMALL, SINGLE, snr="24dB", leakage="-80dB")
    after = thzcal.calibrate("b.toml", "first")["after"]
    ended = cli(
        "replay first/run.h5 --out o --max-loss "
        f"{after['loss_pct'] + after['loss_uncertainty_pct'] / 2}%"
    )
    assert ended.status == 4
    repeats = int(re.search(r"[\d,]+ more readings .* method.repeats = (\d+)", ended.out)[1])
    write_bench(
        "b.toml", SMALL, SINGLE, {"method": {"repeats": repeats}}, snr="24dB", leakage="-80dB"
    )
    more = thzcal.calibrate("b.toml", "first", resume=True)["after"]
    assert more["loss_uncertainty_pct"] < 0.65 * after["loss_uncertainty_pct"]


@pytest.mark.parametrize(
    ("shifter", "effects", "cause"),
    [
        ({"bits": 2}, {}, "quantisation"),
        ({}, {"gain": "3dB"}, "amplitude spread"),
        ({}, {"dead": [1, 9, 20, 33, 47]}, "dead or bad elements"),
        ({"bits": None, "volts": {"min": 0, "max": 5, "steps": 8}}, {"range": "170deg"}, "range"),
    ],
)
def test_a_failure_names_its_cause(cli, shifter, effects, cause):
    write_bench("b.toml", SINGLE, {"shifter": shifter}, **effects)
    ended = cli("calibrate b.toml --out o")
    assert ended.status == 1
    assert f"mainly from {cause}:" in ended.out


def test_further_limits_are_each_listed():
    limits = {
        "max_sigma": "0.2rad",
        "max_gain_loss": "1dB",
        "max_sidelobe": "-10dB",
        "max_flagged": 0,
    }
    trial = calibrated(SINGLE, {"tolerance": limits}, weak=[5])
    outcomes = {limit["name"]: limit["outcome"] for limit in trial.result["limits"]}
    assert outcomes == {
        "loss": "pass",
        "sigma": "fail",
        "gain loss": "pass",
        "sidelobe": "pass",
        "flagged": "fail",
    }
    assert trial.result["verdict"] == "fail"
    beam, settings = trial.result["beams"][2], trial.analysis.tables.codebook.settings[2]
    field = abs(np.vdot(trial.truth.ideal((20, 125)), trial.truth.array.response(settings)))
    usual = np.abs(np.delete(trial.truth.responses, 5, 0)).mean()
    assert beam["gain_loss_db"] == pytest.approx(20 * np.log10(64 * usual / field), abs=0.03)


def test_the_run_file_is_plain_hdf5(unit):
    with h5py.File(unit / "cal/run.h5") as file:
        count = result_in(unit / "cal")["readings"]
        assert (file.attrs["format_version"], file.attrs["serial"], file.attrs["analyzer"]) == (
            2,
            "A001",
            "thzcal-sim",
        )
        assert file["readings/values"].shape == (count, 5)
        assert file["readings/settings"].shape == file["readings/enabled"].shape == (count, 64)
        assert (np.diff(file["readings/time_s"]) >= 0).all()
        assert file["bench"].asstr()[()] == (unit / "bench.toml").read_text()
        last = file["readings/stage"][-1] - 1  # the whole beams follow it
        assert file[f"stages/{last}"].attrs["purpose"] == "verification"
        verified = file["readings/settings"][:][file["readings/stage"][:] == last]
    assert all((verified == beam).any(0).all() for beam in beams_in(unit / "cal")[1])


def test_measure_then_replay_is_unverified(cli):
    write_bench("b.toml", SMALL)
    assert cli("measure b.toml -o run.h5").status == 0
    assert cli("replay run.h5 --out o").status == 0
    assert not result_in("o")["verified"]
    assert "UNVERIFIED" in Path("o/report.html").read_text(encoding="utf-8")


def test_measurements_are_not_overwritten(unit, cli):
    before = Path("cal/run.h5").read_bytes()
    assert cli("calibrate bench.toml --out cal").refused("--overwrite")
    assert cli("measure bench.toml -o cal/run.h5").refused("--overwrite")
    assert cli("demo --out cal").refused("--overwrite")
    assert cli("import cal/responses.csv -o cal/run.h5 --bench bench.toml").refused("--overwrite")
    assert cli("init bench.toml").refused("--overwrite")
    assert Path("cal/run.h5").read_bytes() == before
    write_bench("b.toml", SMALL)
    assert cli("calibrate b.toml --out cal --overwrite").status == 0
    assert result_in("cal")["elements"] == 16


def test_responses_read_back_without_the_probe_being_removed_twice(unit, cli):
    write_bench("b.toml", {"probe": {"distance": "40mm"}})
    assert cli("import cal/responses.csv -o back.h5 --bench b.toml").status == 0
    assert cli("replay back.h5 --out back").status == 0
    assert responses_in("back") == pytest.approx(responses_in("cal"))


def test_damaged_and_foreign_run_files(unit, cli):
    whole = Path("cal/run.h5").read_bytes()
    Path("cut.h5").write_bytes(whole[: len(whole) // 2])
    assert cli("replay cut.h5 --out o").refused("cut.h5", "cut short")
    with h5py.File("cal/run.h5") as file:
        place = file["readings/values"].id.get_chunk_info(0).byte_offset + 100
    Path("flipped.h5").write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
    assert cli("replay flipped.h5 --out o").refused("damaged")
    with h5py.File("foreign.h5", "w") as file:
        file["x"] = [1]
    assert cli("replay foreign.h5 --out o").refused("import")
    assert cli("replay bench.toml --out o").refused("bench.toml")
    assert cli("replay absent.h5 --out o").refused("does not exist")
    with edited_run("cal/run.h5") as file:
        file.attrs["format_version"] = 3
    assert cli("replay cal/run.h5 --out o").refused("upgrade")
    assert not Path("o").exists()


def test_the_command_line_starts_without_numpy():
    script = "import sys, thzcal._cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_replay_loads_no_driver(unit):
    script = "import sys, thzcal; thzcal.replay('cal/run.h5'); "
    script += "print([m for m in sys.modules if 'drivers' in m or 'visa' in m])"
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=unit, capture_output=True, text=True, check=True
    )
    assert ran.stdout.strip() == "[]"


def test_init_writes_a_bench_that_runs_with_every_option_on(cli):
    assert cli("init").status == 0
    assert "fit to calibrate" in cli("check bench.toml").out
    text = Path("bench.toml").read_text()
    keys = "operator|temperature|notes|direction|loss_variation|start|stop|points|"
    keys += "distance|position_uncertainty|accuracy|repeats|scan|max_"
    Path("all.toml").write_text(re.sub(rf"(?m)^# (?={keys}|\[)", "", text))
    assert Truth("all.toml").bench.setup.tolerance.max_flagged == 0


def test_output_survives_a_legacy_console(tmp_path):
    write_bench(tmp_path / "b.toml", SMALL, {"unit": {"serial": "σ-ü-\x1b[31m[bold]"}})
    ran = subprocess.run(
        [sys.executable, "-m", "thzcal", "calibrate", "b.toml", "--out", "出"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert rb"\u03c3-\xfc-\x1b[31m[bold]" in ran.stdout
    assert json.loads((tmp_path / "出/result.json").read_text())["unit"].startswith("σ")


def test_an_unforeseen_error_does_not_read_as_a_failed_unit(cli, monkeypatch):
    monkeypatch.setattr("thzcal._jobs.predict.Beams", lambda *_: 1 / 0)
    assert cli("predict --array 2x2 --sigma 1deg").status == 70


def test_progress_is_reported(tmp_path):
    seen = []
    found = thzcal.measure(
        write_bench(tmp_path / "b.toml", SMALL),
        tmp_path / "r.h5",
        progress=lambda *step: seen.append(step),
    )
    assert len(seen) == found["readings"]
    assert seen[-1][0] == "calibration"
    assert seen[-1][1] == seen[-1][2]


def test_check_measures_the_bench(cli):
    write_bench("b.toml", snr="20dB", drift="25deg", dead=[7])
    found = cli("check b.toml --json").json
    assert found["snr_db"] == pytest.approx(20, abs=2)
    assert found["drift_deg_per_1000_readings"] == pytest.approx(25, abs=4)
    assert (found["silent_elements"], found["unsettled_pct"], found["nonadditivity_pct"]) == (
        [7],
        0,
        0,
    )
    trial = calibrated(snr="20dB", drift="25deg", dead=[7])
    assert found["readings"] == pytest.approx(trial.result["readings"], rel=0.15)
    assert found["noise_deg"] == pytest.approx(trial.error_deg(constants_aside=True), rel=0.3)
    write_bench("b.toml", unsettled="5%")
    assert cli("check b.toml --json").json["unsettled_pct"] == pytest.approx(5, abs=0.5)
    write_bench("b.toml", compression="5%")
    assert "do not simply add" in cli("check b.toml").err
    write_bench("b.toml", SINGLE, leakage="0dB", dead=list(range(64)))
    assert cli("check b.toml").refused("no element", status=3)
    write_bench("b.toml", {"shifter": {"direction": "lag"}}, random_phase=True)
    assert cli("check b.toml --json").json["method"]["name"] == "rev"


def test_a_stuck_element_does_not_become_a_dead_one_that_passes_on_import(cli):
    changes = {"array": {"shape": "4x4"}, "simulation": {"stuck": [5]}}
    write_bench("b.toml", CODED, changes, {"tolerance": {"max_loss": "12%"}})
    assert cli("calibrate b.toml --out cal").status == 4
    dead = rows_in("cal/elements.csv")[5]
    assert (dead["flag"], dead["range_deg"]) == ("dead or stuck", "")
    assert cli("import cal/responses.csv --bench b.toml --out back.h5").status == 0
    assert cli("replay back.h5 --out back").status == 4
    assert "did not pass" in " ".join(result_in("back")["reasons"])


@pytest.mark.skipif(os.name != "posix", reason="needs a pipe that is closed")
def test_a_reader_that_has_left_does_not_change_the_status():
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-m", "thzcal", "predict", "--array", "4x4", "--sigma", "9deg"]
    ran = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, check=False)
    os.close(write)
    assert (ran.returncode, ran.stderr) == (0, b"")


@pytest.mark.parametrize("heading", ["In Doubt", "IN_DOUBT"])
def test_the_marks_in_responses_survive_a_spreadsheet(heading, tmp_path):
    rows = [f"{n},{k},{1 - 2 * k},0,1.0,1.00" for n in range(4) for k in range(2)]
    path = tmp_path / "r.csv"
    path.write_text("\n".join([f"element,setting,re,im,probe_removed,{heading}", *rows]))
    changes = {"array": {"shape": "2x2"}, "shifter": {"bits": 1}, "probe": {"distance": "4mm"}}
    bench = write_bench(tmp_path / "b.toml", changes)
    said = thzcal.import_run(path, tmp_path / "r.h5", bench=bench)
    assert any("taken out of these responses already" in note for note in said["notes"])
    assert any("did not pass" in warning for warning in said["warnings"])
