"""The parts of a result that describe rather than judge."""

from datetime import UTC, datetime

import numpy as np

from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._antenna.groups import named
from thzcal._antenna.pattern import Sky, angle_between_deg
from thzcal._base.arrays import Reals, known_mean, phasor, power, ratio
from thzcal._core.responses import Responses
from thzcal._core.result import Band, Direction, Measurement, Moved
from thzcal._core.stages import REFERENCE
from thzcal._diagnosis.phase_errors import sigma_over_band
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.calibration import Calibration, with_feed
from thzcal._store.run import Run

NOISY_DEG = 6.0
ONE_SHIFTER = "one measured shifter stands for every element, so their differences are not seen"
_BROADSIDE = np.array([0.0, 0.0, 1.0])


def tilt(analysis: Analysis) -> Direction | None:
    """Where the static errors alone would point the beam, if they leave a beam to point."""
    kept, setup = analysis.estimate.diagnosis.typical, analysis.setup
    if kept.sum() < 4 or analysis.run.record.shared_shifter:
        return None
    weights = np.where(kept, phasor(np.nan_to_num(analysis.errors.static_each_rad)), 0)
    peak = Sky(setup.channels, setup.frequency_hz, _BROADSIDE).strongest(weights)
    coherence = power(setup.channels.steering(setup.frequency_hz, peak) @ weights) / kept.sum() ** 2
    # Random phases also add up somewhere, the more so the fewer they are.
    if coherence < min(0.9, max(0.5, 10 / kept.sum())):
        return None
    phi_deg = np.degrees(np.arctan2(peak[1], peak[0])) % 360
    return {"theta_deg": angle_between_deg(peak, _BROADSIDE), "phi_deg": phi_deg}


def band(analysis: Analysis) -> Band | None:
    figures, found = analysis.performance, analysis.estimate
    if len(figures.rows) == 1:
        return None
    sigma = None
    if len(found.responses.values) > 1:
        shown = (
            found.as_made
            if len(figures.rows) == len(found.responses.values)
            else found.as_made.band(figures.rows)
        )
        sigma = sigma_over_band(
            shown, found.settings, analysis.setup.shifter, found.diagnosis.typical
        )
        sigma[figures.index] = analysis.errors.sigma_rad
    loss = figures.after.loss.max(1)
    over = np.flatnonzero(loss > analysis.setup.tolerance.max_loss)
    first = over[over <= figures.index].max(initial=-1) + 1
    last = over[over >= figures.index].min(initial=len(loss)) - 1
    return {
        "judged_hz": figures.frequency_hz[figures.judged][[0, -1]].tolist(),
        "table_holds_hz": figures.frequency_hz[[first, last]].tolist() if first <= last else None,
        "frequency_hz": figures.frequency_hz.tolist(),
        "sigma_rad": None if sigma is None else sigma.tolist(),
        "loss_before_pct": (100 * figures.before.loss.max(1)).tolist(),
        "loss_pct": (100 * loss).tolist(),
        "squint_loss_pct": (100 * figures.squint_loss).tolist(),
    }


def phase_uncertainty_deg(responses: Responses) -> Reals:
    """One standard deviation for each value (N, K) at one frequency; NaN if noise is unknown."""
    errors = responses.errors
    shared = errors.systematic + power(errors.shared_offset) / 3
    variance = ratio(errors.tangential + shared / 2, power(responses.values))[0]
    return np.asarray(np.degrees(np.sqrt(variance)).clip(0, 180) * (1 if errors.dof else np.nan))


def noise_deg(found: Calibration) -> float:
    """The RMS phase noise of the responses, which more readings would lower.

    Under a feed, each element counts by its light.
    """
    responses, kept = with_feed(found.at_table, found.setup), found.diagnosis.typical
    noise = responses.full(responses.errors.noise_tangential)[0, kept].mean()
    signal = np.nanmean(power(responses.values[0, kept])) - 2 * noise
    return float(np.degrees(np.sqrt(noise / max(signal, noise / 3, 1e-300))))


def measurement(analysis: Analysis) -> Measurement:
    run, drift, found = analysis.run, analysis.drift, analysis.estimate
    drift_deg = drift_db = scatter_deg = scatter_db = retaken = known_deg = None
    if drift and drift.tracked:
        track = drift.log_gain[:, 0]
        drift_deg, drift_db = np.degrees(np.ptp(track.imag)), np.ptp(track.real) / NEPERS_PER_DB
    if drift and (noise := drift.noise):
        across, along = (
            np.median(np.sqrt(ratio(variance, noise.reference_power)))
            for variance in (noise.tangential, noise.radial)
        )
        scatter_deg, scatter_db = np.degrees(across), along / NEPERS_PER_DB
    if run.traits.power_only:
        drift_deg = scatter_deg = None
    if run.log:
        planned = (run.log.stage.astype(np.int64) << 40 | run.log.step)[run.log.step != REFERENCE]
        retaken = int((np.diff(np.sort(planned)) == 0).sum())
    if found.responses.errors.dof:
        each = phase_uncertainty_deg(found.at_table)[found.diagnosis.typical]
        known_deg = float(np.sqrt(known_mean(each.ravel() ** 2)))
    return {
        "drift_deg": drift_deg,
        "drift_db": drift_db,
        "scatter_deg": scatter_deg,
        "scatter_db": scatter_db,
        "retaken": retaken,
        "response_uncertainty_deg": known_deg,
        "wild": analysis.outliers,
        "nonadditivity_pct": analysis.nonadditivity and 100 * analysis.nonadditivity,
    }


def moved(analysis: Analysis) -> Moved | None:
    """What has changed since the tables were made."""
    verification, tables = analysis.verification, analysis.run.tables
    if not (verification and tables):
        return None
    change, kept = verification.change, analysis.estimate.diagnosis.typical
    relative = change.relative[verification.index, :, 0]
    phase_deg, gain_db = np.angle(relative, deg=True), 20 * np.log10(np.abs(relative) + 1e-9)
    noise = ratio(change.variance, power(change.common))[verification.index, :, 0] / 2
    listed = change.clear[verification.index, :, 0] & (np.abs(relative - 1) > 0.05)
    changed = {n: n for n in np.flatnonzero(listed).tolist()}
    return {
        "since": tables.origin.get("measured"),
        "tables_run_sha256": tables.origin.get("run_sha256"),
        "loss_then_pct": tables.origin.get("loss_pct"),
        "phase_rms_deg": np.degrees(
            np.sqrt(max((np.angle(relative) ** 2 - noise)[kept].mean(), 0))
        ),
        "elements": [
            name | {"phase_deg": phase_deg[n], "gain_db": gain_db[n]}
            for name, n in named(analysis.setup.antenna.groups, changed)
        ],
    }


def ended(run: Run) -> str | None:
    if not (run.log and run.readings):
        return None
    return datetime.fromtimestamp(run.log.time_s[-1], UTC).isoformat(timespec="seconds")
