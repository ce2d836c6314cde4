"""Whether a run that is resumed still has the same unit on a live bench.

Some of the last states are read again, before anything is written. The bench's gain, phase and
background may have changed in the break, so the old readings are fitted as

    old = gain * new + background

by the line through two of them that leaves the least miss at a quantile. Wild readings cannot move
that (Rousseeuw, "Least median of squares regression", 1984).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._acquire.instruments import Instruments
from thzcal._base.arrays import Complexes, complex_median, power, ratio
from thzcal._base.exceptions import BenchFault
from thzcal._core.frequency import locate
from thzcal._core.stages import ArrayState
from thzcal._pipeline.solving import Solver
from thzcal._store.run import Run

_STATES, _FEWEST_STATES = 16, 10
_FEWEST_REFERENCES = 8  # to know the noise from
_QUANTILE = 2 / 3
_MOST_CHANGE = 0.03  # of the power by which readings differ: 10 deg RMS in the elements' phases
_NOISE_MARGIN = 10.0  # empirical: over the median change between references
_CHANGED = (
    "the unit no longer reads as it did when the run stopped, so nothing was added to the run. "
    "Check the array's power, the probe, and that it is the same unit. If it has changed, begin "
    "again with --overwrite"
)


@dataclass(frozen=True, eq=False)
class Recheck:
    run: Run
    states: list[ArrayState]
    old: Complexes
    has_phase: bool
    allowed: float
    """The squared miss that noise and a slight change in the unit may leave."""

    @classmethod
    def of(cls, run: Run, earlier: Run, sound_count: int) -> Self | None:
        """`earlier` holds readings of `run`, of which so many are known to be of a live array.

        None if they are too few to tell.
        """
        log, stages = earlier.log, earlier.stages
        assert log
        references = log.references(stages)
        # A survey may have stopped the run for a fault of the bench that has been mended since.
        judged = np.array([stage.purpose not in ("survey", "steadiness") for stage in stages])
        rows = np.flatnonzero((log.usable(stages) & judged[log.stage])[:sound_count])
        if not rows.size or len(references) < _FEWEST_REFERENCES:
            return None
        rows = rows[log.segment[rows] == log.segment[rows[-1]]]
        has_phase = not (run.traits.power_only or Solver(earlier).slips)
        values = log.values[:, locate(earlier.frequency_hz, run.setup.frequency_hz)[0]]
        values = values if has_phase else run.without_phase(values)
        latest: dict[tuple[int, int], int] = {}
        for row in rows[::-1]:
            index = log.stage[row]
            latest.setdefault((index, log.step[row] % stages[index].plan.rows), row)
            if len(latest) == _STATES:
                break
        if len(latest) < _FEWEST_STATES:
            return None
        old, at_rest = values[list(latest.values())], values[references]
        # Noise may grow with the signal.
        stronger = max(ratio(np.quantile(power(old), _QUANTILE), np.median(power(at_rest))), 1)
        noise = np.median(power(np.diff(at_rest))) * stronger
        allowed = _MOST_CHANGE * max(_spread(old), _spread(values[rows])) + _NOISE_MARGIN * noise
        states = [stages[index].state(plan_row) for index, plan_row in latest]
        return cls(run, states, old, has_phase, float(allowed))

    def demand(self, instruments: Instruments) -> None:
        column = locate(self.run.frequency_hz, self.run.setup.frequency_hz)[0]
        new = np.array([instruments.read(state)[column] for state in self.states])
        if not self.has_phase:
            new = self.run.without_phase(new)
        if least_miss(self.old, new) > self.allowed:
            raise BenchFault(_CHANGED)


def least_miss(old: Complexes, new: Complexes) -> float:
    """|old - gain new - background|^2 at the quantile, for the best line through two readings."""
    a, b = np.triu_indices(len(old), 1)
    gain = ratio(old[a] - old[b], new[a] - new[b])[:, None]
    miss = power(old - old[a, None] - gain * (new - new[a, None]))
    return float(np.quantile(miss, _QUANTILE, axis=1).min())


def _spread(values: Complexes) -> float:
    return float(np.quantile(power(values - complex_median(values, (0,))), _QUANTILE))
