"""thzcal import."""

from pathlib import Path
from typing import Annotated

import thzcal
from thzcal._base.exceptions import InputError
from thzcal._cli import console
from thzcal._cli.parameters import (
    ARRAY_HELP,
    AsJson,
    Overwrite,
    RunOut,
    Spacing,
    argument,
    option,
)
from thzcal._report.job_summaries import import_summary


def import_(
    source: Annotated[
        Path, argument("A table, a folder or zip of sweeps, or an array file.", "SOURCE")
    ],
    out: RunOut,
    bench: Annotated[Path | None, option("A bench file that describes the array.")] = None,
    array: Annotated[str | None, option(ARRAY_HELP)] = None,
    frequency: Annotated[str | None, option("Where the tables are made, as in 300GHz.")] = None,
    spacing: Spacing = None,
    bits: Annotated[int | None, option("Without it, settings are analog.")] = None,
    serial: Annotated[str | None, option("The unit's serial.")] = None,
    pattern: Annotated[
        str | None, option("File names, as in el{element}_code{setting}.s2p.")
    ] = None,
    parameter: Annotated[str | None, option("The trace to read. The default is S21.")] = None,
    unit: Annotated[
        list[str] | None, option("A unit that the file omits: deg, rad, dB, linear, GHz...")
    ] = None,
    decimal: Annotated[str | None, option("comma or point, where a table leaves it open.")] = None,
    sheet: Annotated[str | None, option("The worksheet to read.")] = None,
    column: Annotated[
        list[str] | None, option("A column's meaning, as in setting=DAC.", metavar="KIND=NAME")
    ] = None,
    first_element: Annotated[int | None, option("The number that the first element has.")] = None,
    variable: Annotated[str | None, option("The array in a MATLAB, NumPy or HDF5 file.")] = None,
    axes: Annotated[str | None, option("Its axes, as in setting,repeat,element.")] = None,
    settings: Annotated[
        str | None, option("Its settings: FIRST..LAST, a list or a variable.")
    ] = None,
    frequencies: Annotated[str | None, option("Its frequencies, likewise.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Make a run from measurements taken by other means."""
    pairs = [entry.partition("=") for entry in column or ()]
    if not all(name for _, _, name in pairs):
        raise InputError("--column: write it as KIND=NAME, as in setting=DAC")
    result = thzcal.import_run(
        source,
        out,
        bench=bench,
        array=array,
        frequency=frequency,
        spacing=spacing,
        bits=bits,
        serial=serial,
        pattern=pattern,
        parameter=parameter,
        unit=unit or (),
        decimal=decimal,
        sheet=sheet,
        columns={kind.strip().lower(): name for kind, _, name in pairs},
        first_element=first_element,
        variable=variable,
        axes=axes,
        settings=settings,
        frequencies=frequencies,
        overwrite=overwrite,
    )
    console.show_json(result) if as_json else console.show(
        [*import_summary(result), ("Written", str(out))]
    )
