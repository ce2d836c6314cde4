"""Surfaces, through a lab's own drivers, against a truth that shares nothing with thzcal."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import thzcal
from helpers import rows_in
from surface_lab import FREQUENCY_HZ, Surface, beams_in, rig
from truth import write_bench

SMALL = Surface(side=8, bits=2, distance_m=0.006, cell_exponent=None)
CORNER_IN_THE_DARK = replace(SMALL, distance_m=0.003, horn_exponent=34)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("thzcal._report.outputs.unit_plots", lambda *_: [])  # drawing is slow


def says(texts, words):
    return any(words in text for text in texts)


def within_u(result, true_pct):
    return abs(result["after"]["loss_pct"] - true_pct) <= result["after"]["loss_uncertainty_pct"]


@pytest.mark.parametrize(("bits", "most_pct"), [(1, 10), (2, 4)])
def test_a_horn_fed_surface_is_judged_against_its_design(bits, most_pct):
    surface = Surface(bits=bits, distance_m=0.008)
    result, beams = surface.calibrated(".", array={"element": None})
    assert surface.worst_pct(beams) <= most_pct
    assert within_u(result, surface.worst_pct(beams))
    assert result["errors"]["sigma_rad"] == pytest.approx(surface.sigma_rad, rel=0.03)
    assert np.abs(surface.light()).min() < 0.1
    assert result["verified"]
    assert not result["flagged"] + result["warnings"]
    assert says(result["main_assumptions"], "fixed reflection")


def test_every_figure_is_the_true_one_over_a_band(cli):
    sweep = {"start": "290GHz", "stop": "310GHz", "points": 3}
    ended = cli("calibrate --out out", SMALL.write_bench("bench.toml", sweep=sweep))
    result, beams = thzcal.replay("out/run.h5"), beams_in("out")
    band_hz, faultless = (290e9, 300e9, 310e9), {b: SMALL.faultless_codes(b) for b in beams}
    assert within_u(result, SMALL.worst_pct(beams, "design", band_hz))
    ideal_pct = result["after"]["loss_against_ideal_pct"]
    assert ideal_pct == pytest.approx(SMALL.worst_pct(beams, "ideal", band_hz), abs=0.7)
    design_pct = SMALL.worst_pct(dict.fromkeys(beams), "ideal")
    assert result["design_loss_pct"] == pytest.approx(design_pct, abs=0.2)
    before_pct = SMALL.worst_pct(faultless, "design", band_hz)
    assert result["before"]["loss_pct"] == pytest.approx(before_pct, abs=2)
    assert result["band"]["squint_loss_pct"][1] == pytest.approx(0, abs=1e-9)
    shown = f"that loses {result['design_loss_pct']:.2f}% and this unit {ideal_pct:.2f}%"
    assert shown in ended.out
    assert shown in Path("out/report.html").read_text(encoding="utf-8")


def test_a_faultless_one_bit_surface_passes_against_its_design_alone():
    surface = replace(SMALL, bits=1, static_rad=0, state_rad=0, gain_db=0, snr_db=60)
    result, _ = surface.calibrated(".")
    assert result["verdict"] == "pass"
    assert result["before"]["loss_pct"] == pytest.approx(0, abs=0.7)
    assert result["errors"]["sigma_rad"] < 0.06  # what a step that was assumed may hide
    result, beams = surface.calibrated(".", tolerance={"against": None})
    assert result["verdict"] == "fail"
    assert within_u(result, surface.worst_pct(beams, "ideal"))
    assert says(result["reasons"], 'against = "design"')


def test_the_look_up_tables_hold_the_feeds_path():
    surface = replace(SMALL, bits=5)
    surface.calibrated(".")
    table = np.array([int(row["setting"]) for row in rows_in("out/table.csv")]).reshape(64, -1)
    header = Path("out/tables.h").read_text(encoding="utf-8")
    in_firmware = re.findall(r"\d+", header.split("[THZCAL_TARGETS] = {")[1].split(";")[0])
    assert list(map(int, in_firmware)) == table.ravel().tolist()
    assert "do not subtract" in " ".join(header.replace("*", " ").split())
    targets = np.rint(-np.angle(surface.steering((35, 70))) / (2 * np.pi) * table.shape[1])
    assert surface.loss_pct(table[np.arange(64), targets.astype(int)], (35, 70), "ideal") < 2
    rows = rows_in("out/responses.csv")
    written = np.array([complex(float(row["re"]), float(row["im"])) for row in rows])
    true = (surface.cells * surface.light()[:, None]).ravel()
    for values in written, thzcal.open_run("out").responses.ravel():
        assert abs(np.vdot(true, values)) > 0.999 * np.linalg.norm(true) * np.linalg.norm(values)


@pytest.mark.parametrize("switched", [False, True])
def test_faults_are_flagged_where_they_can_be_seen_and_dim_cells_are_not(switched):
    light_db = 20 * np.log10(np.abs(CORNER_IN_THE_DARK.light()))
    faint = int(np.abs(light_db + (10 if switched else 22)).argmin())
    faults = {27: "stuck", 36: 0.25, faint: 0}
    surface = replace(CORNER_IN_THE_DARK, faults=faults, snr_db=35)
    method = {"name": "single" if switched else "coded"}
    result, beams = surface.calibrated(".", shifter={"can_switch_off": switched}, method=method)
    assert light_db.min() < -45
    assert {flag["element"] for flag in result["flagged"]} == set(faults)
    assert says(result["assumptions"], "lit too dimly")
    assert result["errors"]["sigma_rad"] == pytest.approx(CORNER_IN_THE_DARK.sigma_rad, rel=0.15)
    assert within_u(result, surface.worst_pct(beams))
    if not switched:
        assert thzcal.check("bench.toml")["silent_elements"] == sorted([27, faint])


def test_dim_cells_do_not_pass_for_a_change():
    first, _ = replace(SMALL, distance_m=0.002, horn_exponent=18, snr_db=20).calibrated(".")
    later = thzcal.accept("bench.toml", "out", "later")
    assert says(later["assumptions"], "lit too dimly")
    assert later["moved"]["elements"] + later["flagged"] == []
    assert later["moved"]["phase_rms_deg"] < 8
    assert later["errors"]["sigma_rad"] == pytest.approx(first["errors"]["sigma_rad"], rel=0.1)


def test_tables_are_accepted_steered_and_held_to_their_feed(cli):
    first, beams = SMALL.calibrated(".")
    thzcal.steer("bench.toml", "out", (12, 200))
    assert SMALL.loss_pct(rig.codes, (12, 200)) < 8
    aged = replace(SMALL, faults={27: -1})
    later = thzcal.accept(aged.write_bench("bench.toml"), "out", "later")
    assert within_u(later, aged.worst_pct(beams))
    assert later["after"]["loss_pct"] > first["after"]["loss_pct"] + 5
    assert [moved["element"] for moved in later["moved"]["elements"]] == [27]
    assert thzcal.replay("out", element="cos")["errors"] == first["errors"]
    SMALL.calibrated(".", tolerance={"against": None})
    assert says(thzcal.lot(".")["notes"], "against their design")
    SMALL.write_bench("moved.toml", feed={"distance": "7mm"})
    assert cli("steer moved.toml --table out 0,0").refused("[feed]")
    assert cli("calibrate moved.toml --out out --resume").refused("[feed] changed")


def test_a_plane_wave_on_one_bit_leaves_a_mirror_lobe():
    surface = replace(SMALL, bits=1, distance_m=None, direction_deg=(10, 180), static_rad=0.1)
    result, _ = surface.calibrated(".", tolerance={"beams": [[35, 60]]})
    assert result["after"]["sidelobe_db"] == pytest.approx(0, abs=1)
    assert says(result["main_assumptions"], "mirror lobe")


def test_a_cell_measured_alone_brings_in_the_fixed_reflection():
    surface = replace(SMALL, fixed=0.35j, static_rad=0.05)
    assumed, beams = surface.calibrated(".")
    assert not within_u(assumed, surface.worst_pct(beams))
    states = enumerate(surface.nominal + surface.fixed)
    Path("cell.csv").write_text(
        "setting,re,im\n" + "".join(f"{k},{v.real},{v.imag}\n" for k, v in states)
    )
    result, beams = surface.calibrated(".", shifter={"curve": "cell.csv"})
    assert within_u(result, surface.worst_pct(beams))


def test_a_feed_that_the_readings_contradict():
    result, _ = replace(SMALL, inverts_phase=True).calibrated(".")
    assert result["verdict"] != "pass"
    assert says(result["reasons"], "opposite sign")
    result, beams = SMALL.calibrated(".", feed={"pattern": "cos^2"})
    assert says(result["warnings"], "dB dimmer than [feed] says")
    assert SMALL.worst_pct(beams) < 6


def write_values(path, values):
    lines = (f"{n},{k},{FREQUENCY_HZ},{v.real},{v.imag}\n" for (n, k), v in np.ndenumerate(values))
    Path(path).write_text("element,setting,frequency_hz,re,im\n" + "".join(lines))
    return path


def write_sweep(path, value):
    Path(path).write_text(f"# GHz S RI R 50\n300 {value.real} {value.imag}\n")


def imported(source, **options):
    thzcal.import_run(source, "unit/run.h5", bench="bench.toml", overwrite=True, **options)
    return thzcal.replay("unit/run.h5", "unit"), beams_in("unit")


def test_imported_values_hold_the_feed_unless_they_are_of_a_fixture():
    SMALL.write_bench("bench.toml")
    Path("cells").mkdir()
    empty, path = 0.2 - 0.1j, 0.5j
    write_sweep("cells/empty.s1p", empty)
    write_sweep("cells/plate.s1p", empty - path)
    for (n, k), value in np.ndenumerate(SMALL.cells):
        write_sweep(f"cells/{n}_{k}.s1p", empty + path * value)
    for result, beams in (
        imported(write_values("lit.csv", SMALL.cells * SMALL.light()[:, None])),
        imported(
            "cells",
            pattern="{element}_{setting}.s1p",
            parameter="S11",
            background="empty*",
            reference="plate*",
        ),
    ):
        assert result["after"]["loss_pct"] == pytest.approx(SMALL.worst_pct(beams), abs=0.2)
        assert result["errors"]["sigma_rad"] == pytest.approx(SMALL.sigma_rad)
        assert (result["verdict"], result["flagged"]) == ("pass", [])
    thzcal.import_run(write_values("bare.csv", SMALL.cells), "bare.h5", bench="bench.toml")
    assert says(thzcal.replay("bare.h5")["reasons"], "do not hold the feed's path")


def test_the_simulator_reads_a_feeds_pattern_file_as_the_analysis_does():
    theta, phi = np.meshgrid(np.arange(0, 91, 3), np.arange(0, 360, 15))
    level_db = -((theta / 12) ** 2) * (1 + 0.6 * np.sin(np.radians(phi) + 0.5))
    rows = np.column_stack([theta.ravel(), phi.ravel(), level_db.ravel()])
    np.savetxt("horn.csv", rows, "%g", ",", header="theta_deg,phi_deg,gain_db", comments="")
    feed = {"feed": {"distance": "4mm", "direction": [30, 130], "pattern": "horn.csv"}}
    exact = {"static": "0deg", "state": "0deg", "gain": "0dB", "state_gain": "0dB", "snr": "70dB"}
    thzcal.calibrate(write_bench("b.toml", feed, {"shifter": {"bits": 2}}, **exact), "out")
    for row in rows_in("out/elements.csv"):
        assert abs(float(row["gain_db"])) + abs(float(row["static_deg"])) < 0.4


def test_an_analog_design_is_not_whatever_the_unit_does():
    analog = {"bits": None, "volts": {"min": 0, "max": 10, "steps": 8}, "can_switch_off": True}
    changes = {"array": {"shape": "4x4"}, "shifter": analog, "tolerance": {"against": "design"}}
    short = thzcal.calibrate(write_bench("b.toml", changes, range="220deg", static="2deg"), "a")
    assert (short["verdict"], short["design_loss_pct"] > 5) == ("pass", True)
    dead = thzcal.calibrate(write_bench("b.toml", changes, range="60deg", static="2deg"), "b")
    assert dead["verdict"] != "pass"
    assert says(dead["reasons"], "mean curve alone")


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"pattern": "cos^12"}, "needs a distance"),
        ({"distance": "25um"}, "under one wavelength"),
        ({"direction": [90, 0]}, "in the plane of the surface"),
        ({"distance": "2mm", "pattern": "cos^300"}, "gets no light"),
        ({"distance": "25mm", "pattern": "horn"}, "feed.pattern"),
    ],
)
def test_an_impossible_feed_is_refused(cli, feed, words):
    assert cli("check", write_bench("b.toml", {"feed": feed})).refused(words)


def test_the_bound_on_all_tables_never_rules_out_one_that_exists():
    unit, beam_deg = Surface(side=3, distance_m=None, direction_deg=(30, 180)), (30, 0)
    least_pct = min(unit.loss_pct(list(codes), beam_deg) for codes in product(range(2), repeat=9))
    assert least_pct > 5
    assert not unit.none_within(least_pct + 0.01, beam_deg)
    assert unit.none_within(least_pct - 1, beam_deg)
