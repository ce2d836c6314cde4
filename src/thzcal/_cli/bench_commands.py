"""Commands that drive a bench. Each loads its job only when it runs."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

import thzcal
from thzcal._cli import console
from thzcal._cli.parameters import (
    AsJson,
    BenchFile,
    Debug,
    Out,
    Overwrite,
    Resume,
    RunOut,
    TableFolder,
    argument,
    finish,
    option,
)
from thzcal._report.job_summaries import check_summary

Kind = Annotated[
    str | None, option("Another kind of array; `--kind list` names them.", metavar="NAME")
]


def demo(out: Out = Path("thzcal-demo"), overwrite: Overwrite = False, kind: Kind = None) -> None:
    """Calibrate a simulated 300 GHz 8x8 array, or one of another kind."""
    from thzcal._acquire.opening import refuse_to_overwrite
    from thzcal._jobs.starting import write_bench_file

    text = _bench_text(kind, "demo.toml")
    refuse_to_overwrite(out / "run.h5", overwrite, resumable=False)
    write_bench_file(out / "bench.toml", text, overwrite)
    calibrate(out / "bench.toml", out, overwrite=overwrite)


def init(
    bench: BenchFile = Path("bench.toml"), overwrite: Overwrite = False, kind: Kind = None
) -> None:
    """Write a commented bench file."""
    from thzcal._jobs.starting import write_bench_file

    write_bench_file(bench, _bench_text(kind, "starter.toml"), overwrite)
    console.show([("Written", f"{bench}. Describe your array in it, then: thzcal check {bench}")])


def _bench_text(kind: str | None, otherwise: str) -> str:
    from thzcal._jobs.starting import bench_text, kinds

    if kind != "list":
        return bench_text(kind, otherwise)
    console.show([(name, bench_text(name, "").splitlines()[0].strip("# ")) for name in kinds()])
    raise typer.Exit


def check(bench: BenchFile, as_json: AsJson = False, debug: Debug = None) -> None:
    """Is the bench fit to calibrate, and how long will it take?"""
    with console.bench_activity(debug) as progress:
        result = thzcal.check(bench, progress=progress)
    console.show_json(result) if as_json else console.show(check_summary(result))


def contract(
    bench: BenchFile,
    log: Annotated[Path, option("The log to add to.", metavar="FILE")] = Path(
        "thzcal-contract.log"
    ),
) -> None:
    """Try the instruments against the driver contract, and write a log for a bug report."""
    from thzcal._jobs.contract import try_contract

    with console.bench_activity(log) as progress:
        clauses = try_contract(bench, progress)
    console.show([*((c.name, f"{c.outcome}: {c.seen}") for c in clauses), ("Log", str(log))])
    if broken := [clause.name for clause in clauses if clause.outcome == "FAILED"]:
        raise thzcal.BenchFault(f"the contract does not hold for: {', '.join(broken)}")


def measure(
    bench: BenchFile,
    out: RunOut,
    resume: Resume = False,
    overwrite: Overwrite = False,
    debug: Debug = None,
) -> None:
    """Take the readings and nothing else."""
    with console.bench_activity(debug) as progress:
        result = thzcal.measure(bench, out, resume=resume, overwrite=overwrite, progress=progress)
    kind = "SIMULATED readings" if result["simulated"] else "readings"
    readings = f"{result['readings']:,} {kind} in {out}"
    console.show([("Method", "{name}: {reason}".format(**result["method"])), ("Written", readings)])


def calibrate(
    bench: BenchFile,
    out: Out,
    resume: Resume = False,
    overwrite: Overwrite = False,
    debug: Debug = None,
) -> None:
    """Measure, estimate, correct, verify and judge."""
    with console.bench_activity(debug) as progress:
        result = thzcal.calibrate(bench, out, resume=resume, overwrite=overwrite, progress=progress)
    finish(result, out)


def accept(
    bench: BenchFile,
    table: TableFolder,
    out: Out,
    resume: Resume = False,
    overwrite: Overwrite = False,
    debug: Debug = None,
) -> None:
    """Judge a unit with the tables it has, on fresh readings."""
    with console.bench_activity(debug) as progress:
        result = thzcal.accept(
            bench, table, out, resume=resume, overwrite=overwrite, progress=progress
        )
    finish(result, out)


def steer(
    bench: BenchFile,
    table: TableFolder,
    direction: Annotated[str, argument("In degrees, as in 30,0.", "THETA,PHI")],
    debug: Debug = None,
) -> None:
    """Put one corrected beam on the hardware and leave it there."""
    with console.bench_activity(debug):
        result = thzcal.steer(bench, table, direction)
    console.show(
        [("Beam", "on, toward {theta_deg:g},{phi_deg:g}; the outputs stay live".format(**result))]
    )


def scan(
    bench: BenchFile,
    out: Out,
    table: Annotated[
        Path | None, option("Cut through the beams of the tables in this folder.", metavar="DIR")
    ] = None,
    elements: Annotated[
        bool, option("Measure each element's own pattern, for array.patterns.", "--elements")
    ] = False,
    cross: Annotated[
        bool,
        option("The probe has been turned by 90 deg: add that polarisation to them.", "--cross"),
    ] = False,
    step: Annotated[
        str | None, option("The default is 2deg for cuts, and 10deg for elements.", metavar="ANGLE")
    ] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    debug: Debug = None,
) -> None:
    """Measure the beams' or the elements' patterns with a positioner."""
    with console.bench_activity(debug) as progress:
        result = thzcal.scan(
            bench,
            out,
            table=table,
            elements=elements,
            cross=cross,
            step=step,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    finish(result, out)


def emulate(
    bench: BenchFile,
    out: Annotated[
        Path | None, option("Also save the bench file here.", "--out", "-o", metavar="FILE")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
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
