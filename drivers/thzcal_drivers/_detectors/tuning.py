"""A power-only receiver has no source of its own, so it cannot sweep."""

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError


def one_frequency(frequencies_hz: Reals) -> Reals:
    wanted = np.asarray(frequencies_hz, float)
    if len(wanted) != 1:
        raise InputError(
            "this analyzer reads power and does not tune the source, so it cannot sweep. Drop "
            "[sweep], and set the source to array.frequency"
        )
    return wanted
