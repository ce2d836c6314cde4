"""A faultless unit of a design: the same antenna, feed and shifters, with no errors.

Each of its cells takes the state that is nearest to the phase

    -k r.u - arg(feed) + c

and the common phase c is the one that gives each beam its highest directivity.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Complexes, Reals, batches, phasor
from thzcal._tables.nearest import Choices

_TRIALS_IN_A_TURN = 256
_FEWEST_TRIALS, _MOST_TRIALS = 8, 128
_NUMBERS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Design:
    wanted: Complexes
    """(B, N): the phasor that each cell is asked for."""
    cells: Complexes
    """(B, N): the response of its nearest state, with no feed."""
    loss: Reals
    """(B), against the ideal array."""

    @classmethod
    def of(cls, beams: Beams, states: Choices, period_rad: float) -> Self:
        """`states` (1, K) are those of every cell. They repeat when turned by `period_rad`."""
        trials = _TRIALS_IN_A_TURN * period_rad / (2 * np.pi)
        trials = int(np.clip(round(trials), _FEWEST_TRIALS, _MOST_TRIALS))
        # Half a trial's offset keeps a broadside beam off the border between two states.
        common_rad = period_rad * (np.arange(trials) + 0.5) / trials
        wanted_rad = np.angle(beams.ideal_phasors * beams.incident.conj())

        taper = beams.amplitudes / beams.antenna.illumination  # a gain control sets it exactly

        def nearest(phase_rad: Reals) -> Complexes:
            return np.asarray(taper * states.picked(states.nearest(phase_rad[..., None]))[..., 0])

        losses = np.concatenate(
            [
                beams.loss(beams.incident * nearest(wanted_rad + common_rad[part, None, None]))
                for part in batches(trials, wanted_rad.size, _NUMBERS_AT_ONCE)
            ]
        )
        wanted_rad = wanted_rad + common_rad[losses.argmin(0), None]
        return cls(phasor(wanted_rad), nearest(wanted_rad), losses.min(0))
