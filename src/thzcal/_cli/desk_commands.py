"""Commands that need no instruments."""

from pathlib import Path
from typing import Annotated

import thzcal
from thzcal._base.errors import InputError
from thzcal._cli import console
from thzcal._cli.parameters import (
    AsJson,
    MaxLoss,
    Out,
    Overwrite,
    RunOut,
    Spacing,
    argument,
    finish,
    option,
)
from thzcal._report.job_summaries import import_summary, lot_summary, prediction_summary

_ARRAY = "Rows x columns, as in 8x8, or a file of positions."


def predict(
    array: Annotated[str, option(_ARRAY)],
    spacing: Spacing = None,
    frequency: Annotated[
        str | None, option("As in 300GHz. Only lengths in metres need it.")
    ] = None,
    element: Annotated[
        str, option("isotropic (the default), cos^q, or a pattern file.")
    ] = "isotropic",
    steer: Annotated[str, option("The beam, in degrees.", metavar="THETA,PHI")] = "0,0",
    sigma: Annotated[str | None, option("RMS phase error, as in 0.27rad or 15deg.")] = None,
    max_loss: MaxLoss = None,
    yield_: Annotated[
        str | None, option("The share of units to pass, as in 95%.", "--yield")
    ] = None,
    trials: Annotated[int | None, option("Also simulate this many units.")] = None,
    bits: Annotated[int | None, option("Add the rounding error of such shifters.")] = None,
    amplitude: Annotated[str | None, option("Add an RMS amplitude error, as in 0.5dB.")] = None,
    seed: Annotated[int, option("For the trials.")] = 0,
    plot: Annotated[Path | None, option("Save a plot: .png, .svg or .pdf.", metavar="FILE")] = None,
    as_json: AsJson = False,
) -> None:
    """The loss that a phase error causes, or the error that a loss admits."""
    result = thzcal.predict(
        array,
        spacing=spacing,
        frequency=frequency,
        element=element,
        steer=steer,
        sigma=sigma,
        max_loss=max_loss,
        yield_=yield_,
        trials=trials,
        bits=bits,
        amplitude=amplitude,
        seed=seed,
        plot=plot,
    )
    console.show_json(result) if as_json else console.show(prediction_summary(result))


def import_(
    source: Annotated[
        Path, argument("A table, a folder or zip of sweeps, or an array file.", "SOURCE")
    ],
    out: RunOut,
    bench: Annotated[Path | None, option("A bench file that describes the array.")] = None,
    array: Annotated[str | None, option(_ARRAY)] = None,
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


def replay(
    run: Annotated[Path, argument("The run file.", "RUN.h5")],
    out: Out,
    max_loss: MaxLoss = None,
    beam: Annotated[
        list[str] | None,
        option("In place of the run's beams; may be repeated.", metavar="THETA,PHI"),
    ] = None,
    scan: Annotated[
        str | None, option("A codebook, as in 45deg,10deg.", metavar="MAX,STEP")
    ] = None,
    frequency: Annotated[str | None, option("Make the tables at this measured frequency.")] = None,
    band: Annotated[str | None, option("Judge over this band.", metavar="START,STOP")] = None,
) -> None:
    """The same analysis with no instruments."""
    finish(
        thzcal.replay(
            run, out, max_loss=max_loss, beams=beam, scan=scan, frequency=frequency, band=band
        ),
        out,
    )


def lot(
    folder: Annotated[Path, argument("Every *.h5 below it is replayed.", "DIR")],
    out: Out,
    max_loss: MaxLoss = None,
) -> None:
    """Yield, spread and recurring faults over many runs."""
    with console.progress_bar() as progress:
        result = thzcal.lot(folder, out, max_loss=max_loss, progress=progress)
    console.show([*lot_summary(result), ("Report", str(out / "lot.html"))])
    if all(run["error"] for run in result["runs"]):
        raise InputError(f"{folder}: none of its runs could be read")
