"""One simulated unit for each measured figure. Tests run a few seeds, and accuracy.py many."""

import numpy as np

from real_data import nanovna_curve
from truth import ANALOG, CODED, OVER_THE_AIR, SINGLE, calibrated

METHODS = {"single": SINGLE, "coded": CODED}
SCATTERING = {"analyzer": {"driver": "real_data:ScatteringAnalyzer"}}


def _losses(trial):
    after = trial.result["after"]
    return {
        "true_pct": trial.true_loss_pct,
        "miss_pct": abs(after["loss_pct"] - trial.true_loss_pct),
        "u_pct": after["loss_uncertainty_pct"],
        "covered": trial.covered,
        "flagged": bool(trial.result["flagged"]),
    }


def one_at_a_time(seed):
    trial = calibrated(SINGLE, seed=seed, snr="35dB", direction=("lead", "lag")[seed % 2])
    miss = trial.result["errors"]["sigma_rad"] / trial.truth.sigma_rad() - 1
    return {"sigma_miss_pct": 100 * abs(miss), **_losses(trial)}


def over_the_air(seed):
    trial = calibrated(OVER_THE_AIR, seed=seed)
    return {
        "readings": trial.calibration_readings,
        "error_deg": trial.error_deg(),
        "constants_aside_deg": trial.error_deg(constants_aside=True),
        "warned": bool(trial.result["warnings"]),
        **_losses(trial),
    }


def dead_and_stuck(seed):
    dead, stuck = np.random.default_rng(seed).choice(64, 2, replace=False).tolist()
    trial = calibrated(OVER_THE_AIR, seed=seed, dead=[dead], stuck=[stuck])
    exactly = {flag["element"] for flag in trial.result["flagged"]} == {dead, stuck}
    return {"exactly_those": exactly, "error_deg": trial.error_deg(), **_losses(trial)}


def analog(seed, kind):
    constant = {"range": "290deg", "state": "2deg", "state_gain": "0dB"}
    changes = {"simulation": constant | {"loss_variation": "3dB" if kind == "3 dB" else "0dB"}}
    if kind == "real curve":
        volts = {"min": 0, "max": 22, "steps": 16}
        changes = {"shifter": {"volts": volts}, "simulation": constant | {"curve": nanovna_curve()}}
    return _losses(calibrated(OVER_THE_AIR, ANALOG, changes, seed=seed))


def intervals(seed, method, real_scatter):
    static, state = np.random.default_rng(seed).uniform(0.05, 0.5), np.radians(5)
    noise = {"snr": "30dB" if method == "single" else "20dB", "drift": "25deg", "jitter": "0.3deg"}
    changes = (METHODS[method], SCATTERING if real_scatter else {})
    trial = calibrated(*changes, seed=seed, static=f"{static}rad", state="5deg", **noise)
    errors = trial.result["errors"]
    unit, process = errors["sigma_interval_rad"], errors["process_interval_rad"]
    return {
        "unit_held": unit[0] <= trial.truth.sigma_rad() <= unit[1],
        "process_held": process[0] <= np.hypot(static, state) <= process[1],
        "covered": trial.covered,
        "flagged": bool(trial.result["flagged"]),
    }


def against_rounding(seed):
    """The tables' true loss and gain, beside those of the nearest settings."""
    trial = calibrated(SINGLE, {"shifter": {"bits": 3}}, seed=seed, static="uniform", state="5deg")
    truth, codebook = trial.truth, trial.analysis.tables.codebook
    ours, rounded, gains_db = [], [], []
    for beam, settings in zip(codebook.directions_deg, codebook.settings, strict=True):
        nearest = np.abs(np.angle(trial.estimated / truth.ideal(beam)[:, None])).argmin(1)
        weights = [truth.array.response(codes) for codes in (settings, nearest)]
        ours.append(truth.loss_pct(beam, weights[0]))
        rounded.append(truth.loss_pct(beam, weights[1]))
        gain, nearest_gain = (abs(np.vdot(truth.ideal(beam), w)) for w in weights)
        gains_db.append(20 * np.log10(gain / nearest_gain))
    return {"ratio": np.mean(ours) / np.mean(rounded), "gain_given_up_db": -min(gains_db)}


def against_the_optimum(seed, shape, bits):
    """How far the optimiser ends from the best of all settings that hold the same gain."""
    array = {"array": {"shape": shape}, "shifter": {"bits": bits}}
    clean = {"snr": "120dB", "leakage": "-150dB", "jitter": "0deg", "drift": "0deg"}
    trial = calibrated(SINGLE, array, seed=seed, static="uniform", state="5deg", **clean)
    truth, codebook = trial.truth, trial.analysis.tables.codebook
    size, count = truth.responses.shape
    every = truth.responses[np.arange(size), np.indices([count] * size).reshape(size, -1).T]
    shortfalls = []
    for beam, settings in zip(codebook.directions_deg, codebook.settings, strict=True):
        ideal, weights = truth.ideal(beam), truth.array.response(settings)
        nearest = np.abs(np.angle(trial.estimated / ideal[:, None])).argmin(1)
        floor = abs(np.vdot(ideal, truth.array.response(nearest))) * 10 ** (-0.25 / 20)
        allowed = every[np.abs(every @ ideal.conj()) >= floor]
        shortfalls.append(truth.loss_pct(beam, weights) - truth.loss_pct(beam, allowed).min())
    return {"shortfall_pct": np.mean(shortfalls), "worst_shortfall_pct": max(shortfalls)}


def near_the_limit(seed, method, unverified=False):
    """3-bit units whose true losses lie on both sides of the limit."""
    changes = {"shifter": {"bits": 3}, "tolerance": {"max_loss": "5.5%"}}
    noise = {"snr": "25dB"} if method == "single" else {}
    trial = calibrated(
        OVER_THE_AIR, METHODS[method], changes, unverified=unverified, seed=seed, **noise
    )
    verdict, bad = trial.result["verdict"], trial.true_loss_pct > 5.5
    return {
        "bad": bad,
        "bad_passed": bad and verdict == "pass",
        "good_failed": not bad and verdict == "fail",
        "inconclusive": verdict == "inconclusive",
        **_losses(trial),
    }
