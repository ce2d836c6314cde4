"""How a mount's axes turn into the probe's direction as the array sees it.

With every axis at zero the probe lies on the array's z. The azimuth axis is the array's y, and a
positive azimuth A brings the probe toward +x. Elevation E and roll P then give the unit vector

    azimuth alone            u = (sin A,        0,            cos A)
    azimuth over elevation   u = (sin A cos E,  sin E,        cos A cos E)
    roll over azimuth        u = (sin A cos P,  sin A sin P,  cos A)

`plane` turns all of these about z, for an array that is mounted askew. A stage reads
zero + sign * angle.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Generic, Literal, Self, TypeVar

from pydantic import BeforeValidator, model_validator

from thzcal._base import units
from thzcal_drivers._options import Options

Degrees = Annotated[
    float, BeforeValidator(lambda text: round(math.degrees(units.quantity(text, units.ANGLE)), 9))
]

_OFF_PLANE_DEG = 0.01  # one axis reaches what lies this close to its plane
_ROUNDING_DEG = 1e-6
_USUAL_TRAVEL_DEG = {"azimuth": 90.0, "elevation": 90.0, "roll": 180.0}


class Axis(Options):
    zero: Degrees = 0.0
    sign: Literal[1, -1] = 1
    min: Degrees | None = None
    max: Degrees | None = None


AnAxis = TypeVar("AnAxis", bound=Axis)


class Mount(Options, Generic[AnAxis]):
    """Angles count from broadside; positions are what the stages read. Both are in degrees."""

    azimuth: AnAxis | None = None
    elevation: AnAxis | None = None
    roll: AnAxis | None = None
    plane: Degrees = 0.0
    probe_follows_roll: bool = False

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.elevation and self.roll:
            raise ValueError("a mount has azimuth with either elevation or roll, not both")
        if self.axes and not self.azimuth:
            raise ValueError('add azimuth = {}; a lone axis that sweeps y has plane = "90deg"')
        for name, (low, high) in zip(self.axes, self.limits_deg, strict=True):
            if not -360 <= low < high <= 360:
                raise ValueError(f"{name}: min must be below max, and both within one turn of 0")
        return self

    @property
    def axes(self) -> dict[str, AnAxis]:
        return {name: axis for name in _USUAL_TRAVEL_DEG if (axis := getattr(self, name))}

    @property
    def limits_deg(self) -> list[tuple[float, float]]:
        return [
            (
                -_USUAL_TRAVEL_DEG[name] if axis.min is None else axis.min,
                _USUAL_TRAVEL_DEG[name] if axis.max is None else axis.max,
            )
            for name, axis in self.axes.items()
        ]

    @property
    def turns_polarisation(self) -> bool:
        return self.roll is not None and not self.probe_follows_roll

    def reaches(self, theta_deg: float, phi_deg: float) -> bool:
        """A mount that names no axis reaches the front half."""
        if not self.axes:
            return abs(theta_deg) <= 90
        return self.positions(theta_deg, phi_deg) is not None

    def positions(self, theta_deg: float, phi_deg: float) -> list[float] | None:
        """Where each axis must stand, or None if that is out of reach."""
        for angles in self._solutions(theta_deg, phi_deg - self.plane):
            positions = [
                axis.zero + axis.sign * angle
                for axis, angle in zip(self.axes.values(), angles, strict=True)
            ]
            if self.allows(positions):
                return positions
        return None

    def allows(self, positions: Sequence[float]) -> bool:
        return all(
            low - _ROUNDING_DEG <= angle <= high + _ROUNDING_DEG
            for angle, (low, high) in zip(self._angles(positions), self.limits_deg, strict=True)
        )

    def direction(self, positions: Sequence[float]) -> tuple[float, float]:
        """Theta and phi of the probe. Theta may be negative."""
        azimuth, second = [*self._angles(positions), 0.0][:2]
        if not self.elevation:
            return azimuth, second + self.plane
        a, e = math.radians(azimuth), math.radians(second)
        x, y, z = math.sin(a) * math.cos(e), math.sin(e), math.cos(a) * math.cos(e)
        theta, phi = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
        return math.degrees(theta), math.degrees(phi) + self.plane

    def _angles(self, positions: Sequence[float]) -> list[float]:
        return [
            axis.sign * (position - axis.zero)
            for axis, position in zip(self.axes.values(), positions, strict=True)
        ]

    def _solutions(self, theta_deg: float, phi_deg: float) -> list[tuple[float, ...]]:
        """The best first. It never hangs on where the mount is, so a view is always the same."""
        if self.roll:
            # Half a turn of roll mirrors the azimuth. The least roll twists the cables least.
            first = round(phi_deg % 180, 9)
            rolls = sorted((first + 180 * k for k in range(-2, 3)), key=lambda p: (abs(p), -p))
            if theta_deg == 0:  # where any roll serves
                rolls += sorted(self.limits_deg[1], key=abs)
            return [(theta_deg * (-1) ** round((phi_deg - p) / 180), p) for p in rolls]
        theta, phi = math.radians(theta_deg), math.radians(phi_deg)
        x, y, z = math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta)
        elevation = math.degrees(math.atan2(y, math.hypot(x, z)))
        azimuth = math.degrees(math.atan2(x, z))
        if self.elevation:
            return [(azimuth, elevation)]
        return [(azimuth,)] if abs(elevation) <= _OFF_PLANE_DEG else []
