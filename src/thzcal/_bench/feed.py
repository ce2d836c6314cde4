"""A surface's feed, from [feed] in a bench file."""

from pathlib import Path

import numpy as np

from thzcal._antenna.feed import Feed
from thzcal._antenna.geometry import Geometry, wavenumber
from thzcal._base.exceptions import InputError
from thzcal._base.units import located
from thzcal._bench.antenna import element_from
from thzcal._bench.schema import FeedSection

_MOST_EXPONENT = 5000  # a horn of 40 dBi
_DARK_DB = -80.0
_GRAZING_DEG = 1.0


def feed_from(section: FeedSection, geometry: Geometry, frequency_hz: float, folder: Path) -> Feed:
    if abs(abs(section.direction[0]) - 90) < _GRAZING_DEG:
        raise InputError("feed.direction: the feed lies in the plane of the surface")
    if section.distance is None:
        return Feed(None, section.direction)
    if section.distance * wavenumber(frequency_hz) < 2 * np.pi:
        raise InputError("feed.distance: it is under one wavelength; check the unit")
    with located("feed.pattern"):
        pattern = element_from(section.pattern or "isotropic", folder, frequency_hz, _MOST_EXPONENT)
    feed = Feed(section.distance, section.direction, pattern)
    amplitudes = feed.illumination(geometry)
    if not amplitudes.min() > amplitudes.max() * 10 ** (_DARK_DB / 20):
        raise InputError(
            f"feed: element {amplitudes.argmin()} gets no light (over {-_DARK_DB:g} dB under the "
            "brightest). Check feed.distance and feed.pattern, or leave unlit elements out."
        )
    return feed
