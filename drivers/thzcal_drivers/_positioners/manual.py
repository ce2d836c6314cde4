"""A mount that a person turns."""

import logging
import math
import sys
from collections.abc import Mapping
from typing import Any

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.options import validated
from thzcal_drivers._positioners.mount import Axis, Mount
from thzcal_drivers._positioners.stage import ROLL_WARNING

log = logging.getLogger("thzcal")

_LIKELY_SLIP_DEG = 1.0  # a typed angle further than this from the wanted one is asked for again


class Manual:
    identity = "manual"

    def __init__(self, **options: Any) -> None:
        self._mount = validated(Mount[Axis], options, "positioner")
        self.turns_polarisation = self._mount.turns_polarisation
        in_a_notebook = "ipykernel" in sys.modules
        if not (in_a_notebook or (sys.stdin and sys.stdin.isatty())):
            raise InputError(
                'positioner.driver = "manual" asks a person for each move, and there is no '
                "terminal here. Run it in one, or take [positioner] out"
            )

    def prepare(self, bench: Mapping[str, Any]) -> None:
        if self.turns_polarisation:
            log.warning(ROLL_WARNING)

    def reaches(self, theta_deg: float, phi_deg: float) -> bool:
        return self._mount.reaches(theta_deg, phi_deg)

    def move(self, theta_deg: float, phi_deg: float) -> tuple[float, float]:
        mount = self._mount
        if not mount.axes:
            theta_deg, phi_deg = _ask({"the probe's theta": theta_deg, "its phi": phi_deg})
            return theta_deg, phi_deg
        positions = mount.positions(theta_deg, phi_deg)
        if positions is None:
            raise InputError(f"the positioner cannot reach {theta_deg:g},{phi_deg:g}")
        return mount.direction(_ask(dict(zip(mount.axes, positions, strict=True))))

    def close(self) -> None:
        pass


def _ask(wanted_deg: dict[str, float]) -> list[float]:
    """The question goes to stderr, since stdout may be carrying JSON."""
    wanted = list(wanted_deg.values())
    task = " and ".join(
        f"{name} to {round(angle, 2) + 0.0:g} deg" for name, angle in wanted_deg.items()
    )
    while True:
        question = f"Set {task}. When it is still, press Enter, or type the angles reached."
        print(question, file=sys.stderr, flush=True)
        try:
            words = input().replace(";", " ").replace(", ", " ").split()
        except EOFError:
            raise BenchFault("nobody answered for the manual positioner") from None
        if not words:
            return wanted
        try:
            reached = [float(word.replace(",", ".")) for word in words]
            if math.dist(reached, wanted) <= _LIKELY_SLIP_DEG:
                return reached
        except ValueError:
            pass
        print(
            f"Give each angle, within {_LIKELY_SLIP_DEG:g} deg of what is needed.",
            file=sys.stderr,
        )
