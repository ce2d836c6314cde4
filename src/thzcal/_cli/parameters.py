"""Arguments and options that several commands share, and how a judged job ends."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from thzcal._cli import console
from thzcal._core.result import UnitResult
from thzcal._report.scan_summary import scan_summary
from thzcal._report.summary import unit_summary

EXIT_STATUS = {"pass": 0, "fail": 1, "inconclusive": 4}
ARRAY_HELP = "Rows x columns, as in 8x8, or a file of positions."


def option(help_text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


def argument(help_text: str, metavar: str) -> Any:
    return typer.Argument(help=help_text, metavar=metavar, show_default=False)


BenchFile = Annotated[Path, argument("The bench file.", "BENCH")]
Out = Annotated[Path, option("The folder for the results.", "--out", "-o", metavar="DIR")]
RunOut = Annotated[Path, option("The run file to write.", "--out", "-o", metavar="RUN.h5")]
TableFolder = Annotated[Path, option("The folder that holds the unit's tables.", metavar="DIR")]
Resume = Annotated[bool, option("Finish a run that was cut off.", "--resume")]
Overwrite = Annotated[bool, option("Replace what is there.", "--overwrite")]
AsJson = Annotated[bool, option("Print the result as JSON.", "--json")]
Debug = Annotated[Path | None, option("Log all instrument traffic to this file.", metavar="FILE")]
MaxLoss = Annotated[str | None, option("The limit on directivity loss, as in 10% or 0.5dB.")]
Spacing = Annotated[str | None, option("As in 0.5mm. The default is 0.5lambda.")]


def finish(result: dict[str, Any], out: Path) -> None:
    report = ("Report", str(out / "report.html"))
    if result["job"] == "scan":
        sheet = "cuts.csv" if result["scan"] == "cuts" else "patterns.csv"
        console.show([*scan_summary(result), ("Written", str(out / sheet)), report])
        return
    console.show([*unit_summary(cast(UnitResult, result)), report])
    raise typer.Exit(EXIT_STATUS[result["verdict"]])
