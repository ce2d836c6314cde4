"""A bench file, read and checked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.probe import Probe
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.options import validated
from thzcal._base.units import located
from thzcal._bench import antenna
from thzcal._bench.lenient_toml import parse_toml
from thzcal._bench.schema import BenchFile
from thzcal._bench.setup import DEFAULT_BEAMS_DEG, Setup, Unit
from thzcal._core.controls import Controls
from thzcal._core.frequency import locate
from thzcal._core.shifter import Curve, Shifter
from thzcal._methods.method import Hardware
from thzcal._readers.files import decode, read_bytes
from thzcal._readers.measurements import read_measurements
from thzcal._readers.sweeps import Hints
from thzcal._verdict.limits import Tolerance


@dataclass(frozen=True, eq=False)
class Bench:
    path: Path
    text: str
    document: dict[str, Any]
    file: BenchFile
    setup: Setup
    settings: Reals
    """The codes or voltages to measure."""
    frequency_hz: Reals

    @property
    def hardware(self) -> Hardware:
        return Hardware(
            elements=self.setup.geometry.size,
            states=len(self.settings),
            shifter=self.setup.shifter,
            can_switch_off=self.file.shifter.can_switch_off,
        )


def load_bench(path: Path) -> Bench:
    text = decode(read_bytes(path), path)
    with located(path):
        document = parse_toml(text)
        file = validated(BenchFile, document)
        volts, sweep = file.shifter.volts, file.sweep
        if volts:
            settings = (
                np.linspace(volts.min, volts.max, volts.steps).round(6).clip(volts.min, volts.max)
            )
        else:
            settings = Controls(file.shifter.bits).codes
        frequency_hz = np.array([file.array.frequency])
        if sweep:
            frequency_hz = np.linspace(sweep.start, sweep.stop, sweep.points)
        with located("array.frequency"):
            locate(frequency_hz, file.array.frequency)
        setup = _setup(file, path.parent)
        check_limit("values", setup.geometry.size * len(settings) * len(frequency_hz), "sweep")
        if setup.shifter.curve:
            setup.shifter.known_curve(frequency_hz, settings)
    return Bench(path, text, document, file, setup, settings, frequency_hz)


def _setup(file: BenchFile, folder: Path) -> Setup:
    array, limits, probe = file.array, file.tolerance, file.probe
    if array.shape:
        with located("array.spacing"):
            spacing = "0.5lambda" if array.spacing is None else array.spacing
            geometry = antenna.lattice(array.shape, spacing, array.frequency)
    else:
        geometry = antenna.listed(
            antenna.relative_to(folder, array.positions or ""), array.frequency
        )
    with located("array.element"):
        whole = Antenna(geometry, antenna.element_from(array.element, folder))
    if probe.distance and probe.distance <= np.linalg.norm(geometry.positions_m, axis=1).max() / 10:
        raise InputError("probe.distance: the probe would touch the array; check the unit")
    with located("tolerance"):
        beams: list[Any] = list(
            DEFAULT_BEAMS_DEG if limits.beams is None and not limits.scan else limits.beams or []
        )
        if limits.scan:
            beams += list(
                antenna.scan_directions(limits.scan.max_theta, limits.scan.step, geometry)
            )
        beams_deg = antenna.distinct_beams(beams)
        Beams.check(whole, beams_deg)
    direction = {"lead": 1, "lag": -1, None: None}[file.shifter.direction]
    return Setup(
        whole,
        array.frequency,
        Shifter(
            Controls(file.shifter.bits),
            direction,
            file.shifter.loss_variation,
            _curve(file, folder),
        ),
        Unit(**file.unit.model_dump()),
        (file.sweep.start, file.sweep.stop) if file.sweep else None,
        Probe(
            distance_m=probe.distance,
            direction_deg=probe.direction,
            uncertainty_m=probe.position_uncertainty,
            inverts_phase=probe.invert_phase,
        ),
        Tolerance(
            beams_deg,
            limits.max_loss,
            limits.max_sigma,
            limits.max_gain_loss,
            limits.max_sidelobe,
            limits.max_flagged,
        ),
    )


def _curve(file: BenchFile, folder: Path) -> Curve | None:
    if file.shifter.curve is None:
        return None
    hints = Hints(file.array.frequency, file.shifter.bits, file.shifter.curve_pattern)
    with located("shifter.curve"):
        path = antenna.relative_to(folder, file.shifter.curve)
        averages = read_measurements(path, hints, Geometry.lattice((1, 1), 1, 1)).averages
    responses = averages.responses
    return Curve(averages.settings, responses.frequency_hz, responses.values[:, 0])
