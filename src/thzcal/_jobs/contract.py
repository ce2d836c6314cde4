"""A lab's instruments tried against the driver contract, with a log for a bug report."""

import logging
import platform
from importlib.metadata import version
from pathlib import Path

from thzcal._acquire.contract import Clause, tried
from thzcal._acquire.logged_warnings import logged_warnings
from thzcal._acquire.recorder import Progress
from thzcal._base.exceptions import InputError
from thzcal._base.signals import stopping_before_the_console_closes
from thzcal._base.version import __version__
from thzcal._bench.bench import load_bench

traffic = logging.getLogger("thzcal.traffic")

_LIBRARIES = ("numpy", "pyvisa", "pyvisa-py", "pyserial")


def try_contract(path: Path, progress: Progress | None) -> list[Clause]:
    """All that a reader of the log needs goes to the logger of the traffic, in its order."""
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    system = f"Python {platform.python_version()} on {platform.platform()}"
    traffic.debug("thzcal %s, %s, %s", __version__, system, libraries)
    clauses = []
    with logged_warnings() as warnings, stopping_before_the_console_closes():
        try:
            bench = load_bench(path)
            traffic.debug("The bench file:\n%s", bench.text)
            for clause in tried(bench, progress):
                traffic.debug("CLAUSE %s: %s: %s", clause.name, clause.outcome, clause.seen)
                clauses.append(clause)
        except (InputError, KeyboardInterrupt) as error:
            traffic.debug("Stopped:", exc_info=error)
            raise
        finally:
            for warning in warnings:
                traffic.debug("WARNING %s", warning)
    return clauses
