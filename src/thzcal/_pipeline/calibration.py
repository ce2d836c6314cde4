"""From a run's readings to each element's responses, faults and errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from thzcal._antenna.groups import noun
from thzcal._base.arrays import Complexes, Mask, Reals, known_mean, power
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.text import listing
from thzcal._bench.setup import Setup
from thzcal._core.findings import Finding
from thzcal._core.jumps import jumps, phase_range_rad
from thzcal._core.modelled import Modelled
from thzcal._core.responses import Responses
from thzcal._core.stages import Codebook
from thzcal._diagnosis.faults import STUCK_HEADROOM, Diagnosis, NothingResponds, diagnose
from thzcal._diagnosis.hidden_offset import with_constants
from thzcal._diagnosis.pair_faults import diagnose_pairs
from thzcal._diagnosis.pair_offsets import with_pair_constants
from thzcal._diagnosis.phase_errors import PhaseErrors, estimate_errors, nominal_phasors
from thzcal._methods.method import Solution, Traits
from thzcal._methods.repeats import Averages, average
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._store.run import Record, Run
from thzcal._store.tables import TableSet
from thzcal._tables.pair_models import PairModel, model_of
from thzcal._tables.pair_shrinkage import shrunk_pairs

NOTHING_RESPONDS = (
    "no element responds to its settings by more than the noise. Check that the array is "
    "powered, the board is wired to it, the probe faces it, and the analyzer shows its signal. If "
    "that is only faint, lower the IF bandwidth"
)


@dataclass(frozen=True, eq=False)
class Calibration:
    setup: Setup
    settings: Reals
    responses: Responses
    index: int
    """The row of `responses` at the table's frequency."""
    diagnosis: Diagnosis
    findings: tuple[Finding, ...] = ()
    modelled: Modelled | None = field(default=None, kw_only=True)

    @property
    def as_made(self) -> Responses:
        """The responses, with their errors as sigma counts them."""
        return self.modelled.as_made(self.responses) if self.modelled else self.responses

    pairs: PairModel | None = field(default=None, kw_only=True)
    """With two controls, all that was measured. `settings` and `responses` are then only the
    states that show the phases, as those of one control would."""

    def with_pairs_apart(self) -> Self:
        """For one that was made from all the measured states."""
        if not (pair := self.setup.controls.pair):
            return self
        states, phases = model_of(pair, self.settings, self.at_table).phase_states()
        return replace(
            self,
            settings=phases,
            responses=self.responses.take(np.tile(states, (self.setup.channels.size, 1))),
            pairs=model_of(pair, self.settings, self.responses),
        )

    @property
    def measured(self) -> tuple[Responses, Reals]:
        """Every state's responses, and its setting or label."""
        if self.pairs:
            return self.pairs.responses, self.pairs.labels
        return self.responses, self.settings

    @property
    def at_table(self) -> Responses:
        return self.responses.at(self.index)

    @property
    def nominal(self) -> Complexes:
        sound = self.at_table.values[:, self.diagnosis.typical]
        return np.asarray(nominal_phasors(sound, self.settings, self.setup.shifter)[0])

    @cached_property
    def jumped(self) -> Mask:
        """(N, K): the states at which an analog curve breaks."""
        values = self.at_table.values[0]
        if not self.setup.controls.continuous:
            return np.zeros(values.shape, bool)
        return np.asarray(jumps(self.settings, values) & ~self.diagnosis.silent[:, None])

    @property
    def ranges_rad(self) -> Reals:
        if self.setup.controls.is_iq:  # no one control has a range of phase
            return np.full(len(self.jumped), np.nan)
        return phase_range_rad(self.at_table.values[0], self.jumped, self.trend_rad * self.settings)

    @property
    def trend_rad(self) -> float:
        """The nominal step, with its sign, after a multiplier. It may pass half a turn there, so
        that only the phase about it can be unwrapped."""
        shifter = self.setup.shifter
        if shifter.controls.continuous or shifter.controls.multiplier == 1:
            return 0.0
        sound = self.at_table.values[0, self.diagnosis.typical]
        return shifter.controls.step_rad * shifter.measured_direction(self.settings, sound)

    def errors(self) -> PhaseErrors:
        setup = self.setup
        tilts = np.angle(setup.probe.misplacements(setup.antenna, setup.frequency_hz))
        made = self.as_made.at(self.index)
        errors = estimate_errors(made, self.nominal, self.diagnosis.typical, tilts)
        if self.modelled and errors.sigma_interval_rad:
            return replace(
                errors,
                sigma_interval_rad=self.modelled.sigma_interval(*errors.sigma_interval_rad),
                # A few states do not give an element's own scatter.
                state_each_rad=np.full(len(errors.each_rad), np.nan),
            )
        return errors

    def tables(self) -> TableSet:
        """With no beams yet."""
        setup = self.setup
        empty = Codebook(np.zeros((0, 2)), np.zeros((0, setup.channels.size)), setup.frequency_hz)
        responses, settings = self.measured
        kept = self.diagnosis.healthy & ~self.diagnosis.dim
        likeliest = shrunk_pairs(setup.controls.pair, settings, responses.at(self.index), kept)
        return TableSet(
            setup, settings, likeliest, self.diagnosis.reasons, empty, {}, modelled=self.modelled
        )


def without_probe(responses: Responses, setup: Setup) -> Responses:
    """Each element's own responses, without a surface's feed too. Changes the values in place."""
    responses = without_feed(responses, setup)
    far_at_broadside = setup.probe.distance_m is None and not setup.probe.direction_deg[0]
    if far_at_broadside and setup.antenna.patterns is None and not setup.antenna.groups:
        return responses
    path = setup.probe.factor(setup.antenna, responses.frequency_hz)
    return responses.scaled(1 / path[..., None], in_place=True)


def without_feed(responses: Responses, setup: Setup) -> Responses:
    if setup.antenna.evenly_lit:
        return responses
    return responses.scaled(1 / setup.antenna.incident(responses.frequency_hz)[..., None])


def with_feed(responses: Responses, setup: Setup) -> Responses:
    """What the elements radiate."""
    if setup.antenna.evenly_lit:
        return responses
    return responses.scaled(setup.antenna.incident(responses.frequency_hz)[..., None])


def lighting(setup: Setup) -> Reals | None:
    return None if setup.antenna.evenly_lit else setup.antenna.illumination


def solved(run: Run, solver: Solver) -> Solution:
    """The responses of a measured run's calibration stage, as the probe saw them."""
    stage = last_stage(run.stages, "calibration")
    if stage is None or not solver.log.complete(run.stages, stage):
        raise unfinished(run)
    return solver.solve(stage)


def from_solution(run: Run, solution: Solution, setup: Setup) -> Calibration:
    stage = last_stage(run.stages, "calibration")
    assert stage is not None
    responses = without_probe(solution.responses, setup)
    try:
        return _diagnosed(
            responses,
            run.stages[stage].settings[0],
            setup,
            run.traits,
            solution.findings,
            lighting(setup),
        )
    except NothingResponds:
        raise BenchFault(NOTHING_RESPONDS) from None


def averaged(run: Run) -> Averages:
    """The responses of an imported run."""
    assert run.samples
    elements = 1 if run.record.shared_shifter else run.setup.channels.size
    return average(run.samples, run.frequency_hz, elements)


def from_averages(record: Record, averages: Averages, setup: Setup) -> Calibration:
    responses = averages.responses
    if setup.probe.inverts_phase and not record.probe_removed:
        responses = replace(responses, values=responses.values.conj())
    under_feed = not (record.shared_shifter or record.unit_cells)
    if record.shared_shifter:
        responses = replace(responses, values=np.repeat(responses.values, setup.channels.size, 1))
    elif under_feed:
        responses = (without_feed if record.probe_removed else without_probe)(responses, setup)
    try:
        light = lighting(setup) if under_feed else None
        return _diagnosed(responses, averages.settings, setup, Traits(), [], light)
    except NothingResponds:
        raise InputError("no element's values change with its setting; check the trace") from None


def _diagnosed(
    measured: Responses,
    settings: Reals,
    setup: Setup,
    traits: Traits,
    found: list[Finding],
    light: Reals | None,
) -> Calibration:
    findings = list(found)
    responses, index = measured.including(setup.frequency_hz)
    if len(responses.values) > len(measured.values):
        text = "the table's frequency is interpolated between two measured ones"
        findings.append(Finding("main assumption", "interpolated-frequency", text))
    judge, complete = diagnose, with_constants
    if setup.controls.pair:
        judge, complete = diagnose_pairs, with_pair_constants
    diagnosis = judge(responses.at(index), settings, setup.shifter, traits.all_on, light)
    if traits.hides_offset:
        responses, assumption = complete(responses, settings, setup.shifter, diagnosis)
        text = f"{assumption}; all-on readings cannot check that"
        findings.append(Finding("main assumption", "hidden-offset", text))
    else:
        unknown = diagnosis.silent if traits.all_on else np.isnan(responses.values[index]).all(1)
        if unknown.any():
            levels = known_mean(power(responses.values))[:, diagnosis.typical]
            amplitude = STUCK_HEADROOM * np.sqrt(np.median(levels, 1))
            stuck = amplitude[:, None, None] * unknown[:, None]
            responses = responses.with_errors(stuck_amplitude=stuck)
    calibration = Calibration(setup, settings, responses, index, diagnosis).with_pairs_apart()
    return replace(calibration, findings=(*findings, *jump_findings(calibration)))


def jump_findings(calibration: Calibration) -> list[Finding]:
    jumped = calibration.jumped
    if not jumped.any():
        return []
    channel = noun(calibration.setup.antenna.groups)
    who = f"every {channel}"
    if not jumped[~calibration.diagnosis.silent].any(1).all():
        who = f"{channel} {listing(np.flatnonzero(jumped.any(1)))}"
    text = (
        f"The response of {who} jumps on the way to setting "
        f"{listing(calibration.settings[jumped.any(0)])}, far unlike the steps beside it. Nothing "
        "is interpolated across a jump, and the range counts it the way round that claims least. "
        "Check whether the control rolls over there; if not, measure finer steps."
    )
    return [Finding("warning", "jump", text)]


def unfinished(run: Run) -> InputError:
    return InputError(
        f"the run stopped after {run.readings} readings, before it was complete. Finish it by "
        "repeating the command that took it, with --resume."
    )
