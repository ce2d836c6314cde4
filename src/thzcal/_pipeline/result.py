"""An analysis as plain values: the content of result.json."""

import math
from typing import Any, cast

import numpy as np

from thzcal._antenna.groups import named
from thzcal._core.findings import texts
from thzcal._core.result import After, Beam, Before, LimitJudged, UnitResult
from thzcal._pipeline import caveats, details, looked_words, two_controls
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.modelling import modelling, modelling_findings
from thzcal._pipeline.performance import BeamSet, Performance
from thzcal._pipeline.reasons import reason
from thzcal._pipeline.run_record import record_of
from thzcal._pipeline.shifter_facts import shifter_facts
from thzcal._verdict.budget import budget
from thzcal._verdict.limits import RULE, Limit
from thzcal._verdict.sources import REMEDIES

FORMAT_VERSION = 1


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
    findings = [*modelling_findings(analysis), *caveats.findings(analysis)]
    result: UnitResult = {
        "format_version": FORMAT_VERSION,
        "unit": setup.unit.serial,
        "job": "acceptance" if run.tables else "calibration",
        "readings": run.readings,
        "verdict": analysis.verdict(),
        "verified": bool(analysis.verified.all()),
        "seen": bool(analysis.seen.all()),
        "wiring": looked_words.wiring_of(analysis.looked, setup),
        "views": looked_words.views_of(analysis.looked, run, setup),
        "simulated": run.record.simulated,
        "reasons": [
            *analysis.doubts,
            *(reason(analysis, limit, causes) for limit in limits if limit.outcome != "pass"),
        ],
        "frequency_hz": setup.frequency_hz,
        "elements": setup.geometry.size,
        "controls": setup.channels.size,
        "lo_hz": setup.converter.lo_hz if setup.converter else None,
        "method": run.method,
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
        "flagged": [
            name | {"reason": why} for name, why in named(setup.antenna.groups, analysis.flagged)
        ],
        "beams": _beams(analysis),
        "band": details.band(analysis),
        "shifter": shifter_facts(analysis.estimate),
        "two_controls": two_controls.facts(
            analysis.estimate, figures.beams, figures.gain_loss_db.worst
        ),
        "measurement": details.measurement(analysis),
        "moved": details.moved(analysis),
        "main_assumptions": texts(findings, "main assumption"),
        "assumptions": texts(findings, "main assumption", "assumption"),
        "warnings": texts(findings, "warning"),
        "record": record_of(run, setup, run_sha256, RULE),
        "antenna": caveats.knowledge(setup.antenna),
        "against": setup.tolerance.against,
        "design_loss_pct": None if figures.design is None else 100 * figures.design.loss.max(),
    }
    if modelled := modelling(analysis):
        result["modelled"] = modelled
    return cast(UnitResult, plain(result))


def _side(side: BeamSet, figures: Performance) -> Before:
    return {
        "sigma_rad": side.sigma_rad,
        "predicted_loss_pct": 100 * side.predicted_loss,
        "loss_pct": 100 * np.nanmax(side.loss[figures.judged]),
        "loss_against_ideal_pct": 100 * np.nanmax(side.loss_against_ideal[figures.judged]),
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
        "uncertainty_budget": [
            {"source": source, "pct": 100 * size, "mend": REMEDIES[source]}
            for source, size in budget(figures.loss, figures.dof)
        ],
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
    left = figures.beams.ideal_directivity * (1 - figures.after.loss_against_ideal[figures.index])
    return [
        {
            "theta_deg": theta,
            "phi_deg": phi,
            "verified": analysis.verified[beam],
            "seen": analysis.seen[beam],
            "seen_efficiency_pct": 100 * there.efficiency if there else None,
            "departure_pct": 100 * there.departure if there else None,
            "directivity_dbi": 10 * np.log10(max(left[beam], 1e-12)),
            "loss_before_pct": 100 * np.nanmax(figures.before.loss[figures.judged, beam]),
            "loss_pct": 100 * figures.loss.value[:, beam].max(),
            "gain_loss_db": figures.gain_loss_db.value[:, beam].max(),
            "pointing_error_deg": figures.pointing_error_deg[beam],
            "sidelobe_db": figures.sidelobe_db.value[beam] if figures.sidelobe_db else None,
        }
        for beam, ((theta, phi), there) in enumerate(
            zip(figures.beams.directions_deg, analysis.fields, strict=True)
        )
    ]
