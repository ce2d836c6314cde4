"""Method quick, through a lab's own drivers, against a truth that thzcal has no part in."""

import csv
import json
import re

import numpy as np
import pytest

import thzcal
from few_readings import ANALOG, SWITCHED, dead_bits, limit
from own_lab import Unit, calibrated, put_on_bench, true_loss_pct
from truth import calibrated as simulated
from undrawn import without_report

QUICK = {"method": {"name": "quick"}}


def covered(result, true_pct):
    return abs(result["after"]["loss_pct"] - true_pct) <= result["after"]["loss_uncertainty_pct"]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, unit = tmp_path_factory.mktemp("quick"), Unit(side=6, static_rad=0.3)
    result = thzcal.calibrate(put_on_bench(unit, folder / "bench.toml"), folder / "out")
    return unit, folder, result


def test_a_large_array_takes_a_seventh_of_the_readings():
    unit = Unit(side=16)
    result, true_pct = calibrated(unit)
    assert result["readings"] == unit.readings <= 2400
    assert true_pct <= 2.5
    assert covered(result, true_pct)
    assert (result["verdict"], result["verified"], result["warnings"][1:]) == ("pass", True, [])
    assert (result["modelled"]["curve"], result["modelled"]["rounds"]) == ("nominal", 1)
    assert result["modelled"]["departure_deg"] == pytest.approx(np.hypot(5, 2), rel=0.08)


@pytest.mark.parametrize(
    ("unit", "changes", "read_by", "curve"),
    [
        ({"side": 6, "turns": 1, "static_rad": 0.1}, {}, "coded", "nominal"),
        ({"side": 6, "turns": -0.8, "dip_db": 3, "snr_db": 40}, SWITCHED, "single", "learnt"),
        (ANALOG | {"side": 5, "snr_db": 40}, SWITCHED, "single", "learnt"),
        (ANALOG | {"side": 5}, {}, "coded", "learnt"),
    ],
)
def test_each_kind_of_shifter_is_corrected_and_judged_truly(unit, changes, read_by, curve):
    unit = Unit(**unit)
    result, true_pct = calibrated(unit, changes)
    assert true_pct < 4
    assert covered(result, true_pct)
    assert f"read by {read_by}" in result["method"]["reason"]
    assert (result["modelled"]["curve"], result["flagged"]) == (curve, [])
    if unit.bits:
        low, high = result["errors"]["sigma_interval_rad"]
        assert low <= unit.sigma_rad() <= high


def test_a_supplied_curve_places_what_all_on_readings_cannot_see(tmp_path):
    shape = {"bits": 4, "bend": 0.5, "dip_db": 3}
    alone = Unit(side=1, state_deg=0, **shape)
    alone.errors[:] = 0
    values = [alone.response([code])[0] for code in range(16)]
    lines = [f"{code},{value.real},{value.imag}" for code, value in enumerate(values)]
    (tmp_path / "curve.csv").write_text("\n".join(["setting,re,im", *lines]))
    curve = {"shifter": {"curve": str(tmp_path / "curve.csv")}}
    result, true_pct = calibrated(Unit(side=6, **shape), curve)
    assert (result["modelled"]["curve"], result["verdict"]) == ("supplied", "pass")
    assert covered(result, true_pct)
    result, true_pct = calibrated(Unit(side=6, **shape))
    assert covered(result, true_pct)


def test_large_state_errors_forbid_a_pass_and_ask_for_a_full_table():
    result, true_pct = calibrated(Unit(side=6, state_deg=20), limit(60))
    assert covered(result, true_pct)
    assert (result["verdict"], result["modelled"]["full_table_needed"]) == ("inconclusive", True)
    assert "full table" in result["reasons"][0]


@pytest.mark.parametrize("changes", [{}, SWITCHED])
def test_faulty_elements_are_flagged(changes):
    def wiring(codes):
        return np.where(np.arange(36) == 7, 9, dead_bits(36, 4)(codes))

    unit = Unit(side=6, snr_db=40, wiring=wiring, scale={3: 0, 5: 0.25})
    result, true_pct = calibrated(unit, changes)
    reasons = {flag["element"]: flag["reason"].split(" (")[0] for flag in result["flagged"]}
    dead, stuck = ("dead", "stuck") if changes else ("dead or stuck",) * 2
    assert reasons == {1: "departs from the shared curve", 3: dead, 5: "weak", 7: stuck}
    assert covered(result, true_pct)
    assert result["modelled"]["full_table_needed"]


def test_wild_readings_in_every_stage_are_taken_again():
    unit = Unit(side=6, wild=(60, 200, 240, 380))
    result, true_pct = calibrated(unit)
    assert result["measurement"]["retaken"] > 0
    assert result["modelled"]["curve"] == "nominal"
    assert true_pct < 3
    assert covered(result, true_pct)


def test_a_second_round_is_taken_only_where_it_turns_the_verdict(tmp_path):
    shifters = {"side": 8, "state_deg": 9, "snr_db": 40}
    first, first_pct = calibrated(Unit(**shifters), SWITCHED, limit(30))
    hopeless, _ = calibrated(Unit(**shifters), SWITCHED, limit(1))
    assert (first["verdict"], hopeless["verdict"]) == ("pass", "fail")
    assert first["readings"] == hopeless["readings"]

    # It is stopped in the second round, and resumed.
    unit = Unit(breaks_at=first["readings"] + 100, **shifters)
    bench = put_on_bench(unit, tmp_path / "bench.toml", SWITCHED, limit(round(0.9 * first_pct, 2)))
    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate(bench, tmp_path / "out")
    with without_report():
        second = thzcal.calibrate(bench, tmp_path / "out", resume=True)
    assert (second["verdict"], second["modelled"]["rounds"]) == ("pass", 2)
    assert true_loss_pct(unit, tmp_path / "out") < 0.9 * first_pct
    assert covered(second, true_loss_pct(unit, tmp_path / "out"))


@pytest.mark.parametrize("stop", [90, 230, 400])
def test_a_run_resumes_from_any_stage(tmp_path, stop):
    unit = Unit(side=6, breaks_at=stop)
    bench = put_on_bench(unit, tmp_path / "bench.toml")
    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate(bench, tmp_path / "out")
    with without_report():
        if stop < 300:
            with pytest.raises(thzcal.InputError, match="--resume"):
                thzcal.replay(tmp_path / "out" / "run.h5", tmp_path / "early")
        else:
            early = thzcal.replay(tmp_path / "out" / "run.h5", tmp_path / "early")
            assert (early["verdict"], early["modelled"]["tested"]) == ("inconclusive", False)
        result = thzcal.calibrate(bench, tmp_path / "out", resume=True)
    assert result["readings"] < 600
    assert result["verified"]
    assert covered(result, true_loss_pct(unit, tmp_path / "out"))


def test_every_file_marks_what_was_never_measured(made):
    _, folder, result = made
    out = folder / "out"
    responses = rows(out / "responses.csv")
    measured = {(row["element"], row["setting"]) for row in responses if row["modelled"] == "0"}
    assert len(measured) == result["modelled"]["measured_states"] <= 36 * 7
    assert len(responses) - len(measured) == result["modelled"]["states"]
    assert {(str(n), code) for n in range(36) for code in ("0", "21", "43")} <= measured
    table = [int((r["element"], r["setting"]) not in measured) for r in rows(out / "table.csv")]
    assert table == [int(row["modelled"]) for row in rows(out / "table.csv")]
    assert {row["modelled"] for row in rows(out / "beams.csv")} == {"0"}
    assert (
        np.ravel(json.loads((out / "tables.json").read_text())["modelled"]["table"]).tolist()
        == table
    )
    marks = (out / "tables.h").read_text().split("thzcal_table_modelled")[1].split(";")[0]
    assert list(map(int, re.findall(r"\d", marks))) == table
    assert "on the nominal curve" in (out / "report.html").read_text(encoding="utf-8")
    assert thzcal.open_run(out / "run.h5").modelled.sum() == result["modelled"]["states"]
    with pytest.raises(thzcal.InputError, match="modelled states"):
        thzcal.import_run(out / "responses.csv", folder / "x.h5", bench=folder / "bench.toml")


def test_replay_accept_and_steer_work_with_its_tables(made):
    unit, folder, result = made
    other_beams = {"tolerance": {"beams": [[20, 10], [35, 200]]}}
    bench = put_on_bench(unit, folder / "other.toml", other_beams)
    with without_report():
        again = thzcal.replay(folder / "out" / "run.h5", folder / "again")
        accepted = thzcal.accept(bench, folder / "out", folder / "accepted")
    assert (again["after"], again["modelled"]) == (result["after"], result["modelled"])
    assert (accepted["verdict"], accepted["method"]["name"]) == ("pass", "coded")
    assert covered(accepted, true_loss_pct(unit, folder / "accepted"))
    assert not any(thzcal.steer(bench, folder / "out", (30, 0))["modelled"])
    steered = thzcal.steer(bench, folder / "out", (20, 10))
    assert sum(steered["modelled"]) > 20
    assert "MODELLED" in steered["warnings"][-1]


def test_check_says_what_quick_would_save_and_auto_stays_full(made):
    unit, folder, quick = made
    bench = put_on_bench(unit, folder / "auto.toml", {"method": {"name": "auto"}})
    found = thzcal.check(bench)
    with without_report():
        full = thzcal.calibrate(bench, folder / "full")
    assert found["quick"]["readings"] == pytest.approx(quick["readings"], rel=0.15)
    saved = full["readings"] - quick["readings"]
    assert found["quick"]["saved_readings"] == pytest.approx(saved, rel=0.15)
    for name in ("result.json", "tables.json", "tables.h", "table.csv", "responses.csv"):
        assert "modelled" not in (folder / "full" / name).read_text().lower()


def test_a_band_is_judged_at_its_worst_frequency():
    sweep = {"sweep": {"start": "295GHz", "stop": "305GHz", "points": 5}}
    sizes = {"array": {"shape": "6x6"}, "shifter": {"bits": 5}, "probe": {"distance": "40mm"}}
    trial = simulated(QUICK, sweep, sizes, static="uniform", delay_spread="2ps")
    assert trial.result["after"]["worst_frequency_hz"] != 300e9
    assert trial.covered


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"analyzer": {"driver": "own_lab:PowerMeter"}}, "needs phase"),
        ({"gain": {"bits": 3}}, "two controls"),
    ],
)
def test_what_it_cannot_do_is_refused_before_the_first_reading(changes, why):
    unit = Unit(side=4)
    with pytest.raises(thzcal.InputError, match=why):
        calibrated(unit, changes)
    assert unit.readings == 0


@pytest.mark.parametrize(("bits", "multiplier"), [(2, 1), (3, 4)])
def test_with_few_distinct_settings_every_state_is_measured(bits, multiplier):
    unit = Unit(side=4, bits=bits, turns=-multiplier)
    result, _ = calibrated(unit, {"shifter": {"multiplier": multiplier}})
    assert "modelled" not in result
    assert any("every state is measured" in warning for warning in result["warnings"])
