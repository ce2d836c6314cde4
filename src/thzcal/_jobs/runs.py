"""A run as arrays, for notebooks."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from thzcal._acquire.opening import refuse_to_overwrite
from thzcal._base import units
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz, printable, suggestion
from thzcal._core.responses import Responses
from thzcal._core.result import UnitResult
from thzcal._jobs.arguments import Direction, FilePath, Result, parsed
from thzcal._jobs.replay import analysed, warn_of
from thzcal._jobs.tables import Tables
from thzcal._pipeline.analysing import analyse
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.calibration import with_feed
from thzcal._pipeline.result import result_of
from thzcal._store import run as stored
from thzcal._store.atomic import make_folder, replacing, writing_to
from thzcal._store.folder import RUN_NAME, retire_results
from thzcal._store.keeping import is_among, sha256_of
from thzcal._store.run_file import read_readings, read_run
from thzcal._store.run_writer import exclusive, write_imported
from thzcal._store.tables import matching_beams

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """R readings as they were taken, with drift, noise and the probe's path still in them."""

    values: NDArray[np.complex128]
    """(R, F)."""
    settings: NDArray[np.float64]
    """(R, N): each element's code or voltage. In an import, NaN for those that a row is not of."""
    enabled: NDArray[np.bool_]
    """(R, N)."""
    stage: NDArray[np.str_]
    """(R): what each was for, such as survey, calibration, verification or imported."""
    time_s: NDArray[np.float64]
    """(R): since 1970; NaN in an import."""

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        stages, counts = np.unique(self.stage, return_counts=True)
        each = ", ".join(f"{n:,} {stage}" for stage, n in zip(stages, counts, strict=True))
        return f"<thzcal readings: {each or 'none'}>"


class Run:
    """All that was measured of one unit. `open_run` makes these."""

    def __init__(self, run: stored.Run, path: Path | None = None) -> None:
        self._run, self._path = run, path
        self._sha256 = sha256_of(path) if path else ""

    def __repr__(self) -> str:
        run, axis_hz = self._run, self._run.frequency_hz
        kind = "SIMULATED readings" if run.record.simulated else "readings"
        sweep = hertz(axis_hz[0])
        if len(axis_hz) > 1:
            sweep = f"{len(axis_hz)} frequencies from {sweep} to {hertz(axis_hz[-1])}"
        return (
            f"<thzcal.Run {printable(run.setup.unit.serial or 'of a unit with no serial')}: "
            f"{run.setup.geometry.size} elements, {run.readings:,} "
            f"{kind} ({run.record.method}), {sweep}>"
        )

    @property
    def frequency_hz(self) -> NDArray[np.float64]:
        """(F)."""
        return self._run.frequency_hz.copy()

    @property
    def modelled(self) -> NDArray[np.bool_]:
        """(N, K): the responses that a quick run took from its model, and never measured."""
        responses, settings = self._measured
        if modelled := None if self._run.tables else self._analysis.tables.modelled:
            return modelled.mask(settings)
        return np.zeros(responses.values.shape[1:], bool)

    @property
    def responses(self) -> NDArray[np.complex128]:
        """(F, N, K), with drift and the probe's path taken out. NaN where nothing was measured.

        A surface's feed stays in them.
        """
        responses = with_feed(self._measured[0], self._run.setup)
        # The analysis adds a row where the table's frequency lies between two measured ones.
        return np.asarray(
            responses.values[np.isin(responses.frequency_hz, self.frequency_hz)], complex
        )

    @property
    def settings(self) -> NDArray[np.int64 | np.float64]:
        """(N, K): the code or voltage behind each response, as a board is given it.

        Two controls add a last axis, here and in the readings.
        """
        responses, settings = self._measured
        each = np.broadcast_to(settings, responses.values.shape[1:])
        return self._run.setup.controls.for_board(each)

    @cached_property
    def readings(self) -> Readings:
        """They open even if the run is unfinished."""
        run = self._run
        if run.log:
            values, settings, enabled = read_readings(self._unchanged_file(), run.readings)
            purposes = np.array([stage.purpose for stage in run.stages], str)[run.log.stage]
            return Readings(values, settings, enabled, purposes, run.log.time_s.copy())
        assert run.samples
        enabled = run.samples.element[:, None] == np.arange(run.setup.channels.size)
        enabled |= run.record.shared_shifter
        settings = np.where(enabled, run.samples.setting[:, None], np.nan)
        pair = run.setup.controls.pair
        return Readings(
            values=run.samples.values.copy(),
            settings=pair.expanded(settings).astype(float) if pair else settings,
            enabled=enabled,
            stage=np.full(run.readings, "imported"),
            time_s=np.full(run.readings, np.nan),
        )

    @cached_property
    def result(self) -> Result:
        """What `replay` gives."""
        result = result_of(self._analysis, self._sha256)
        warn_of(result)
        return dict(result)

    @property
    def tables(self) -> Tables:
        return Tables(self._analysis.tables, self.result, lambda: self)

    def plot(
        self, name: str = "beam", ax: "Axes | None" = None, *, beam: Direction | None = None
    ) -> "Axes":
        """One of the report's plots: before, after, errors, model, beam, band or drift.

        Without `ax` it makes a new pyplot figure. `beam` is one of those that were judged; the
        default is the worst.
        """
        from thzcal._report.unit_plots import plots_of

        plots = plots_of(self._analysis, cast(UnitResult, self.result), self._row_of(beam))
        if name not in plots:
            raise InputError(f"this run has no plot '{name}'; {suggestion(name, list(plots))}")
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        plots[name].draw(ax)
        ax.set_title(plots[name].caption, fontsize="medium")
        return ax

    def save(self, folder: FilePath, *, overwrite: bool = False) -> None:
        """Write run.h5 and its results, as `calibrate` does."""
        from thzcal._report.outputs import write_outputs

        analysis, path = self._analysis, Path(folder, RUN_NAME)
        source = self._unchanged_file() if self._path else None
        with exclusive(path):
            if source is None:
                refuse_to_overwrite(path, overwrite, resumable=False)
                write_imported(path, self._run)
            elif not is_among(path, [source]):
                refuse_to_overwrite(path, overwrite, resumable=False)
                retire_results(path, [source])
                make_folder(path.parent)
                with writing_to(path), replacing(path) as draft:
                    shutil.copyfile(source, draft)
            write_outputs(path.parent, analysis, result_of(analysis, sha256_of(path)))

    @cached_property
    def _analysis(self) -> Analysis:
        if self._path is None:
            return analyse(self._run, self._run.setup)
        return analysed(self._path, self._run, self._run.setup)

    @property
    def _measured(self) -> tuple[Responses, NDArray[Any]]:
        """An acceptance run measures only the settings of its beams."""
        analysis = self._analysis
        if self._run.tables and analysis.verification:
            return analysis.verification.responses, analysis.verification.stage.settings
        return analysis.estimate.measured

    def _unchanged_file(self) -> Path:
        assert self._path
        if not self._path.is_file() or sha256_of(self._path) != self._sha256:
            raise InputError(f"{self._path}: has changed since it was opened; open it again")
        return self._path

    def _row_of(self, beam: Direction | None) -> int | None:
        if beam is None:
            return None
        codebook = self._analysis.tables.codebook
        toward = np.array([parsed("beam", units.direction_deg, beam)])
        row = int(matching_beams(codebook, toward)[0])
        if row < 0:
            judged = "; ".join("{:g},{:g}".format(*each) for each in codebook.directions_deg[:8])
            raise InputError(f"beam: {beam} was not judged; these were: {judged}")
        return row


def open_run(run: FilePath) -> Run:
    """From a run file, or the folder that holds one. The analysis waits until it is needed."""
    path = Path(run).absolute()
    if path.is_dir():
        path /= RUN_NAME
    return Run(read_run(path), path)
