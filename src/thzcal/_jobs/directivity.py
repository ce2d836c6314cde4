"""The directivity of weights that are in memory."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thzcal._antenna.directivity import Beams
from thzcal._base import units
from thzcal._base.arrays import batches, power
from thzcal._base.exceptions import InputError
from thzcal._jobs.arguments import Direction, FilePath, array_as_text, frequency_as_text, parsed
from thzcal._jobs.predict import ideal_antenna

_WEIGHTS_AT_ONCE = 1_000_000


def directivity(
    weights: ArrayLike,
    *,
    array: FilePath | tuple[int, int],
    direction: Direction = (0, 0),
    element: str = "isotropic",
    spacing: str | None = None,
    frequency: str | float | None = None,
    patterns: FilePath | None = None,
) -> NDArray[np.float64] | Any:
    """In dBi toward `direction`, for complex `weights` (..., elements). An exact null gives -inf.

        D = 4 pi |sum_n w_n g_n(u)|^2 / (w^H K w),    K_mn = integral of conj(g_m) g_n

    Alike elements have g_n = sqrt(p(u)) exp(+j k r_n . u), and do not couple. With `patterns`,
    g_n is each element's own pattern.
    """
    frequency_hz = parsed(
        "frequency", units.positive, frequency_as_text(frequency), units.FREQUENCY
    )
    antenna = ideal_antenna(str(array_as_text(array)), spacing, frequency_hz, element, patterns)
    toward = np.array([parsed("direction", units.direction_deg, direction)])
    beams = Beams(antenna, toward, frequency_hz or units.SPEED_OF_LIGHT_M_S)
    size = antenna.geometry.size
    try:
        values = np.asarray(weights, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights: they are no array of numbers ({error})") from None
    if values.shape[-1:] != (size,):
        raise InputError(
            f"weights: their shape is {values.shape}, and the last axis must hold the {size} "
            "elements, row by row"
        )
    sets = values.reshape(-1, 1, size)
    largest = np.abs(sets).max(-1, keepdims=True)
    if not (np.isfinite(largest) & (largest > 0)).all():
        raise InputError("weights: each set must be finite, and not all zero")
    array_gain = np.empty(len(sets))
    for part in batches(len(sets), size, _WEIGHTS_AT_ONCE):
        w = sets[part] / largest[part]
        intensity = power(beams.field(w)) + power(beams.cross_field(w))
        array_gain[part] = (intensity / beams.overlap.radiated(w))[:, 0]
    element_gain = beams.ideal_directivity[0] / beams.ideal_array_gain[0]
    with np.errstate(divide="ignore"):
        return 10 * np.log10(element_gain * array_gain).reshape(values.shape[:-1])[()]
