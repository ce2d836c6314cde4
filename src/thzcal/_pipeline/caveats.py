"""The assumptions and warnings that go with a verdict."""

from collections.abc import Iterator

import numpy as np

from thzcal._antenna.coupled import Coupled, Unknown
from thzcal._antenna.directivity import Antenna
from thzcal._core.findings import Finding
from thzcal._core.result import Knowledge
from thzcal._pipeline import surface, two_controls
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.details import NOISY_DEG, ONE_SHIFTER, noise_deg
from thzcal._pipeline.looked_words import left_unchecked
from thzcal._verdict import coupling
from thzcal._verdict.coverage import what_u_allows


def findings(analysis: Analysis) -> list[Finding]:
    found = list(analysis.findings)
    if analysis.run.record.shared_shifter:
        found.insert(0, Finding("main assumption", "one-shifter", ONE_SHIFTER))
    found += _antenna(analysis)
    found += _shared_or_multiplied(analysis)
    found += two_controls.findings(analysis.estimate, bool(analysis.verified.all()))
    found += surface.findings(analysis.estimate, analysis.run)
    if _trusts_an_import(analysis):
        text = (
            "the imported values hold each element's true constant. All-on readings cannot check "
            "that, and U allows nothing for it, so values that were read all on or without their "
            "magnitudes need a calibration instead"
        )
        found.append(Finding("main assumption", "imported-constants", text))
    if unchecked := left_unchecked(analysis.looked, analysis.setup):
        found.append(Finding("main assumption", "wiring", unchecked))
    else:  # the views have shown which way the beams steer
        found = [finding for finding in found if finding.code != "power-mirror"]
    found += [Finding("assumption", code, text) for code, text in _assumptions(analysis)]
    return found + [Finding("warning", code, text) for code, text in _warnings(analysis)]


def _trusts_an_import(analysis: Analysis) -> bool:
    run = analysis.run
    return bool(run.tables and run.traits.hides_offset and run.tables.read_by == "imported")


def knowledge(antenna: Antenna) -> Knowledge:
    if antenna.patterns is not None:
        return "own patterns"
    if isinstance(antenna.element, Unknown):
        return "unknown"
    return "mean pattern" if isinstance(antenna.element, Coupled) else "ideal"


def _antenna(analysis: Analysis) -> Iterator[Finding]:
    known, run = knowledge(analysis.setup.antenna), analysis.run
    if patterns := analysis.setup.antenna.patterns:
        allowed = what_u_allows(patterns)
        text = f"the elements have the patterns that were given, and U allows {allowed}"
        yield Finding("assumption", "own-patterns", text)
    elif known == "ideal":
        text = "mutual coupling counts only as far as the measured responses hold it"
        yield Finding("assumption", "coupling", text)
        if not run.record.simulated:
            text = (
                "This verdict is for ideal elements that do not couple, and no real array is so: "
                "one may lose several points more. Leave array.element out, or replay with "
                "--element unknown."
            )
            yield Finding("warning", "ideal-antenna", text)
    else:
        yield Finding("assumption", "allowance", f"U holds {coupling.BASIS}")
        if known == "unknown":
            text = f"the antenna is unknown, so figures in dBi hold only {Unknown.ASSUMPTION}"
            yield Finding("assumption", "dbi", text)
        if outside := coupling.untried(analysis.performance.beams, analysis.setup.probe):
            yield Finding("main assumption", "allowance-untried", outside)


def _shared_or_multiplied(analysis: Analysis) -> Iterator[Finding]:
    groups, controls = analysis.setup.antenna.groups, analysis.setup.controls
    if groups and groups.sizes.max() > 1:
        text = (
            f"the elements of each {groups.kind} are as designed. They share a control, so the "
            "probe reads only their sum: errors within it can be neither seen nor corrected, and "
            "are in neither sigma, the loss nor U. At 0.1 rad RMS they would cost about 1% more, "
            "and at 0.3 rad about 10%"
        )
        yield Finding("main assumption", "shared-controls", text)
    count = len(analysis.estimate.settings)
    if controls.continuous and count > 1 and not controls.can_follow(count):
        text = (
            f"After a x{controls.multiplier} multiplier, {count} voltages may lie over half a turn "
            f"apart, so nothing is interpolated between them. Measure {8 * controls.multiplier} or "
            "more (shifter.volts.steps)."
        )
        yield Finding("warning", "coarse-voltages", text)


def _assumptions(analysis: Analysis) -> Iterator[tuple[str, str]]:
    for note in analysis.run.record.notes:
        yield "recorded", note
    if analysis.run.traits.hides_offset and not _trusts_an_import(analysis):
        yield (
            "all-on",
            (
                "with all elements on, a constant in each element's responses is unseen, in "
                "verification too: it is assumed when the tables are made, and U allows for it"
            ),
        )
    if len(analysis.estimate.settings) == 1:
        yield (
            "one-state",
            "one state was measured: its errors are laid on perfect shifters, uncorrected",
        )
    if not analysis.performance.dof:
        yield "no-noise", "the data hold no estimate of their noise, so none is allowed for"
    if not analysis.setup.probe.uncertainty_m:
        yield (
            "probe",
            "directions are relative to the probe, whose position has no stated uncertainty",
        )


def _warnings(analysis: Analysis) -> Iterator[tuple[str, str]]:
    run, setup, performance = analysis.run, analysis.setup, analysis.performance
    if outliers := analysis.outliers:
        yield "outliers", f"{outliers} wild readings remain in this run, and widen its uncertainty."
    if (noise := noise_deg(analysis.estimate)) > NOISY_DEG:
        yield "noisy", f"Noise of {noise:.0f} deg RMS spoils the tables; raise method.repeats."
    if analysis.drift and not analysis.drift.tracked:
        yield (
            "drift",
            "Drift was not removed: the run has too few reference readings, or too weak ones.",
        )
    if run.tables and run.tables.origin.get("simulated") and not run.record.simulated:
        yield "simulated-tables", "These tables were made from a simulated run."
    if setup.tolerance.max_sidelobe_db is not None and not performance.sidelobe_db:
        yield "no-sidelobes", "The limit on sidelobes was not applied: these beams have none."
    low, high = setup.band_hz or (np.inf, 0)
    in_band = ((run.frequency_hz > low) & (run.frequency_hz < high)).sum()
    if (skipped := int(in_band - performance.judged.sum())) > 0:
        yield (
            "band-gaps",
            f"At least {skipped} frequencies of the band lack values and were not judged.",
        )
