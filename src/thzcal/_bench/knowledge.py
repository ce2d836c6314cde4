"""What is known of the antenna: nothing, a mean pattern, or each element's own."""

from pathlib import Path

from thzcal._antenna.coupled import Coupled, Unknown
from thzcal._antenna.directivity import Antenna
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._base.units import tidy
from thzcal._bench.antenna import element_from, patterns_from, relative_to


def antenna_from(
    geometry: Geometry,
    frequency_hz: float,
    *,
    element: str | None = None,
    patterns: str | None = None,
    folder: Path = Path(),
    band_hz: tuple[float, float] | None = None,
) -> Antenna:
    """For a real unit. Only `isotropic` stands for an array whose elements do not couple."""
    unknown = Unknown.filling(geometry, frequency_hz)
    if patterns is not None:
        band_hz = band_hz or (frequency_hz, frequency_hz)
        own = patterns_from(relative_to(folder, patterns), geometry, frequency_hz, band_hz)
        return Antenna(geometry, unknown, own)
    if element is None or tidy(element) == "unknown":
        return Antenna(geometry, unknown)
    mean = element_from(element, folder, frequency_hz)
    return Antenna(geometry, mean if isinstance(mean, Isotropic) else Coupled(mean))
