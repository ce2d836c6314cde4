"""thzcal predict."""

from pathlib import Path
from typing import Annotated

import thzcal
from thzcal._cli import console
from thzcal._cli.parameters import (
    ARRAY_HELP,
    AsJson,
    MaxLoss,
    Spacing,
    option,
)
from thzcal._report.job_summaries import prediction_summary


def predict(
    array: Annotated[str, option(ARRAY_HELP)],
    spacing: Spacing = None,
    frequency: Annotated[
        str | None, option("As in 300GHz. Only lengths in metres need it.")
    ] = None,
    element: Annotated[
        str, option("isotropic (the default), cos^q, or a pattern file.")
    ] = "isotropic",
    patterns: Annotated[
        Path | None,
        option("Each element's own pattern: a CSV, or a solver's export.", metavar="PATH"),
    ] = None,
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
        patterns=patterns,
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
