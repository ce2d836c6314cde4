"""A bench file, read and checked."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.probe import Probe
from thzcal._antenna.reach import check_reach
from thzcal._base import cautions
from thzcal._base.arrays import Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.options import validated
from thzcal._base.units import located
from thzcal._bench import antenna, sharing
from thzcal._bench.feed import feed_from
from thzcal._bench.knowledge import antenna_from
from thzcal._bench.lenient_toml import parse_toml
from thzcal._bench.quick import as_measured
from thzcal._bench.schema import BenchFile
from thzcal._bench.setup import Setup, Unit
from thzcal._bench.two_controls import pair_of, taper_of
from thzcal._core.controls import Controls
from thzcal._core.converter import Converter
from thzcal._core.frequency import locate
from thzcal._core.shifter import Curve, Shifter
from thzcal._methods.method import Hardware
from thzcal._methods.pair_plans import pairs_to_measure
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
    """The codes or voltages to measure. With two controls, the labels of some pairs."""
    frequency_hz: Reals
    warnings: tuple[str, ...] = ()
    """Those that reading it gave. They have been logged."""
    quick: bool = False
    """The file asks for method quick. Its few states are read as auto chooses, so that is then
    the name in `file`."""

    @property
    def states_its_antenna(self) -> bool:
        """If not, a stored run or table keeps the antenna that it was made with."""
        return self.file.array.element is not None or self.file.array.patterns is not None

    def allows(self, settings: Reals) -> Mask:
        """Which settings lie within the limits, for both controls if there are two."""
        if pair := self.setup.controls.pair:
            return pair.among(settings, pair.corners)
        return np.asarray((settings >= self.settings[0]) & (settings <= self.settings[-1]))

    def allows_all(self, settings: Reals) -> bool:
        if self.setup.controls.pair:
            return bool(self.allows(settings).all())
        return bool(
            self.settings[0] <= float(settings.min()) and float(settings.max()) <= self.settings[-1]
        )

    @property
    def limits_in_words(self) -> str:
        if pair := self.setup.controls.pair:
            return pair.span_in_words(pair.corners)
        return f"{self.settings[0]:g} to {self.settings[-1]:g}"

    @property
    def hardware(self) -> Hardware:
        gains = None
        if self.setup.antenna.feed:
            gains = self.setup.known_gains(np.array([self.setup.frequency_hz]))[0]
        return Hardware(
            elements=self.setup.channels.size,
            states=len(self.settings),
            shifter=self.setup.shifter,
            can_switch_off=self.file.shifter.can_switch_off,
            quick=self.quick,
            known_gains=gains,
        )


def load_bench(path: Path) -> Bench:
    with cautions.collected() as warnings:
        text = decode(read_bytes(path), path)
        with located(path):
            document = parse_toml(text)
            file = validated(BenchFile, document)
            frequency_hz, setup = _sweep(file), _setup(file, path.parent)
            settings = _settings(file, setup.controls)
            _check(setup, settings, frequency_hz)
            file, quick = as_measured(file, setup, len(settings))
    return Bench(path, text, document, file, setup, settings, frequency_hz, tuple(warnings), quick)


def _settings(file: BenchFile, controls: Controls) -> Reals:
    if controls.pair:
        return pairs_to_measure(controls)
    if volts := file.shifter.volts:
        return np.linspace(volts.min, volts.max, volts.steps).round(6).clip(volts.min, volts.max)
    return controls.codes


def _sweep(file: BenchFile) -> Reals:
    if not file.sweep:
        return np.array([file.array.frequency])
    frequency_hz = np.linspace(file.sweep.start, file.sweep.stop, file.sweep.points)
    with located("array.frequency"):
        locate(frequency_hz, file.array.frequency)
    return frequency_hz


def _check(setup: Setup, settings: Reals, frequency_hz: Reals) -> None:
    """What would otherwise fail only after the readings were taken."""
    check_limit("values", setup.channels.size * len(settings) * len(frequency_hz), "sweep")
    if setup.converter:
        with located("converter.lo"):
            setup.converter.check(frequency_hz)
    if setup.shifter.curve:
        pair = setup.controls.pair
        setup.shifter.known_curve(frequency_hz, pair.first.levels if pair else settings)
    if setup.antenna.patterns is not None:
        with located("probe"):
            setup.probe.factor(setup.antenna, frequency_hz[:: 1 + len(frequency_hz) // 64])
    with located("probe"):
        sharing.check_probe(setup)


def _setup(file: BenchFile, folder: Path) -> Setup:
    array, shifter = file.array, file.shifter
    band_hz = (file.sweep.start, file.sweep.stop) if file.sweep else None
    geometry = _geometry(file, folder)
    with located("array.element" if array.patterns is None else "array.patterns"):
        whole = antenna_from(
            geometry,
            array.frequency,
            element=array.element,
            patterns=array.patterns,
            folder=folder,
            band_hz=band_hz,
        )
    if shifter.shared_by is not None:
        with located("shifter.shared_by"):
            whole = replace(whole, groups=sharing.groups_from(shifter.shared_by, geometry, folder))
    if file.feed:
        whole = replace(whole, feed=feed_from(file.feed, geometry, array.frequency, folder))
    whole = replace(whole, taper=taper_of(file, whole, folder))
    direction = {"lead": 1, "lag": -1, None: None}[shifter.direction]
    return Setup(
        antenna=whole,
        frequency_hz=array.frequency,
        shifter=Shifter(
            Controls(shifter.bits, multiplier=shifter.multiplier, pair=pair_of(file)),
            direction,
            shifter.loss_variation,
            _curve(file, folder),
            shifter.feedthrough,
        ),
        unit=Unit(**file.unit.model_dump()),
        band_hz=band_hz,
        probe=_probe(file, geometry),
        tolerance=_tolerance(file, whole),
        converter=_converter(file),
        wiring=_wiring(array.wiring, whole.channels.size),
    )


def _wiring(wiring: list[int] | None, size: int) -> tuple[int, ...] | None:
    if wiring is None or wiring == list(range(size)):
        return None
    if sorted(wiring) != list(range(size)):
        raise InputError(
            f"array.wiring: list each of 0 to {size - 1} once; entry n is the index of the setting "
            "that drives element n"
        )
    return tuple(wiring)


def _converter(file: BenchFile) -> Converter | None:
    if file.converter is None:
        return None
    converter = Converter(file.converter.lo, file.array.frequency < file.converter.lo)
    if converter.lower_sideband and file.probe.invert_phase:
        cautions.warn(
            "converter.lo lies above the signal, so the readings are conjugated already, and "
            "probe.invert_phase undoes that. Keep it only if something else inverts them too."
        )
    return converter


def _geometry(file: BenchFile, folder: Path) -> Geometry:
    array = file.array
    if array.shape is None:
        path = antenna.relative_to(folder, array.positions or "")
        return antenna.listed(path, array.frequency, array.spacing)
    with located("array.spacing"):
        spacing = "0.5lambda" if array.spacing is None else array.spacing
        return antenna.lattice(array.shape, spacing, array.frequency)


def _probe(file: BenchFile, geometry: Geometry) -> Probe:
    probe = file.probe
    if probe.distance and probe.distance <= np.linalg.norm(geometry.positions_m, axis=1).max() / 10:
        raise InputError("probe.distance: the probe would touch the array; check the unit")
    return Probe(
        distance_m=probe.distance,
        direction_deg=probe.direction,
        uncertainty_m=probe.position_uncertainty,
        polarisation_rad=probe.polarisation,
        inverts_phase=probe.invert_phase,
    )


def _tolerance(file: BenchFile, whole: Antenna) -> Tolerance:
    limits, frequency_hz = file.tolerance, file.array.frequency
    with located("tolerance"):
        beams: list[Any] = list(limits.beams or [])
        if limits.scan:
            scan = limits.scan
            beams += list(sharing.scan_beams(scan.max_theta, scan.step, whole, frequency_hz))
        elif limits.beams is None:
            beams = list(sharing.default_beams(whole, frequency_hz))
        beams_deg = antenna.distinct_beams(beams)
        Beams.check(whole, beams_deg)
        check_reach(whole, beams_deg, frequency_hz)
    return Tolerance(
        beams_deg=beams_deg,
        max_loss=limits.max_loss,
        max_sigma_rad=limits.max_sigma,
        max_gain_loss_db=limits.max_gain_loss,
        max_sidelobe_db=limits.max_sidelobe,
        max_flagged=limits.max_flagged,
        against=limits.against,
    )


def _curve(file: BenchFile, folder: Path) -> Curve | None:
    if file.shifter.curve is None:
        return None
    hints = Hints(
        file.array.frequency,
        file.shifter.bits,
        file.shifter.curve_pattern,
        multiplier=file.shifter.multiplier,
    )
    with located("shifter.curve"):
        path = antenna.relative_to(folder, file.shifter.curve)
        averages = read_measurements(path, hints, Geometry.lattice((1, 1), 1, 1)).averages
    responses = averages.responses
    return Curve(averages.settings, responses.frequency_hz, responses.values[:, 0])
