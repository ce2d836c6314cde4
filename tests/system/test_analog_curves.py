"""Analog shifters as they really come: rolled over, unevenly measured, and with unlike curves."""

import numpy as np
import pytest
from pytest import approx

import analog_lab
import thzcal
from helpers import beams_in, rows_in


def replayed(folder, rows, array):
    """From rows of element, volts and value."""
    lines = [f"{n},{volts},{value.real},{value.imag}" for n, volts, value in rows]
    (folder / "m.csv").write_text("\n".join(["element,voltage,re,im", *lines]))
    thzcal.import_run(folder / "m.csv", folder / "m.h5", array=array, frequency="300GHz")
    return thzcal.replay(folder / "m.h5", folder / "out", beams=["0,0", "25,0"])


def test_a_top_voltage_that_rolls_over(tmp_path):
    rows = [
        (n, v, np.exp(1j * (n - np.radians(20) * (v % 13)))) for n in range(4) for v in range(14)
    ]
    result = replayed(tmp_path, rows, "1x4")
    shifter = result["shifter"]
    assert (shifter["range_deg"], shifter["slope_deg_per_unit"]) == approx((240, -20))
    assert any("jumps on the way to setting 13" in text for text in result["warnings"])
    again = thzcal.import_run(
        tmp_path / "m.csv", tmp_path / "n.h5", array="1x4", frequency="300GHz"
    )
    assert again["shifter"]["range_deg"] == approx(240)
    assert any("jumps on the way to setting 13" in text for text in again["notes"])
    assert [float(row["range_deg"]) for row in rows_in(tmp_path / "out/elements.csv")] == [240] * 4
    table = [float(row["setting"]) for row in rows_in(tmp_path / "out/table.csv")]
    assert not [v for v in (*table, *beams_in(tmp_path / "out")[1].ravel()) if 12 < v < 13]


@pytest.mark.parametrize("extra", [(2, 5), (0, 1, 2, 3, 4)])
def test_elements_measured_over_more_voltages_are_sound(tmp_path, extra):
    static = np.random.default_rng(0).normal(0, 0.4, 8)
    rows = [
        (n, v, (1.7 if n in extra else 1) * np.exp(1j * (static[n] + 0.45 * v)))
        for n in range(8)
        for v in range(19 if n in extra else 14)
    ]
    result = replayed(tmp_path, rows, "2x4")
    assert result["flagged"] == []
    assert result["errors"]["state_rad"] == approx(0, abs=1e-6)
    assert np.ptp(result["shifter"]["magnitude_db"]) == approx(0, abs=1e-6)


def test_an_element_measured_over_a_flat_and_lossy_part_is_sound_and_a_bad_state_is_not(tmp_path):
    curve = np.linspace(0.2, 1, 16) * np.exp(6j * np.linspace(0, 1, 16) ** 3)
    rows = [
        (n, v, curve[v] * np.exp(1j * n + 1j * ((n, v) == (5, 11))))
        for n in range(16)
        for v in range(4 if n == 0 else 16)
    ]
    flagged = replayed(tmp_path, rows, "4x4")["flagged"]
    assert [(f["element"], f["reason"]) for f in flagged] == [(5, "bad state at setting 11")]


@pytest.mark.parametrize("family", analog_lab.FAMILIES)
def test_all_on_with_scattered_knees(family):
    analog_lab.build(family, seed=0)
    result, true_pct = analog_lab.calibrated()
    assert result["after"]["loss_pct"] == approx(true_pct, abs=0.2)
    assert result["flagged"] == []


@pytest.mark.parametrize(("range_deg", "loss_db"), [(120, 3), (290, -3)])
def test_the_uncertainty_of_an_all_on_range_covers_the_truth(range_deg, loss_db):
    analog_lab.build("tanh", seed=1, range_deg=range_deg, loss_db=loss_db)
    shifter = analog_lab.calibrated()[0]["shifter"]
    assert 10 < abs(shifter["range_deg"] - range_deg) < shifter["range_uncertainty_deg"]
