"""Moving the probe, with the precautions that hold for every positioner."""

import logging
import math
from collections.abc import Iterable

import numpy as np

from thzcal._antenna.geometry import unit_vectors
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._core.protocols import Positioner

log = logging.getLogger("thzcal")
traffic = logging.getLogger("thzcal.traffic")

Direction = tuple[float, float]

# A stage that ends further than this from where it was sent has not arrived. It is wide enough
# for a person who reads a protractor; the drivers of real stages hold to far less.
_MOST_MISS_DEG = 2.0
_MOST_RECONNECTIONS = 10


def canonical(direction_deg: Direction | Reals) -> Direction:
    """The same direction with theta from 0 and phi in [0, 360), as drivers are given it."""
    theta, phi = map(float, direction_deg)
    if theta < 0:
        theta, phi = -theta, phi + 180
    return theta + 0.0, phi % 360 % 360  # a tiny negative angle first comes out as 360


def apart_deg(first: Direction | Reals, second: Direction | Reals) -> float:
    chord = float(np.linalg.norm(unit_vectors(first) - unit_vectors(second)))
    return math.degrees(2 * math.asin(min(chord / 2, 1)))


class Motion:
    """An open positioner. It is never opened a second time, since that may lose its position."""

    def __init__(self, driver: Positioner) -> None:
        self._driver = driver
        self._asked: Direction | None = None
        self._reconnections = 0
        self.direction_deg: Direction | None = None
        """As read back after the last move. None before the first, and after a failed one."""
        self.moves = 0

    def reaches(self, direction_deg: Direction | Reals) -> bool:
        theta, phi = canonical(direction_deg)
        if not hasattr(self._driver, "reaches"):
            return theta <= 90
        try:
            return bool(self._driver.reaches(theta, phi))
        except (InputError, BenchFault):
            raise
        except Exception as error:
            raise BenchFault(f"the positioner's reaches() failed: {_cause(error)}") from error

    def check_path(self, directions_deg: Iterable[Direction] | Reals) -> None:
        beyond = [canonical(each) for each in directions_deg if not self.reaches(each)]
        if beyond:
            others = f" and {len(beyond) - 1} more directions" if len(beyond) > 1 else ""
            raise InputError(
                f"the positioner cannot reach {_named(beyond[0])}{others}; check its axes and "
                "limits in [positioner], and probe.direction"
            )

    def move(self, direction_deg: Direction | Reals) -> Direction:
        asked = canonical(direction_deg)
        if self.direction_deg is not None and asked == self._asked:
            return self.direction_deg
        self.check_path([asked])
        traffic.debug("move to %s", asked)
        self._asked, self.direction_deg = asked, None
        arrived = _read_back(self._call("move", *asked), asked)
        self.direction_deg, self.moves = arrived, self.moves + 1
        return arrived

    def confirm(self) -> None:
        """After a reading: the stage must still be where it was."""
        self._call("confirm")

    def stop(self) -> None:
        """Never raises, since whatever called for the stop is the news."""
        self.direction_deg = None
        try:
            if hasattr(self._driver, "stop"):
                self._driver.stop()
        except Exception as error:
            log.error("The positioner was NOT stopped (%s); check that it stands still.", error)

    def _call(self, hook: str, *arguments: float) -> object:
        if not hasattr(self._driver, hook):
            return None
        try:
            try:
                return getattr(self._driver, hook)(*arguments)
            except OSError as error:
                # Only a driver can tell whether its stage kept its position meanwhile.
                self._reconnections += 1
                worn_out = self._reconnections > _MOST_RECONNECTIONS + self.moves / 8
                if worn_out or not hasattr(self._driver, "reconnect"):
                    raise
                log.warning("The positioner failed (%s); connecting again.", _cause(error))
                self._driver.reconnect()
                return getattr(self._driver, hook)(*arguments)
        except (InputError, BenchFault):
            raise
        except Exception as error:
            raise BenchFault(
                f"the positioner failed, so its position is unknown: {_cause(error)}"
            ) from error


def _read_back(reply: object, asked: Direction) -> Direction:
    """A lab's `move` may hand on whatever its stage's library gave, which is no direction."""
    if not isinstance(reply, tuple | list | np.ndarray) or np.shape(reply) != (2,):
        return asked
    try:
        arrived = canonical(np.array(reply, float))
    except (TypeError, ValueError):
        return asked
    if not (np.isfinite(arrived).all() and apart_deg(arrived, asked) <= _MOST_MISS_DEG):
        raise BenchFault(f"the positioner was sent to {_named(asked)}, and is at {_named(arrived)}")
    return arrived


def _named(direction_deg: Direction) -> str:
    return f"theta {direction_deg[0]:.4g}, phi {direction_deg[1]:.4g} deg"


def _cause(error: Exception) -> str:
    return str(error) or type(error).__name__
