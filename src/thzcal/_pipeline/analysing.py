"""The one analysis that live, simulated, imported and replayed runs share."""

from dataclasses import replace

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._base.arrays import Mask, known_mean, ratio, unit
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz
from thzcal._bench.setup import Setup
from thzcal._core.findings import Finding
from thzcal._diagnosis.faults import Diagnosis
from thzcal._methods.method import Solution
from thzcal._pipeline import looked_words, reshaping, two_controls
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.calibration import (
    Calibration,
    averaged,
    from_averages,
    solved,
    unfinished,
)
from thzcal._pipeline.faultless import design_of
from thzcal._pipeline.looked import (
    Looked,
    at_the_probe,
    crosstalk_seen,
    fields_seen,
    look,
    with_seen,
)
from thzcal._pipeline.performance import Performance, assess
from thzcal._pipeline.quick import calibration_of
from thzcal._pipeline.sights import Sight
from thzcal._pipeline.solving import Solver
from thzcal._pipeline.verification import Verification, predicted, uncorrected, verified_by
from thzcal._store.run import Run
from thzcal._store.tables import TableSet, matching_beams
from thzcal._verdict import sources
from thzcal._verdict.uncertainty import Term

_MOST_CROSSTALK = 0.01  # of the directivity; less than this is only added to U


def analyse(run: Run, setup: Setup) -> Analysis:
    """`setup` is the run's own, or that with another frequency, band or tolerance."""
    solver, stage = Solver(run) if run.log else None, _verification(run, setup)
    calibration, solutions = None, list[Solution]()
    if run.tables:
        tables = _tables_under_test(run, setup, finished=stage is not None)
    else:
        if solver:
            solutions.append(solved(run, solver))
            calibration = calibration_of(run, solver, solutions[0], setup)
        else:
            calibration = from_averages(run.record, averaged(run), setup)
        tables = calibration.tables()
    findings = list(run.record.findings)
    findings += calibration.findings if calibration else ()

    verification, looked = None, Looked([])
    if solver and stage is not None:
        verification = verified_by(solver, stage, tables, calibration)
        assert verification.stage.codebook
        if run.tables or setup.antenna is run.setup.antenna:  # another antenna gets its own tables
            tables = replace(tables, codebook=verification.stage.codebook)
        solutions.append(verification.solution)
        findings += verification.solution.findings
        looked = look(solver, stage, verification, tables)

    present = calibration or _as_changed(tables, verification)
    if len(present.settings) > 1:
        tables = tables.for_beams(setup.tolerance.beams_deg)
    performance, measured = _performance(present, tables, verification, looked, calibration is None)
    sights = looked.of_beams(tables.codebook) or [None] * len(measured)
    fields = fields_seen(looked, sights, performance)
    viewed = np.array([field is not None for field in fields])
    seen = (
        measured & run.traits.verifies & (viewed | at_the_probe(setup, setup.tolerance.beams_deg))
    )
    findings += looked_words.findings(looked, run, setup, seen, fields)
    performance = with_seen(performance, fields)
    if verification and run.tables and run.traits.hides_offset:
        bound = reshaping.unseen_loss(verification, performance)
        performance = reshaping.with_reshaping(performance, bound)
        findings += reshaping.findings(bound)
    if verification:
        performance, trusted = _with_crosstalk(performance, verification, sights)
        if not trusted:
            measured[:] = False
            findings.append(_not_verified(verification, sights))
    missed = [s.nonadditivity for s in solutions if s.nonadditivity is not None]
    as_measured = None
    if stage is None and _verification(run, run.setup) is not None:
        as_measured = analyse(run, run.setup)
    return Analysis(
        as_measured=as_measured,
        run=run,
        setup=setup,
        estimate=present,
        errors=present.errors(),
        tables=tables,
        verification=verification,
        verified=measured & run.traits.verifies,
        seen=seen,
        fields=fields,
        looked=looked,
        performance=performance,
        drift=(solutions[0].drift or solver.drift) if solver else None,
        outliers=sum(len(solution.outliers) for solution in solutions),
        nonadditivity=missed[-1] if missed else None,
        findings=findings,
    )


def _tables_under_test(run: Run, setup: Setup, finished: bool) -> TableSet:
    assert run.tables
    if setup.frequency_hz != run.tables.setup.frequency_hz:
        raise InputError(
            f"this acceptance run tests tables for {hertz(run.setup.frequency_hz)} only"
        )
    if not finished:
        raise unfinished(run)
    return replace(run.tables, setup=setup)


def _performance(
    present: Calibration,
    tables: TableSet,
    verification: Verification | None,
    looked: Looked,
    accepting: bool,
) -> tuple[Performance, Mask]:
    """Of each beam, from fresh readings where it has them. Also says which beams those are."""
    setup = present.setup
    beams = Beams(setup.antenna, setup.tolerance.beams_deg, setup.frequency_hz)
    design = design_of(present, beams)
    before = after = uncorrected(present, beams, design)
    in_use, index = before.at(present.index), present.index
    if len(present.settings) > 1:
        settings = tables.codebook.settings.T
        as_measured = present.measured[0].at(present.index)
        in_use = predicted(replace(tables, responses=as_measured), None, settings).as_beams()
        after = in_use if accepting else predicted(tables, present, settings).as_beams()
    measured = np.zeros(len(beams.directions), bool)
    if verification:
        fresh, measured = verification.weights(tables)
        if measured.all():
            after, index = fresh, verification.index
        elif measured.any():
            if accepting:  # tables alone can predict nothing beyond their own frequency
                fresh = fresh.at(verification.index)
            after = fresh.where(measured[:, None], after)
    kept = present.diagnosis.typical
    usual = np.nanmean(np.abs(present.at_table.values[0, kept]))
    used = np.nanmean(np.abs(in_use.values[0][:, kept]))
    performance = assess(
        beams,
        looked.as_wired(before, setup),
        looked.as_wired(after, setup),
        index=index,
        band_hz=setup.band_hz,
        probe=setup.probe,
        kept=kept[looked.wiring(len(kept))],
        usual_over_used=two_controls.full_over_used(present, in_use)
        if present.pairs
        else float(ratio(usual, used)),
        design=design,
        against_design=setup.tolerance.against == "design",
    )
    if present.pairs:
        performance = two_controls.with_own_uncertainty(performance)
    return performance, measured


def _with_crosstalk(
    performance: Performance, verification: Verification, sights: list[Sight | None]
) -> tuple[Performance, bool]:
    """With what the whole beams add to U, and whether they leave the responses verified."""
    found, codebook, beams = verification.additivity, verification.stage.codebook, performance.beams
    loss, elements = performance.loss.value, beams.antenna.channels.size
    bound = crosstalk_seen(sights, loss, elements)
    if found is not None and found.most_loss.any():
        assert codebook
        rows = matching_beams(codebook, beams.directions_deg)
        bound = np.maximum(bound, found.loss_bound(loss, rows, elements))
    if not bound.any():
        return performance, not verification.cut_off
    widened = replace(
        performance,
        loss=performance.loss.plus(Term(sources.CROSSTALK, bound=bound)),
        gain_loss_db=performance.gain_loss_db.plus(
            Term(sources.CROSSTALK, bound=bound / NEPERS_PER_DB / 2)
        ),
    )
    return widened, bool(bound.max() <= _MOST_CROSSTALK)


def _not_verified(verification: Verification, sights: list[Sight | None]) -> Finding:
    if verification.additivity is None:
        text = "The run stopped before every whole beam was read; finish it with --resume."
        return Finding("warning", "whole-beams-unread", text)
    found = [verification.additivity, *(each.whole_beam for each in sights if each)]
    most = max(each.most_loss.max() for each in found if each)
    text = (
        "The whole beams do not read as the sum of their elements, by as much as "
        f"{100 * min(most, 1):.1f}% of the directivity. "
        "U allows for that, and the tables are not verified. Look for crosstalk between shifters, "
        "a supply that sags, or a receiver in compression (lower the power)."
    )
    return Finding("warning", "crosstalk", text)


def _verification(run: Run, setup: Setup) -> int | None:
    """The last finished stage that verifies tables for this frequency."""
    for index, stage in reversed(list(enumerate(run.stages))):
        verifies = stage.codebook if stage.purpose == "verification" else None
        fits = verifies and verifies.frequency_hz == setup.frequency_hz
        if fits and not run.outdated(index) and run.log and run.log.complete(run.stages, index):
            return index
    return None


def _as_changed(tables: TableSet, verification: Verification | None) -> Calibration:
    """An accepted unit as it is now: the responses in its tables, each times its new gain."""
    assert verification
    row = slice(verification.index, verification.index + 1)
    change = verification.change
    factor = change.likely[row] * unit(change.common[row]).conj()
    responses = tables.responses.scaled(factor)
    doubt = (
        change.likely_variance[row] * known_mean(np.abs(tables.responses.values) ** 2)[..., None]
    )
    now = verification.responses.at(verification.index).errors
    responses = responses.with_errors(
        unmodelled=responses.errors.unmodelled + doubt,
        stuck_amplitude=now.stuck_amplitude,
        dof=now.dof,
    )
    reasons = dict(sorted((tables.flagged | verification.faults).items()))
    diagnosis = Diagnosis(reasons, change.gone[verification.index, :, 0], dim=tables.dim)
    return Calibration(
        tables.setup, tables.settings, responses, 0, diagnosis, modelled=tables.modelled
    ).with_pairs_apart()
