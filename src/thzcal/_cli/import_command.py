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
    parameter: Annotated[
        str | None, option("The trace: S21 by default, or S{port},1 for a feed.")
    ] = None,
    unit: Annotated[
        list[str] | None, option("A unit that the file omits: deg, rad, dB, linear, GHz...")
    ] = None,
    decimal: Annotated[str | None, option("comma or point, where a table leaves it open.")] = None,
    sheet: Annotated[str | None, option("The worksheet to read.")] = None,
    column: Annotated[
        list[str] | None,
        option("A column's meaning, as in setting=DAC or phase=2.", metavar="KIND=NAME"),
    ] = None,
    first_element: Annotated[int | None, option("The number that the first element has.")] = None,
    variable: Annotated[str | None, option("The array in a MATLAB, NumPy or HDF5 file.")] = None,
    axes: Annotated[str | None, option("Its axes, as in setting,repeat,element.")] = None,
    settings: Annotated[
        str | None, option("Its settings: FIRST..LAST, a list or a variable.")
    ] = None,
    frequencies: Annotated[str | None, option("Its frequencies, likewise.")] = None,
    direction: Annotated[
        str | None, option("lead or lag: what a rising code does to the phase.")
    ] = None,
    column_order: Annotated[
        str | None, option("headings or standard, where a Touchstone comment differs.")
    ] = None,
    select: Annotated[
        list[str] | None, option("Only these rows, as in temperature=25.", metavar="NAME=VALUE")
    ] = None,
    as_repeats: Annotated[
        bool, option("Average sweeps that a subfolder or a column tells apart.", "--as-repeats")
    ] = False,
    background: Annotated[
        str | None,
        option("The sweeps of the empty fixture, in the source's folder.", metavar="GLOB"),
    ] = None,
    reference: Annotated[
        str | None, option("The sweeps of a metal plate, likewise.", metavar="GLOB")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Make a run from measurements taken by other means."""
    columns = _pairs(column, "--column: write it as KIND=NAME, as in setting=DAC")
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
        columns={kind.lower(): name for kind, name in columns.items()},
        first_element=first_element,
        variable=variable,
        axes=axes,
        settings=settings,
        frequencies=frequencies,
        direction=direction,
        column_order=column_order,
        select=_pairs(select, "--select: write it as NAME=VALUE, as in temperature=25"),
        as_repeats=as_repeats,
        background=background,
        reference=reference,
        overwrite=overwrite,
    )
    if as_json:
        console.show_json(result)
    else:
        console.show([*import_summary(result), ("Written", str(out))])


def _pairs(entries: list[str] | None, advice: str) -> dict[str, str]:
    pairs = [entry.partition("=") for entry in entries or ()]
    if not all(key.strip() and value for key, _, value in pairs):
        raise InputError(advice)
    found = {key.strip(): value for key, _, value in pairs}
    if any(found[key.strip()] != value for key, _, value in pairs):
        raise InputError(f"{advice}, and give each once")
    return found
