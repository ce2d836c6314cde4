"""Taking a scan: stretches of its path, with a return to the probe's own direction between them.

Any other direction may be faint, so only those anchors can tell that the bench is still alive.
"""

import logging
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from thzcal._acquire.recorder import Progress, Recorder
from thzcal._acquire.scan_faults import CHECK, anchor_fault
from thzcal._base.arrays import Complexes, Indices
from thzcal._base.exceptions import BenchFault
from thzcal._core.frequency import locate
from thzcal._core.stages import Log, Stage, of_polarisation
from thzcal._methods.visits import strength
from thzcal._pipeline.scan_readings import ScanReadings

log = logging.getLogger("thzcal")

_MOST_VISITS = 3  # of a view whose readings disagree, or of an anchor that looks wrong
_MOST_FUTILE_ROUNDS = 6
_MOST_VIEWS_BETWEEN_ANCHORS = 120
_MOST_CHANGE = 4.0  # 6 dB: far more than a working bench drifts
_FAINT = 0.01  # of an anchor's strength


@dataclass
class Overall:
    """Turns the progress of each stretch into that of the whole scan."""

    report: Progress | None
    done: int = 0
    total: int = 0

    def __call__(self, _stage: str, _done: int, _total: int) -> None:
        self.done += 1
        if self.report:
            self.report("scan", self.done, max(self.done, self.total))


def stretches(stage: Stage, views: Indices) -> list[Indices]:
    """A cut is one stretch unless it is long. A grid is parted where it comes back to broadside."""
    assert stage.views_deg is not None
    if stage.purpose != "elements":
        return np.array_split(views, -(-len(views) // _MOST_VIEWS_BETWEEN_ANCHORS))
    theta = stage.views_deg[:, 0]
    innermost = theta == theta[theta > 0].min()
    petal = np.cumsum(np.r_[False, innermost[1:] & innermost[:-1]])
    parts = np.split(views, np.flatnonzero(np.diff(petal[views])) + 1)
    return parts if len(views) > len(theta) / petal[-1] / 2 else [views]


class Scanner:
    def __init__(self, recorder: Recorder, overall: Overall, crossed: bool = False) -> None:
        self._recorder, self._run, self._overall = recorder, recorder.run, overall
        self._crossed = crossed
        self._column = locate(self._run.frequency_hz, self._run.setup.frequency_hz)[0]
        self._powers = self._run.record.power_readings
        self._resumed = recorder.writer.count > 0
        self._sound_count = recorder.writer.count
        self._first_strength: float | None = None
        self._at_anchor = False
        self.still_to_plan = 0
        """Readings of stages that are not yet in the run."""

    @property
    def _anchor(self) -> int | None:
        stages = self._run.stages
        own = of_polarisation(stages, self._crossed)
        return next((index for index in own if stages[index].purpose == "anchor"), None)

    def finish(self) -> ScanReadings:
        """Visit every view that lacks a visit, and then those whose readings disagree."""
        for stage in self._run.stages:
            assert stage.views_deg is not None
            self._recorder.instruments.check_path(stage.views_deg)
        fewest, futile = np.inf, 0
        while True:
            readings = self._readings()
            work = self._work(readings)
            if not work:
                return readings
            left = sum(len(views) for _, views in work)
            fewest, futile = min(fewest, left), 0 if left < fewest else futile + 1
            if futile == _MOST_FUTILE_ROUNDS:
                raise BenchFault("the link drops too often for one direction to be read unbroken")
            self._make_room(work, announce=fewest == left and not self._at_anchor)
            if not self._at_anchor:
                self._take_anchor()
            if self._resumed and self._anchor is not None:
                self._check_last_stretch(readings)
            self._resumed = False
            for index, views in work:
                self._take(index, views)
                if self._run.stages[index].purpose != "crosscut" or index == work[-1][0]:
                    self._take_anchor()

    def _readings(self) -> ScanReadings:
        """Stages that were planned since the file was last written have no readings in it."""
        if self._recorder.writer.count:
            return ScanReadings(
                replace(self._recorder.watched(), stages=self._run.stages), self._crossed
            )
        none, values = np.zeros(0, int), np.zeros((0, len(self._run.frequency_hz)), complex)
        empty = Log(values, none, none, none, none, np.zeros((0, 2)))
        return ScanReadings(replace(self._run, log=empty))

    def _work(self, readings: ScanReadings) -> list[tuple[int, Indices]]:
        purposes = ("pilot",) if self._anchor is None else ("cut", "crosscut", "elements")
        wanted = {index: readings.lacking(index) for index in readings.indices(*purposes)}
        if not any(views.size for views in wanted.values()):
            for index in wanted:
                screened = readings.stages[index]
                visits = np.bincount(screened.visits.view)[screened.wild_views]
                wanted[index] = screened.wild_views[visits < _MOST_VISITS]
        work = [
            (index, part)
            for index, views in wanted.items()
            if views.size
            for part in stretches(self._run.stages[index], views)
        ]
        if not work and self._resumed and self._anchor is not None and _unanchored(readings):
            index, view, _ = _unanchored(readings)[0][0]
            return [(index, np.array([view]))]
        return work

    def _make_room(self, work: list[tuple[int, Indices]], announce: bool) -> None:
        stages = self._run.stages
        count = self.still_to_plan + sum(stages[i].plan.rows * len(views) for i, views in work)
        if self._anchor is not None:
            anchors = sum(stages[i].purpose != "crosscut" or i == work[-1][0] for i, _ in work)
            count += stages[self._anchor].plan.rows * (anchors + (not self._at_anchor))
            if announce:
                directions = sum(len(views) for _, views in work)
                log.info(
                    "%s readings to take, from %s directions.", f"{count:,}", f"{directions:,}"
                )
        self._recorder.writer.reserve(count)
        self._overall.total = self._overall.done + count

    def _take(self, index: int, views: Indices, keep: bool = False) -> Complexes:
        rows = self._run.stages[index].plan.rows
        self._at_anchor = False
        steps = (views[:, None] * rows + np.arange(rows)).ravel()
        return self._recorder.take_reserved(index, steps, keep)

    def _visit(self, index: int, view: int) -> Complexes:
        """(plan rows), at the array's frequency."""
        return np.asarray(self._take(index, np.array([view]), keep=True)[:, self._column])

    def _strength(self, values: Complexes) -> float:
        return float(strength(values[:, None], self._powers)[0])

    def _take_anchor(self) -> None:
        """If the bench proves dead, what was read since the last anchor is given up."""
        if (index := self._anchor) is None:
            return
        writer, instruments = self._recorder.writer, self._recorder.instruments
        fault, faults = None, 0
        for _ in range(_MOST_VISITS + _MOST_FUTILE_ROUNDS):
            count, reconnections = writer.count, instruments.reconnections
            values = self._visit(index, 0)
            if instruments.reconnections != reconnections:
                fault = "the link drops too often for one direction to be read unbroken"
            elif fault := self._fault(self._run.stages[index], values):
                faults += 1
            else:
                self._first_strength = self._first_strength or self._strength(values)
                self._sound_count, self._at_anchor = writer.count, True
                return
            writer.rewind(count)
            if faults == _MOST_VISITS:
                break
        if faults:
            writer.rewind(self._sound_count)
        raise BenchFault(fault)

    def _fault(self, stage: Stage, values: Complexes) -> str | None:
        if self._first_strength and not _alike(self._strength(values), self._first_strength):
            change_db = 10 * np.log10(self._strength(values) / self._first_strength + 1e-30)
            whence = "the anchor" if self._crossed else "probe.direction"
            return f"the level from {whence} has changed by {change_db:+.0f} dB. {CHECK}"
        return anchor_fault(self._run, stage, values, self._crossed)

    def _check_last_stretch(self, readings: ScanReadings) -> None:
        """No anchor vouches for the last views before a break, which a dead bench may have caused.

        They are read again, backward, until one that is not faint reads as it did.
        """
        assert self._first_strength
        for before_a_break in _unanchored(readings):
            for index, view, share in before_a_break:
                now = self._strength(self._visit(index, view)) / self._first_strength
                if now > _FAINT and _alike(now, share):
                    break


def _alike(first: float, second: float) -> bool:
    return second / _MOST_CHANGE < first < second * _MOST_CHANGE


def _unanchored(readings: ScanReadings) -> list[list[tuple[int, int, float]]]:
    """For each sitting, its visits that no anchor vouches for, the latest first.

    Each is a stage, a view, and its strength over that of the anchor before it. The anchor that
    opens a sitting says nothing of how the one before it ended.
    """
    anchors, column = readings.anchors, readings.column
    if not len(anchors.row):
        return []
    opens = np.diff(np.searchsorted(readings.sittings, anchors.row, "right"), prepend=0) != 0
    vouched_to = anchors.row[~opens].max(initial=anchors.row[0])
    levels = strength(anchors.values, readings.powers)[:, column]
    found = []
    for index in readings.indices("cut", "crosscut", "elements"):
        visits = readings.stages[index].counted
        visits = visits[visits.row > vouched_to]
        before = levels[np.searchsorted(anchors.row, visits.row) - 1]
        shares = strength(visits.values, readings.powers)[:, column] / before
        found += [
            (row, (index, int(view), float(share)))
            for row, view, share in zip(visits.row, visits.view, shares, strict=True)
        ]
    by_sitting = groupby(
        sorted(found, reverse=True),
        lambda entry: np.searchsorted(readings.sittings, entry[0], "right"),
    )
    return [[visit for _, visit in entries] for _, entries in by_sitting]
