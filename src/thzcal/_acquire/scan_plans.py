"""The stages of a scan, laid out within the positioner's reach before anything moves."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from thzcal._acquire.motion import apart_deg, canonical
from thzcal._antenna import scan_paths
from thzcal._antenna.scan_paths import Reaches
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._bench.bench import Bench
from thzcal._core.stages import Codebook, Purpose, Stage
from thzcal._methods.own_fields import short_toggling_plan, switching_plan, toggling_plan
from thzcal._methods.plans import ListedPlan
from thzcal._methods.stray import beam_plan, blank_states
from thzcal._readers.element_pattern import LEAST_REACH_DEG
from thzcal._store.tables import TableSet

_ANCHOR_REPEATS = 4
_CROSS_RING_DEG, _CROSS_PILOT_VIEWS = 50.0, 9  # linear elements cross most there, off their planes
_PILOT_SETTINGS = 8  # evenly spaced; no multiplier puts them all at one phase


def _stage(purpose: Purpose, plan: ListedPlan, settings: Reals, views_deg: Reals) -> Stage:
    steps = np.arange(plan.rows * len(views_deg))
    return Stage(purpose, plan, settings, steps, views_deg=views_deg)


def _at_probe(bench: Bench) -> Reals:
    return np.array([bench.setup.probe.direction_deg], float)


def cut_stages(
    bench: Bench, tables: TableSet, step_deg: float, reaches: Reaches, rng: np.random.Generator
) -> list[Stage]:
    """The anchor; then for each plane one cut, which all its beams share, and their crosscuts."""
    setup, codebook = bench.setup, tables.codebook
    allowed = bench.allows(tables.settings)
    if not allowed.any():
        raise InputError(
            f"{bench.path}: allows none of the settings that the tables were made from"
        )
    blanks = tables.settings[allowed][blank_states(rng, tables.responses.values[0][:, allowed])]

    def stage(purpose: Purpose, beams: Codebook, views_deg: Reals, repeats: int) -> Stage:
        count, switch_off = len(beams.settings), bench.file.shifter.can_switch_off
        plan = beam_plan(count, len(blanks), repeats, switch_off)
        settings = np.hstack([beams.settings.T, blanks])
        return replace(_stage(purpose, plan, settings, views_deg), codebook=beams)

    def beams(rows: list[int]) -> Codebook:
        return replace(
            codebook, directions_deg=codebook.directions_deg[rows], settings=codebook.settings[rows]
        )

    stages, repeats = [], bench.file.method.repeats or 1
    for plane_deg, rows in _planes(codebook.directions_deg, reaches).items():
        through_deg = scan_paths.signed(codebook.directions_deg[rows], plane_deg)[:, 0]
        path = scan_paths.cut_path(plane_deg, through_deg, step_deg, reaches)
        if not len(path):
            continue
        stages.append(stage("cut", beams(rows), path, repeats))
        for row, theta_deg in sorted(zip(rows, through_deg, strict=True), key=lambda r: -r[1]):
            beam_deg = np.array([theta_deg, plane_deg])
            path = scan_paths.crosscut_path(
                beam_deg, setup.geometry, setup.frequency_hz, step_deg, reaches
            )
            if len(path):
                stages.append(stage("crosscut", beams([row]), path, repeats))
    if not stages:
        raise InputError(
            f"{bench.path}: the positioner cannot make a cut through any of the beams. List some "
            "within its reach as tolerance.beams, and check --step and the limits in [positioner]"
        )
    anchor = stage(
        "anchor", _anchor_beam(bench, tables), _at_probe(bench), _ANCHOR_REPEATS * repeats
    )
    return [anchor, *stages]


def _planes(beams_deg: Reals, reaches: Reaches) -> dict[float, list[int]]:
    """The beams within reach, by the phi of their plane."""
    planes: dict[float, list[int]] = defaultdict(list)
    reached = [row for row, beam_deg in enumerate(beams_deg) if reaches(beam_deg)]
    for row in sorted(reached, key=lambda row: beams_deg[row, 0] == 0):
        theta, phi = canonical(beams_deg[row])
        if theta == 0:
            phi = scan_paths.widest_plane_deg([*planes, phi], reaches)
        same = [plane for plane in planes if abs((plane - phi + 90) % 180 - 90) < 1e-6]
        planes[same[0] if same else phi].append(row)
    return planes


def _anchor_beam(bench: Bench, tables: TableSet) -> Codebook:
    """A beam's peak hardly changes if the stage comes back a little aside."""
    with suppress(InputError):  # shared controls may not steer that way
        beam = tables.for_beams(_at_probe(bench)).codebook
        if bench.allows_all(beam.settings):
            return beam
    beams_deg = tables.codebook.directions_deg
    nearest = min(beams_deg, key=lambda beam_deg: apart_deg(beam_deg, _at_probe(bench)[0]))
    return tables.for_beams(nearest[None]).codebook


def element_views(bench: Bench, step_deg: float, reaches: Reaches) -> Reals:
    rings_deg = scan_paths.whole_rings_deg(step_deg, reaches)
    if (last_deg := rings_deg.max(initial=0)) < LEAST_REACH_DEG:
        raise InputError(
            f"{bench.path}: the positioner goes all round only to theta = {last_deg:g} deg, and "
            f"elements' patterns need {LEAST_REACH_DEG} deg or more. Directivity rests on the "
            "whole front half, which takes two axes; check them and their limits in [positioner]"
        )
    petals = scan_paths.petal_path(rings_deg, scan_paths.meridians_deg(step_deg))
    return np.vstack([[0.0, 0.0], petals]) if bench.setup.probe.direction_deg[0] else petals


def pilot_stages(bench: Bench, rng: np.random.Generator) -> list[Stage]:
    """One for each of a few settings, to find where each element gives the most.

    With all on, each toggles between the first setting and another. An element that is switched
    needs none, unless a second control may have it faint.
    """
    size, settings, plan = bench.setup.geometry.size, bench.settings, _element_plan(bench, rng)
    tried = np.unique(np.linspace(0, len(settings) - 1, _PILOT_SETTINGS).round().astype(int))
    if plan.enabled.all():
        choices = [settings[[0, other]] for other in tried[1:]]
    else:
        choices = [settings[[each]] for each in tried] if bench.setup.controls.pair else []
    return [_stage("pilot", plan, np.tile(each, (size, 1)), _at_probe(bench)) for each in choices]


def element_stages(
    bench: Bench, views_deg: Reals, settings: Reals | None, rng: np.random.Generator
) -> list[Stage]:
    """`settings` are those that the pilot chose, if there was one."""
    plan = _element_plan(bench, rng)
    if settings is None:
        settings = rng.choice(bench.settings, (bench.setup.geometry.size, 1))
    return [
        _stage("anchor", plan, settings, _at_probe(bench)),
        _stage("elements", plan, settings, views_deg),
    ]


def cross_pilot(grid: Stage, rng: np.random.Generator) -> Stage:
    """With the probe turned: a few views of the first `grid`, to find a strong one for anchors."""
    assert grid.views_deg is not None
    theta, phi = grid.views_deg.T
    ring = np.flatnonzero(theta == theta[np.abs(theta - _CROSS_RING_DEG).argmin()])
    spread = np.linspace(0, len(ring), _CROSS_PILOT_VIEWS, endpoint=False).astype(int)
    plan = grid.plan
    assert isinstance(plan, ListedPlan)
    if plan.enabled.all():
        repeats = plan.rows // toggling_plan(rng, len(grid.settings), 1).rows
        plan = short_toggling_plan(rng, len(grid.settings), repeats)
    return _stage("pilot", plan, grid.settings, grid.views_deg[ring[np.argsort(phi[ring])][spread]])


def cross_stages(grid: Stage, pilot: Stage, strongest: int) -> list[Stage]:
    """Broadside is a view too, since the anchor is no longer there."""
    assert grid.views_deg is not None
    assert pilot.views_deg is not None
    assert isinstance(pilot.plan, ListedPlan)
    views_deg = np.vstack([[0.0, 0.0], grid.views_deg[grid.views_deg[:, 0] > 0]])
    return [
        _stage("anchor", pilot.plan, grid.settings, pilot.views_deg[[strongest]]),
        _stage("elements", pilot.plan, grid.settings, views_deg),
    ]


def _element_plan(bench: Bench, rng: np.random.Generator) -> ListedPlan:
    size, method = bench.setup.geometry.size, bench.file.method
    if method.name == "single":
        return switching_plan(size, method.repeats or 1)
    return toggling_plan(rng, size, method.repeats or 1)
