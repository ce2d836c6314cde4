"""Calibration and acceptance testing of terahertz phased arrays."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.version import __version__

if _TYPE_CHECKING:
    from thzcal._core.protocols import Analyzer, Board, Positioner
    from thzcal._jobs.correct import correct
    from thzcal._jobs.directivity import directivity
    from thzcal._jobs.importing import import_run
    from thzcal._jobs.live import accept, calibrate, check, measure, steer
    from thzcal._jobs.lot import lot
    from thzcal._jobs.predict import predict
    from thzcal._jobs.replay import replay
    from thzcal._jobs.runs import Run, open_run
    from thzcal._jobs.scan import scan
    from thzcal._jobs.tables import Tables, load_tables

__all__ = [
    "Analyzer",
    "BenchFault",
    "Board",
    "InputError",
    "Positioner",
    "Run",
    "Tables",
    "__version__",
    "accept",
    "calibrate",
    "check",
    "correct",
    "directivity",
    "import_run",
    "load_tables",
    "lot",
    "measure",
    "open_run",
    "predict",
    "replay",
    "scan",
    "steer",
]

# Loaded on first use, so that `predict` and `--help` do not pay for HDF5 or plotting.
_MODULES = {
    "Analyzer": "_core.protocols",
    "Board": "_core.protocols",
    "Positioner": "_core.protocols",
    "Run": "_jobs.runs",
    "Tables": "_jobs.tables",
    "accept": "_jobs.live",
    "calibrate": "_jobs.live",
    "check": "_jobs.live",
    "correct": "_jobs.correct",
    "directivity": "_jobs.directivity",
    "import_run": "_jobs.importing",
    "load_tables": "_jobs.tables",
    "lot": "_jobs.lot",
    "measure": "_jobs.live",
    "open_run": "_jobs.runs",
    "predict": "_jobs.predict",
    "replay": "_jobs.replay",
    "scan": "_jobs.scan",
    "steer": "_jobs.live",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'thzcal' has no attribute {name!r}")
        return getattr(_import_module(f"thzcal.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
