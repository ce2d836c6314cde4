"""Every run below a folder, replayed and summed up."""

import hashlib
import os
from collections import Counter
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from pathlib import Path

from thzcal._acquire.recorder import Progress
from thzcal._antenna.groups import named
from thzcal._base import units
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.text import listing
from thzcal._core.stages import is_scan
from thzcal._jobs.arguments import FilePath, Result, parsed
from thzcal._jobs.replay import analysed, with_limits
from thzcal._pipeline.calibration import unfinished
from thzcal._pipeline.lot import COLUMNS, Entry, entry_of, families, tally
from thzcal._store.run_file import read_run


def lot(
    folder: FilePath,
    out: FilePath | None = None,
    *,
    max_loss: str | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Result:
    """Yield, spread and recurring faults. The workers of an `executor` must see the same files."""
    top = Path(folder)
    parsed("--max-loss", units.loss_fraction, max_loss)
    found = (p for p in top.rglob("*") if p.suffix.lower() in (".h5", ".hdf5") and p.is_file())
    if not (paths := sorted(p for p in found if not p.name.startswith("."))):
        raise InputError(f"{top}: there is no run file (*.h5) in or below this folder")
    if executor:
        outcomes = _gather(executor, paths, max_loss, progress)
    else:
        with ProcessPoolExecutor() as pool:
            outcomes = _gather(pool, paths, max_loss, progress)
        # A file that crashes its reader takes the pool's other work with it.
        for index in [
            i for i, outcome in enumerate(outcomes) if isinstance(outcome, BrokenExecutor)
        ]:
            with ProcessPoolExecutor(1) as pool:
                outcomes[index] = _gather(pool, [paths[index]], max_loss, None)[0]
    rows = []
    for path, outcome in zip(paths, outcomes, strict=True):
        if outcome is None:
            continue
        name = path.relative_to(top).as_posix()
        row = dict.fromkeys(COLUMNS) | {"run": name}
        if isinstance(outcome, Entry):
            rows.append(row | outcome.row)
        else:
            cause = str(outcome).removeprefix(f"{path.absolute()}: ") or type(outcome).__name__
            rows.append(row | {"error": f"{name}: {cause}"})
    if not rows:
        raise InputError(f"{top}: its runs are all scans, which judge no unit")
    entries = [outcome for outcome in outcomes if isinstance(outcome, Entry)]
    designs = families(entries)
    result: Result = {
        "verified": tally([entry.row for entry in entries if entry.row["verified"]]),
        "unverified": tally([entry.row for entry in entries if not entry.row["verified"]]),
        "recurring": [
            {"array": family.name, **name, "finding": finding}
            for family in designs
            for name, finding in named(family.antenna.groups, family.findings)
        ],
        "runs": rows,
        "notes": _notes(entries, scans=len(paths) - len(rows)),
    }
    if out is not None:
        from thzcal._report.lot_outputs import write_lot

        subject = hashlib.sha256(os.fsencode(top.resolve())).hexdigest()
        write_lot(Path(out), subject, result, designs)
    return result


def _replay_one(path: Path, max_loss: str | None) -> Entry | Exception | None:
    """None for a scan."""
    try:
        run = read_run(path)
        if is_scan(run.stages):
            return None
        if run.log and run.stages and not run.log.complete(run.stages, len(run.stages) - 1):
            return unfinished(run)  # replay would predict, but what is missing may fail the unit
        return entry_of(analysed(path, run, with_limits(run.setup, max_loss)))
    except (InputError, BenchFault) as error:
        return error


def _gather(
    executor: Executor, paths: list[Path], max_loss: str | None, progress: Progress | None
) -> list[Entry | BaseException | None]:
    futures = [executor.submit(_replay_one, path.absolute(), max_loss) for path in paths]
    outcomes = []
    try:
        for future in futures:
            outcomes.append(future.exception() or future.result())
            if progress:
                progress("replay", len(outcomes), len(futures))
    finally:
        for future in futures:
            future.cancel()
    return outcomes


def _notes(entries: list[Entry], scans: int) -> list[str]:
    notes = [f"{scans} scan(s) were left out, since they judge no unit."] if scans else []
    serials = Counter(entry.row["unit"] for entry in entries)
    if twice := [serial for serial, count in serials.items() if serial and count > 1]:
        notes.append(f"Yield counts runs, and these units have more than one: {listing(twice)}.")
    if simulated := sum(entry.row["simulated"] for entry in entries):
        notes.append(f"{simulated} of the runs are SIMULATED.")
    if by_design := sum(entry.against_design for entry in entries):
        which = "The runs" if by_design == len(entries) else f"Only {by_design} of the runs"
        notes.append(f"{which} were judged against their design, and not against the ideal array.")
    if len({entry.row["max_loss_pct"] for entry in entries}) > 1:
        notes.append("The runs have different loss limits; --max-loss sets one for all.")
    return notes
