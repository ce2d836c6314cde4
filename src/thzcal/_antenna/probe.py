"""Where the probe is, and where else it might be."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.geometry import Geometry, unit_vectors
from thzcal._antenna.own_patterns import Patterns
from thzcal._base.arrays import Complexes, Reals, phasor, power
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz

# Deeper than this, a null's field hangs on the probe's exact place and on the solver's errors.
_NULL_DBI = -15.0
_ELEMENT_NULL_DB = -20.0


@dataclass(frozen=True)
class Probe:
    distance_m: float | None = None
    direction_deg: tuple[float, float] = (0.0, 0.0)
    uncertainty_m: float | None = None
    polarisation_rad: float | None = None
    """From x toward y. None stands for that of the array's strongest field toward the probe."""
    inverts_phase: bool = False
    """The receiver gives the conjugate of the field, as it does with its LO above the signal."""

    def factor(self, antenna: Antenna, frequency_hz: Reals) -> Complexes:
        """(F, N): readings divided by this are the waves at the ports.

        It is the path to the probe, times each element's own field in the probe's polarisation.
        The latter is scaled to an RMS of one and a mean phase of zero, so levels stay as read.
        A shared control has the sum of its elements' factors.
        """
        if antenna.patterns is None:
            each = self.path(antenna.geometry, frequency_hz)
        else:
            own = [self._own_fields(antenna.patterns, float(f)) for f in frequency_hz]
            # The patterns' positions may differ a little from those that set the ideal beams.
            each = self.path(Geometry(antenna.patterns.positions_m), frequency_hz) * own
        if not antenna.groups:
            return np.asarray(each)
        return np.array([antenna.gathered(*row) for row in zip(each, frequency_hz, strict=True)])

    def path(self, geometry: Geometry, frequency_hz: Reals) -> Complexes:
        """(F, N): what the way to the probe adds to each element, against the array's centre."""
        return geometry.probe_path(frequency_hz, unit_vectors(self.direction_deg), self.distance_m)

    def seen_from(self, antenna: Antenna, frequency_hz: float, directions_deg: Reals) -> Complexes:
        """(M, N): what it would read of each channel's weight, were it moved to these directions.

        It keeps its distance, and its polarisation by Ludwig's third definition.
        """
        directions, patterns = unit_vectors(directions_deg), antenna.patterns
        if patterns is None:
            geometry, local = antenna.geometry, np.sqrt(antenna.element.gain(directions))[:, None]
        else:
            geometry = Geometry(patterns.positions_m)
            taken = self._polarisation(patterns, frequency_hz)
            local = patterns.local_fields(frequency_hz, directions) @ taken
        band = np.array([frequency_hz])
        paths = [geometry.probe_path(band, toward, self.distance_m)[0] for toward in directions]
        return antenna.gathered(local * paths, frequency_hz)

    def _polarisation(self, patterns: Patterns, frequency_hz: float) -> Complexes:
        """(C): what it takes of each component."""
        if patterns.scanned and patterns.polarisations == 2:
            if self.polarisation_rad is not None:
                raise InputError(
                    "scanned patterns are for the probe as it stood in their first scan, so leave "
                    "probe.polarisation out"
                )
            return np.array([1.0, 0.0])
        if self.polarisation_rad is None:
            toward = unit_vectors(self.direction_deg)[None]
            fields = patterns.local_fields(frequency_hz, toward)[0].astype(complex)
            return np.asarray(np.linalg.svd(fields, full_matrices=False)[2][0].conj())
        if patterns.polarisations == 1:
            raise InputError(
                "probe.polarisation needs patterns with both polarisations, and these hold one"
            )
        return np.array([np.cos(self.polarisation_rad), np.sin(self.polarisation_rad)])

    def _own_fields(self, patterns: Patterns, frequency_hz: float) -> Complexes:
        toward = unit_vectors(self.direction_deg)
        fields = central = patterns.local_fields(frequency_hz, toward[None])[0].astype(complex)
        if self.distance_m is not None:  # each element sees a near probe in its own direction
            rays = self.distance_m * toward - patterns.positions_m
            seen = patterns.local_fields(frequency_hz, rays / np.linalg.norm(rays, axis=1)[:, None])
            common_rad = np.angle((seen * central.conj()).sum((1, 2)))  # which tells nothing
            fields = np.einsum("nnc->nc", seen) * phasor(-common_rad)[:, None]
        received = fields @ self._polarisation(patterns, frequency_hz)
        gains = power(received)
        self._refuse_a_null(gains, frequency_hz)
        return np.asarray(received * phasor(-np.angle(received.sum())) / np.sqrt(gains.mean()))

    def _refuse_a_null(self, gains: Reals, frequency_hz: float) -> None:
        if gains.mean() < 10 ** (_NULL_DBI / 10):
            whose = f"the elements' patterns (under {_NULL_DBI:g} dBi)"
        elif gains.min() < gains.mean() * 10 ** (_ELEMENT_NULL_DB / 10):
            whose = f"element {gains.argmin()} (over {-_ELEMENT_NULL_DB:g} dB under the others)"
        else:
            return
        theta, phi = self.direction_deg
        raise InputError(
            f"at {hertz(frequency_hz)}, the probe toward {theta:g},{phi:g} lies in a null of "
            f"{whose}. Move or turn it, and check probe.direction and probe.polarisation."
        )

    def misplacements(self, antenna: Antenna, frequency_hz: float) -> Complexes:
        """(M, N): factors left in the responses if the probe is off by its whole uncertainty."""
        if not (self.distance_m and self.uncertainty_m):
            return np.ones((0, antenna.channels.size), complex)
        geometry = antenna.geometry
        toward, band = unit_vectors(self.direction_deg), np.array([frequency_hz])
        first, second = np.linalg.svd(toward[None])[2][1:]
        turns = np.arange(8)[:, None] * np.pi / 4
        shifts = np.vstack([np.cos(turns) * first + np.sin(turns) * second, toward, -toward])
        places = self.distance_m * toward + self.uncertainty_m * shifts
        ranges = np.linalg.norm(places, axis=1)
        moved = [
            geometry.probe_path(band, p / r, r)[0] for p, r in zip(places, ranges, strict=True)
        ]
        stated = antenna.gathered(self.path(geometry, band), frequency_hz)
        return np.asarray(stated / antenna.gathered(np.array(moved), frequency_hz))
