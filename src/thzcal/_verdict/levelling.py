"""What levelling and tapers add to the allowances for an antenna that is not known.

The probe reads each element times its pattern's ripple toward the probe. Phase shifters leave the
ripple's amplitude in the readings, where it counts as loss. An amplitude control levels it away, so
the readings look perfect while every other direction gets the ripple twice. A taper's low
sidelobes then stand on a floor that the ripple sets.

The constants are empirical: they were set on the arrays of `coupling.py` and checked on the kind
held out there. `benchmarks/fullwave/tapers.py` measures them.
"""

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Reals
from thzcal._verdict import coupling

_MORE_RIPPLE, _MORE_RIPPLE_IF_TAPERED = 2.0, 2.8
_LOBE_FLOOR = 0.04  # of the beam's field


def more_loss_allowance(beams: Beams) -> Reals:
    """(B): a multiple of what a faultless unit with phase shifters alone is allowed."""
    if not coupling.has_allowance(beams):
        return np.zeros(len(beams.directions))
    more = _MORE_RIPPLE if beams.antenna.taper is None else _MORE_RIPPLE_IF_TAPERED
    return more * coupling.loss_allowance(beams, beams.reference_weights)


def more_sidelobe_allowance_db(beams: Beams, level_db: Reals) -> Reals:
    """(B): what the floor adds to a lobe of this level, beyond the usual allowance."""
    if not coupling.has_allowance(beams):
        return np.zeros(len(level_db))
    raised_db = 20 * np.log10(1 + _LOBE_FLOOR * 10 ** (-level_db / 20))
    return np.asarray((raised_db - coupling.sidelobe_allowance_db(beams)).clip(0))
