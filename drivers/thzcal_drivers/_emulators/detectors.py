"""A simulated bench behind an emulated power-only receiver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thzcal._base.options import validated
from thzcal_drivers._detectors.pm5 import Pm5Options
from thzcal_drivers._detectors.reader import reader_options
from thzcal_drivers._emulators import readers
from thzcal_drivers._emulators.pm5 import Pm5Emulator
from thzcal_drivers._emulators.server import Device
from thzcal_drivers._emulators.spectrum import FswEmulator, XSeriesEmulator
from thzcal_drivers._sim.bench import SimulatedBench

DETECTORS = ("vdi-pm5", "keysight-sa", "rohde-schwarz-sa", "power-reader")
_WHOLE_BEAM_W = 100e-6  # half of the PM5's lowest range


def watts_per_unit(truth: SimulatedBench) -> float:
    """Whatever its size, the array gives the same power when it is in phase."""
    return _WHOLE_BEAM_W / (truth.array.level * len(truth.array.control)) ** 2


def detector_emulator(
    name: str, keys: Mapping[str, Any], truth: SimulatedBench, frequency_hz: float
) -> Device:
    def watts() -> float:
        return float(truth.read_power(np.array([frequency_hz]))[0]) * watts_per_unit(truth)

    if name == "vdi-pm5":
        validated(Pm5Options, {"port": "", **keys}, "analyzer")
        return Pm5Emulator(watts)
    if name != "power-reader":
        return (XSeriesEmulator if name == "keysight-sa" else FswEmulator)(watts, frequency_hz)
    options = reader_options({"resource": "", **keys})
    if options.instrument is None:
        return readers.DescribedReaderEmulator(watts, options)
    if options.instrument in ("nrp", "u2000"):
        return (readers.NrpEmulator if options.instrument == "nrp" else readers.U2000Emulator)(
            watts
        )
    volts_per_watt = -readers.DIODE_V_PER_W if options.negative else readers.DIODE_V_PER_W
    meter = readers.Sr830Emulator if options.instrument == "sr830" else readers.MultimeterEmulator
    return meter(lambda: volts_per_watt * watts())
