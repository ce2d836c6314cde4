"""What thzcal asks of an instrument. A lab's own class needs these methods and no base class."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray


@runtime_checkable
class Analyzer(Protocol):
    """With an attribute `power_only = True`, its values are real powers, in any linear unit."""

    def configure(self, frequencies_hz: NDArray[np.float64], /) -> ArrayLike:
        """Set the sweep up, and return the frequencies really used."""

    def measure(self) -> ArrayLike:
        """Return one fresh complex value for each frequency."""

    def close(self) -> object:
        """Put the instrument back as it was found."""


@runtime_checkable
class Board(Protocol):
    """Settings are (N) for one control each, and (N, 2) for two. Codes come as integers."""

    def apply(self, settings: NDArray[Any], enabled: NDArray[np.bool_], /) -> object:
        """Give each element its code or voltage and switch it on or off. Return once they hold."""

    def close(self) -> object:
        """Go to the safe state, and raise if that fails."""


@runtime_checkable
class Positioner(Protocol):
    """It may also have `reaches`, `stop`, `confirm` and `reconnect`."""

    def move(self, theta_deg: float, phi_deg: float, /) -> object:
        """Return once the probe lies still in that direction, as seen from the array.

        What it returns is taken as the direction read back, if it is a pair of numbers.
        """

    def close(self) -> object:
        """Let go of the stage."""


def lacking_methods(driver: object, role: str) -> str:
    """Those of its role's protocol, as text for a message; empty if it has them all."""
    protocol = {"analyzer": Analyzer, "board": Board, "positioner": Positioner}[role]
    needed = [name for name in vars(protocol) if not name.startswith("_")]
    return " or ".join(name for name in needed if not hasattr(driver, name))
