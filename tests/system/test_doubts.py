"""Good figures that must not give a pass."""

import numpy as np
import pytest

import own_lab
import thzcal
from helpers import SMALL, beams_in
from thzcal._core.controls import Controls
from thzcal._pipeline.doubts import direction_of
from thzcal_drivers._sim.drivers import SimAnalyzer
from truth import ANALOG, SINGLE, Truth, write_bench

LAG = {"shifter": {"direction": "lag"}}
INVERTED = {"probe": {"invert_phase": True}}


@pytest.fixture
def inverting_analyzer(monkeypatch):
    measure = SimAnalyzer.measure
    monkeypatch.setattr(SimAnalyzer, "measure", lambda self: measure(self).conj())


@pytest.mark.parametrize("kind", [{}, SINGLE, ANALOG])
def test_inverted_phase_is_named_and_one_key_undoes_it(kind, inverting_analyzer, tmp_path):
    bench = write_bench(tmp_path / "b.toml", SMALL, kind, LAG)
    result = thzcal.calibrate(bench, tmp_path / "o")
    assert result["verdict"] == "inconclusive"
    assert "probe.invert_phase" in result["reasons"][0]
    assert "shifter.direction is mistyped" in result["reasons"][0]
    assert Truth(bench).worst_loss_pct(*beams_in(tmp_path / "o")) > 80

    write_bench(bench, SMALL, kind, LAG, INVERTED)
    assert thzcal.calibrate(bench, tmp_path / "o", resume=True)["verdict"] == "pass"
    assert Truth(bench).worst_loss_pct(*beams_in(tmp_path / "o")) < 15


def test_an_import_is_held_to_the_stated_direction_too(tmp_path):
    rows = [f"{n},{k},{45 * k + 7 * n}" for n in range(16) for k in range(8)]
    (tmp_path / "m.csv").write_text("\n".join(["element,setting,phase_deg", *rows]))
    verdicts = []
    for index, change in enumerate(({}, LAG, LAG | INVERTED)):
        bench = write_bench(tmp_path / "b.toml", SMALL, change)
        thzcal.import_run(tmp_path / "m.csv", tmp_path / f"{index}.h5", bench=bench)
        result = thzcal.replay(tmp_path / f"{index}.h5")
        verdicts.append((result["verdict"], result["shifter"]["direction"]))
    assert verdicts == [("pass", "lead"), ("inconclusive", "lead"), ("pass", "lag")]


@pytest.mark.parametrize(
    ("bits", "settings", "step_deg", "direction"),
    [
        (3, range(8), 45, 1),
        (4, (0, 5, 15), -22.5, -1),
        (1, (0, 1), 170, 0),
        (None, range(5), -30, -1),
        (None, (0, 1), 175, 0),
        (None, range(3), 2, 0),
    ],
)
def test_the_direction_that_values_show(bits, settings, step_deg, direction):
    settings = np.array(settings, float)
    values = np.exp(1j * (np.radians(step_deg) * settings + np.arange(4)[:, None]))
    assert direction_of(values, settings, Controls(bits)) == direction


def test_one_value_for_the_whole_array_decides_nothing(tmp_path):
    (tmp_path / "a.s2p").write_text("# GHz S MA R 50\n300 0.1 0 0.5 20 0.5 20 0.1 0\n")
    thzcal.import_run(tmp_path / "a.s2p", tmp_path / "a.h5", array="1x4", frequency="300GHz")
    result = thzcal.replay(tmp_path / "a.h5")
    assert result["verdict"] == "inconclusive"
    assert "One value stands for every element" in result["reasons"][0]


def test_one_probe_direction_is_said_not_to_see_the_wiring(tmp_path):
    result = thzcal.calibrate(write_bench(tmp_path / "b.toml", SMALL), tmp_path / "o")
    assert any("channel order and the sign of phase" in a for a in result["main_assumptions"])


def test_codes_uneven_in_phase_and_loss_do_not_pass_falsely():
    unit = own_lab.Unit(side=8, bits=4, bend=0.5, dip_db=3)
    result, true_pct = own_lab.calibrated(unit, {"method": {"name": "coded"}})
    assert true_pct > 10
    assert abs(result["after"]["loss_pct"] - true_pct) <= result["after"]["loss_uncertainty_pct"]
    assert result["verdict"] != "pass"
