"""A scan as plain values: the content of its result.json."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.text import listing
from thzcal._base.units import SPEED_OF_LIGHT_M_S
from thzcal._core.findings import Finding, texts
from thzcal._pipeline import caveats
from thzcal._pipeline.result import FORMAT_VERSION, plain
from thzcal._pipeline.run_record import record_of
from thzcal._pipeline.scan_cuts import BeamCuts, Cut, CutScan, against_db
from thzcal._pipeline.scan_elements import MeasuredPatterns
from thzcal._pipeline.scan_readings import ScanReadings, listed

_NOTABLE_DRIFT_DB = 0.5  # between two anchors, where it can only be taken to be straight
_NOISY_CUT_DB = -40.0  # of the peak; it moves a level 15 dB down by 0.5 dB RMS
_NOISY_PATTERN_DB = -25.0  # of the field toward the probe; it adds 1% to the radiated power
_NOTABLE_UNSEEN = 0.02  # of the power, or 0.09 dB
_NOTABLE_HORIZON_SHARE = 0.1  # flat dipoles and loops have under 0.05
_FEWEST_STEPS_IN_A_BEAM = 3
_MOST_POINTING_MISS = 0.25  # of the beamwidth, which costs 0.75 dB
_MOST_PEAK_MISS_DB = 3.0  # an unknown element's own pattern may explain this much


def cuts_result(scan: CutScan, beams: list[BeamCuts], run_sha256: str) -> dict[str, Any]:
    own = {
        "antenna": caveats.knowledge(scan.readings.run.setup.antenna),
        "seen": all(beam.cut for beam in beams),
        "beams": [_beam(beam) for beam in beams],
    }
    findings = [*_about_beams(beams), *_about_cuts(scan)]
    return _result(scan.readings, "cuts", own, findings, scan.strengths, run_sha256)


def elements_result(
    readings: ScanReadings,
    turned: ScanReadings,
    patterns: MeasuredPatterns,
    told: list[str],
    run_sha256: str,
) -> dict[str, Any]:
    """`told` are the warnings that the reader of `array.patterns` has for these."""
    own: dict[str, Any] = {
        "method": "coded" if listed(readings.anchor_stage).enabled.all() else "single",
        "patterns": {
            "frequencies_hz": patterns.frequency_hz,
            "polarisations": patterns.polarisations,
            "last_theta_deg": patterns.theta_deg[-1],
            "last_level_db": against_db(patterns.ring_powers[-1], patterns.ring_powers.max()),
            "unseen_power_pct": 100 * patterns.unseen_share,
            "noise_db": against_db(patterns.noise, 1),
        },
    }
    findings = [*_about_patterns(patterns), *(Finding("warning", "reader", t) for t in told)]
    if turned.complete:
        (grid,) = turned.indices("elements")
        own["directions"] = sum(len(readings.stages[i].best) for i in (turned.own.start - 1, grid))
        findings += _about_the_bench(turned, _largest_step_db(turned, _gain_db(turned, None)))
    elif any(len(turned.stages[index].best) for index in turned.own):
        text = "The other polarisation is not finished, and is left out; repeat --cross to go on."
        findings.append(Finding("warning", "cross-unfinished", text))
    return _result(readings, "elements", own, findings, None, run_sha256)


def _gain_db(readings: ScanReadings, strengths: Reals | None) -> Reals:
    """At each anchor."""
    return against_db(readings.gain(readings.anchors.row, strengths)[:, readings.column], 1)


def _largest_step_db(readings: ScanReadings, gain_db: Reals) -> float:
    same_sitting = np.diff(np.searchsorted(readings.sittings, readings.anchors.row, "right")) == 0
    return float(np.abs(np.diff(gain_db))[same_sitting].max(initial=0))


def _result(
    readings: ScanReadings,
    kind: str,
    own: dict[str, Any],
    findings: list[Finding],
    strengths: Reals | None,
    run_sha256: str,
) -> dict[str, Any]:
    run, gain_db = readings.run, _gain_db(readings, strengths)
    of_the_bench = _about_the_bench(readings, _largest_step_db(readings, gain_db))
    findings = [*run.record.findings, *findings, *of_the_bench]
    scanned = readings.indices("cut", "crosscut", "elements")
    result = {
        "format_version": FORMAT_VERSION,
        "unit": run.setup.unit.serial,
        "job": "scan",
        "scan": kind,
        "readings": run.readings,
        "directions": sum(len(readings.stages[index].best) for index in scanned),
        "simulated": run.record.simulated,
        "frequency_hz": run.setup.frequency_hz,
        "elements": run.setup.geometry.size,
        **own,
        "gain_drift_db": np.ptp(gain_db),
        "assumptions": texts(findings, "assumption"),
        "warnings": texts(findings, "warning"),
        "record": record_of(run, run.setup, run_sha256, "a scan gives no verdict"),
    }
    return dict(plain(result))


def _beam(beam: BeamCuts) -> dict[str, Any]:
    cut = beam.cut
    entry = {"theta_deg": beam.beam_deg[0], "phi_deg": beam.beam_deg[1], "seen": cut is not None}
    if cut is None:
        return entry | dict.fromkeys(("cut", "noise_db", "stray_db", "measured", "predicted"))
    peak = cut.measured.max()
    return entry | {
        "cut": {"phi_deg": cut.plane_deg, "theta_deg": cut.angle_deg[[0, -1]]},
        "noise_db": against_db(cut.noise, peak),
        "stray_db": None if cut.stray is None else against_db(cut.stray, peak),
        "measured": _figures(cut, beam.crosscut, 0),
        "predicted": _figures(cut, beam.crosscut, 1),
    }


def _figures(cut: Cut, crosscut: Cut | None, side: int) -> dict[str, Any]:
    along, across = cut.figures[side], crosscut.figures[side] if crosscut else None
    return {
        "peak_db": against_db((cut.measured, cut.predicted)[side].max(), 1),
        "pointing_error_deg": None if along.peak_deg is None else along.peak_deg - cut.wanted_deg,
        "beamwidth_deg": along.beamwidth_deg,
        "sidelobe_db": along.sidelobe_db,
        "cross_pointing_error_deg": across and across.peak_deg,
        "cross_beamwidth_deg": across and across.beamwidth_deg,
    }


def _named(beams: list[BeamCuts]) -> str:
    return listing("({:g},{:g})".format(*beam.beam_deg) for beam in beams)


def _about_beams(beams: list[BeamCuts]) -> Iterator[Finding]:
    if unseen := [beam for beam in beams if not beam.cut]:
        text = f"The positioner cannot reach these beams, so they have no cut: {_named(unseen)}."
        yield Finding("warning", "out-of-reach", text)
    if odd := [b for b in beams if any(cut and _departs(cut) for cut in (b.cut, b.crosscut))]:
        yield Finding(
            "warning",
            "not-as-predicted",
            f"These beams do not point as predicted, or are much weaker: {_named(odd)}. Check the "
            "wiring, the signs and zeros in [positioner], and that the tables are this unit's.",
        )
    if coarse := [beam for beam in beams if beam.cut and _is_coarse(beam.cut)]:
        text = f"The step is too coarse to measure these beams; lower --step: {_named(coarse)}."
        yield Finding("warning", "coarse-step", text)
    limit = 10 ** (_NOISY_CUT_DB / 10)
    if noisy := [b for b in beams if b.cut and b.cut.noise > limit * b.cut.measured.max()]:
        yield Finding(
            "warning",
            "noisy",
            f"The noise is within {-_NOISY_CUT_DB:g} dB of these beams' peaks, so their sidelobes "
            f"are unsure: {_named(noisy)}. Raise method.repeats, or lower the IF bandwidth.",
        )


def _departs(cut: Cut) -> bool:
    measured, predicted = cut.figures
    if against_db(cut.measured.max(), cut.predicted.max()) < -_MOST_PEAK_MISS_DB:
        return True
    if predicted.peak_deg is None or predicted.beamwidth_deg is None:
        return False
    miss_deg = math.inf if measured.peak_deg is None else measured.peak_deg - predicted.peak_deg
    return abs(miss_deg) > _MOST_POINTING_MISS * predicted.beamwidth_deg


def _is_coarse(cut: Cut) -> bool:
    width_deg = cut.figures[1].beamwidth_deg or math.inf
    return bool(width_deg < _FEWEST_STEPS_IN_A_BEAM * np.median(np.diff(cut.angle_deg)))


def _about_cuts(scan: CutScan) -> Iterator[Finding]:
    setup = scan.readings.run.setup
    yield Finding("assumption", "stray", _how_the_stray_path_was_treated(scan))
    if caveats.knowledge(setup.antenna) == "unknown":
        text = (
            "the antenna is unknown, so predictions take each element's power to go as cos(theta)"
        )
        yield Finding("assumption", "element", text)
    size_m = 2 * np.linalg.norm(setup.geometry.positions_m, axis=1).max()
    far_m = 2 * size_m**2 * setup.frequency_hz / SPEED_OF_LIGHT_M_S
    if setup.probe.distance_m and setup.probe.distance_m < far_m:
        yield Finding(
            "warning",
            "near-field",
            f"The probe is nearer than the far field, which begins at {1e3 * far_m:.3g} mm. Both "
            "curves are as seen from its distance, where nulls fill and sidelobes rise.",
        )


def _how_the_stray_path_was_treated(scan: CutScan) -> str:
    if scan.readings.powers:
        offset = (
            "read with all elements off" if scan.switches_off else "under each cut's least power"
        )
        return f"the detector's offset is taken as {offset}; powers keep the stray path's ripple"
    if not scan.has_phase:
        return "the analyzer's phase is not steady, so the stray path stays in the cuts"
    if scan.keeps_stray:
        return (
            "a surface's fixed reflection radiates, and cannot be told from a stray path, so both "
            "stay in the measured cuts; the predicted ones have neither"
        )
    if scan.switches_off:
        return "what the probe reads with all elements off is a stray path, and is subtracted"
    return (
        "with all elements on, a stray path is told from the constants in their responses by how "
        "each turns with the direction; a leak from beside the elements stays partly in"
    )


def _about_patterns(patterns: MeasuredPatterns) -> Iterator[Finding]:
    last_deg, unseen = patterns.theta_deg[-1], patterns.unseen_share
    if last_deg < 90:
        text = (
            f"the scan goes all round only to theta = {last_deg:g} deg. What lies beyond, up to "
            f"about {100 * unseen:.2g}% of an element's power, is not in patterns.csv, so "
            f"directivities may come out {-10 * math.log10(1 - unseen):.2f} dB too high, and more "
            "for a beam with a lobe there. U allows for what that does to a loss"
        )
        if unseen > _NOTABLE_UNSEEN:
            yield Finding("warning", "coverage", f"T{text[1:]}.")
        else:
            yield Finding("assumption", "coverage", text)
    text = (
        "nothing radiates behind the array, or in the polarisation that the probe does not take; "
        "--cross adds that"
    )
    if patterns.polarisations == 2:
        text = (
            "nothing radiates behind the array, and turning the probe left the bench's gain alone"
        )
    yield Finding("assumption", "polarisation", text)
    if patterns.polarisations == 1 and patterns.horizon_share > _NOTABLE_HORIZON_SHARE:
        yield Finding(
            "warning",
            "one-polarisation",
            "These elements radiate strongly near the horizon, where the probe misses much of "
            "their field. Directivities may be up to 2 dB out, and U is wide. Turn the probe by "
            "90 deg about its axis, and repeat this command with --cross.",
        )
    text = "each pattern is scaled to 1 toward probe.direction, so it holds nothing of its feed"
    yield Finding("assumption", "scale", text)
    if patterns.noise > 10 ** (_NOISY_PATTERN_DB / 10):
        yield Finding(
            "warning",
            "noisy",
            f"The patterns' noise is only {-10 * math.log10(patterns.noise):.0f} dB down, and will "
            "count as radiated power. Raise method.repeats, or use method single if the elements "
            "do not add.",
        )


def _about_the_bench(readings: ScanReadings, largest_step_db: float) -> Iterator[Finding]:
    scanned = readings.indices("cut", "crosscut", "elements")
    if wild := sum(len(readings.stages[index].wild_views) for index in scanned):
        text = f"Readings that must agree did not in {wild} direction(s), though taken again."
        yield Finding("warning", "wild", text)
    if largest_step_db > _NOTABLE_DRIFT_DB:
        yield Finding(
            "warning",
            "drift",
            f"The bench's gain moved by {largest_step_db:.1f} dB between two returns to "
            "its anchor. It was taken out as if steady; if it jumped, levels are out by part "
            "of that.",
        )
