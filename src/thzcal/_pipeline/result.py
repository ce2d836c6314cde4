"""An analysis as plain values: the content of result.json."""

import math
from typing import Any, cast

import numpy as np

from thzcal._base.version import __version__
from thzcal._core.findings import texts
from thzcal._core.result import After, Beam, Before, LimitJudged, UnitResult
from thzcal._pipeline import caveats, details
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.performance import BeamSet, Performance
from thzcal._pipeline.shifter_facts import shifter_facts
from thzcal._verdict.causes import Cause
from thzcal._verdict.limits import RULE, Limit

FORMAT_VERSION = 1
_OTHER_MENDS = {
    "sigma": "sigma is the unit's as made, so no table changes it",
    "gain loss": "look for weak elements, and for loss that varies with the setting",
    "sidelobe": "equal amplitudes allow about -13 dB; errors and grating lobes raise that",
    "flagged": "repair the flagged elements or their wiring",
}


def plain(value: Any) -> Any:
    """Only what strict JSON holds."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_of(analysis: Analysis, run_sha256: str) -> UnitResult:
    run, setup, errors, figures = (
        analysis.run,
        analysis.setup,
        analysis.errors,
        analysis.performance,
    )
    limits, causes = analysis.limits(), analysis.causes()
    findings = caveats.findings(analysis)
    result: UnitResult = {
        "format_version": FORMAT_VERSION,
        "unit": setup.unit.serial,
        "job": "acceptance" if run.tables else "calibration",
        "readings": run.readings,
        "verdict": analysis.verdict(),
        "verified": bool(analysis.verified.all()),
        "simulated": run.record.simulated,
        "reasons": [
            *analysis.doubts,
            *(_reason(analysis, limit, causes) for limit in limits if limit.outcome != "pass"),
        ],
        "frequency_hz": setup.frequency_hz,
        "elements": setup.geometry.size,
        "method": {"name": run.record.method, "reason": run.record.method_reason},
        "errors": {
            "sigma_rad": errors.sigma_rad,
            "sigma_interval_rad": errors.sigma_interval_rad,
            "process_interval_rad": None
            if run.record.shared_shifter
            else errors.process_interval_rad,
            "static_rad": errors.static_rad,
            "state_rad": errors.state_rad,
            "quantisation_rad": setup.controls.quantisation_rad,
            "tilt": details.tilt(analysis),
        },
        "before": _side(figures.before, figures),
        "after": _after(figures, limits[0]),
        "limits": [_limit(limit) for limit in limits],
        "causes": [{"name": c.name, "loss_pct": 100 * c.share, "mend": c.remedy} for c in causes],
        "flagged": [{"element": n, "reason": reason} for n, reason in analysis.flagged.items()],
        "beams": _beams(analysis),
        "band": details.band(analysis),
        "shifter": shifter_facts(analysis.estimate),
        "measurement": details.measurement(analysis),
        "moved": details.moved(analysis),
        "main_assumptions": texts(findings, "main assumption"),
        "assumptions": texts(findings, "main assumption", "assumption"),
        "warnings": texts(findings, "warning"),
        "record": {
            "serial": setup.unit.serial,
            "operator": setup.unit.operator,
            "temperature": setup.unit.temperature,
            "notes": setup.unit.notes,
            "instruments": run.record.instruments,
            "started": run.record.started,
            "ended": details.ended(run),
            "measured_with": run.record.software,
            "analysed_with": f"thzcal {__version__}",
            "run_sha256": run_sha256,
            "decision_rule": RULE,
        },
    }
    return cast(UnitResult, plain(result))


def _side(side: BeamSet, figures: Performance) -> Before:
    return {
        "sigma_rad": side.sigma_rad,
        "predicted_loss_pct": 100 * side.predicted_loss,
        "loss_pct": 100 * np.nanmax(side.loss[figures.judged]),
    }


def _after(figures: Performance, loss: Limit) -> After:
    row, beam = np.unravel_index(figures.loss.value.argmax(), figures.loss.value.shape)
    return {
        **_side(figures.after, figures),
        "loss_uncertainty_pct": loss.uncertainty,
        "worst_beam_deg": figures.beams.directions_deg[beam],
        "worst_frequency_hz": figures.frequency_hz[figures.judged][row],
        "gain_loss_db": figures.gain_loss_db.worst,
        "pointing_error_deg": figures.pointing_error_deg.max(),
        "sidelobe_db": figures.sidelobe_db.known().worst if figures.sidelobe_db else None,
    }


def _limit(limit: Limit) -> LimitJudged:
    return {
        "name": limit.name,
        "unit": limit.unit,
        "value": limit.value,
        "uncertainty": limit.uncertainty,
        "limit": limit.limit,
        "outcome": limit.outcome,
    }


def _beams(analysis: Analysis) -> list[Beam]:
    figures = analysis.performance
    left = figures.beams.ideal_directivity * (1 - figures.after.loss[figures.index])
    return [
        {
            "theta_deg": theta,
            "phi_deg": phi,
            "verified": analysis.verified[beam],
            "directivity_dbi": 10 * np.log10(max(left[beam], 1e-12)),
            "loss_before_pct": 100 * np.nanmax(figures.before.loss[figures.judged, beam]),
            "loss_pct": 100 * figures.loss.value[:, beam].max(),
            "gain_loss_db": figures.gain_loss_db.value[:, beam].max(),
            "pointing_error_deg": figures.pointing_error_deg[beam],
            "sidelobe_db": figures.sidelobe_db.value[beam] if figures.sidelobe_db else None,
        }
        for beam, (theta, phi) in enumerate(figures.beams.directions_deg)
    ]


def _reason(analysis: Analysis, limit: Limit, causes: list[Cause]) -> str:
    if limit.outcome == "fail":
        if limit.name == "loss" and causes:
            return f"The loss is over its limit, mainly from {causes[0].name}: {causes[0].remedy}."
        return f"The limit on {limit.name} is not met: {_OTHER_MENDS.get(limit.name, 'see above')}."
    opening = f"The {limit.name} is within its uncertainty of the limit."
    repeats, noise_deg = limit.repeats_to_decide, details.noise_deg(analysis.estimate)
    if noise_deg > details.NOISY_DEG:  # then more readings also make better tables
        opening += f" The responses are noisy ({noise_deg:.0f} deg RMS)."
        repeats = math.ceil((2 * noise_deg / details.NOISY_DEG) ** 2)
    if repeats:
        measuring = [s for s in analysis.run.stages if s.purpose in ("calibration", "verification")]
        so_far = measuring[-1].repeats if measuring else 0
        how = f"set method.repeats = {repeats * so_far}" if so_far else "add repeats"
        more = (repeats - 1) * analysis.run.readings
        return f"{opening} About {more:,} more readings should decide it: {how}."
    if analysis.estimate.responses.errors.stuck_amplitude.any():
        return (
            f"{opening} More readings would not decide it: what a flagged element radiates is "
            "unknown. Repair it or measure it alone, or fail such units with tolerance.max_flagged."
        )
    return (
        f"{opening} Even 100 times the readings would not decide it: the value is too close, or "
        "its uncertainty comes from the assumptions listed."
    )
