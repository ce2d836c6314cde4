"""Commands that drive a bench. Each loads its job only when it runs."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import thzcal
from thzcal._cli import console
from thzcal._cli.parameters import (
    AS_JSON,
    BENCH,
    DEBUG,
    OUT,
    OVERWRITE,
    PATH,
    RESUME,
    RUN_OUT,
    TABLE,
    file,
    finish,
    flag,
    folder,
)
from thzcal._report.job_summaries import check_summary

_KIND = click.option(
    "--kind", metavar="NAME", help="Another kind of array; `--kind list` names them."
)


@click.command("demo")
@folder("--out", "-o", default="thzcal-demo", help="The folder for the results.")
@OVERWRITE
@_KIND
def demo(out: Path, overwrite: bool, kind: str | None) -> None:
    """Calibrate a simulated 300 GHz 8x8 array, or one of another kind."""
    from thzcal._acquire.opening import refuse_to_overwrite
    from thzcal._jobs.starting import write_bench_file

    text = _bench_text(kind, "demo.toml")
    refuse_to_overwrite(out / "run.h5", overwrite, resumable=False)
    write_bench_file(out / "bench.toml", text, overwrite)
    _on_the_bench(thzcal.calibrate, out, bench=out / "bench.toml", overwrite=overwrite)


@click.command("init")
@click.argument("bench", type=PATH, default="bench.toml")
@OVERWRITE
@_KIND
def init(bench: Path, overwrite: bool, kind: str | None) -> None:
    """Write a commented bench file."""
    from thzcal._jobs.starting import write_bench_file

    write_bench_file(bench, _bench_text(kind, "starter.toml"), overwrite)
    console.show([("Written", f"{bench}. Describe your array in it, then: thzcal check {bench}")])


def _bench_text(kind: str | None, otherwise: str) -> str:
    from thzcal._jobs.starting import bench_text, kinds

    if kind != "list":
        return bench_text(kind, otherwise)
    console.show([(name, bench_text(name, "").splitlines()[0].strip("# ")) for name in kinds()])
    raise click.exceptions.Exit


def _on_the_bench(
    job: Callable[..., dict[str, Any]], out: Path, debug: Path | None = None, **options: Any
) -> None:
    with console.bench_activity(debug) as progress:
        result = job(out=out, progress=progress, **options)
    finish(result, out)


@click.command("check")
@BENCH
@AS_JSON
@DEBUG
def check(bench: Path, as_json: bool, debug: Path | None) -> None:
    """Is the bench fit to calibrate, and how long will it take?"""
    with console.bench_activity(debug) as progress:
        result = thzcal.check(bench, progress=progress)
    console.show_json(result) if as_json else console.show(check_summary(result))


@click.command("contract")
@BENCH
@file("--log", default="thzcal-contract.log", help="The log to add to.")
def contract(bench: Path, log: Path) -> None:
    """Try the instruments against the driver contract, and write a log for a bug report."""
    from thzcal._jobs.contract import try_contract

    with console.bench_activity(log) as progress:
        clauses = try_contract(bench, progress)
    console.show([*((c.name, f"{c.outcome}: {c.seen}") for c in clauses), ("Log", str(log))])
    if broken := [clause.name for clause in clauses if clause.outcome == "FAILED"]:
        raise thzcal.BenchFault(f"the contract does not hold for: {', '.join(broken)}")


@click.command("measure")
@BENCH
@RUN_OUT
@RESUME
@OVERWRITE
@DEBUG
def measure(bench: Path, out: Path, resume: bool, overwrite: bool, debug: Path | None) -> None:
    """Take the readings and nothing else."""
    with console.bench_activity(debug) as progress:
        result = thzcal.measure(bench, out, resume=resume, overwrite=overwrite, progress=progress)
    kind = "SIMULATED readings" if result["simulated"] else "readings"
    readings = f"{result['readings']:,} {kind} in {out}"
    console.show([("Method", "{name}: {reason}".format(**result["method"])), ("Written", readings)])


@click.command("calibrate")
@BENCH
@OUT
@RESUME
@OVERWRITE
@DEBUG
def calibrate(**options: Any) -> None:
    """Measure, estimate, correct, verify and judge."""
    _on_the_bench(thzcal.calibrate, **options)


@click.command("accept")
@BENCH
@TABLE
@OUT
@RESUME
@OVERWRITE
@DEBUG
def accept(**options: Any) -> None:
    """Judge a unit with the tables it has, on fresh readings."""
    _on_the_bench(thzcal.accept, **options)


# A direction such as -30,0 is no option.
@click.command("steer", context_settings={"ignore_unknown_options": True})
@BENCH
@TABLE
@click.argument("direction", metavar="THETA,PHI")
@DEBUG
def steer(bench: Path, table: Path, direction: str, debug: Path | None) -> None:
    """Put one corrected beam on the hardware and leave it there.

    The direction is in degrees, as in 30,0.
    """
    with console.bench_activity(debug):
        result = thzcal.steer(bench, table, direction)
    console.show(
        [("Beam", "on, toward {theta_deg:g},{phi_deg:g}; the outputs stay live".format(**result))]
    )


@click.command("scan")
@BENCH
@OUT
@folder("--table", help="Cut through the beams of the tables in this folder.")
@flag("--elements", help="Measure each element's own pattern, for array.patterns.")
@flag("--cross", help="The probe has been turned by 90 deg: add that polarisation to them.")
@click.option(
    "--step", metavar="ANGLE", help="The default is 2deg for cuts, and 10deg for elements."
)
@RESUME
@OVERWRITE
@DEBUG
def scan(**options: Any) -> None:
    """Measure the beams' or the elements' patterns with a positioner."""
    _on_the_bench(thzcal.scan, **options)


@click.command("emulate")
@BENCH
@file("--out", "-o", help="Also save the bench file here.")
@OVERWRITE
def emulate(bench: Path, out: Path | None, overwrite: bool) -> None:
    """Serve simulated instruments over their real protocols, until Ctrl-C."""
    from thzcal._jobs.emulate import emulated, save_emulated

    with emulated(bench) as text:
        if out:
            save_emulated(out, text, overwrite, bench)
        # TOML is UTF-8 whatever the console's encoding, and the blank line marks its end.
        sys.stdout.buffer.write(f"{text}\n".encode())
        sys.stdout.flush()
        console.complain("note", "Serving on this machine only. Press Ctrl-C to stop.")
        while True:
            time.sleep(0.2)
