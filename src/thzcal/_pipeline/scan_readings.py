"""A scan's visits, sorted into those that count, those that are wild, and those still lacking."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power
from thzcal._core.frequency import locate
from thzcal._core.stages import Purpose, Stage, of_polarisation
from thzcal._methods.own_fields import FieldFit
from thzcal._methods.plans import ListedPlan
from thzcal._methods.stray import BLANKS, BeamReadings
from thzcal._methods.visits import Visits, gain_at, strength, visits_of, wild_visits
from thzcal._store.run import Run


def listed(stage: Stage) -> ListedPlan:
    assert isinstance(stage.plan, ListedPlan)
    return stage.plan


def misfit_of(stage: Stage, values: Complexes, powers: bool) -> tuple[Reals, Reals, float]:
    """For visits (M, plan rows): how far readings that must agree differ, as a variance; their
    power; and the first's degrees of freedom."""
    if powers:
        values = np.sqrt(values.real - values.real.min(1, keepdims=True))
    level = power(values).mean(1)
    if stage.codebook is None:
        fit = FieldFit(listed(stage))
        return fit.misfit(values[..., None])[:, 0], level, fit.dof
    readings = BeamReadings.of(values, listed(stage))
    of_blanks = 0 if powers else BLANKS * readings.stray_variance
    return readings.scatter.mean(1) + of_blanks, level, 1  # one strong beam may make up the sum


@dataclass(frozen=True, eq=False)
class Screened:
    """One stage's visits, and for each its misfit and whether that is wild."""

    visits: Visits
    misfit: Reals
    wild: Mask

    @cached_property
    def best(self) -> Indices:
        return self.visits.best(self.misfit, self.wild)

    @cached_property
    def counted(self) -> Visits:
        """One for each view that was visited, in the stage's order."""
        return self.visits[self.best]

    @property
    def wild_views(self) -> Indices:
        return np.asarray(self.counted.view[self.wild[self.best]])


class ScanReadings:
    """`indices` and all that rests on it cover one polarisation of the probe."""

    def __init__(self, run: Run, crossed: bool = False) -> None:
        assert run.log
        self.run, self.powers = run, run.record.power_readings
        self.own = of_polarisation(run.stages, crossed)
        self.column = locate(run.frequency_hz, run.setup.frequency_hz)[0]
        log = run.log
        if run.setup.probe.inverts_phase:
            log = replace(log, values=log.values.conj())
        self.stages = self._screened(visits_of(log, run.stages))

    def _screened(self, found: list[Visits]) -> list[Screened]:
        """A pilot's stages have one visit each, so they are screened together."""
        measures = [
            misfit_of(stage, visits.values[..., self.column], self.powers)
            for stage, visits in zip(self.run.stages, found, strict=True)
        ]
        wild = [wild_visits(*measure) for measure in measures]
        if pilots := self.indices("pilot"):
            misfits, levels, dofs = zip(*(measures[index] for index in pilots), strict=True)
            together = wild_visits(np.concatenate(misfits), np.concatenate(levels), dofs[0])
            parts = np.split(together, np.cumsum([len(each) for each in misfits])[:-1])
            for index, part in zip(pilots, parts, strict=True):
                wild[index] = part
        return [Screened(v, m[0], w) for v, m, w in zip(found, measures, wild, strict=True)]

    def indices(self, *purposes: Purpose) -> list[int]:
        return [index for index in self.own if self.run.stages[index].purpose in purposes]

    def lacking(self, index: int) -> Indices:
        """The views of a stage that have had no whole visit."""
        views_deg = self.run.stages[index].views_deg
        assert views_deg is not None
        return np.setdiff1d(np.arange(len(views_deg)), self.stages[index].visits.view)

    @property
    def complete(self) -> bool:
        return bool(self.indices("anchor")) and not any(self.lacking(i).size for i in self.own)

    @property
    def anchor_stage(self) -> Stage:
        return self.run.stages[self.indices("anchor")[0]]

    @cached_property
    def anchors(self) -> Visits:
        screened = self.stages[self.indices("anchor")[0]]
        return screened.visits[~screened.wild]

    @cached_property
    def sittings(self) -> Indices:
        """The row at which each began. A later one may have given up an earlier one's readings."""
        rows = [sitting.readings_before for sitting in reversed(self.run.history)]
        return np.asarray(np.minimum.accumulate(rows)[::-1])

    def gain(self, rows: Indices, strengths: Reals | None = None) -> Reals:
        """(M, F): the bench's power gain at these rows. `strengths` stand in for the anchors'."""
        if strengths is None:
            strengths = strength(self.anchors.values, self.powers)
        return gain_at(rows, self.anchors.row, strengths, self.sittings)
