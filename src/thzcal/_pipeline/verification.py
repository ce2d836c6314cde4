"""What each element really radiates in each beam: before the tables, and with them."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Mask, Reals, power, ratio
from thzcal._base.exceptions import BenchFault
from thzcal._core.frequency import locate
from thzcal._core.responses import Responses, Weights
from thzcal._core.stages import Stage
from thzcal._diagnosis.additivity import Additivity
from thzcal._diagnosis.anchors import anchored, on_anchors
from thzcal._diagnosis.change import Change, new_faults, tied, with_means_in_doubt
from thzcal._methods.method import Solution
from thzcal._methods.registry import method_of
from thzcal._pipeline.calibration import Calibration, with_feed, without_probe
from thzcal._pipeline.solving import Solver
from thzcal._pipeline.two_controls import nominal_labels
from thzcal._pipeline.whole_beams import beam_states, compare
from thzcal._pipeline.whole_powers import compare_powers
from thzcal._store.tables import TableSet, matching_beams
from thzcal._tables.nearest import Choices
from thzcal._tables.pair_models import responses_at
from thzcal._verdict.design import Design


@dataclass(frozen=True, eq=False)
class Verification:
    """A verification stage's responses (F, N, levels)."""

    stage: Stage
    responses: Responses
    index: int
    change: Change
    faults: dict[int, str]
    solution: Solution
    additivity: Additivity | None
    """None where the whole beams were not read."""
    cut_off: bool
    """The reading of whole beams was begun and not finished."""

    def weights(self, tables: TableSet) -> tuple[Weights, Mask]:
        """For the beams of `tables`, and which of those were measured."""
        assert self.stage.codebook
        wanted = tables.codebook
        rows = matching_beams(self.stage.codebook, wanted.directions_deg)
        measured = (rows >= 0) & (self.stage.codebook.settings[rows] == wanted.settings).all(1)
        states = beam_states(self.stage, wanted.settings)
        return self.responses.take(states.T).as_beams(), measured


def verified_by(
    solver: Solver, index: int, tables: TableSet, estimate: Calibration | None
) -> Verification:
    solution, setup = solver.solve(index, tables), tables.setup
    stage = solver.stages[index]
    method = method_of(stage.plan)
    traits, additivity, cut_off = method.traits, None, False
    if [later.purpose for later in solver.stages[index + 1 : index + 2]] == ["beams"]:
        cut_off = not solver.log.complete(solver.stages, index + 1)
        if not cut_off:
            nearest, _ = locate(solution.responses.frequency_hz, setup.frequency_hz)
            leak = _relative_leak(tables) * power(solution.responses.values[nearest]).mean()
            whole = solver.readings(index + 1)
            if traits.fits_powers:
                additivity = compare_powers(whole, stage, solution, nearest)
            else:
                additivity = compare(whole, stage, solution.responses, traits, nearest, leak)
    responses, row = without_probe(solution.responses, setup).including(setup.frequency_hz)
    baseline = predicted(tables, estimate, stage.settings)
    now, then, anchors = responses, baseline, np.isin(stage.settings, tables.settings)
    if setup.controls.pair:
        now, then = on_anchors(responses, baseline, anchors, traits.hides_offset)
    change = Change.of(now, then, traits.hides_offset, tables.dim)
    if not change.sound[row]:
        raise BenchFault(
            "the array as a whole no longer responds as it did when the tables were made. "
            "Check its power, its wiring, the probe, and that it is the right unit"
        )
    faults = new_faults(now, then, change, row, traits.all_on)
    if traits.hides_offset:
        responses = tied(responses, baseline, change)
        if setup.controls.pair:
            responses = anchored(responses, baseline, change, anchors)
    elif not traits.all_on and tables.read_by in (None, method.name):
        # The same leakage misled the tables, and their longer run knows its size better.
        leak = tables.responses.errors.unmodelled * power(change.common)
        responses = responses.with_errors(element_gain=0 * leak, unmodelled=leak)
    elif traits.all_on:
        moved = tied(responses, baseline, change).errors
        responses = responses.with_errors(
            stuck_amplitude=moved.stuck_amplitude,
            shared_offset=moved.shared_offset,
            hidden_offset=moved.hidden_offset,
        )
    if estimate is None:  # an acceptance, long after the tables were made
        misshapen = np.flatnonzero(change.misshapen[row, :, 0]).tolist()
        faults = dict.fromkeys(misshapen, "states changed since calibration") | faults
        if traits.hides_offset:
            responses = with_means_in_doubt(responses, then, change)
    faults = {n: reason for n, reason in faults.items() if n not in tables.flagged}
    return Verification(stage, responses, row, change, faults, solution, additivity, cut_off)


def _relative_leak(tables: TableSet) -> Reals:
    """(N): the variance that the tables' responses lack, over their mean power."""
    responses = with_feed(tables.responses, tables.setup)
    lacking = responses.full(responses.errors.unmodelled)[0, :, 0]
    return ratio(lacking, np.nanmean(power(responses.values)))


def predicted(tables: TableSet, estimate: Calibration | None, settings: Reals) -> Responses:
    """Responses at settings (N, B): over the band, if there is an estimate that covers it.

    Settings were chosen on the table's frequency, so only there can noise flatter them.
    """
    settings = np.where(np.isnan(settings), tables.settings[0], settings)
    likeliest = tables.responses_at(settings)
    if estimate is None or len(estimate.responses.values) == 1:
        return likeliest
    over_band, measured = estimate.measured
    raw = responses_at(over_band.after_correction(), measured, settings, tables.setup.controls)
    return raw.with_row(estimate.index, likeliest)


def uncorrected(estimate: Calibration, beams: Beams, design: Design | None) -> Weights:
    """Each element at the measured setting that is nominally nearest to the wanted phase.

    The common phase is that of a faultless unit, for a surface or a verdict against the design.
    Otherwise element 0 has the phase zero.
    """
    setup = estimate.setup
    wanted = beams.ideal_weights * beams.ideal_phasors[:, :1].conj() / beams.incident
    if len(estimate.settings) == 1:  # one state: its error is laid on perfect shifters
        return estimate.responses.as_beams().scaled(wanted[None])
    if design and (setup.antenna.feed or setup.tolerance.against == "design"):
        wanted = np.abs(wanted) * design.wanted
    if estimate.pairs:
        return estimate.pairs.at(nominal_labels(estimate, wanted).T).as_beams()
    nominal = np.where(np.isnan(estimate.at_table.values[0]), np.nan, estimate.nominal)
    choices = Choices.of(estimate.settings, nominal, analog=False)
    # The nudge settles ties between two codes the same way for every element.
    return estimate.responses.take(choices.nearest(np.angle(wanted) + 1e-6).T).as_beams()
