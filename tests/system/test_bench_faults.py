"""Receivers that slip or lag, and `check` on shifters of any curve."""

import numpy as np
import pytest

import faulty_bench
import thzcal
from helpers import responses_in
from thzcal._store.run_file import read_run
from truth import ANALOG, CODED, REV, SINGLE, Truth, phase_error_deg, write_bench

SWEEP = {"sweep": {"start": "298GHz", "stop": "302GHz", "points": 3}}
LAG_WORDS = ("trigger", "averaging", "settling")


def error_deg(folder):
    found = np.array(list(responses_in(folder).values())).reshape(faulty_bench.rig.true.shape)
    return phase_error_deg(found, faulty_bench.rig.true)


@pytest.mark.parametrize(
    ("changes", "faults", "words"),
    [
        ([CODED], {"slips": 0.05}, "half a turn"),
        ([CODED, SWEEP], {"slips": 0.05, "turn_deg": 90, "bits": 2}, "about 90 deg"),
        ([SINGLE], {"slips": 0.08, "bits": 2}, "half a turn"),
        ([SINGLE], {"slipped": [7], "bits": 1}, "1 of the readings"),  # it would look stuck
    ],
)
def test_slips_are_left_out_and_named(changes, faults, words, tmp_path):
    result = thzcal.calibrate(faulty_bench.write(tmp_path / "b.toml", *changes, **faults), tmp_path)
    (warning,) = [text for text in result["warnings"] if "slips" in text]
    assert words in warning
    assert not [text for text in result["warnings"] if "add" in text or "wild" in text]
    assert error_deg(tmp_path) < 1
    assert result["verified"]
    assert not result["flagged"]
    assert result["after"]["loss_uncertainty_pct"] < 1


def test_check_names_slips(tmp_path):
    found = thzcal.check(faulty_bench.write(tmp_path / "b.toml", slips=0.08))
    assert ["slips" in text for text in found["warnings"]] == [True]
    assert found["snr_db"] == pytest.approx(37, abs=2)


@pytest.mark.parametrize("command", ["check b.toml", "calibrate b.toml --out o"])
@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ([SWEEP], {"late": 1}),
        ([], {"smoothing": 0.75}),
        ([SINGLE], {"late": 2}),
        ([REV], {"mean_of": 8}),
    ],
)
def test_readings_that_lag_are_a_bench_fault(command, changes, faults, cli):
    faulty_bench.write("b.toml", *changes, **faults)
    assert cli(command).refused(*LAG_WORDS, status=3)


@pytest.mark.parametrize("faults", [{"late": 1}, {"smoothing": 0.75}])
def test_lag_is_found_without_a_survey_and_its_readings_are_not_kept(faults, cli, tmp_path):
    faulty_bench.write("b.toml", bits=2, **faults)
    assert cli("measure b.toml -o run.h5").refused(*LAG_WORDS, status=3)
    run = read_run(tmp_path / "run.h5")
    assert (run.stages[0].purpose, run.readings) == ("calibration", 0)


def test_a_little_smoothing_is_a_warning(tmp_path):
    bench = faulty_bench.write(tmp_path / "b.toml", smoothing=0.05)
    found = thzcal.check(bench)
    assert found["unsettled_pct"] == pytest.approx(5, abs=0.5)
    for result in (found, thzcal.calibrate(bench, tmp_path)):
        assert sum("averaging" in text for text in result["warnings"]) == 1


@pytest.mark.parametrize(
    "effects",
    [
        {"range": "675deg"},
        {"range": "720deg", "nonlinearity": 0},
        {"range": "60deg", "state": "1deg", "state_gain": "0.1dB", "background": "20dB"},
        {"range": "120deg", "loss_variation": "3dB"},
        {"curve": [[0, 0, 0], [6, 0, 5], [7, -1, 150], [8, 0, 300], [10, 0, 350]]},
    ],
)
def test_check_finds_the_signal_of_any_curve(effects, tmp_path):
    small = {"array": {"shape": "4x4"}}
    bench = write_bench(tmp_path / "b.toml", ANALOG, small, snr="20dB", dead=[5], **effects)
    truth, found = Truth(bench), thzcal.check(bench)
    level = np.median(np.mean(np.abs(truth.responses) ** 2, 1)) / truth.array.level**2
    assert found["snr_db"] == pytest.approx(20 + 10 * np.log10(level), abs=3)
    assert found["silent_elements"] == [5]


@pytest.mark.parametrize("random_phase", [False, True])
def test_check_chooses_its_states_on_a_stated_curve(random_phase, tmp_path):
    effects = {"range": "675deg", "nonlinearity": 0, "snr": "20dB", "random_phase": random_phase}
    volts = np.linspace(0, 10, 16)
    rows = [f"{v},{h.real},{h.imag}" for v in volts for h in [np.exp(-1j * np.radians(67.5 * v))]]
    (tmp_path / "curve.csv").write_text("\n".join(["volts,re,im", *rows]))
    curve = {"shifter": {"curve": str(tmp_path / "curve.csv")}}
    found = thzcal.check(write_bench(tmp_path / "b.toml", ANALOG, curve, **effects))
    assert not found["silent_elements"]
    # Magnitudes hold only the half of the noise that lies along them.
    assert found["snr_db"] == pytest.approx(23 if random_phase else 20, abs=3)
