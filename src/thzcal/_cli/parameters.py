"""Arguments and options that several commands share, and how a judged job ends."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import click

from thzcal._cli import console
from thzcal._core.result import UnitResult
from thzcal._report.scan_summary import scan_summary
from thzcal._report.summary import unit_summary

EXIT_STATUS = {"pass": 0, "fail": 1, "inconclusive": 4}
ARRAY_HELP = "Rows x columns, as in 8x8, or a file of positions."
Function = TypeVar("Function", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)


def folder(*names: str, **settings: Any) -> Callable[[Function], Function]:
    return click.option(*names, type=PATH, metavar="DIR", **settings)


def file(*names: str, metavar: str = "FILE", **settings: Any) -> Callable[[Function], Function]:
    return click.option(*names, type=PATH, metavar=metavar, **settings)


def flag(*names: str, help: str) -> Callable[[Function], Function]:
    return click.option(*names, is_flag=True, help=help)


BENCH = click.argument("bench", type=PATH)
OUT = folder("--out", "-o", required=True, help="The folder for the results.")
RUN_OUT = file("--out", "-o", required=True, metavar="RUN.h5", help="The run file to write.")
TABLE = folder("--table", required=True, help="The folder that holds the unit's tables.")
RESUME = flag("--resume", help="Finish a run that was cut off.")
OVERWRITE = flag("--overwrite", help="Replace what is there.")
AS_JSON = flag("--json", "as_json", help="Print the result as JSON.")
DEBUG = file("--debug", help="Log all instrument traffic to this file.")
MAX_LOSS = click.option("--max-loss", help="The limit on directivity loss, as in 10% or 0.5dB.")
SPACING = click.option("--spacing", help="As in 0.5mm. The default is 0.5lambda.")


def finish(result: dict[str, Any], out: Path) -> None:
    report = ("Report", str(out / "report.html"))
    if result["job"] == "scan":
        sheet = "cuts.csv" if result["scan"] == "cuts" else "patterns.csv"
        console.show([*scan_summary(result), ("Written", str(out / sheet)), report])
        return
    console.show([*unit_summary(cast(UnitResult, result)), report])
    raise click.exceptions.Exit(EXIT_STATUS[result["verdict"]])
