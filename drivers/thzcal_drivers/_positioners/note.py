"""A file beside the bench file, which outlives the process and says where a stage was left.

A controller that counts steps from power-up calls any place zero after a restart, and opening an
Arduino's port restarts it. Only this note can tell the next run that the stage is elsewhere.
"""

import json
import logging
import re
from collections.abc import Sequence
from pathlib import Path

log = logging.getLogger("thzcal")


class Note:
    def __init__(self, folder: Path, port: str) -> None:
        self.path = folder / f"positioner-{re.sub(r'[^A-Za-z0-9]+', '-', port).strip('-')}.json"
        self._failed = False

    def exists(self) -> bool:
        return self.path.exists()

    def positions(self) -> list[float] | None:
        """None if the position was lost, or the note cannot be read."""
        try:
            return [float(value) for value in json.loads(self.path.read_bytes())["positions_deg"]]
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def write(self, positions: Sequence[float] | None) -> None:
        try:
            self.path.write_text(json.dumps({"positions_deg": positions}) + "\n", "utf-8")
        except OSError as error:
            if not self._failed:
                log.warning(
                    "Where the stage stands cannot be noted (%s). If this run is cut short, "
                    "turn it back to zero before the next.",
                    error,
                )
            self._failed = True

    def remove(self) -> None:
        if self.exists():
            self.path.unlink()
