"""Commands that judge stored runs."""

from pathlib import Path
from typing import Annotated

import thzcal
from thzcal._base.exceptions import InputError
from thzcal._cli import console
from thzcal._cli.parameters import (
    MaxLoss,
    Out,
    argument,
    finish,
    option,
)
from thzcal._report.job_summaries import lot_summary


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
    element: Annotated[
        str | None, option("In place of the run's antenna: unknown, isotropic, cos^1.5, or a file.")
    ] = None,
    patterns: Annotated[
        Path | None, option("In place of it: each element's own pattern.", metavar="PATH")
    ] = None,
) -> None:
    """The same analysis with no instruments."""
    result = thzcal.replay(
        run,
        out,
        max_loss=max_loss,
        beams=beam,
        scan=scan,
        frequency=frequency,
        band=band,
        element=element,
        patterns=patterns,
    )
    finish(result, out)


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
