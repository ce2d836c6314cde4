"""Every method against the simulator's truth."""

import numpy as np
import pytest

import thzcal
from helpers import SMALL, responses_in, result_in, rows_in
from run_editing import edited_run
from truth import (
    ANALOG,
    CODED,
    OVER_THE_AIR,
    REV,
    SINGLE,
    Truth,
    calibrated,
    phase_error_deg,
    write_bench,
)

METHODS = pytest.mark.parametrize("method", [SINGLE, CODED, REV], ids=["single", "coded", "rev"])
WITH_PHASE = pytest.mark.parametrize("method", [SINGLE, CODED], ids=["single", "coded"])
QUIET = {"state": "0deg", "state_gain": "0dB", "snr": "60dB", "leakage": "-80dB"}
SWEEP = {"sweep": {"start": "280GHz", "stop": "320GHz", "points": 9}}


@METHODS
@pytest.mark.parametrize(
    ("change", "effects"),
    [
        ({}, {"static": "uniform"}),
        ({"shifter": {"direction": "lead"}}, {"direction": "lead"}),
        ({}, {"drift": "90deg", "wander": "3deg", "gain_drift": "1dB"}),
        ({"probe": {"distance": "25mm", "direction": [20, 70]}}, {}),
        ({"probe": {"direction": [35, 200]}}, {"row": "20deg", "chip": "15deg"}),
        ({"array": {"shape": "3x7", "spacing": ["0.6mm", "0.45mm"]}}, {"background": "0dB"}),
        (SWEEP, {"delay": "3ns", "delay_spread": "2ps"}),
    ],
)
def test_responses_are_recovered(method, change, effects):
    trial = calibrated(method, change, **QUIET | effects)
    assert trial.error_deg() < 0.6
    assert trial.result["after"]["loss_pct"] == pytest.approx(trial.true_loss_pct, abs=0.3)
    assert not trial.result["flagged"]


@METHODS
def test_sigma_and_its_parts(method):
    trial = calibrated(method, static="0.3rad", state="0.1rad", snr="30dB")
    errors = trial.result["errors"]
    assert errors["sigma_rad"] == pytest.approx(trial.truth.sigma_rad(), rel=0.03)
    assert errors["state_rad"] == pytest.approx(0.1 * np.sqrt(15 / 16), rel=0.12)
    assert np.hypot(errors["static_rad"], errors["state_rad"]) == pytest.approx(
        errors["sigma_rad"], rel=0.03
    )
    assert errors["quantisation_rad"] == pytest.approx(0.1134, abs=1e-4)
    assert trial.covered


@WITH_PHASE
def test_noise_is_taken_out_of_sigma(method):
    snr = "15dB" if method is SINGLE else "0dB"
    trial = calibrated(method, static="0.1rad", state="2deg", snr=snr)
    low, high = trial.result["errors"]["sigma_interval_rad"]
    assert (
        low < trial.truth.sigma_rad() < high < np.sqrt(np.mean(trial.analysis.errors.each_rad**2))
    )
    stated = trial.result["measurement"]["response_uncertainty_deg"]
    assert stated == pytest.approx(trial.error_deg(), rel=0.15)


@WITH_PHASE
def test_drift_is_reported(method):
    result = calibrated(method, drift="25deg", jitter="0.5deg", snr="50dB").result
    assert result["measurement"]["drift_deg"] == pytest.approx(0.025 * result["readings"], rel=0.05)
    assert result["measurement"]["scatter_deg"] == pytest.approx(0.5, rel=0.3)


@METHODS
def test_wild_readings_are_retaken(method):
    trial = calibrated(method, wild=[150, 151, 700], **QUIET)
    assert trial.result["measurement"]["retaken"] >= 2
    assert trial.result["measurement"]["wild"] == 0
    assert trial.error_deg() < 0.6


@WITH_PHASE
def test_a_wild_reading_widens_a_replay(method, tmp_path):
    thzcal.measure(write_bench(tmp_path / "b.toml", method), tmp_path / "run.h5")
    sound = thzcal.replay(tmp_path / "run.h5")
    with edited_run(tmp_path / "run.h5") as file:
        lit = file["readings/enabled"][:].any(1) & (file["readings/step"][:] >= 0)
        file["readings/values"][np.flatnonzero(lit)[500]] += 0.2
    spoilt = thzcal.replay(tmp_path / "run.h5")
    assert (sound["measurement"]["wild"], spoilt["measurement"]["wild"]) == (0, 1)
    assert "wild" in spoilt["warnings"][0]
    widths = [np.ptp(result["errors"]["sigma_interval_rad"]) for result in (sound, spoilt)]
    assert widths[1] > 2 * widths[0]


@pytest.mark.parametrize(
    ("changes", "effects", "method", "why"),
    [
        ({}, {}, "coded", "switched off"),
        ({"can_switch_off": True}, {"snr": "40dB"}, "single", "one element alone"),
        ({"can_switch_off": True}, {"snr": "12dB"}, "coded", "one element alone"),
        ({"direction": "lag"}, {"random_phase": True}, "rev", "phase"),
    ],
)
def test_auto_picks_a_method_and_says_why(changes, effects, method, why):
    trial = calibrated({"shifter": changes}, **effects)
    assert trial.result["method"]["name"] == method
    assert why in trial.result["method"]["reason"]
    assert trial.calibration_readings <= 1280
    assert trial.true_loss_pct < 5


@WITH_PHASE
def test_an_accuracy_gets_its_repeats(method):
    asked = {"method": {"accuracy": "0.7deg"}}
    trial = calibrated(
        SMALL, method, asked, **QUIET | {"snr": "27dB" if method is SINGLE else "15dB"}
    )
    assert 0.5 < trial.error_deg() < 0.8
    assert trial.calibration_readings > 500


def test_repeats_are_not_spent_on_leakage():
    asked = {"method": {"accuracy": "0.7deg"}}
    assert calibrated(SMALL, SINGLE, asked, snr="50dB", leakage="-25dB").calibration_readings < 250


def test_rev_says_what_it_cannot_do(cli):
    write_bench("b.toml", {"method": {"name": "rev"}})
    assert cli("calibrate b.toml --out o").refused("shifter.direction")
    write_bench("b.toml", random_phase=True)
    assert cli("calibrate b.toml --out o").refused("rev", status=3)
    pair = calibrated(REV, {"array": {"shape": "1x2"}}, **QUIET, background="-80dB", gain="2dB")
    assert "two solutions" in pair.result["warnings"][0]
    assert not pair.result["verified"]
    assert calibrated(REV, SMALL, **QUIET, static="uniform", background="20dB").error_deg() < 1
    assert "curve" in " ".join(calibrated(REV, state="35deg").result["warnings"])


@pytest.mark.parametrize("effect", [{"compression": "5%"}, {"crosstalk": "15deg"}])
def test_elements_that_do_not_add_are_noticed(effect):
    assert "do not simply add" in calibrated(**effect).result["warnings"][0]


def test_a_misplaced_probe_is_covered_only_if_stated():
    moved = {"probe_offset": ["1mm", "0mm"], "static": "2deg"}
    blind = calibrated(OVER_THE_AIR, **moved)
    told = calibrated(OVER_THE_AIR, {"probe": {"position_uncertainty": "1mm"}}, **moved)
    assert not blind.covered
    assert "relative to the probe" in " ".join(blind.result["assumptions"])
    assert told.covered
    assert told.result["errors"]["tilt"]["theta_deg"] == pytest.approx(np.degrees(1 / 40), abs=0.15)
    assert calibrated(OVER_THE_AIR).result["errors"]["tilt"] is None


@WITH_PHASE
@pytest.mark.parametrize("nonlinearity", [0.4, 1.3])
def test_analog_tables_interpolate_within_the_limits(method, nonlinearity, tmp_path):
    effects = {
        "range": "290deg",
        "nonlinearity": nonlinearity,
        "state": "1deg",
        "state_gain": "0dB",
    }
    bench = write_bench(tmp_path / "b.toml", SMALL, method, ANALOG, **effects)
    thzcal.calibrate(bench, tmp_path)
    truth, table = Truth(bench), rows_in(tmp_path / "table.csv")
    volts, achieved = (
        np.array([float(r[k]) for r in table]).reshape(16, -1) for k in ("setting", "achieved_deg")
    )
    assert 0 <= volts.min() <= volts.max() <= 10
    assert len(np.unique(volts)) > 50
    true = np.stack([truth.array.response(column) for column in volts.T], 1)
    assert phase_error_deg(np.exp(1j * np.radians(achieved)), true) < 2
    ranges = [float(row["range_deg"]) for row in rows_in(tmp_path / "elements.csv")]
    true_ranges = np.degrees(np.ptp(np.unwrap(np.angle(truth.responses)), axis=1))
    assert np.sqrt(np.mean((ranges - true_ranges) ** 2)) < 3


@pytest.mark.parametrize("method", [CODED, REV], ids=["coded", "rev"])
def test_a_measured_curve_settles_the_unseen_constant(method, tmp_path):
    effects = {"range": "290deg", "loss_variation": "3dB", "range_spread": "0%", **QUIET}
    truth = Truth(write_bench(tmp_path / "b.toml", ANALOG, **effects))
    lines = [
        f"{v},{h.real},{h.imag}"
        for v, h in zip(truth.bench.settings, truth.responses[5], strict=True)
    ]
    (tmp_path / "curve.csv").write_text("\n".join(["volts,re,im", *lines]))
    told = calibrated(
        ANALOG, method, {"shifter": {"curve": str(tmp_path / "curve.csv")}}, **effects
    )
    assert told.error_deg() < 0.5 < 5 < calibrated(ANALOG, **effects).error_deg()
    assert told.result["after"]["loss_uncertainty_pct"] < 0.5


def test_wideband_figures_and_other_frequencies(cli):
    truth = Truth(write_bench("b.toml", SWEEP, delay_spread="5ps"))
    ended = cli("calibrate b.toml --out cal")
    result = result_in("cal")
    assert (ended.status, result["causes"][0]["name"]) == (1, "bandwidth")
    assert result["band"]["table_holds_hz"] == [295e9, 305e9]
    assert result["band"]["sigma_rad"][0] > 1.3 * result["errors"]["sigma_rad"]
    delays = np.array([float(row["delay_ps"]) for row in rows_in("cal/elements.csv")])
    assert np.std(delays - 1e12 * truth.array.delay_s) < 0.05
    for frequency_hz in (315e9, 312e9):
        assert (
            cli(
                f"replay cal/run.h5 --out other --frequency {frequency_hz}Hz --band "
                f"{frequency_hz}Hz,{frequency_hz}Hz"
            ).status
            == 0
        )
        found = np.array(list(responses_in("other").values())).reshape(64, 16)
        true = np.stack([truth.array.response(np.full(64, s), frequency_hz) for s in range(16)], 1)
        assert phase_error_deg(found, true) < 1
        assert not result_in("other")["verified"]
    assert cli("replay cal/run.h5 --out other --frequency 330GHz").refused("outside")


def test_one_bit_elements_with_all_on():
    trial = calibrated({"shifter": {"bits": 1}})
    assert trial.covered
    assert "two states" in " ".join(trial.result["assumptions"])


@WITH_PHASE
def test_each_kind_of_bad_element_is_named(method):
    faults = {
        "dead": [3],
        "stuck": [10],
        "weak": [17],
        "bad_states": [[24, 5]],
        "dead_bits": [[31, 3], [38, 1]],
        "swapped_bits": [[45, 0, 2]],
    }
    trial = calibrated(method, **faults)
    reasons = {flag["element"]: flag["reason"] for flag in trial.result["flagged"]}
    assert reasons.pop(17).startswith("weak (-1")
    silent = (
        {3: "dead", 10: "stuck"} if method is SINGLE else dict.fromkeys((3, 10), "dead or stuck")
    )
    assert reasons == {
        **silent,
        24: "bad state at setting 5",
        31: "dead bit 3",
        38: "dead bit 1",
        45: "bits 0 and 2 swapped",
    }
    assert trial.result["errors"]["sigma_rad"] == pytest.approx(
        trial.truth.sigma_rad([17, *reasons]), rel=0.02
    )
    assert trial.estimated.shape == (64, 16)
    assert trial.covered


@METHODS
def test_a_bench_where_nothing_responds_is_a_fault_found_early(method, cli):
    import h5py

    write_bench("b.toml", method, dead=list(range(64)))
    assert cli("calibrate b.toml --out o").refused("no element responds", status=3)
    with h5py.File("o/run.h5") as file:
        assert file["readings/count"][()] < 60


@pytest.mark.parametrize("seed", range(4))
def test_heavy_noise_does_not_fail_a_good_unit(seed):
    trial = calibrated({"array": {"shape": "4x4"}}, snr="-5dB", seed=seed)
    assert trial.covered
    assert trial.result["verdict"] == "inconclusive"
    assert "noisy" in trial.result["reasons"][0]


@WITH_PHASE
def test_a_mostly_dead_unit_fails_and_is_no_bench_fault(method, tmp_path):
    thzcal.calibrate(write_bench(tmp_path / "b.toml", SMALL, method), tmp_path / "new")
    write_bench(tmp_path / "b.toml", SMALL, method, dead=list(range(11)))
    for result in (
        thzcal.accept(tmp_path / "b.toml", tmp_path / "new", tmp_path / "now"),
        thzcal.calibrate(tmp_path / "b.toml", tmp_path / "again"),
    ):
        assert [flag["element"] for flag in result["flagged"]] == list(range(11))
        assert (result["verdict"], result["causes"][0]["name"]) == ("fail", "dead or bad elements")
