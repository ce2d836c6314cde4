"""Calibration and acceptance testing of terahertz phased arrays."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.version import __version__

if _TYPE_CHECKING:
    from thzcal._jobs.importing import import_run
    from thzcal._jobs.live import accept, calibrate, check, measure, steer
    from thzcal._jobs.lot import lot
    from thzcal._jobs.predict import predict
    from thzcal._jobs.replay import replay
    from thzcal._jobs.tables import Tables, load_tables

__all__ = [
    "BenchFault",
    "InputError",
    "Tables",
    "__version__",
    "accept",
    "calibrate",
    "check",
    "import_run",
    "load_tables",
    "lot",
    "measure",
    "predict",
    "replay",
    "steer",
]

# Loaded on first use, so that `predict` and `--help` do not pay for HDF5 or plotting.
_JOB_MODULES = {
    "Tables": "tables",
    "accept": "live",
    "calibrate": "live",
    "check": "live",
    "import_run": "importing",
    "load_tables": "tables",
    "lot": "lot",
    "measure": "live",
    "predict": "predict",
    "replay": "replay",
    "steer": "live",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _JOB_MODULES:
            raise AttributeError(f"module 'thzcal' has no attribute {name!r}")
        return getattr(_import_module(f"thzcal._jobs.{_JOB_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
