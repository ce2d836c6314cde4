"""An export's ports, put on the array's elements."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thzcal._antenna.geometry import Geometry, unit_vectors, wavenumber
from thzcal._antenna.own_patterns import Patterns
from thzcal._antenna.placement import Survey, match_by_position
from thzcal._antenna.sampling import made_alike, patterns_from_samples
from thzcal._base.arrays import Complexes, Indices, Reals, phasor, power
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._base.units import SPEED_OF_LIGHT_M_S, located
from thzcal._readers.element_pattern import check_reach, warn_unless_facing_z
from thzcal._readers.far_fields import exports
from thzcal._readers.far_fields.far_field import FarField
from thzcal._readers.far_fields.frequencies import needed_frequencies

# Coupled dipoles in their right places correlate above 0.9, and swapped neighbours below 0.5.
_ALIKE = 0.8
_LOCATED = 0.6
_CLEARLY_BETTER = 0.1
_BEAM_REACH_DEG = 30
_LEAST_COHERENCE = 0.8
_STATED_WITHIN = 0.05  # wavelengths, between a port's stated position and its element
_FOUND_WITHIN = 0.2  # wavelengths, for a position found from phases, which edges pull aside


@dataclass(frozen=True, eq=False)
class _Placing:
    order: Indices
    """The port of each element."""
    positions_m: Reals
    """Of the elements."""
    about_own: bool
    """Whether each phase is about its own element, and not about one origin."""


def read_patterns(
    path: Path, geometry: Geometry, frequency_hz: float | None, band_hz: tuple[float, float] | None
) -> Patterns:
    """Without a frequency, the geometry is in wavelengths, as if a wavelength were 1 m."""
    check_limit("patterns", geometry.size, path)
    files = exports.files_of(path)
    ports = _by_port(list(exports.read_files(files, frequency_hz)), geometry, path)
    with located(path):
        stated_hz = [found.frequency_hz for found in ports[0]]
        kept = needed_frequencies(stated_hz, frequency_hz, band_hz)
        scale = 1.0 if frequency_hz else (stated_hz[0] or SPEED_OF_LIGHT_M_S) / SPEED_OF_LIGHT_M_S
        table_hz = frequency_hz or SPEED_OF_LIGHT_M_S
        given_hz = np.array([(frequency_hz and stated_hz[index]) or table_hz for index in kept])
        grid = ports[0][0].grid
        theta, phi = np.radians(grid.theta_deg), np.radians(grid.phi_deg)
        fields = np.stack([np.stack([port[i].grid.field for port in ports], 2) for i in kept])
        nearest = int(np.abs(given_hz - table_hz).argmin())
        mean_power = power(fields[nearest]).sum(-1).mean(-1)
        check_reach(grid.theta_deg, mean_power, path)
        warn_unless_facing_z(grid.theta_deg, mean_power, path)
        survey, k = Survey(theta, phi, fields[nearest]), wavenumber(given_hz[nearest])
        origins_m = _distinct_origins(ports)
        if origins_m is None:
            placing = _by_phase(survey, geometry, k, path, exports.kind_of(files[0]))
        else:
            placing = _by_position(survey, origins_m * scale, geometry, k, path)
        fields = fields[:, :, :, placing.order]
        if not placing.about_own:
            directions = unit_vectors(np.dstack(np.meshgrid(grid.phi_deg, grid.theta_deg)[::-1]))
            paths_m = directions @ placing.positions_m.T
            for values, at_hz in zip(fields, given_hz, strict=True):
                values *= phasor(-wavenumber(at_hz) * paths_m)[..., None]
        if scanned := ports[0][0].scanned:
            fields = np.stack([made_alike(theta, values) for values in fields])
        _warn_unless_in_phase(fields[nearest, grid.theta_deg <= _BEAM_REACH_DEG], path)
        patterns = patterns_from_samples(placing.positions_m, given_hz, theta, phi, fields)
        return replace(patterns, scanned=scanned)


def _by_port(found: list[FarField], geometry: Geometry, path: Path) -> list[list[FarField]]:
    """Each port's fields by rising frequency. All ports share their frequencies and their grid."""
    named: dict[str, list[FarField]] = {}
    for field in found:
        if field.lacks:
            raise InputError(f"{field.place}: it cannot be an own pattern, since {field.lacks}")
        if not field.grid.field.any():
            raise InputError(f"{field.place}: every field is zero")
        first = found[0].grid
        if not field.grid.same_angles(first) or field.grid.field.shape != first.field.shape:
            raise InputError(f"{field.place}: its grid differs from that of {found[0].place}")
        named.setdefault(field.port, []).append(field)
    if len(named) != geometry.size:
        raise InputError(
            f"{path}: it holds {len(named)} pattern(s), and the array has {geometry.size} "
            "elements. Name the index, the folder or the files (as in 'port*.cut') of an export "
            "with a pattern for each element; one pattern for all is given as the element."
        )
    ports = [sorted(port, key=lambda field: field.frequency_hz or 0) for port in named.values()]
    frequencies = [[field.frequency_hz or 0 for field in port] for port in ports]
    for port, own in zip(ports, frequencies, strict=True):
        if len(own) != len(frequencies[0]) or not np.allclose(own, frequencies[0], rtol=1e-6):
            raise InputError(f"{port[0].place}: its frequencies differ from the first port's")
    if len(ports) > 1 and any(field.scaled_apart for field in found):
        warn(
            f"{path}: directivity and gain are scaled port by port, so differences in the ports' "
            "match and coupling loss are lost; export the E-field or the realized gain"
        )
    return ports


def _distinct_origins(ports: list[list[FarField]]) -> Reals | None:
    origins_m = np.array([np.zeros(3) if p[0].origin_m is None else p[0].origin_m for p in ports])
    return origins_m - origins_m.mean(0) if np.ptp(origins_m, axis=0).any() else None


def _by_position(
    survey: Survey, origins_m: Reals, geometry: Geometry, k: float, path: Path
) -> _Placing:
    """Ports that state their positions have their phases about them, unless the data deny it."""
    order = match_by_position(origins_m, geometry.positions_m, _STATED_WITHIN * 2 * np.pi / k)
    if order is None:
        raise _elsewhere("its ports", origins_m, geometry, k)
    own, common = (survey.likeness(k * places).mean() for places in (0 * origins_m, origins_m))
    about_own = common < own + _CLEARLY_BETTER
    if not about_own:
        warn(f"{path}: the phases are plainly about one origin, and were read so")
    return _Placing(order, origins_m[order], about_own)


def _by_phase(survey: Survey, geometry: Geometry, k: float, path: Path, kind: str) -> _Placing:
    """Ports are taken in order, about one origin, as long as their phases bear that out."""
    positions_m, in_order = geometry.positions_m, np.arange(geometry.size)
    if survey.likeness(k * positions_m).min() > _ALIKE:
        return _Placing(in_order, positions_m, about_own=False)
    if survey.likeness(0 * positions_m).min() > _ALIKE:
        warn(
            f"{path}: each phase is plainly about its own element, and was read so. Nothing then "
            "shows the order of the patterns; they were taken in the order of the elements."
        )
        return _Placing(in_order, positions_m, about_own=True)
    places_rad, correlations = survey.locate(2 * k * np.ptp(positions_m, axis=0).max() + 2 * np.pi)
    if correlations.min() < _LOCATED:
        warn(
            f"{path}: the patterns are so unlike each other that their order and the origin of "
            "their phases cannot be checked. They were taken in order, about one origin."
        )
        return _Placing(in_order, positions_m, about_own=False)
    if np.ptp(places_rad, axis=0).max() < _FOUND_WITHIN * 2 * np.pi:
        raise InputError("all patterns lie at one place; their phases must be about one origin")
    order = match_by_position(places_rad / k, positions_m[:, :2], _FOUND_WITHIN * 2 * np.pi / k)
    if order is None:
        raise _elsewhere("by their phases, its patterns", places_rad / k, geometry, k)
    if (order != in_order).any():
        where = f"by their phases, elements 0, 1 and on have the patterns {listing(order)}"
        if kind == exports.TABLE:
            raise InputError(
                f"{where}, counted from 0. Number the elements row by row with x along a row, and "
                "give phases for a time of e^(+jwt), in which a delay is negative."
            )
        warn(f"{path}: {where}, counted from 0; they were matched so")
    return _Placing(order, positions_m, about_own=False)


def _warn_unless_in_phase(local: Complexes, path: Path) -> None:
    """Loss is against geometric phases, which make a poor beam where the ports' phases differ."""
    coherence = power(local.mean(2)).sum() / power(local).mean(2).sum()
    if coherence < _LEAST_COHERENCE:
        warn(
            f"{path}: fed alike, the ports add up to only {coherence:.0%} of their gain, as where "
            "elements are mirrored or feeds differ in length. Losses are against that weak ideal, "
            "and so come out too low; refer all ports to the same phase."
        )


def _elsewhere(what: str, places_m: Reals, geometry: Geometry, k: float) -> InputError:
    found, wanted = (
        " by ".join(f"{k * span / (2 * np.pi):.3g}" for span in np.ptp(places[:, :2], axis=0))
        for places in (places_m, geometry.positions_m)
    )
    return InputError(
        f"{what} do not lie at the array's positions. In x by y they span {found} wavelengths, "
        f"and the array {wanted}. Check the shape (rows x columns, with x along a row), the "
        "spacing and the frequency."
    )
