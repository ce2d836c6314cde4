"""What thzcal asks of an instrument. A lab's own class needs these methods and no base class."""

from typing import Protocol

from numpy.typing import ArrayLike

from thzcal._base.arrays import Mask, Reals


class Analyzer(Protocol):
    def configure(self, frequencies_hz: Reals, /) -> ArrayLike:
        """Set the sweep up, and return the frequencies really used."""

    def measure(self) -> ArrayLike:
        """Return one fresh complex value for each frequency."""

    def close(self) -> object:
        """Put the instrument back as it was found."""


class Board(Protocol):
    def apply(self, settings: Reals, enabled: Mask, /) -> object:
        """Give each element its code or voltage and switch it on or off. Return once they hold."""

    def close(self) -> object:
        """Go to the safe state, and raise if that fails."""


class Positioner(Protocol):
    """It may also have `reaches`, `stop`, `confirm` and `reconnect`: see docs/positioners.md."""

    def move(self, theta_deg: float, phi_deg: float, /) -> object:
        """Return once the probe lies still in that direction, as seen from the array.

        What it returns is taken as the direction read back, if it is a pair of numbers.
        """

    def close(self) -> object:
        """Let go of the stage."""
