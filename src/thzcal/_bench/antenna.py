"""An array and its beams from the words of a bench file or a command line."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from thzcal._antenna.elements import Cosine, Element, Isotropic
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.own_patterns import Patterns
from thzcal._base import units
from thzcal._base.arrays import Reals
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit

_COSINE = re.compile(
    r"cos(?:ine)?(?:\(?(?:theta|θ)\)?)?(?:(?:\^|\*\*)?\(?(\d+(?:[.,]\d+)?)\)?)?(?:\(?(?:theta|θ)\)?)?"
)
_MOST_EXPONENT = 60
_MOST_WAVELENGTHS = 1e5
_USUAL_PITCH_WAVELENGTHS = (0.1, 2.0)
_MOST_TILT_DEG = 30.0


def lattice(shape: tuple[int, int], spacing: object, frequency_hz: float | None) -> Geometry:
    """`spacing` is one length, or two: along a row (x) and along a column (y)."""
    lengths = units.length_units(frequency_hz or units.SPEED_OF_LIGHT_M_S)
    parts = _in_x_and_y(spacing)
    pitch_x_m, pitch_y_m = (units.positive(part, lengths) for part in parts)
    if not frequency_hz and not all(units.tidy(p).endswith(units.WAVELENGTHS) for p in parts):
        raise InputError(f"a spacing of '{spacing}' needs --frequency")
    if max(pitch_x_m * shape[1], pitch_y_m * shape[0]) > _MOST_WAVELENGTHS * lengths["lambda"]:
        raise InputError(
            f"'{spacing}' makes the array over 100,000 wavelengths wide; check the unit"
        )
    pitches_m = [
        pitch for pitch, count in ((pitch_x_m, shape[1]), (pitch_y_m, shape[0])) if count > 1
    ]
    _warn_of_odd_pitch([pitch / lengths["lambda"] for pitch in pitches_m], f"spacing '{spacing}'")
    return Geometry.lattice(shape, pitch_x_m, pitch_y_m)


def listed(path: Path, frequency_hz: float | None, spacing: object = None) -> Geometry:
    """`spacing` is the length that 1 stands for in a file that names no unit."""
    from thzcal._readers.antenna_files import read_positions

    if frequency_hz is None:
        raise InputError(f"{path}: listed positions need --frequency")
    lengths, steps_m = units.length_units(frequency_hz), None
    if spacing:
        with units.located("spacing"):
            step_x_m, step_y_m = (
                lengths.get(units.tidy(part)) or units.positive(part, lengths)
                for part in _in_x_and_y(spacing)
            )
        steps_m = step_x_m, step_y_m
    geometry = read_positions(path, lengths, steps_m)
    if np.ptp(geometry.positions_m, axis=0).max() > _MOST_WAVELENGTHS * lengths["lambda"]:
        raise InputError(f"{path}: the array is over 100,000 wavelengths wide; check the unit")
    if geometry.size > 1:
        _warn_of_odd_pitch([geometry.pitch_m / lengths["lambda"]], path)
    if geometry.tilt_deg > _MOST_TILT_DEG:
        warn(
            f"{path}: the array does not face z: it is tilted by {geometry.tilt_deg:.0f} deg. "
            "Theta counts from z, so the elements belong in the plane of x and y."
        )
    return geometry


def _in_x_and_y(spacing: object) -> tuple[object, object]:
    two = isinstance(spacing, list | tuple) or re.search(r"[^\d\s]\s*[,;]", str(spacing))
    return units.pair(spacing, "0.5mm,0.6mm") if two else (spacing, spacing)


def _warn_of_odd_pitch(wavelengths: list[float], place: object) -> None:
    least, most = _USUAL_PITCH_WAVELENGTHS
    if odd := [pitch for pitch in wavelengths if not least <= pitch <= most]:
        effect = "grating lobes as strong as the beam" if odd[0] > most else "next to no beam"
        warn(
            f"{place}: the elements lie {odd[0]:.3g} wavelengths apart, which gives {effect}; "
            "check the unit and the frequency"
        )


def geometry_from_option(array: str, spacing: str | None, frequency_hz: float | None) -> Geometry:
    """`--array` is rows x columns, or a positions file."""
    if Path(array).suffix[1:].isalpha():
        return listed(Path(array), frequency_hz, spacing)
    with units.located("--array"):
        shape = units.shape(array)
    with units.located("--spacing"):
        return lattice(shape, spacing or "0.5lambda", frequency_hz)


def patterns_from(
    path: Path,
    geometry: Geometry,
    frequency_hz: float | None,
    band_hz: tuple[float, float] | None = None,
) -> Patterns:
    """Each element's own pattern, from a table or a solver's export.

    With `band_hz`, only the frequencies that enclose it are kept. Without `frequency_hz`, the
    geometry is in wavelengths, and so are the patterns: they are for a wavelength of 1 m.
    """
    from thzcal._readers.antenna_files import read_patterns

    return read_patterns(path, geometry, frequency_hz, band_hz)


def element_from(
    text: str, folder: Path, frequency_hz: float | None = None, most_exponent: int = _MOST_EXPONENT
) -> Element:
    """`frequency_hz` chooses among the frequencies of a pattern file."""
    name = units.tidy(text).replace(" ", "")
    if name == "isotropic":
        return Isotropic()
    if match := _COSINE.fullmatch(name):
        exponent = float((match[1] or "1").replace(",", "."))
        if exponent > most_exponent:
            raise InputError(f"the exponent in '{text}' must be at most {most_exponent}")
        return Cosine(exponent)
    if not Path(text).suffix[1:].isalpha():
        raise InputError(f"'{text}' is not isotropic, cos^q (as in cos^1.5) or a pattern file")
    from thzcal._readers.antenna_files import read_pattern

    return read_pattern(relative_to(folder, text), frequency_hz)


def relative_to(folder: Path, name: str) -> Path:
    """Bench files travel between Windows and other systems."""
    return folder / name.strip().replace("\\", "/")


def scan_directions(most_rad: float, step_rad: float, geometry: Geometry) -> Reals:
    """Rings about broadside with beams one step apart; for a line, its own plane."""
    if most_rad > math.pi / 2 + 1e-9:
        raise InputError("a scan reaches at most 90 deg from broadside")
    rings = most_rad / step_rad + 1e-9
    along_x, along_y = np.ptp(geometry.positions_m[:, :2], axis=0) > 0
    check_limit("beams", 3 * rings**2 if along_x and along_y else 2 * rings, "the scan")
    directions = [(0.0, 0.0)]
    for theta in step_rad * np.arange(1, int(rings) + 1):
        if along_x and along_y:
            count = math.ceil(2 * math.pi * math.sin(theta) / step_rad)
            phis = 360 * np.arange(count) / count
        else:
            phis = np.array([0.0, 180.0] if along_x else [90.0, 270.0])
        directions += [(math.degrees(theta), phi) for phi in phis]
    return np.round(directions, 3)


def distinct_beams(directions_deg: Iterable[Iterable[float]]) -> Reals:
    beams = np.array([tuple(direction) for direction in directions_deg], float)
    if not len(beams):
        raise InputError("at least one beam is needed")
    check_limit("beams", len(beams), "beams")
    _, first = np.unique(unit_vectors(beams).round(9) + 0.0, axis=0, return_index=True)
    return beams[np.sort(first)]
