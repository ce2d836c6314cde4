"""Seen beams and the wiring, on a full-wave array and a lab's classes."""

import tomllib

import numpy as np
import pytest

import thzcal
import truth
from fullwave import units
from fullwave.library import stored
from fullwave.turning import Rig, calibrated, snaked, write_bench
from thzcal import BenchFault, InputError
from thzcal._report.summary import unit_summary
from undrawn import without_report

SINGLE = {"shifter": {"can_switch_off": True}, "method": {"name": "single"}}
ONE_BEAM = {"tolerance": {"beams": [[25, 40]]}}


def rig_of(**keys):
    rng = np.random.default_rng(0)
    return Rig(stored("dipoles"), units.healthy(rng, 16, 4), rng, **keys)


def is_within_u(result):
    after = result["after"]
    return abs(after["loss_pct"] - result["true_pct"]) <= after["loss_uncertainty_pct"]


def test_a_good_unit_is_seen_replayed_and_then_accepted_until_two_wires_cross(tmp_path):
    rig = rig_of(jitter_deg=1)
    result = calibrated(rig, tmp_path)
    assert (result["verdict"], result["seen"], result["wiring"]) == ("pass", True, None)
    assert result["verified"]
    assert is_within_u(result)
    assert {(30, 0), (20, 125), (40, 250)} <= set(rig.moves)
    assert not any("channel order" in text for text in result["assumptions"])
    assert dict(unit_summary(result))["Seen"].startswith("4 of 4")
    assert thzcal.replay(tmp_path / "out") | {"true_pct": result["true_pct"]} == result

    rig.wiring = np.r_[0:5, 6, 5, 7:16]
    with without_report():
        accepted = thzcal.accept(tmp_path / "bench.toml", tmp_path / "out", tmp_path / "again")
    assert (accepted["verdict"], accepted["wiring"]) == ("fail", rig.wiring.tolist())
    lot = {run["verdict"]: run for run in thzcal.lot(tmp_path)["runs"]}
    assert (lot["pass"]["seen"], lot["pass"]["miswired"]) == (True, False)
    assert lot["fail"]["miswired"]


def test_a_wrong_order_fails_and_its_line_mends_it_even_over_a_wrong_line(tmp_path):
    rig = rig_of(wiring=np.random.default_rng(1).permutation(16))
    wrong = {"array": {"wiring": snaked((4, 4)).tolist()}}
    result = calibrated(rig, tmp_path, **SINGLE, **ONE_BEAM, **wrong)
    assert (result["verdict"], result["wiring"]) == ("fail", rig.wiring.tolist())
    assert is_within_u(result)
    mend = result["views"]["mend"]
    assert mend["line"] in result["reasons"][0]
    pasted = {mend["section"]: tomllib.loads(mend["line"])}

    with pytest.raises(InputError, match=r"array\.wiring"):
        thzcal.steer(write_bench(rig, tmp_path / "new.toml", **pasted), tmp_path / "out", (0, 0))
    mended = calibrated(rig, **SINGLE, **ONE_BEAM, **pasted)
    assert (mended["verdict"], mended["wiring"]) == ("pass", None)
    assert mended["true_pct"] < 5


def test_inverted_phase_fails_though_only_broadside_is_asked_for():
    result = calibrated(rig_of(inverted=True), tolerance={"beams": [[0, 0]]})
    assert result["verdict"] == "fail"
    assert "invert_phase = true" in result["reasons"][1]


def test_one_axis_names_what_it_cannot_reach_or_tell():
    rig = rig_of(reaches=lambda theta, phi: phi in (0, 180), distance=20.0)
    result = calibrated(rig, probe={"distance": "19.986mm"})
    assert [beam["seen"] for beam in result["beams"]] == [True, True, False, False]
    assert (result["verdict"], result["verified"], result["seen"]) == ("pass", True, False)
    assert "(20,125), (40,250) are out of" in result["warnings"][0]
    assert any("not the order within a column" in text for text in result["main_assumptions"])


def test_a_wrong_pitch_no_longer_passes():
    result = calibrated(rig_of(), array={"spacing": "0.5lambda"}, tolerance={"beams": [[40, 250]]})
    assert result["true_pct"] > 10
    assert (result["verdict"] != "pass", result["wiring"]) == (True, None)
    assert is_within_u(result)


def test_a_faint_direction_is_no_fault_but_a_bench_that_dies_there_is(tmp_path):
    rig = rig_of(spoil=lambda rig, field: 0 if rig.direction_deg == (25, 40) else field)
    result = calibrated(rig, **ONE_BEAM)
    assert (result["verdict"], result["seen"], result["views"]["wiring"]) == (
        "pass",
        False,
        "right",
    )
    assert "too faint" in result["warnings"][0]

    rig = rig_of(spoil=lambda rig, field: 0 if (25, 40) in rig.moves else field)
    with pytest.raises(BenchFault, match="reference reading has changed"):
        calibrated(rig, tmp_path, **ONE_BEAM)
    rig.spoil = lambda rig, field: field
    with without_report():
        assert thzcal.calibrate(tmp_path / "bench.toml", tmp_path / "out", resume=True)["seen"]


@pytest.mark.parametrize("method", [{}, SINGLE])
def test_wild_readings_in_a_view_are_taken_again(method):
    count = iter(range(10_000))

    def spoil(rig, field):
        return field + 4j if rig.direction_deg == (25, 40) and next(count) in (4, 13, 45) else field

    result = calibrated(rig_of(spoil=spoil), **ONE_BEAM, **method)
    assert (result["verdict"], result["verified"], result["seen"]) == ("pass", True, True)


def test_a_whole_beam_that_falls_short_only_in_its_own_direction_is_not_verified():
    rig = rig_of(spoil=lambda rig, field: 0.85 * field if abs(field) > 13 else field)
    assert calibrated(rig, staged=False, **SINGLE, **ONE_BEAM)["verified"]
    assert not calibrated(rig, **SINGLE, **ONE_BEAM)["verified"]


@pytest.mark.parametrize(
    ("wiring", "array"), [(snaked((4, 4)), {}), (None, {"spacing": "0.42lambda"})]
)
def test_tables_that_were_seen_to_steer_wrongly_never_pass_unseen(wiring, array, tmp_path):
    rig, changes = rig_of(wiring=wiring), ONE_BEAM | {"array": array}
    assert calibrated(rig, tmp_path, **changes)["verdict"] != "pass"
    bench, tables = write_bench(rig, tmp_path / "fixed.toml", False, **changes), tmp_path / "out"
    for later in (tmp_path / "second", tmp_path / "third"):
        with without_report():
            result, tables = thzcal.accept(bench, tables, later), later
        assert result["verdict"] == "inconclusive"
        assert "Nothing here shows" in result["reasons"][0]


def test_one_axis_does_not_clear_swapped_rows(tmp_path):
    swapped = np.r_[4:8, 0:4, 8:16]
    rig, changes = rig_of(wiring=swapped), {"tolerance": {"beams": [[30, 0], [20, 125]]}}
    assert calibrated(rig, tmp_path, **changes)["verdict"] == "fail"
    rig.reaches = lambda theta_deg, phi_deg: theta_deg == 0 or phi_deg in (0, 180)
    with without_report():
        result = thzcal.accept(tmp_path / "bench.toml", tmp_path / "out", tmp_path / "later")
    assert (result["verdict"], result["wiring"]) == ("inconclusive", None)


def test_a_replay_at_another_frequency_keeps_what_the_run_showed(tmp_path):
    sweep = {"sweep": {"start": "299GHz", "stop": "301GHz", "points": 3}, "array": {"shape": "4x4"}}
    bench = truth.write_bench(tmp_path / "b.toml", sweep, truth.SINGLE, crosstalk="60deg")
    with without_report():
        assert not thzcal.calibrate(bench, tmp_path / "out")["verified"]
    result = thzcal.replay(tmp_path / "out", frequency="301GHz")
    assert result["verdict"] == "inconclusive"
    assert "did not read as the sum" in result["reasons"][0]


def test_a_power_meter_finds_the_order_too():
    rig = rig_of(power_only=True, wiring=snaked((4, 4)))
    result = calibrated(rig, shifter={"direction": "lead"}, **ONE_BEAM)
    assert (result["seen"], result["wiring"]) == (True, rig.wiring.tolist())
    assert not any("taken on trust" in text for text in result["assumptions"])


@pytest.mark.parametrize("wiring", [[0, 1], [*range(15), 3], [*range(1, 17)]])
def test_a_wiring_that_is_no_order_is_refused(wiring):
    with pytest.raises(InputError, match=r"array.wiring: list each of 0 to 15 once"):
        calibrated(rig_of(), array={"wiring": wiring})


def test_a_miswired_unit_passes_neither_by_its_responses_nor_by_a_run_cut_short(tmp_path):
    rig, out = rig_of(wiring=snaked((4, 4))), tmp_path / "out"
    assert calibrated(rig, tmp_path, **SINGLE)["verdict"] == "fail"
    bench = tmp_path / "bench.toml"
    thzcal.import_run(out / "responses.csv", tmp_path / "imported.h5", bench=bench)
    assert thzcal.replay(tmp_path / "imported.h5")["verdict"] == "inconclusive"

    def stop(stage, done, total):
        if stage == "view":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate(bench, tmp_path / "cut" / "unit", progress=stop)
    lot = thzcal.lot(tmp_path / "cut")
    assert lot["verified"]["runs"] == lot["unverified"]["runs"] == 0
    assert "--resume" in lot["runs"][0]["error"]
