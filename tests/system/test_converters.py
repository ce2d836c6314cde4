"""Converters and multipliers, through a lab's own drivers."""

import numpy as np
import pytest

import thzcal
from sharing_lab import Unit, rig
from undrawn import without_report

SWEEP = {"start": "298GHz", "stop": "303GHz", "points": 6}


@pytest.fixture(autouse=True)
def _quickly():
    with without_report():
        yield


def calibrated(unit, folder, **sections):
    result = thzcal.calibrate(unit.bench(folder, **sections), folder / "cal")
    return result, max(unit.true_losses_pct(folder / "cal"))


@pytest.mark.parametrize(
    ("lo_hz", "tuned_ghz", "bits"),
    [(290e9, range(8, 14), 6), (310e9, range(7, 13), 6), (310e9, range(7, 13), None)],
)
def test_a_multiplied_array_steers_on_either_sideband(lo_hz, tuned_ghz, bits, tmp_path):
    unit = Unit((2, 3), bits=bits, multiplier=4, lo_hz=lo_hz, probe=(0.01, 20, 30), state_rad=0.01)
    result, true = calibrated(unit, tmp_path, sweep=SWEEP, shifter={"direction": "lag"})
    assert rig.asked_hz == [1e9 * each for each in tuned_ghz]
    assert (result["verdict"], result["verified"], result["flagged"]) == ("pass", True, [])
    assert true < 3
    assert result["band"]["frequency_hz"] == [1e9 * each for each in range(298, 304)]
    assert result["shifter"]["range_deg"] == pytest.approx(4 * (354 if bits else 340), abs=40)
    # The cable's delay shows that the sweep runs the right way, as well as the phase.
    across = thzcal.open_run(tmp_path / "cal").responses[:, 0, 0]
    assert np.angle(across[1:] / across[:-1]) == pytest.approx([-0.6 * np.pi] * 5, abs=0.1)
    assert thzcal.replay(tmp_path / "cal")["after"] == result["after"]


@pytest.mark.parametrize(
    ("bits", "multiplier", "phases"), [(4, 4, 4), (3, 4, 2), (3, 3, 8), (4, 6, 8), (4, 9, 16)]
)
def test_a_multiplier_leaves_fewer_phases(bits, multiplier, phases, tmp_path):
    unit = Unit((1, 8), bits=bits, multiplier=multiplier, static_rad=0.05, state_rad=0.005)
    result, true = calibrated(unit, tmp_path, tolerance={"beams": [[0, 0], [17, 0]]})
    errors, after = result["errors"], result["after"]
    assert errors["quantisation_rad"] == pytest.approx(2 * np.pi / phases / np.sqrt(12))
    assert errors["static_rad"] == pytest.approx(multiplier * unit.static.std(ddof=1), abs=0.02)
    assert abs(after["loss_pct"] - true) <= after["loss_uncertainty_pct"]
    assert not result["flagged"]
    if phases > 2:
        assert result["shifter"]["direction"] == "lag"
        step_deg = 360 * multiplier / 2**bits
        assert result["shifter"]["slope_deg_per_unit"] == pytest.approx(-step_deg, abs=1)
        assert result["shifter"]["range_deg"] == pytest.approx(step_deg * (2**bits - 1), abs=10)
    if phases == 4:
        assert result["causes"][0]["name"] == "quantisation"
        assert "at least 5 bits" in result["causes"][0]["mend"]
    assert thzcal.check(tmp_path / "bench.toml")["snr_db"] == pytest.approx(30, abs=3)


def test_only_a_dead_bit_that_matters_is_flagged(tmp_path):
    unit = Unit((2, 4), bits=5, multiplier=4, state_rad=0.01, dead_bits={1: 1, 6: 4})
    result, _ = calibrated(unit, tmp_path)
    assert result["flagged"] == [{"element": 1, "reason": "dead bit 1"}]


def test_voltages_too_far_apart_to_follow_are_not_joined(tmp_path):
    unit = Unit((1, 8), bits=None, steps=6, multiplier=4)
    result, true = calibrated(unit, tmp_path, shifter={"can_switch_off": True})
    settings = thzcal.load_tables(tmp_path / "cal").settings(17, 0)
    assert set(settings) <= {0, 2, 4, 6, 8, 10}
    assert any("nothing is interpolated" in text for text in result["warnings"])
    assert abs(result["after"]["loss_pct"] - true) <= result["after"]["loss_uncertainty_pct"]


@pytest.mark.parametrize("lo_hz", [290e9, 310e9])
def test_an_analyzers_own_files_are_imported_at_the_if(lo_hz, tmp_path):
    unit = Unit((1, 4), bits=4, multiplier=2, lo_hz=lo_hz, snr_db=60)
    bench = unit.bench(tmp_path)
    (tmp_path / "sweeps").mkdir()
    for element, code in np.ndindex(4, 16):
        state = np.full(4, code), np.arange(4) == element
        dark = state[0], np.zeros(4, bool)
        lines = ["# GHz S RI R 50"]
        for ghz in (9, 10, 12):
            value = unit.read(*state, ghz * 1e9) - unit.read(*dark, ghz * 1e9)
            lines.append(f"{ghz} 0 0 {value.real} {value.imag} 0 0 0 0")
        (tmp_path / f"sweeps/e{element}_s{code}.s2p").write_text("\n".join(lines))
    found = thzcal.import_run(
        tmp_path / "sweeps", tmp_path / "a.h5", bench=bench, pattern="e{element}_s{setting}.s2p"
    )
    assert found["frequency_range_hz"] == ([299e9, 302e9] if lo_hz < 300e9 else [298e9, 301e9])
    thzcal.replay(tmp_path / "a.h5", tmp_path / "a")
    assert max(unit.true_losses_pct(tmp_path / "a")) < 6
    thzcal.import_run(tmp_path / "a/responses.csv", tmp_path / "b.h5", bench=bench)
    thzcal.replay(tmp_path / "b.h5", tmp_path / "b")
    assert max(unit.true_losses_pct(tmp_path / "b")) < 6


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"converter": {"lo": "302GHz"}, "sweep": SWEEP}, "straddles the LO"),
        ({"converter": {"lo": "300GHz"}}, "no IF"),
        ({"shifter": {"multiplier": 16}}, "nothing can be steered"),
        ({"shifter": {"multiplier": 0}}, "shifter.multiplier"),
    ],
)
def test_what_cannot_work_is_refused_before_a_reading(sections, words, tmp_path, cli):
    Unit((1, 4)).bench(tmp_path, **sections)
    assert cli("calibrate bench.toml --out cal").refused(words)
    assert not rig.applied


def test_a_run_is_held_to_its_lo_and_tables_to_their_multiplier(tmp_path, cli):
    unit = Unit((1, 4), multiplier=2, lo_hz=290e9)
    thzcal.calibrate(unit.bench(tmp_path), tmp_path / "cal")
    unit.lo_hz = 310e9
    unit.bench(tmp_path)
    assert cli("calibrate bench.toml --out cal --resume").refused("converter.lo")
    assert cli("accept bench.toml --table cal --out other-bench").status == 0
    unit.bench(tmp_path, shifter={"multiplier": 1})
    assert cli("steer bench.toml --table cal 0,0").refused("4-bit x2")


def test_an_lo_stated_on_the_wrong_side_cannot_pass_against_the_direction(tmp_path):
    unit = Unit((1, 4), lo_hz=310e9)
    wrong = {"converter": {"lo": "290GHz"}, "shifter": {"direction": "lag"}}
    result, true = calibrated(unit, tmp_path, **wrong)
    assert true > 50
    assert result["verdict"] == "inconclusive"
    assert "converter.lo" in result["reasons"][0]
