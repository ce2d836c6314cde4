"""thzcal predict."""

from typing import Any

import click

import thzcal
from thzcal._cli import console
from thzcal._cli.parameters import ARRAY_HELP, AS_JSON, MAX_LOSS, SPACING, file
from thzcal._report.job_summaries import prediction_summary


@click.command("predict")
@click.option("--array", required=True, help=ARRAY_HELP)
@SPACING
@click.option("--frequency", help="As in 300GHz. Only lengths in metres need it.")
@click.option(
    "--element", default="isotropic", help="isotropic (the default), cos^q, or a pattern file."
)
@file("--patterns", metavar="PATH", help="Each element's own pattern: a CSV, or a solver's export.")
@click.option("--steer", default="0,0", metavar="THETA,PHI", help="The beam, in degrees.")
@click.option("--sigma", help="RMS phase error, as in 0.27rad or 15deg.")
@MAX_LOSS
@click.option("--yield", "yield_", help="The share of units to pass, as in 95%.")
@click.option("--trials", type=int, help="Also simulate this many units.")
@click.option("--bits", type=int, help="Add the rounding error of such shifters.")
@click.option("--amplitude", help="Add an RMS amplitude error, as in 0.5dB.")
@click.option("--seed", default=0, help="For the trials.")
@file("--plot", help="Save a plot: .png, .svg or .pdf.")
@AS_JSON
def predict(as_json: bool, **options: Any) -> None:
    """The loss that a phase error causes, or the error that a loss admits."""
    result = thzcal.predict(**options)
    console.show_json(result) if as_json else console.show(prediction_summary(result))
