"""Measurements taken by other means, made into a run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._acquire.opening import input_files, refuse_to_overwrite
from thzcal._base import cautions, units
from thzcal._base.arrays import power
from thzcal._base.exceptions import InputError
from thzcal._base.text import suggestion
from thzcal._bench.antenna import geometry_from_option
from thzcal._bench.bench import load_bench
from thzcal._bench.knowledge import antenna_from
from thzcal._bench.setup import Setup, Unit
from thzcal._core.controls import Controls
from thzcal._core.findings import texts
from thzcal._core.frequency import locate
from thzcal._core.shifter import Shifter
from thzcal._jobs.arguments import FilePath, Result, parsed
from thzcal._pipeline import details
from thzcal._pipeline.calibration import Calibration, from_averages
from thzcal._pipeline.result import plain
from thzcal._pipeline.shifter_facts import shifter_facts
from thzcal._readers.headings import DECIBELS, LINEAR
from thzcal._readers.measurements import Measurements, read_measurements
from thzcal._readers.sweeps import Hints
from thzcal._store.run import Record, Run
from thzcal._store.run_writer import exclusive, write_imported

_DECIMALS = {None: None, "comma": ",", ",": ",", "point": ".", ".": "."}
_DIRECTIONS = {"lead": 1, "lag": -1}


def import_run(
    source: FilePath,
    run: FilePath,
    *,
    bench: FilePath | None = None,
    array: str | None = None,
    frequency: str | None = None,
    spacing: str | None = None,
    bits: int | None = None,
    serial: str | None = None,
    pattern: str | None = None,
    parameter: str | None = None,
    unit: str | Iterable[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    first_element: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    settings: str | None = None,
    frequencies: str | None = None,
    direction: str | None = None,
    column_order: str | None = None,
    select: Mapping[str, str] | None = None,
    as_repeats: bool = False,
    background: str | None = None,
    reference: str | None = None,
    overwrite: bool = False,
) -> Result:
    """Write a run file from a table, a folder or archive of sweeps, or an array.

    Gives what was understood.
    """
    origin, path = Path(source), Path(run)
    if path.exists() and origin.exists() and path.samefile(origin):
        raise InputError(f"{path}: is the source itself; choose another name for the run")
    refuse_to_overwrite(path, overwrite, resumable=False)
    with cautions.collected() as warnings:
        setup, text, inputs = setup_from(bench, array, frequency, spacing, bits)
    setup = _with_direction(setup, direction)
    if serial is not None:
        setup = replace(setup, unit=replace(setup.unit, serial=serial))
    stated = (unit,) if isinstance(unit, str) else tuple(unit)
    for name in map(units.tidy, stated):
        if name not in (known := [*units.ANGLE, *units.FREQUENCY, *DECIBELS, *LINEAR]):
            raise InputError(f"--unit: '{name}' is unknown; {suggestion(name, known)}")
    if decimal not in _DECIMALS:
        raise InputError("--decimal must be comma or point")
    if (first_element or 0) < 0:
        raise InputError("--first-element must be a whole number from 0 up")
    if column_order not in (None, "headings", "standard"):
        raise InputError("--column-order must be headings or standard")
    hints = Hints(
        frequency_hz=setup.frequency_hz,
        bits=None if setup.controls.is_iq else setup.controls.bits,
        pair=setup.controls.pair,
        direction=setup.shifter.direction,
        pattern=pattern,
        parameter=parameter,
        units=stated,
        decimal=_DECIMALS[decimal],
        sheet=sheet,
        columns={kind: str(name) for kind, name in (columns or {}).items()},
        first_element=first_element,
        variable=variable,
        axes=axes,
        settings=settings,
        frequencies=frequencies,
        column_order=column_order,
        select={name: str(value) for name, value in (select or {}).items()},
        as_repeats=as_repeats,
        background=background,
        reference=reference,
        multiplier=setup.controls.multiplier,
        converter=setup.converter,
        shared_by=setup.antenna.groups.kind if setup.antenna.groups else None,
    )
    found = read_measurements(origin, hints, setup.channels)
    imported = imported_run(found, setup, text, warnings, origin.resolve().name)
    if setup.antenna.feed and reference is not None:
        imported.record.unit_cells = True
        imported.record.notes.append(
            "with a reference, the values are of cells in a fixture: the feed is added to them, "
            "and no probe is taken out"
        )
    record = imported.record
    with units.located(origin):
        estimated = from_averages(record, found.averages, setup)
    # A replay finds these again, so the record does not keep them.
    doubts = texts(estimated.findings, "warning")
    with exclusive(path):
        refuse_to_overwrite(path, overwrite, resumable=False)
        write_imported(path, imported, inputs=[origin, *inputs, *found.files])
    said = {"notes": [*record.notes, *doubts], "warnings": record.warnings}
    return dict(plain(_understood(found, estimated) | said))


def imported_run(
    found: Measurements, setup: Setup, bench_text: str, warnings: list[str], origin: str
) -> Run:
    for end_hz in setup.band_hz or ():
        with units.located("the bench file's [sweep] (leave it out to judge what was measured)"):
            locate(found.frequency_hz, end_hz)
    notes = list(found.notes)
    if found.shared:
        notes.append(details.ONE_SHIFTER)
    if found.probe_removed and setup.probe.distance_m:
        notes.append("the probe's path was taken out of these responses already")
    record = Record(
        method="imported",
        method_reason=f"{found.parameter} from {origin}",
        warnings=list(dict.fromkeys(warnings)),
        notes=notes,
        shared_shifter=found.shared,
        probe_removed=found.probe_removed,
    )
    for warning in found.warnings:
        record.warn(warning.code, warning.text)
    return Run(setup, record, found.frequency_hz, bench_text, samples=found.samples)


def setup_from(
    bench: FilePath | None,
    array: str | None,
    frequency: str | None,
    spacing: str | None,
    bits: int | None,
) -> tuple[Setup, str, list[Path]]:
    """Also the bench file's text, and the files that the setup came from."""
    if bench is not None:
        if any(option is not None for option in (array, frequency, spacing, bits)):
            raise InputError(
                "--bench describes the array; leave out --array, --frequency, --spacing and --bits"
            )
        loaded = load_bench(Path(bench))
        return loaded.setup, loaded.text, input_files(loaded)
    if array is None or frequency is None:
        raise InputError(
            "describe the array with --bench, or with --array 8x8 and --frequency 300GHz"
        )
    if bits is not None and not 1 <= bits <= 16:
        raise InputError("--bits: must be from 1 to 16; leave it out for an analog shifter")
    frequency_hz = parsed("--frequency", units.positive, frequency, units.FREQUENCY)
    antenna = antenna_from(geometry_from_option(array, spacing, frequency_hz), frequency_hz)
    return Setup(antenna, frequency_hz, Shifter(Controls(bits)), Unit()), "", [Path(array)]


def _with_direction(setup: Setup, direction: str | None) -> Setup:
    if direction is None:
        return setup
    if (sign := _DIRECTIONS.get(units.tidy(direction))) is None:
        raise InputError("--direction must be lead or lag: what a rising code does to the phase")
    if setup.shifter.direction not in (None, sign):
        raise InputError(f"--direction {direction} contradicts shifter.direction in the bench file")
    return replace(setup, shifter=replace(setup.shifter, direction=sign))


def _understood(found: Measurements, estimated: Calibration) -> Result:
    samples, responses = found.samples, estimated.at_table
    _, listed = np.unique(np.stack([samples.element, samples.setting]), axis=1, return_counts=True)
    scatter_deg, pairs = None, estimated.pairs
    if responses.errors.dof:
        each = np.nanmedian(responses.full(responses.errors.tangential)) * np.median(listed)
        scatter_deg = np.degrees(np.sqrt(each / np.nanmean(power(responses.values))))
    return {
        "elements": estimated.setup.geometry.size,
        **({"controls": groups.count} if (groups := estimated.setup.antenna.groups) else {}),
        "first_element": found.first_element,
        "bits": estimated.setup.controls.bits,
        "settings": pairs.pair.expanded(pairs.labels) if pairs else estimated.settings,
        "frequency_hz": estimated.setup.frequency_hz,
        "frequencies": len(found.frequency_hz),
        "frequency_range_hz": found.frequency_hz[[0, -1]],
        "parameter": found.parameter,
        "repeats": listed.max(),
        "scatter_deg": scatter_deg,
        "outliers": found.averages.outliers.sum(),
        "shifter": shifter_facts(estimated),
    }
