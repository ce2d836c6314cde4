from pathlib import Path

import numpy as np
import pytest

import thzcal
from helpers import SMALL
from thzcal._bench.bench import load_bench
from truth import calibrated, toward, write_bench


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"array": {"frequncy": "300GHz", "frequency": None}}, ("array.frequncy", "'frequency'")),
        ({"tolerence": {}}, ("tolerence", "'tolerance'")),
        ({"array": {"frequency": 300}}, ("array.frequency", "GHz")),
        ({"array": {"spacing": "0.5"}}, ("array.spacing", "unit")),
        ({"array": {"positions": "p.csv"}}, ("either shape",)),
        ({"array": {"element": "dipole"}}, ("array.element", "cos^q")),
        ({"shifter": {"bits": 0}}, ("shifter.bits",)),
        ({"shifter": {"bits": True}}, ("shifter.bits",)),
        (
            {"shifter": {"bits": None, "volts": {"min": 5, "max": 0, "steps": 8}}},
            ("shifter.volts", "below"),
        ),
        ({"shifter": {"bits": None, "volts": {"min": 0, "max": 5, "step": 8}}}, ("'steps'",)),
        ({"sweep": {"start": "100GHz", "stop": "200GHz", "points": 3}}, ("outside",)),
        ({"probe": {"position_uncertainty": "1mm"}}, ("distance",)),
        ({"method": {"name": "single"}}, ("can_switch_off",)),
        ({"tolerance": {"max_loss": 0.1}}, ("tolerance.max_loss", "%")),
        ({"tolerance": {"beams": [[100, 0]]}}, ("tolerance.beams",)),
        ({"tolerance": {"beams": []}}, ("one beam",)),
        ({"analyzer": {"driver": "keysight"}}, ("'keysight-pna'",)),
        ({"analyzer": {"driver": "no_such_module:Class"}}, ("cannot be loaded",)),
        ({"analyzer": {"driver": "anritsu"}}, ("analyzer.resource",)),
        ({"analyzer": {"driver": "anritsu", "resource": "nonsense"}}, ("VISA",)),
        ({"board": {"driver": "qontrol", "port": "x", "setle": "1ms"}}, ("'settle'",)),
        ({"board": {"driver": "qontrol", "port": "x"}}, ("shifter.volts",)),
        ({"simulation": {"dead": [64]}}, ("0 to 63",)),
    ],
)
def test_a_mistake_is_named_with_its_mend(cli, change, words):
    write_bench("b.toml", change)
    assert cli("calibrate b.toml --out o").refused("b.toml", *words)
    assert not Path("o/run.h5").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_bench_file_as_people_save_and_type_it(tmp_path, encoding):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "places.csv").write_text("X [µm];Y [µm]\n0;0\n500,5;0\n", encoding=encoding)
    text = """[Unit]\nserial = 17\noperator = “Jürgen”\n[ARRAY]\npositions = "new\\places.csv"
Frequency = 0,3 THz  # no quotes\n[shifter]\nbits = "3"\ncan-switch-off = true
[tolerance]\nmax_loss = 12 %\nbeams = [30, 0]\n"""
    (tmp_path / "b.toml").write_text(text, encoding=encoding, newline="\r\n")
    setup = load_bench(tmp_path / "b.toml").setup
    assert (setup.unit.serial, setup.unit.operator, setup.frequency_hz) == ("17", "Jürgen", 300e9)
    assert (setup.controls.bits, setup.tolerance.max_loss) == (3, 0.12)
    assert np.ptp(setup.geometry.positions_m[:, 0]) == pytest.approx(500.5e-6)
    assert setup.tolerance.beams_deg.tolist() == [[30, 0]]


def test_broken_toml_names_its_line(cli):
    Path("b.toml").write_text('[array]\nshape = "8x8"\nshape = "4x4"\n')
    assert cli("check b.toml").refused("b.toml", "line 3")


def test_listed_positions_give_what_the_lattice_gives(tmp_path):
    lines = [f"{n + 1}\t{n % 4 * 0.5}\t{n // 4 * 0.5}" for n in reversed(range(16))]
    (tmp_path / "p.csv").write_text(
        "\n".join(["Layout", "", "Element\tx (lambda)\ty (lambda)", *lines])
    )
    listed = calibrated(SMALL, {"array": {"shape": None, "positions": str(tmp_path / "p.csv")}})
    assert listed.result["after"]["loss_pct"] == pytest.approx(
        calibrated(SMALL).result["after"]["loss_pct"], abs=1e-4
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n0,0\n1,0\n", "unit"),
        ("x_mm,y_mm\n0,0\n0,0\n", "line 3"),
        ("0,0\n1,0\n", "header"),
        ("x_mm,y_mm\n0,0\n1,\n", "line 3"),
    ],
)
def test_bad_positions(cli, text, words):
    Path("p.csv").write_text(text)
    assert cli("predict --array p.csv --frequency 300GHz --sigma 5deg").refused("p.csv", words)


def level_db(theta):
    return 20 * np.log10(max(np.cos(np.radians(theta)), 1e-6))


@pytest.mark.parametrize(
    "lines",
    [
        ["theta_deg,gain_db", *(f"{t},{level_db(t)}" for t in range(91))],
        [
            "Theta (°);Gain (dBi)",
            *(f"{t};{level_db(t) + 7:.5f}".replace(".", ",") for t in range(-90, 91)),
        ],
        [
            "theta,phi,power_linear",
            *(f"{t},{p},{10 ** (level_db(t) / 10)}" for t in range(91) for p in range(0, 361, 30)),
        ],
        [
            "Phi [deg],Theta [deg],dB(GainTotal)",
            *(f"{p},{t},{level_db(t)}" for t in range(-90, 91) for p in (0, 90)),
        ],
    ],
)
def test_a_pattern_file_matches_its_formula(tmp_path, lines):
    (tmp_path / "e.csv").write_text("\n".join(lines), encoding="utf-8")
    table, formula = (
        thzcal.predict("6x6", sigma="0.3rad", steer="30,40", element=e)
        for e in (str(tmp_path / "e.csv"), "cos^2")
    )
    assert table["ideal_directivity_dbi"] == pytest.approx(
        formula["ideal_directivity_dbi"], abs=0.002
    )
    assert table["loss_pct"] == pytest.approx(formula["loss_pct"], abs=0.01)


def test_the_verdict_uses_the_pattern_and_the_run_keeps_it(tmp_path):
    (tmp_path / "e.csv").write_text(
        "\n".join(["theta_deg,gain_db", *(f"{t},{level_db(t)}" for t in range(91))])
    )
    bench = write_bench(tmp_path / "b.toml", SMALL, {"array": {"element": "e.csv"}})
    tabulated = thzcal.calibrate(bench, tmp_path / "o")
    (tmp_path / "e.csv").unlink()
    assert thzcal.replay(tmp_path / "o/run.h5") == tabulated
    formula = calibrated(SMALL, {"array": {"element": "cos^2"}}).result["after"]["loss_pct"]
    assert tabulated["after"]["loss_pct"] == pytest.approx(formula, abs=0.05)
    assert abs(calibrated(SMALL).result["after"]["loss_pct"] - formula) > 0.5


def test_a_scan_covers_its_range(tmp_path):
    bench = write_bench(
        tmp_path / "b.toml", {"tolerance": {"scan": {"max_theta": "40deg", "step": "10deg"}}}
    )
    beams = np.array([toward(*beam) for beam in load_bench(bench).setup.tolerance.beams_deg])
    anywhere = toward(*np.random.default_rng(0).uniform([0, 0], [40, 360], (500, 2)).T)
    assert np.degrees(np.arccos((beams @ anywhere).max(0))).max() < 7.5
