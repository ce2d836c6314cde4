"""Fits to powers that cannot be trusted. For rev, a null in the reference state makes one."""

from dataclasses import replace

import pytest

import thzcal
from helpers import SMALL, beams_in
from thzcal._core.findings import Finding
from thzcal._methods import power
from thzcal._methods.registry import METHODS
from truth import OVER_THE_AIR, POWER, REV, Truth, write_bench

# At their first settings its elements all but cancel, and the run has no room for a survey.
IN_A_NULL = {
    "array": {"shape": "1x8"},
    "shifter": {"bits": 3},
    "tolerance": {"beams": [[0, 0], [30, 0]]},
    "simulation": {"seed": 10147, "state": "1deg", "snr": "30dB"},
}


def calibrate(folder):
    bench = write_bench(folder / "b.toml", REV, OVER_THE_AIR, IN_A_NULL)
    result = thzcal.calibrate(bench, folder / "out")
    return result, Truth(bench).worst_loss_pct(*beams_in(folder / "out"))


def test_a_short_run_still_finds_a_strong_reference(tmp_path):
    result, true_pct = calibrate(tmp_path)
    assert result["verdict"] == "pass"
    assert abs(result["after"]["loss_pct"] - true_pct) < result["after"]["loss_uncertainty_pct"]
    assert result["readings"] <= 1.25 * 8 * 8


def test_a_run_that_was_taken_in_the_null_cannot_pass(tmp_path, monkeypatch):
    monkeypatch.setattr("thzcal._acquire.survey._strong_state", lambda *_: None)
    result, true_pct = calibrate(tmp_path)
    assert true_pct > 50
    assert result["verdict"] != "pass"
    assert "do not add up" in result["reasons"][0]


@pytest.mark.parametrize("code", power.UNSOUND)
def test_an_unsound_fit_forbids_an_acceptance_too(tmp_path, monkeypatch, code):
    bench = write_bench(tmp_path / "b.toml", SMALL, POWER)
    assert thzcal.calibrate(bench, tmp_path / "cal")["verdict"] == "pass"
    assert thzcal.accept(bench, tmp_path / "cal", tmp_path / "now")["verdict"] == "pass"
    sound = METHODS["power"]

    def unsound(readings, prior):
        return replace(sound.solve(readings, prior), findings=[Finding("warning", code, "Unsound")])

    monkeypatch.setattr(
        "thzcal._pipeline.solving.method_of", lambda _: replace(sound, solve=unsound)
    )
    again = thzcal.replay(tmp_path / "now")
    assert (again["verdict"], again["reasons"]) == ("inconclusive", ["Unsound"])
