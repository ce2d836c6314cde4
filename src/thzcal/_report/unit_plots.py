"""Plots of one unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.expectation import NEPERS_PER_DB, OtherErrors
from thzcal._antenna.groups import noun
from thzcal._antenna.pattern import cut
from thzcal._base.arrays import Reals
from thzcal._core.result import Band, UnitResult
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.caveats import knowledge
from thzcal._pipeline.performance import as_in_the_paper
from thzcal._report.canvas import AFTER, BEFORE, IDEAL, LIMIT, axes, embedded
from thzcal._report.model_plots import loss_curve

_FLOOR_DB = 40


@dataclass(frozen=True)
class Plot:
    caption: str
    draw: Callable[[Any], Any]
    """On a Matplotlib axis, or on a new one if given None."""


def unit_plots(analysis: Analysis, result: UnitResult) -> list[tuple[str, str]]:
    """The report's captions and pictures."""
    named = plots_of(analysis, result)
    plots = list(named.values())
    worst, count = _worst_beam(analysis), len(analysis.performance.beams.directions)
    if (other := 0 if worst else count - 1) != worst:
        plots.insert(list(named).index("beam") + 1, _beam(analysis, other))
    return [(plot.caption, embedded(plot.draw(None))) for plot in plots]


def plots_of(analysis: Analysis, result: UnitResult, beam: int | None = None) -> dict[str, Plot]:
    """By their public names. Those of one beam show the worst, unless given another."""
    figures, antenna = analysis.performance, analysis.setup.antenna
    if beam is None:
        beam = _worst_beam(analysis)
    toward = "{:g}°, {:g}°".format(*figures.beams.directions_deg[beam])
    sides = {"before": figures.before.errors_rad[beam], "after": figures.after.errors_rad[beam]}
    kept = analysis.estimate.diagnosis.typical
    reach_deg = max(np.degrees(np.abs(errors[kept]).max()) for errors in sides.values())
    plots = {
        side: Plot(
            f"{noun(antenna.groups).title()} error {side}, toward {toward}",
            partial(element_map, antenna, np.degrees(errors), reach_deg, list(analysis.flagged)),
        )
        for side, errors in sides.items()
    }
    plots["errors"] = Plot(
        "Phase errors as made, over all elements and settings", partial(_histogram, analysis)
    )
    plots["model"] = Plot(
        "The model's mean loss, and this unit's own", partial(_on_the_curve, analysis, result)
    )
    plots["beam"] = _beam(analysis, beam)
    if result["band"]:
        plots["band"] = Plot(
            "Loss against frequency, worst beam", partial(_band, analysis, result["band"])
        )
    if analysis.drift and analysis.drift.tracked:
        plots["drift"] = Plot("Drift of the reference reading, removed", partial(_drift, analysis))
    return plots


def _worst_beam(analysis: Analysis) -> int:
    return int(analysis.performance.loss.value.max(0).argmax())


def _beam(analysis: Analysis, beam: int) -> Plot:
    theta, phi = analysis.performance.beams.directions_deg[beam]
    caption = f"Beam {theta:g}°, {phi:g}°, computed from the responses"
    return Plot(caption, partial(_cuts, analysis, beam))


def element_map(
    antenna: Antenna, values_deg: Reals, reach_deg: float, marked: list[int], on: Any = None
) -> Any:
    """Seen from the front, with row 0 at the bottom. Values and marks are the channels'."""
    geometry = antenna.geometry
    if groups := antenna.groups:
        values_deg = values_deg[groups.control]
        marked = np.flatnonzero(np.isin(groups.control, marked)).tolist()
    colours: dict[str, Any] = {
        "cmap": "RdBu_r",
        "vmin": -max(reach_deg, 1),
        "vmax": max(reach_deg, 1),
    }
    if geometry.shape:
        plot = axes("Column (x)", "Row (y)", on=on)
        y, x = geometry.rows_and_columns
        shown = plot.imshow(
            values_deg.reshape(geometry.shape), origin="lower", interpolation="none", **colours
        )
        plot.locator_params(integer=True, min_n_ticks=1)
    else:
        plot = axes("x (mm)", "y (mm)", on=on)
        x, y, _ = 1e3 * geometry.positions_m.T
        size = np.clip(8000 / geometry.size, 2, 120)
        shown = plot.scatter(
            x, y, size, values_deg, edgecolors="#888888", linewidths=0.3, rasterized=True, **colours
        )
        plot.set_aspect("equal", "datalim")
    plot.plot(x[marked], y[marked], "x", color="black")
    plot.grid(False)
    plot.figure.colorbar(shown, ax=plot, label="Phase error (°)", fraction=0.2, aspect=18)
    return plot


def _histogram(analysis: Analysis, on: Any) -> Any:
    errors = np.degrees(analysis.errors.each_rad[analysis.estimate.diagnosis.typical])
    errors, sigma = errors[~np.isnan(errors)], np.degrees(analysis.errors.sigma_rad)
    plot, reach = axes("Phase error (°)", "Responses", on=on), max(np.abs(errors).max(), 1)
    plot.stairs(*np.histogram(errors, 31, (-reach, reach)), fill=True, color=BEFORE, alpha=0.75)
    plot.axvspan(-sigma, sigma, color=IDEAL, alpha=0.18, label=f"±σ = {sigma:.1f}°", zorder=0)
    plot.legend(frameon=False, loc="upper right")
    return plot


def _on_the_curve(analysis: Analysis, result: UnitResult, on: Any) -> Any:
    reach_rad = max(0.5, 1.15 * result["before"]["sigma_rad"], 1.15 * result["after"]["sigma_rad"])
    plot = loss_curve(
        as_in_the_paper(analysis.performance.beams, analysis.setup.frequency_hz),
        reach_rad,
        analysis.setup.tolerance.max_loss if result["against"] == "ideal" else None,
        OtherErrors(),
        on,
    )
    if result["against"] == "design":
        plot.set_ylabel("Loss against the ideal (%)")
    share = float(analysis.performance.beams.reference_share.max())
    for side, point, doubt, colour in (
        ("before", result["before"], None, BEFORE),
        ("after", result["after"], result["after"]["loss_uncertainty_pct"], AFTER),
    ):
        plot.errorbar(
            point["sigma_rad"],
            point["loss_against_ideal_pct"],
            doubt and doubt * share,
            fmt="o",
            color=colour,
            capsize=3,
            label=side,
        )
    plot.legend(frameon=False, loc="upper left")
    return plot


def _cuts(analysis: Analysis, beam: int, on: Any) -> Any:
    figures, setup = analysis.performance, analysis.setup
    beams, phi = figures.beams, figures.beams.directions_deg[beam, 1]
    weights = np.stack(
        [w[beam] for w in (beams.reference_weights, figures.before.weights, figures.after.weights)]
    )
    theta = np.linspace(-90, 90, 721)
    weights = setup.antenna.spread(weights, setup.frequency_hz)
    intensity = cut(setup.antenna, setup.frequency_hz, theta, phi, weights)
    overlap = replace(setup.antenna, groups=None).overlap(setup.frequency_hz)
    level_dbi = 10 * np.log10(intensity / (overlap.radiated(weights)[:, None] + 1e-300) + 1e-12)
    unit = "dBi, filled aperture" if knowledge(setup.antenna) == "unknown" else "dBi"
    plot = axes(f"θ in the plane φ = {phi:g}° (°)", f"Directivity ({unit})", on=on)
    styles = ((setup.tolerance.against, IDEAL, 3.0), ("before", BEFORE, 1.1), ("after", AFTER, 1.1))
    for line, (label, colour, width) in zip(level_dbi, styles, strict=True):
        plot.plot(
            theta, line, color=colour, linewidth=width, alpha=0.4 if width > 2 else 1, label=label
        )
    plot.set(
        xlim=(-90, 90),
        xticks=range(-90, 91, 30),
        ylim=(level_dbi.max() - _FLOOR_DB, level_dbi.max() + 8),
    )
    plot.legend(frameon=False, ncols=3, loc="upper center")
    return plot


def _band(analysis: Analysis, band: Band, on: Any) -> Any:
    plot, ghz = (
        axes("Frequency (GHz)", "Directivity loss (%)", on=on),
        np.array(band["frequency_hz"]) / 1e9,
    )
    before = np.array(band["loss_before_pct"], float)
    plot.plot(ghz, before, "o" if np.isnan(before).any() else "-", color=BEFORE, label="before")
    plot.plot(ghz, band["loss_pct"], color=AFTER, label="after")
    plot.plot(ghz, band["squint_loss_pct"], ":", color=IDEAL, label="squint (the design's)")
    plot.axhline(
        100 * analysis.setup.tolerance.max_loss,
        color=LIMIT,
        linestyle="--",
        linewidth=1,
        label="limit",
    )
    plot.set_ylim(top=1.35 * plot.get_ylim()[1])
    plot.legend(frameon=False, ncols=2, loc="upper center")
    return plot


def _drift(analysis: Analysis, on: Any) -> Any:
    drift, power_only = analysis.drift, analysis.run.traits.power_only
    assert drift
    plot = axes("Reading", "Level (dB)" if power_only else "Phase (°)", on=on)
    seen, removed = (
        log.real / NEPERS_PER_DB if power_only else np.degrees(log.imag)
        for log in (drift.reference_log, drift.log_gain[:, 0])
    )
    few, some = (slice(None, None, 1 + len(series) // 400) for series in (seen, removed))
    plot.plot(
        drift.reference_rows[few], seen[few], ".", color=IDEAL, markersize=4, label="references"
    )
    plot.plot(np.arange(len(removed))[some], removed[some], color=AFTER, label="removed")
    plot.legend(frameon=False, loc="upper left")
    return plot
