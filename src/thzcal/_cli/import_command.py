"""thzcal import."""

from pathlib import Path
from typing import Any

import click

import thzcal
from thzcal._base.exceptions import InputError
from thzcal._cli import console
from thzcal._cli.parameters import (
    ARRAY_HELP,
    AS_JSON,
    OVERWRITE,
    PATH,
    RUN_OUT,
    SPACING,
    file,
    flag,
)
from thzcal._report.job_summaries import import_summary


@click.command("import")
@click.argument("source", type=PATH)
@RUN_OUT
@file("--bench", help="A bench file that describes the array.")
@click.option("--array", help=ARRAY_HELP)
@click.option("--frequency", help="Where the tables are made, as in 300GHz.")
@SPACING
@click.option("--bits", type=int, help="Without it, settings are analog.")
@click.option("--serial", help="The unit's serial.")
@click.option("--pattern", help="File names, as in el{element}_code{setting}.s2p.")
@click.option("--parameter", help="The trace: S21 by default, or S{port},1 for a feed.")
@click.option(
    "--unit", multiple=True, help="A unit that the file omits: deg, rad, dB, linear, GHz..."
)
@click.option("--decimal", help="comma or point, where a table leaves it open.")
@click.option("--sheet", help="The worksheet to read.")
@click.option(
    "--column",
    multiple=True,
    metavar="KIND=NAME",
    help="A column's meaning, as in setting=DAC or phase=2.",
)
@click.option("--first-element", type=int, help="The number that the first element has.")
@click.option("--variable", help="The array in a MATLAB, NumPy or HDF5 file.")
@click.option("--axes", help="Its axes, as in setting,repeat,element.")
@click.option("--settings", help="Its settings: FIRST..LAST, a list or a variable.")
@click.option("--frequencies", help="Its frequencies, likewise.")
@click.option("--direction", help="lead or lag: what a rising code does to the phase.")
@click.option("--column-order", help="headings or standard, where a Touchstone comment differs.")
@click.option(
    "--select", multiple=True, metavar="NAME=VALUE", help="Only these rows, as in temperature=25."
)
@flag("--as-repeats", help="Average sweeps that a subfolder or a column tells apart.")
@click.option(
    "--background", metavar="GLOB", help="The sweeps of the empty fixture, in the source's folder."
)
@click.option("--reference", metavar="GLOB", help="The sweeps of a metal plate, likewise.")
@OVERWRITE
@AS_JSON
def import_(
    source: Path,
    out: Path,
    column: tuple[str, ...],
    select: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Make a run from measurements taken by other means.

    SOURCE is a table, a folder or zip of sweeps, or an array file.
    """
    columns = _pairs(column, "--column: write it as KIND=NAME, as in setting=DAC")
    result = thzcal.import_run(
        source,
        out,
        columns={kind.lower(): name for kind, name in columns.items()},
        select=_pairs(select, "--select: write it as NAME=VALUE, as in temperature=25"),
        **options,
    )
    if as_json:
        console.show_json(result)
    else:
        console.show([*import_summary(result), ("Written", str(out))])


def _pairs(entries: tuple[str, ...], advice: str) -> dict[str, str]:
    pairs = [entry.partition("=") for entry in entries]
    if not all(key.strip() and value for key, _, value in pairs):
        raise InputError(advice)
    found = {key.strip(): value for key, _, value in pairs}
    if any(found[key.strip()] != value for key, _, value in pairs):
        raise InputError(f"{advice}, and give each once")
    return found
