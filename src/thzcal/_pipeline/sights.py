"""One view's readings, set against the same settings as the probe's own direction saw them.

Whatever its setting, an element's response from the view is a fixed multiple z_n of that from the
probe's direction. z_n holds the two paths, the element's pattern, and a gain that the move added.
"""

from dataclasses import dataclass, replace

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._bench.setup import Setup
from thzcal._core.frequency import locate
from thzcal._core.responses import Responses
from thzcal._core.stages import Stage
from thzcal._diagnosis.additivity import Additivity
from thzcal._methods.method import Solution
from thzcal._methods.registry import method_of
from thzcal._pipeline.calibration import with_feed
from thzcal._pipeline.solving import Solver
from thzcal._pipeline.verification import Verification, predicted
from thzcal._pipeline.whole_beams import compare
from thzcal._pipeline.whole_powers import compare_powers
from thzcal._store.tables import TableSet

_MOST_VARIANCE = 0.5  # of z over its usual power; past it, an element's phase tells nothing
_FEWEST_HEARD = 0.5  # of the elements that radiate
_LEAST_OVER_NOISE = 2.0  # noise alone gives a mean |z|^2 / var(z) of 1
_LEAST_SWING = 0.02  # of a usual element's power; less is a dead or stuck one's


@dataclass(frozen=True, eq=False, kw_only=True)
class Sight:
    stage: Stage
    turn: Complexes
    """(N): z for each setting, over its usual size. Zero for one that was not heard."""
    variance: Reals
    """(N): of `turn`."""
    model: Complexes
    """(N): z for each element, up to a common gain."""
    faint: bool
    whole_beam: Additivity | None = None
    """None where no whole beam was read."""

    @property
    def direction_deg(self) -> Reals:
        assert self.stage.views_deg is not None
        return np.asarray(self.stage.views_deg[0])

    def departures(self, wiring: Indices) -> tuple[Complexes, Reals]:
        """z over the model's, and its variance, if the setting wiring[n] drives element n."""
        return ratio(self.turn[wiring], self.model), ratio(self.variance[wiring], power(self.model))


def views_after(stages: list[Stage], verification: int) -> list[int]:
    """The stages that looked at this verification's beams, or at the wiring."""
    found = []
    for index in range(verification + 1, len(stages)):
        if stages[index].purpose == "verification":
            break
        if stages[index].purpose == "view":
            found.append(index)
    return found


def probe_factors(setup: Setup, direction_deg: Reals) -> tuple[Complexes, Complexes]:
    """(N): what a unit wave gives at the probe, from that direction and from the probe's own."""
    band, antenna = np.array([setup.frequency_hz]), setup.antenna
    there = replace(setup.probe, direction_deg=tuple(direction_deg))
    home = setup.probe.factor(antenna, band)[0]
    try:
        return there.factor(antenna, band)[0], home
    except InputError:  # the patterns have a null there, so only the paths can be modelled
        plain = replace(antenna, patterns=None)
        paths = ratio(there.factor(plain, band)[0], setup.probe.factor(plain, band)[0])
        return home * paths, home


def as_seen_from(tables: TableSet, direction_deg: Reals) -> TableSet:
    """With the responses that the probe should read from there."""
    factor = probe_factors(tables.setup, direction_deg)[0]
    responses = with_feed(tables.responses, tables.setup).scaled(factor[None, :, None])
    return replace(tables, responses=responses)


def from_home(verification: Verification, tables: TableSet, settings: Reals) -> Responses:
    """(1, N, K): the responses as they are now. They are the verification's where it had these
    settings, and else the tables', each times its element's new gain."""
    row, stage = verification.index, verification.stage
    states = np.abs(stage.settings[:, None] - settings[..., None]).argmin(2)
    fresh = verification.responses.at(row).take(states)
    stored = predicted(tables, None, settings).scaled(verification.change.likely[row : row + 1])
    errors = stored.errors
    stored = stored.with_errors(noise_radial=errors.noise_radial + errors.unmodelled)
    verified = np.take_along_axis(stage.settings, states, 1) == settings
    return with_feed(fresh.where(verified[None], stored), tables.setup)


def sight(home: Solver, index: int, verification: Verification, tables: TableSet) -> Sight:
    """Of the view whose complete stage is `index`. `home` solves the rest of the run."""
    solver, stage, setup = home.in_view(index), home.stages[index], tables.setup
    assert stage.views_deg is not None
    there, here = probe_factors(setup, _read_back(solver, index, stage.views_deg[0]))
    model, nothing = ratio(there, here), np.zeros(len(here))
    try:
        solution = solver.solve(index, as_seen_from(tables, stage.views_deg[0]))
    except BenchFault:  # a solver's way to say that the readings hold no signal
        return Sight(stage=stage, turn=nothing + 0j, variance=nothing, model=model, faint=True)
    now, row = solution.responses.including(setup.frequency_hz)
    then = from_home(verification, tables, stage.settings).scaled(here[None, :, None])
    failed = np.isin(np.arange(len(here)), list(_silent(verification, tables)))
    turn, variance, faint = turns(
        now.at(row), then, method_of(stage.plan).traits.hides_offset, failed
    )
    return Sight(
        stage=stage,
        turn=turn,
        variance=variance,
        model=model,
        faint=faint,
        whole_beam=None if faint else _whole_beam(solver, index, solution, setup.frequency_hz),
    )


def turns(
    now: Responses, then: Responses, all_on: bool, failed: Mask
) -> tuple[Complexes, Reals, bool]:
    """z (N) over its usual size, its variance, and whether the view is too faint to use.

    By least squares over each element's K states, with E_n = sum_k |then_nk|^2:

        z_n = sum_k conj(then_nk) now_nk / E_n       var(z_n) = (var(now) + |z|^2 var(then)) / E_n
    """
    old = np.nan_to_num(then.values[0])
    if all_on:
        old = old - old.mean(1, keepdims=True)
    energy = power(old).sum(1)
    live = ~failed & (energy > _LEAST_SWING * np.median(energy))
    turn = ratio(np.vecdot(old, now.values[0]), energy)
    of_now, of_then = (ratio(r.full(r.errors.random)[0].mean(1), energy) for r in (now, then))
    usual = float(np.median(power(turn[live]))) if live.any() else 0.0
    variance = ratio(of_now, usual) + np.nan_to_num(of_then)
    heard = live & (variance < _MOST_VARIANCE)
    over_noise = power(turn[live]).sum() > _LEAST_OVER_NOISE * of_now[live].sum()
    faint = not (usual and over_noise and heard.sum() >= _FEWEST_HEARD * live.sum())
    return np.where(heard, ratio(turn, np.sqrt(usual)), 0), np.where(heard, variance, 0), faint


def _silent(verification: Verification, tables: TableSet) -> set[int]:
    """What is read of a dead element is leakage from the others, and does not place it."""
    flagged = tables.flagged | verification.faults
    return {n for n, reason in flagged.items() if reason.startswith("dead")}


def _read_back(solver: Solver, index: int, asked_deg: Reals) -> Reals:
    """Where the stage says that it stood, which the paths are modelled for."""
    log = solver.log
    if log.direction_deg is None:
        return asked_deg
    return np.asarray(log.direction_deg[log.stage == index][-1])


def _whole_beam(
    solver: Solver, index: int, solution: Solution, frequency_hz: float
) -> Additivity | None:
    stages = solver.stages
    if [later.purpose for later in stages[index + 1 : index + 2]] != ["view beam"]:
        return None
    if not solver.log.complete(stages, index + 1):
        return None
    row, _ = locate(solution.responses.frequency_hz, frequency_hz)
    whole, traits = solver.readings(index + 1), method_of(stages[index].plan).traits
    if traits.fits_powers:
        return compare_powers(whole, stages[index], solution, row)
    # The settings stand still while elements are switched, so what leaks is in the background.
    return compare(whole, stages[index], solution.responses, traits, row, np.zeros(1))
