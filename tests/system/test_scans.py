"""Scans of arrays solved full-wave, through a lab's own drivers, and of the simulator's kinds."""

import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import pytest

import thzcal
from fullwave import library, units
from fullwave.chamber import Chamber, cone, one_axis
from helpers import ROOT, result_in, rows_in
from thzcal import BenchFault, InputError
from truth import toward, write_bench

BEAMS = {"tolerance": {"beams": [[0, 0], [30, 0], [40, 250]], "max_loss": "50%"}}


@pytest.fixture(autouse=True)
def no_pictures(request, monkeypatch):
    if "cli" not in request.fixturenames:
        monkeypatch.setattr("thzcal._report.scan_outputs._cuts_picture", mock.Mock())
        monkeypatch.setattr("thzcal._report.scan_outputs._patterns_picture", mock.Mock())
        monkeypatch.setattr("thzcal._report.scan_outputs.drawn", mock.Mock(return_value=b""))
    monkeypatch.setattr("thzcal._report.outputs.unit_plots", mock.Mock(return_value=[]))


def chamber_of(name="dipoles", seed=0, **keys):
    solution, rng = library.stored(name), np.random.default_rng(seed)
    return Chamber(solution, units.healthy(rng, solution.size, 3), rng, **keys)


def calibrate(chamber, bench, out):
    return thzcal.calibrate(bench, out, **{k: chamber.drivers[k] for k in ("analyzer", "board")})


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder, chamber = tmp_path_factory.mktemp("scanned"), chamber_of()
    calibrate(chamber, chamber.write_bench(folder / "b.toml", **BEAMS), folder / "tables")
    return folder / "tables"


def cut(chamber, tables, folder, step="5deg", changes=(), **keys):
    bench = chamber.write_bench(folder / "b.toml", **dict(changes))
    return thzcal.scan(bench, folder / "out", table=tables, step=step, **chamber.drivers, **keys)


def worst_db(chamber, tables, folder, **keys):
    return np.abs(chamber.cut_errors_db(tables, folder / "out" / "cuts.csv", **keys)).max()


def warned(result, words):
    return any(words in warning for warning in result["warnings"])


def test_cuts_with_two_axes(tables, tmp_path):
    chamber, seen = chamber_of(drift_db=0.5, miss_deg=0.5), []
    result = cut(chamber, tables, tmp_path, progress=lambda *now: seen.append(now))
    assert worst_db(chamber, tables, tmp_path) < 0.5
    assert np.abs(chamber.cut_errors_db(tables, tmp_path / "out/crosscuts.csv", -3)).max() < 0.3
    assert result["seen"]
    assert len(chamber.path) <= result["directions"] + 5
    assert seen == [("scan", done + 1, chamber.readings) for done in range(chamber.readings)]
    assert result["gain_drift_db"] == pytest.approx(0.5 * chamber.readings / 1000, abs=0.1)
    broadside = result["beams"][0]
    for side in ("measured", "predicted"):
        assert broadside[side]["beamwidth_deg"] == pytest.approx(21.5, abs=1)
        assert abs(broadside[side]["cross_pointing_error_deg"]) < 1.5
    assert result == result_in(tmp_path / "out") == thzcal.replay(tmp_path / "out", tmp_path / "b")
    assert (tmp_path / "b/cuts.csv").read_bytes() == (tmp_path / "out/cuts.csv").read_bytes()

    chamber.solution.write_patterns(tmp_path / "own.csv", 6, 10)
    thzcal.replay(tmp_path / "out", tmp_path / "out", patterns=tmp_path / "own.csv")
    assert worst_db(chamber, tables, tmp_path, column="predicted_db", down_to_db=-10) < 0.5


def lose_the_phase(count, field):
    return field * np.exp(1j * count**2)


@pytest.mark.parametrize(
    "keys",
    [
        {"stray_db": 3},
        {"stray_db": 3, "can_switch_off": True},
        {"power_offset": -30.0},
        {"power_offset": 30.0, "can_switch_off": True},
        {"spoil": lose_the_phase},
        {"spoil": lambda count, field: field + 40 * (count % 131 == 0)},
    ],
)
def test_a_cut_with_one_axis_on_a_poor_bench(keys, tables, tmp_path):
    chamber = chamber_of(reaches=one_axis, **keys)
    result = cut(chamber, tables, tmp_path)
    assert worst_db(chamber, tables, tmp_path) < (0.7 if "stray_db" in keys else 0.5)
    assert [beam["seen"] for beam in result["beams"]] == [True, True, False]
    assert warned(result, "cannot reach these beams, so they have no cut: (40,250)")
    assert not warned(result, "as predicted")


@pytest.mark.parametrize("stray_turn", [None, 0])
def test_a_line_with_all_on_is_cut_right_under_a_stray_path(stray_turn, tmp_path):
    chamber = chamber_of("crossed", stray_db=-15, stray_turn=stray_turn, snr_db=45)
    calibrate(chamber, chamber.write_bench(tmp_path / "b.toml", **BEAMS), tmp_path / "tables")
    cut(chamber, tmp_path / "tables", tmp_path, step="3deg")
    assert worst_db(chamber, tmp_path / "tables", tmp_path) < 0.35


def test_a_near_probe_is_predicted_as_it_sees(tables, tmp_path):
    chamber = chamber_of(reaches=one_axis, distance_mm=5)
    result = cut(chamber, tables, tmp_path)
    measured, predicted = (result["beams"][0][side] for side in ("measured", "predicted"))
    assert measured["beamwidth_deg"] == pytest.approx(predicted["beamwidth_deg"], abs=1)
    assert warned(result, "nearer than the far field")


def test_a_mirrored_beam_shows(tables, tmp_path):
    chamber = chamber_of(reaches=one_axis)
    straight = chamber.toward
    chamber.toward = lambda theta, phi: straight(theta, phi + 180)
    result = cut(chamber, tables, tmp_path)
    assert result["beams"][1]["measured"]["pointing_error_deg"] == pytest.approx(-58, abs=3)
    assert warned(result, "do not point as predicted, or are much weaker: (30,0)")


def test_a_dead_bench_is_a_fault_and_leaves_nothing_behind(tables, tmp_path):
    chamber = chamber_of(
        reaches=one_axis, spoil=lambda count, field: field / (1 + 30 * (count > 200))
    )
    with pytest.raises(BenchFault, match="has changed by -30 dB"):
        cut(chamber, tables, tmp_path)
    with pytest.raises(InputError, match="not finished"):
        thzcal.replay(tmp_path / "out")
    chamber.spoil = lambda count, field: 0.5
    with pytest.raises(BenchFault, match="do not follow the settings"):
        cut(chamber, tables, tmp_path, resume=True)
    chamber.spoil = None
    cut(chamber, tables, tmp_path, resume=True)
    assert worst_db(chamber, tables, tmp_path) < 0.5


def stopping_at(last, dead_from=np.inf):
    def spoil(count, field):
        if count == last:
            raise KeyboardInterrupt
        return field * (count < dead_from)

    return spoil


@pytest.mark.parametrize(("dead_from", "most_readings"), [(1000, 490), (180, 620)])
def test_a_scan_that_was_stopped_goes_on(dead_from, most_readings, tables, tmp_path):
    chamber = chamber_of(reaches=one_axis, spoil=stopping_at(280, dead_from))
    with pytest.raises(KeyboardInterrupt):
        cut(chamber, tables, tmp_path)
    chamber.spoil = lambda count, field: 1.4 * field
    with pytest.raises(InputError, match="--step changed"):
        cut(chamber, tables, tmp_path, step="4deg", resume=True)
    result = cut(chamber, tables, tmp_path, resume=True)
    assert worst_db(chamber, tables, tmp_path) < 0.5
    assert chamber.readings <= most_readings
    readings = chamber.readings
    assert cut(chamber, tables, tmp_path, resume=True)["beams"] == result["beams"]
    assert chamber.readings == readings


def test_dead_readings_go_though_their_recheck_is_stopped_too(tables, tmp_path):
    chamber = chamber_of(reaches=one_axis)
    for chamber.spoil in (stopping_at(280, dead_from=150), stopping_at(325)):
        with pytest.raises(KeyboardInterrupt):
            cut(chamber, tables, tmp_path, resume=True)
    cut(chamber, tables, tmp_path, resume=True)
    assert worst_db(chamber, tables, tmp_path) < 0.5


def test_a_link_that_drops_breaks_no_view(tables, tmp_path):
    def drop(count, field):
        if count % 100 == 10:
            raise ConnectionResetError
        return field * 1j ** ((count + 90) // 100)

    chamber = chamber_of(reaches=one_axis, spoil=drop, stray_db=3, can_switch_off=True)
    cut(chamber, tables, tmp_path)
    assert worst_db(chamber, tables, tmp_path) < 0.5


def scan_elements(chamber, folder, step="15deg", resume=False, cross=False, **changes):
    bench = chamber.write_bench(folder / "b.toml", **changes)
    job = {"elements": True, "step": step, "resume": resume, "cross": cross}
    return thzcal.scan(bench, folder / "own", **job, **chamber.drivers)


def another_unit(name, folder):
    other = chamber_of(name, seed=1)
    bench = other.write_bench(folder / "other.toml", array={"patterns": "own"}, **BEAMS)
    result = calibrate(other, bench, folder / "other")
    return result, *other.beam_errors(folder / "other", result)


def test_the_patterns_of_one_unit_serve_another(tmp_path):
    chamber = chamber_of(drift_db=0.1, stray_db=0)
    scanned = scan_elements(chamber, tmp_path, step=None)
    assert scanned["readings"] == chamber.readings <= 20_000
    assert not warned(scanned, "REFUSE")
    assert thzcal.replay(tmp_path / "own") == scanned
    result, errors_db, errors_pct = another_unit("dipoles", tmp_path)
    assert np.abs(errors_db).max() < 0.15
    assert np.abs(errors_pct).max() < result["after"]["loss_uncertainty_pct"] < 1.5


def test_the_other_polarisation_is_added_once_the_probe_is_turned(tmp_path):
    chamber = chamber_of("crossed", drift_db=0.1)
    scan = partial(scan_elements, chamber, tmp_path, step=None)
    with pytest.raises(InputError, match="holds no finished scan"):
        scan(cross=True)
    scan()
    alone_db = np.abs(another_unit("crossed", tmp_path)[1]).max()
    with pytest.raises(BenchFault, match="Turn the probe by 90 deg"):
        scan(cross=True)
    chamber.turn_probe()
    chamber.spoil = lambda count, field: 0.01 * np.exp(1j * count**2)
    with pytest.raises(BenchFault, match="too weak to matter"):
        scan(cross=True)
    chamber.spoil = stopping_at(chamber.readings + 500)
    with pytest.raises(KeyboardInterrupt):
        scan(cross=True)
    assert warned(thzcal.replay(tmp_path / "own"), "other polarisation is not finished")

    scanned = scan(cross=True)
    assert scanned["patterns"]["polarisations"] == 2
    assert thzcal.replay(tmp_path / "own") == scanned
    shutil.rmtree(tmp_path / "other")
    assert np.abs(another_unit("crossed", tmp_path)[1]).max() < 0.05 < alone_db


def test_patterns_from_a_near_oblique_probe_with_elements_alone(tmp_path):
    keys = {"can_switch_off": True, "distance_mm": 12, "snr_db": 70, "miss_deg": 1}
    chamber = chamber_of("loops", reaches=cone(60), **keys)
    chamber.spoil = lambda count, field: np.conj(field + 9 * (count == 500))
    probe = {"direction": [15, 90], "invert_phase": True}
    scanned = scan_elements(chamber, tmp_path, probe=probe, method={"name": "single"})
    assert scanned["method"] == "single"
    assert warned(scanned, "only to theta = 60 deg")
    rows = np.genfromtxt(tmp_path / "own/patterns.csv", delimiter=",", names=True).reshape(9, -1)
    measured, far = (rows["re"] + 1j * rows["im"]).T, chamber_of("loops")
    true = np.array([far.toward(row["theta_deg"], row["phi_deg"]) for row in rows[0]])
    true /= chamber.toward(15, 90) / near_path(chamber.solution, 12, 15, 90)
    true *= np.exp(1j * np.angle(np.vecdot(true, measured)))[:, None]
    assert np.sqrt(np.mean(np.abs(measured - true) ** 2)) < 0.03

    result, _, errors_pct = another_unit("loops", tmp_path)
    assert np.abs(errors_pct).max() < result["after"]["loss_uncertainty_pct"]
    assert any("end at 60 deg" in text for text in result["assumptions"])


def near_path(solution, distance_mm, *direction_deg):
    distance = distance_mm * 300 / 299.792458
    ways = np.linalg.norm(distance * toward(*direction_deg) - solution.positions, axis=1)
    return np.exp(-2j * np.pi * ways) * distance / ways


def test_a_stuck_element_stops_the_scan_before_it_moves(tmp_path):
    chamber = chamber_of("loops", reaches=cone(60))
    healthy, chamber.responses = chamber.responses, chamber.responses.copy()
    chamber.responses[4] = 1
    with pytest.raises(BenchFault, match=r"element\(s\) 4 give next to nothing"):
        scan_elements(chamber, tmp_path)
    assert set(chamber.path) == {(0, 0)}
    chamber.responses, straight = healthy, chamber.toward
    chamber.toward = lambda theta, phi: straight(theta, phi)[::-1]
    assert warned(scan_elements(chamber, tmp_path, resume=True), "will REFUSE these patterns")


@pytest.mark.parametrize(
    ("keys", "changes", "words"),
    [
        ({"reaches": one_axis}, {}, "all round only to theta = 0 deg"),
        ({"reaches": cone(55)}, {}, "all round only to theta = 55 deg"),
        ({"power_offset": 0.0}, {}, "a power reading does not give"),
        ({}, {"method": {"name": "rev"}}, "method rev does not give"),
        (
            {},
            {"shifter": {"shared_by": "row"}, "tolerance": {"beams": [[0, 0]]}},
            "share a control",
        ),
        ({}, {"step": "20deg"}, "--step: must lie from"),
        ({}, {"step": "0.1deg"}, "take a larger step"),
    ],
)
def test_elements_are_refused_before_the_first_move(keys, changes, words, tmp_path):
    chamber = chamber_of(**keys)
    with pytest.raises(InputError, match=words):
        scan_elements(chamber, tmp_path, **changes)
    assert not chamber.path
    assert not (tmp_path / "own/run.h5").exists()


SWEEP = {"sweep": {"start": "290GHz", "stop": "311GHz", "points": 4}}
KINDS = {
    "sweep": SWEEP,
    "shared": {"shifter": {"shared_by": "column"}},
    "converter": {"converter": {"lo": "310GHz"}, "shifter": {"bits": 5, "multiplier": 4}},
    **{
        name: tomllib.loads((ROOT / f"examples/benches/kinds/{name}.toml").read_text())
        for name in ("analog", "gain", "iq", "power-only", "surface")
    },
}


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_array_is_cut_as_predicted(name, tmp_path):
    kind = {"shifter": {"bits": None}} if name == "analog" else {}, KINDS[name]
    small = {"array": {"shape": "3x4", "element": "isotropic"}, "tolerance": {"beams": [[20, 0]]}}
    bench = write_bench(tmp_path / "b.toml", *kind, small, snr="45dB")
    thzcal.calibrate(bench, tmp_path / "t")
    stage = {"positioner": {"driver": "sim", "azimuth": {"max": "70deg"}}}
    bench = write_bench(tmp_path / "b.toml", *kind, small, stage, snr="45dB")
    thzcal.scan(bench, tmp_path / "out", table=tmp_path / "t", step="10deg")
    rows = np.genfromtxt(tmp_path / "out/cuts.csv", delimiter=",", names=True)
    high = rows["predicted_db"] > -8
    assert np.abs(rows["measured_db"] - rows["predicted_db"])[high].max() < 0.7


@pytest.mark.parametrize("name", ["sweep", "converter", "iq", "analog", "gain alone"])
def test_isotropic_elements_come_out_isotropic(name, tmp_path):
    kind = {"shifter": {"bits": None}} if name == "analog" else {}, KINDS[name.split()[0]]
    if "alone" in name:
        kind += ({"shifter": {"can_switch_off": True}, "method": {"name": "single"}},)
    mount = {"azimuth": {"min": "-60deg", "max": "60deg"}, "roll": {}, "probe_follows_roll": True}
    pair = {"shape": "1x2", "frequency": "300GHz", "spacing": "0.5lambda"}
    small = {"array": pair, "positioner": {"driver": "sim", **mount}}
    bench = write_bench(tmp_path / "b.toml", *kind, small, snr="50dB", drift="0deg")
    thzcal.scan(bench, tmp_path / "own", elements=True, step="15deg")
    rows = np.genfromtxt(tmp_path / "own/patterns.csv", delimiter=",", names=True)
    first, second = (rows[rows["element"] == element] for element in (0, 1))
    u = np.sin(np.radians(first["theta_deg"])) * np.cos(np.radians(first["phi_deg"]))
    product = (second["re"] + 1j * second["im"]) * (first["re"] - 1j * first["im"])
    assert np.abs(product - np.exp(1j * np.pi * u * first["frequency_hz"] / 300e9)).max() < 0.05
    assert len(set(rows["frequency_hz"])) == (4 if name == "sweep" else 1)


def test_the_command_and_its_folder(cli, tmp_path):
    small = {"array": {"shape": "2x2"}, "tolerance": {"beams": [[0, 0]]}}
    write_bench("plain.toml", small)
    write_bench("b.toml", small, {"positioner": {"driver": "sim", "azimuth": {}}})
    cli("calibrate plain.toml --out lot/t")
    assert cli("scan b.toml --out s").refused("--table DIR", "--elements")
    assert cli("scan plain.toml --table lot/t --out s").refused("needs a [positioner]")
    assert cli("scan b.toml --table lot/t --out lot/t --overwrite").refused("holds the tables")

    shutil.copytree("lot/t", "lot/s")
    (tmp_path / "lot/s/patterns.csv").write_text("mine")
    scan = "scan b.toml --table lot/t --out lot/s --step 10deg"
    assert cli(scan).refused("exists already")
    assert cli(scan, "--resume").refused("the job or its --step")
    ended = cli(scan, "--overwrite")
    assert ended.status == 0
    assert "SIMULATED" in ended.out
    names = {path.name for path in (tmp_path / "lot/s").iterdir()}
    assert names == {"run.h5", "cuts.csv", "cuts.png", "report.html", "result.json", "patterns.csv"}
    header = "beam_theta_deg,beam_phi_deg,theta_deg,phi_deg,measured_db,predicted_db"
    assert ",".join(rows_in("lot/s/cuts.csv")[0]) == header
    assert "data:image/png" in (tmp_path / "lot/s/report.html").read_text(encoding="utf-8")

    assert cli("replay lot/s --out r --max-loss 5%").refused("is a scan")
    assert len(thzcal.open_run("lot/s").readings) == result_in("lot/s")["readings"]
    with ThreadPoolExecutor(1) as pool:
        assert [run["run"] for run in thzcal.lot("lot", executor=pool)["runs"]] == ["t/run.h5"]
    (tmp_path / "lot/s/cuts.csv").write_text("edited")
    cli("calibrate plain.toml --out lot/s --overwrite")
    assert [path.name for path in tmp_path.glob("lot/s/kept/*/*")] == ["cuts.csv"]
    assert not list(tmp_path.glob("lot/s/cuts.*"))
    assert (tmp_path / "lot/s/patterns.csv").read_text() == "mine"
