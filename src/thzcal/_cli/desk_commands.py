"""Commands that judge stored runs."""

from pathlib import Path
from typing import Any

import click

import thzcal
from thzcal._base.exceptions import InputError
from thzcal._cli import console
from thzcal._cli.parameters import MAX_LOSS, OUT, PATH, file, finish
from thzcal._report.job_summaries import lot_summary


@click.command("replay")
@click.argument("run", type=PATH, metavar="RUN.h5")
@OUT
@MAX_LOSS
@click.option(
    "--beam",
    multiple=True,
    metavar="THETA,PHI",
    help="In place of the run's beams; may be repeated.",
)
@click.option("--scan", metavar="MAX,STEP", help="A codebook, as in 45deg,10deg.")
@click.option("--frequency", help="Make the tables at this measured frequency.")
@click.option("--band", metavar="START,STOP", help="Judge over this band.")
@click.option(
    "--element", help="In place of the run's antenna: unknown, isotropic, cos^1.5, or a file."
)
@file("--patterns", metavar="PATH", help="In place of it: each element's own pattern.")
def replay(out: Path, beam: tuple[str, ...], **options: Any) -> None:
    """The same analysis with no instruments."""
    finish(thzcal.replay(out=out, beams=beam or None, **options), out)


@click.command("lot")
@click.argument("folder", type=PATH, metavar="DIR")
@OUT
@MAX_LOSS
def lot(folder: Path, out: Path, max_loss: str | None) -> None:
    """Yield, spread and recurring faults over many runs.

    Every *.h5 below DIR is replayed.
    """
    with console.progress_bar() as progress:
        result = thzcal.lot(folder, out, max_loss=max_loss, progress=progress)
    console.show([*lot_summary(result), ("Report", str(out / "lot.html"))])
    if all(run["error"] for run in result["runs"]):
        raise InputError(f"{folder}: none of its runs could be read")
