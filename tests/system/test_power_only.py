"""Every job through a lab's own diode detector."""

from pathlib import Path

import numpy as np
import pytest

import thzcal
from detector_lab import BENCH, Diode, Rig, switched_lines
from helpers import beams_in, responses_in, result_in
from truth import LIGHT_M_S, POWER, calibrated, directivity, phase_error_deg, toward, write_bench

WAVELENGTH_M = LIGHT_M_S / 3e11
CAN_SWITCH_OFF = {"shifter": {"can_switch_off": True}}


def bench(side, bits, *changes, static_rad=None, **conditions):
    write_bench(
        "b.toml", BENCH, {"array": {"shape": f"{side}x{side}"}, "shifter": {"bits": bits}}, *changes
    )
    return Rig(switched_lines(np.random.default_rng(1), side**2, bits, static_rad), **conditions)


def positions_m(elements):
    side = round(elements**0.5)
    row, column = np.divmod(np.arange(elements), side)
    return (
        (np.stack([column, row, 0 * row], 1) - np.array([1, 1, 0]) * (side - 1) / 2)
        * WAVELENGTH_M
        / 2
    )


def true_loss_pct(true, tables, amplitudes=1.0):
    losses, places_m = [], positions_m(len(true))
    for beam, settings in zip(*beams_in(tables), strict=True):
        seen = (places_m, 3e11, toward(*beam))
        ideal = amplitudes * np.exp(-2j * np.pi * places_m @ seen[2] / WAVELENGTH_M)
        made = true[np.arange(len(true)), settings.astype(int)]
        losses.append(100 * (1 - directivity(made, *seen) / directivity(ideal, *seen)))
    return max(losses)


def covered(rig, folder, tables=None):
    after = result_in(folder)["after"]
    miss = abs(after["loss_pct"] - true_loss_pct(rig.true, tables or folder))
    return miss < after["loss_uncertainty_pct"] < 2


def error_deg(rig, folder):
    found = np.array(list(responses_in(folder).values())).reshape(rig.true.shape)
    return phase_error_deg(found, rig.true)


def test_every_state_of_an_8x8_is_measured_and_verified(cli):
    rig = bench(8, 4)
    assert cli("calibrate b.toml --out o").status == 0
    result = result_in("o")
    assert (result["method"]["name"], result["verified"]) == ("power", True)
    assert result["readings"] == rig.readings <= 7000
    assert error_deg(rig, "o") < 2
    assert covered(rig, "o")
    assert "mirrored" in Path("o/report.html").read_text("utf-8")
    assert thzcal.replay("o/run.h5") == result


def test_switching_off_tells_dead_from_stuck_and_acceptance_sees_what_changed(cli):
    rig = bench(4, 3, CAN_SWITCH_OFF, {"tolerance": {"max_loss": "25%"}})
    rig.true[3], rig.true[7] = 0, rig.true[7, 2]
    rig.true[9] += 0.3  # a feed-through, which all-on readings cannot see
    made = thzcal.calibrate("b.toml", "o")
    assert {flag["element"]: flag["reason"] for flag in made["flagged"]} == {3: "dead", 7: "stuck"}
    assert covered(rig, "o")
    rig.true[5] *= -1
    rig.unit, rig.zero = 1e-3, 500.0
    now = thzcal.accept("b.toml", "o", "now")
    assert (now["verdict"], now["verified"]) == ("fail", True)
    assert [moved["element"] for moved in now["moved"]["elements"]] == [5]
    assert covered(rig, "now", "o")


def test_a_source_that_fails_stops_the_run_which_resumes_at_another_level(cli):
    rig = bench(4, 3)
    rig.trouble = lambda volts: volts if rig.readings < 400 else -1e-7 + 1e-11 * rig.rng.normal()
    assert cli("calibrate b.toml --out o").refused("no longer follow", "--resume", status=3)
    rig.trouble, rig.zero, rig.unit = lambda volts: volts, 80.0, 1.4 * rig.unit
    assert cli("calibrate b.toml --out o --resume").status == 0
    assert error_deg(rig, "o") < 2
    assert covered(rig, "o")


def test_check_finds_the_noise_a_dead_element_and_the_readings(cli):
    rig = bench(4, 3)
    rig.true[6] = 0
    found = cli("check b.toml --json").json
    assert (found["method"]["name"], found["silent_elements"]) == ("power", [6])
    assert found["snr_db"] == pytest.approx(rig.snr_db, abs=3)
    before = rig.readings
    thzcal.calibrate("b.toml", "o")
    assert found["readings"] == pytest.approx(rig.readings - before, rel=0.25)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shifter": {"direction": None}}, "shifter.direction"),
        ({"shifter": {"bits": 1}}, "[feed]"),
        ({"shifter": {"bits": 1}, "feed": {"direction": [0, 0]}}, "differ too little"),
        ({"array": {"shape": "1x2"}}, "fewer than 3"),
        ({"method": {"name": "coded"}}, "needs phase"),
        ({"method": {"name": "power-switched"}}, "can_switch_off"),
    ],
)
def test_what_power_cannot_do_is_refused_before_the_first_reading(cli, change, words):
    rig = bench(4, 3, change)
    assert cli("calibrate b.toml --out o").refused(words)
    assert cli("check b.toml").refused(words)
    assert rig.readings == 0


def test_a_one_bit_surface_is_settled_by_its_feed(cli):
    feed = {"distance": "6mm", "direction": [25, 180], "pattern": "cos^4"}
    limits = {"against": "design", "max_loss": "40%"}
    stated = {"feed": feed, "shifter": {"direction": None}, "tolerance": limits}
    rig = bench(8, 1, stated, static_rad=0.5)
    horn_m = 6e-3 * toward(25, 180)
    rays_m = horn_m - positions_m(64)
    path_m = np.linalg.norm(rays_m, axis=1)
    lit = (rays_m @ horn_m / path_m / 6e-3) ** 2 / path_m
    rig.true *= (lit / lit.mean() * np.exp(-2j * np.pi * path_m / WAVELENGTH_M))[:, None]
    assert cli("check b.toml").status == 0
    result = thzcal.calibrate("b.toml", "o")
    assert (result["verdict"], result["verified"]) == ("pass", True)
    found = np.array(list(responses_in("o").values())).reshape(64, 2)
    assert phase_error_deg(np.diff(found), np.diff(rig.true)) < 2


def test_rev_can_still_be_asked_for(cli):
    bench(4, 3, {"method": {"name": "rev"}}, static_rad=0.3, zero=0.0, warm_up=0.0, wander=0.0)
    result = thzcal.calibrate("b.toml", "o")
    assert (result["method"]["name"], result["verified"]) == ("rev", False)
    assert result["after"]["loss_pct"] < 10
    assert any("offset to be zero" in text for text in result["warnings"])


def test_a_run_is_not_resumed_with_another_kind_of_reading(cli, monkeypatch):
    rig = bench(4, 3)

    def stopped(volts):
        if rig.readings > 100:
            raise KeyboardInterrupt
        return volts

    rig.trouble = stopped
    assert cli("calibrate b.toml --out o").status == 130
    monkeypatch.setattr(Diode, "power_only", False)
    assert cli("calibrate b.toml --out o --resume").refused("power_only")


@pytest.mark.parametrize(("stated", "verdict"), [("lag", "pass"), ("lead", "fail")])
def test_a_stage_shows_a_wrong_direction(stated, verdict):
    unit = {
        "array": {"shape": "3x3"},
        "shifter": {"bits": 3, "direction": stated},
        "tolerance": {"max_loss": "15%", "beams": [[30, 0]]},
        "positioner": {"driver": "sim"},
    }
    trial = calibrated(POWER, unit, direction="lag", static="uniform", offset=-50)
    assert (trial.result["verdict"], trial.result["seen"]) == (verdict, True)
    assert ('direction = "lag"' in " ".join(trial.analysis.doubts)) == (verdict == "fail")
