"""The analysis of a stored run, with no instruments."""

import logging
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import cast

from threadpoolctl import threadpool_limits

from thzcal._antenna.reach import check_reach
from thzcal._base import cautions, units
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._bench.antenna import distinct_beams
from thzcal._bench.knowledge import antenna_from
from thzcal._bench.setup import Setup
from thzcal._bench.sharing import scan_beams
from thzcal._core.frequency import locate
from thzcal._core.result import UnitResult
from thzcal._core.stages import is_scan
from thzcal._jobs.arguments import Direction, FilePath, Result, parsed
from thzcal._jobs.scan_replay import conclude_scan
from thzcal._pipeline.analysing import analyse
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.result import result_of
from thzcal._store.folder import RUN_NAME, SCAN, UNIT
from thzcal._store.history import changes
from thzcal._store.keeping import refuse_inputs, sha256_of
from thzcal._store.run import Run
from thzcal._store.run_file import read_run

log = logging.getLogger("thzcal")

_LONG_SWEEP = 2_000_000  # values


def replay(
    run: FilePath,
    out: FilePath | None = None,
    *,
    max_loss: str | None = None,
    beams: Iterable[Direction] | None = None,
    scan: str | None = None,
    frequency: str | None = None,
    band: str | None = None,
    element: str | None = None,
    patterns: FilePath | None = None,
) -> Result:
    """Analyse a run again, perhaps with another limit, antenna or frequency, or other beams."""
    path, folder = Path(run), None if out is None else Path(out)
    if path.is_dir():
        path /= RUN_NAME
    stored = read_run(path)
    if folder and (folder / RUN_NAME).exists() and not (folder / RUN_NAME).samefile(path):
        raise InputError(f"{folder}: holds another run and its results; choose another folder")
    if folder:
        written = (SCAN if is_scan(stored.stages) else UNIT).paths(folder)
        refuse_inputs(written, [Path(name) for name in (path, element, patterns) if name])
    if is_scan(stored.stages):
        unused: dict[str, object] = {"--max-loss": max_loss, "--beam": beams, "--scan": scan}
        unused |= {"--frequency": frequency, "--band": band}
        if not stored.tables:  # only cuts have a prediction, which rests on the antenna
            unused |= {"--element": element, "--patterns": patterns}
        if given := [name for name, value in unused.items() if value is not None]:
            raise InputError(f"{path}: is a scan, to which {given[0]} does not apply")
    setup = with_limits(stored.setup, max_loss, beams, scan)
    setup = _retuned(stored, setup, frequency, band)
    with cautions.collected() as told:
        setup = with_antenna(setup, stored.frequency_hz, element, patterns)
    stored.record.warnings += told
    if stored.tables and setup.antenna is not stored.setup.antenna:
        stored.tables = stored.tables.with_antenna(setup.antenna)
    if is_scan(stored.stages):
        return conclude_scan(path, folder, replace(stored, setup=setup), told)
    return conclude(path, folder, stored, setup, told)


def with_antenna(
    setup: Setup, frequency_hz: Reals, element: str | None, patterns: FilePath | None
) -> Setup:
    """A run keeps its very own, unless another is asked for: only so do its beams stay verified."""
    if element is None and patterns is None:
        return setup
    if element is not None and patterns is not None:
        raise InputError("give --element or --patterns, and not both")
    with units.located("--element" if patterns is None else "--patterns"):
        antenna = antenna_from(
            setup.geometry,
            setup.frequency_hz,
            element=element,
            patterns=None if patterns is None else str(patterns),
            band_hz=(float(frequency_hz[0]), float(frequency_hz[-1])),
        )
    antenna = replace(setup.antenna, element=antenna.element, patterns=antenna.patterns)
    other = replace(setup, antenna=antenna)
    return other if changes(setup, other) else setup


def with_limits(
    setup: Setup,
    max_loss: str | None,
    beams: Iterable[Direction] | None = None,
    scan: str | None = None,
) -> Setup:
    limit = parsed("--max-loss", units.loss_fraction, max_loss) or setup.tolerance.max_loss
    setup = replace(setup, tolerance=replace(setup.tolerance, max_loss=limit))
    asked = () if beams is None else beams
    directions = [parsed("--beam", units.direction_deg, beam) for beam in asked]
    if scan is not None:
        with units.located("--scan"):
            most, step = (
                units.positive(part, units.ANGLE) for part in units.pair(scan, "45deg,10deg")
            )
            directions += list(scan_beams(most, step, setup.antenna, setup.frequency_hz))
    if directions:
        beams_deg = distinct_beams(directions)
        check_reach(setup.antenna, beams_deg, setup.frequency_hz)
        setup = replace(setup, tolerance=replace(setup.tolerance, beams_deg=beams_deg))
    return setup


def _retuned(run: Run, setup: Setup, frequency: str | None, band: str | None) -> Setup:
    def measured(text: object) -> float:
        frequency_hz = units.positive(text, units.FREQUENCY)
        locate(run.frequency_hz, frequency_hz)
        return frequency_hz

    frequency_hz = parsed("--frequency", measured, frequency)
    if frequency_hz and abs(frequency_hz / setup.frequency_hz - 1) > 1e-12:
        setup = replace(setup, frequency_hz=frequency_hz)
    if band is not None:
        with units.located("--band"):
            low, high = sorted(map(measured, units.pair(band, "295GHz,305GHz")))
        setup = replace(setup, band_hz=(low, high))
    return setup


def analysed(path: Path, run: Run, setup: Setup) -> Analysis:
    if is_scan(run.stages):
        raise InputError(f"{path}: is a scan, which has no responses or tables; replay reads it")
    with units.located(path):
        return analyse(run, setup)


def conclude(
    path: Path, folder: Path | None, run: Run, setup: Setup, told: Iterable[str] = ()
) -> Result:
    """`told` are warnings that the user has had already."""
    with ThreadPoolExecutor(1) as pool, _matrix_threads(run, setup):
        digest = pool.submit(sha256_of, path)
        analysis = analysed(path, run, setup)
        result = result_of(analysis, digest.result())
    warn_of(result, told)
    if folder:
        from thzcal._report.outputs import write_outputs

        write_outputs(folder, analysis, result)
    return dict(result)


def _matrix_threads(run: Run, setup: Setup) -> AbstractContextManager[object]:
    """A long sweep makes many small products. numpy's threads gain nothing on those, and between
    them they keep every core busy. Own patterns and fits to powers do have large ones."""
    is_long = run.readings * len(run.frequency_hz) > _LONG_SWEEP
    if is_long and setup.antenna.patterns is None and not run.traits.fits_powers:
        return cast(AbstractContextManager[object], threadpool_limits(1, "blas"))
    return nullcontext()


def warn_of(result: UnitResult, told: Iterable[str] = ()) -> None:
    for warning in result["warnings"]:
        if warning not in told:
            log.warning("%s", warning)
