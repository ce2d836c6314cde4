"""The amplitudes that `tolerance.taper` asks for."""

import re
import warnings
from pathlib import Path

import numpy as np

from thzcal._antenna.geometry import Geometry
from thzcal._base import units
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._bench.antenna import relative_to

_NAMED = re.compile(r"(taylor|(?:dolph-?)?chebyshev)[,:]?-?(\d+(?:[.,]\d+)?)(?:db)?")
_SIDELOBES_DB = (14.0, 80.0)  # equal amplitudes give 13.3 dB
_TAYLOR_NBAR = 4


def is_uniform(text: str | None) -> bool:
    return text is None or units.tidy(text) == "uniform"


def taper_from(text: str, geometry: Geometry, folder: Path) -> Reals:
    """(N), with a peak of one. A named taper is the product of a row's and a column's."""
    if is_uniform(text):
        return np.ones(geometry.size)
    if match := _NAMED.fullmatch(units.tidy(text).replace(" ", "")):
        if geometry.shape is None:
            raise InputError(
                "a named taper needs array.shape; for listed positions give a CSV of "
                "element,amplitude"
            )
        sidelobe_db = float(match[2].replace(",", "."))
        along_y, along_x = (_window(match[1], count, sidelobe_db) for count in geometry.shape)
        amplitudes = np.outer(along_y, along_x).ravel()
    elif Path(text).suffix[1:].isalpha():
        from thzcal._readers.tapers import read_taper

        amplitudes = read_taper(relative_to(folder, text), geometry.size)
    else:
        raise InputError(
            f"'{text[:60]}' is not uniform, taylor 25dB, chebyshev 30dB or a CSV of "
            "element,amplitude"
        )
    return np.asarray(amplitudes / amplitudes.max())


def _window(name: str, count: int, sidelobe_db: float) -> Reals:
    from scipy.signal import windows

    least, most = _SIDELOBES_DB
    if not least <= sidelobe_db <= most:
        raise InputError(f"the sidelobes must be {least:g} to {most:g} dB down")
    if name == "taylor":
        return np.asarray(windows.taylor(count, _TAYLOR_NBAR, sidelobe_db))
    with warnings.catch_warnings():  # about spectral analysis, which this is not
        warnings.filterwarnings("ignore", "This window is not suitable")
        return np.asarray(windows.chebwin(count, sidelobe_db))
