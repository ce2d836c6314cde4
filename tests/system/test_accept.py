import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import own_lab
import thzcal
from helpers import SMALL, beams_in, result_in, rows_in
from truth import ANALOG, CODED, OVER_THE_AIR, REV, SINGLE, Truth, write_bench
from undrawn import without_report


@pytest.mark.parametrize("method", [SINGLE, CODED, REV], ids=["single", "coded", "rev"])
def test_acceptance_sees_what_has_moved(method, tmp_path):
    bench = write_bench(tmp_path / "b.toml", method, state="1deg")
    made = thzcal.calibrate(bench, tmp_path / "cal")
    same = thzcal.accept(bench, tmp_path / "cal", tmp_path / "same")
    assert (same["verdict"], same["moved"]["elements"]) == ("pass", [])
    assert same["verified"] == (method is not REV)
    assert same["readings"] < 0.4 * made["readings"]

    truth = Truth(write_bench(bench, method, state="1deg", aged="20deg"))
    aged = thzcal.accept(bench, tmp_path / "cal", tmp_path / "aged")
    true_pct = truth.worst_loss_pct(*beams_in(tmp_path / "cal"))
    assert (aged["verdict"], aged["causes"][0]["name"]) == ("fail", "change since calibration")
    assert (
        abs(aged["after"]["loss_pct"] - true_pct) < 1.5 * aged["after"]["loss_uncertainty_pct"] < 3
    )
    assert aged["moved"]["phase_rms_deg"] == pytest.approx(20, rel=0.2)
    assert thzcal.replay(tmp_path / "aged/run.h5") == aged
    assert (tmp_path / "aged/beams.csv").read_text() == (tmp_path / "cal/beams.csv").read_text()


@pytest.mark.parametrize(("bits", "seed"), [(4, 7), (6, 1), (6, 2)])
def test_rev_accepts_elements_whose_beams_use_states_along_a_line(bits, seed, tmp_path):
    unit = {"array": {"shape": "6x6"}, "shifter": {"bits": bits}}
    bench = write_bench(tmp_path / "b.toml", REV, unit, state="3deg", snr="25dB", seed=seed)
    with without_report():
        thzcal.calibrate(bench, tmp_path / "cal")
        same = thzcal.accept(bench, tmp_path / "cal", tmp_path / "same")
    assert same["moved"]["elements"] == same["flagged"] == []
    true_pct = Truth(bench).worst_loss_pct(*beams_in(tmp_path / "cal"))
    assert abs(same["after"]["loss_pct"] - true_pct) < same["after"]["loss_uncertainty_pct"] < 1.5


@pytest.mark.parametrize("method", [SINGLE, CODED], ids=["single", "coded"])
def test_elements_that_failed_since_are_flagged(method, tmp_path):
    thzcal.calibrate(write_bench(tmp_path / "b.toml", method), tmp_path / "cal")
    truth = Truth(write_bench(tmp_path / "b.toml", method, dead=[5], stuck=[9], weak=[40]))
    result = thzcal.accept(tmp_path / "b.toml", tmp_path / "cal", tmp_path / "now")
    assert [flag["element"] for flag in result["flagged"]] == [5, 9, 40]
    true_pct = truth.worst_loss_pct(*beams_in(tmp_path / "cal"))
    assert (
        abs(result["after"]["loss_pct"] - true_pct) < 1.5 * result["after"]["loss_uncertainty_pct"]
    )


def test_acceptance_over_a_band_and_for_other_beams(unit, cli):
    assert cli("accept bench.toml --table cal --out now").status == 0
    after = result_in("now")["after"]
    assert (
        abs(Truth("bench.toml").worst_loss_pct(*beams_in("cal")) - after["loss_pct"])
        < after["loss_uncertainty_pct"]
    )
    assert cli("replay now/run.h5 --out other --beam 10,10 --beam 0,0").status == 0
    assert not result_in("other")["verified"]
    write_bench("b.toml", OVER_THE_AIR, {"tolerance": {"beams": [[33, 77]]}})
    assert cli("accept b.toml --table cal --out new").status == 0
    assert result_in("new")["verified"]


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"unit": {"serial": "B002"}}, "B002"),
        ({"unit": {"serial": None}}, "A001"),
        ({"array": {"shape": "4x16"}}, "another array"),
        ({"array": {"spacing": "0.6lambda"}}, "another array"),
        ({"array": {"frequency": "300.1GHz", "spacing": "0.49965mm"}}, "300.1 GHz"),
        ({"shifter": {"bits": 5}}, "4-bit"),
    ],
)
def test_other_tables_are_refused(unit, cli, change, word):
    write_bench("b.toml", change)
    assert cli("accept b.toml --table cal --out o").refused(word)
    assert cli("steer b.toml --table cal 0,0").refused(word)


def test_a_dead_bench_does_not_fail_the_unit(unit, cli):
    write_bench("b.toml", dead=list(range(64)))
    assert cli("accept b.toml --table cal --out o").refused("no element", status=3)
    assert cli("accept bench.toml --table cal --out cal --overwrite").refused("another folder")


def test_edited_beams_are_what_is_judged(unit, cli):
    rows = Path("cal/beams.csv").read_text().splitlines()
    rows[1:33] = [row.rpartition(",")[0] + ",0" for row in rows[1:33]]
    Path("cal/beams.csv").write_text("\n".join(rows))
    ended = cli("accept bench.toml --table cal --out o")
    assert (ended.status, "changed" in ended.err) == (1, True)
    Path("cal/beams.csv").write_text("\n".join([*rows[:-1], rows[-1].rpartition(",")[0] + ",99"]))
    assert cli("accept bench.toml --table cal --out p").refused("99", "nothing was sent")


def test_tables_give_settings_for_any_direction(unit):
    tables, truth = thzcal.load_tables(unit / "cal"), Truth(unit / "bench.toml")
    assert (tables.serial, tables.frequency_hz) == ("A001", 300e9)
    assert tables.settings(30, 0).tolist() == beams_in(unit / "cal")[1][1].tolist()
    assert truth.loss_pct((-17, 61), truth.array.response(tables.settings(-17, 61))) < 3
    stored = json.loads((unit / "cal/tables.json").read_text())
    assert (
        stored["origin"]["run_sha256"]
        == hashlib.sha256((unit / "cal/run.h5").read_bytes()).hexdigest()
    )
    with pytest.raises(thzcal.InputError, match=r"tables\.json"):
        thzcal.load_tables(unit)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("shifter", [{}, ANALOG], ids=["codes", "volts"])
def test_the_c_header_compiles_and_holds_the_tables(shifter, tmp_path):
    serial = '*/ "\\??/\n#error σ'
    thzcal.calibrate(
        write_bench(tmp_path / "b.toml", SMALL, shifter, {"unit": {"serial": serial}}), tmp_path
    )
    (tmp_path / "main.c").write_text(
        """#include <stdio.h>\n#include "tables.h"\nint main(void) {
        printf("%.6f %.6f|%s", (double)thzcal_beams[2][THZCAL_ELEMENTS - 1],
               (double)thzcal_table[1][3], THZCAL_SERIAL);
        return thzcal_beam_deg[2][1] != 125; }\n"""
    )
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main"],
        cwd=tmp_path,
        check=True,
    )
    numbers, text = subprocess.check_output([tmp_path / "main"]).decode().split("|")
    row = [row for row in rows_in(tmp_path / "table.csv") if row["element"] == "1"][3]
    assert np.array(numbers.split(), float) == pytest.approx(
        [beams_in(tmp_path)[1][2, -1], float(row["setting"])], abs=1e-5
    )
    assert text == serial


def shrunk_steps(unit):
    unit.range_rad *= 0.85


def bent_curves(unit):
    unit.bend = 0.35


def rougher_states(unit):
    unit.errors += 0.25j * unit.rng.standard_normal(unit.errors.shape)


def stuck_bits(unit):
    unit.wiring = lambda codes: np.where(np.arange(len(codes)) % 8 == 3, codes & ~4, codes)


@pytest.mark.parametrize("change", [shrunk_steps, bent_curves, rougher_states, stuck_bits])
def test_all_on_acceptance_allows_for_what_it_cannot_see_of_changed_shifters(change, tmp_path):
    lab = own_lab.Unit(side=8, bits=4, state_deg=3)
    limits = {"method": {"name": "coded"}, "tolerance": {"max_sidelobe": "-8dB"}}
    bench = own_lab.put_on_bench(lab, tmp_path / "b.toml", limits)
    with without_report():
        thzcal.calibrate(bench, tmp_path / "cal")
        sound = thzcal.accept(bench, tmp_path / "cal", tmp_path / "sound")["after"]
        change(lab)
        result = thzcal.accept(bench, tmp_path / "cal", tmp_path / "aged")
    unseen_pct = abs(own_lab.true_loss_pct(lab, tmp_path / "aged") - result["after"]["loss_pct"])
    assert sound["loss_uncertainty_pct"] < unseen_pct < result["after"]["loss_uncertainty_pct"]
    if change is stuck_bits:
        assert {flag["element"] % 8 for flag in result["flagged"]} == {3}
    else:
        assert any("no longer lie as they do in the tables" in text for text in result["warnings"])
    assert result["limits"][1]["uncertainty"] > 1  # in dB, of the sidelobes


def test_one_stuck_top_bit_stays_within_the_u_of_an_all_on_acceptance(tmp_path):
    lab = own_lab.Unit(side=6, bits=4, state_deg=3)
    bench = own_lab.put_on_bench(lab, tmp_path / "b.toml", {"method": {"name": "coded"}})
    with without_report():
        thzcal.calibrate(bench, tmp_path / "cal")
        for element in range(0, 36, 4):
            lab.wiring = lambda codes, n=element: np.where(np.arange(36) == n, codes & 7, codes)
            after = thzcal.accept(bench, tmp_path / "cal", tmp_path / str(element))["after"]
            miss_pct = own_lab.true_loss_pct(lab, tmp_path / "cal") - after["loss_pct"]
            assert abs(miss_pct) < after["loss_uncertainty_pct"]


def test_all_on_acceptance_says_that_it_trusts_imported_constants(tmp_path):
    bench = write_bench(tmp_path / "b.toml", SMALL)
    with without_report():
        thzcal.calibrate(bench, tmp_path / "cal")
        thzcal.import_run(tmp_path / "cal/responses.csv", tmp_path / "i.h5", bench=bench)
        thzcal.replay(tmp_path / "i.h5", tmp_path / "imported")
        result = thzcal.accept(bench, tmp_path / "imported", tmp_path / "later")
    assert any("U allows nothing for it" in text for text in result["main_assumptions"])
