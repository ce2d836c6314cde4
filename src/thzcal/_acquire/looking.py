"""With a positioner: a view of each beam, and as many more as it takes to be sure of the wiring."""

import logging
from dataclasses import replace

import numpy as np

from thzcal._acquire.procedures import usual_repeats
from thzcal._acquire.recorder import Recorder
from thzcal._acquire.view_choice import nearest_first, next_view, within_reach
from thzcal._base.arrays import Complexes, Reals, power, ratio, unit
from thzcal._bench.bench import Bench
from thzcal._core.stages import ArrayState, Codebook, Stage
from thzcal._diagnosis.wiring import CLEAR
from thzcal._methods import flips, single
from thzcal._methods.method import Method, shuffled
from thzcal._methods.planning import with_references
from thzcal._methods.plans import ListedPlan
from thzcal._methods.registry import method_of
from thzcal._pipeline.looked import at_the_probe, together
from thzcal._pipeline.sights import Sight, as_seen_from, from_home, sight, views_after
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._pipeline.verification import predicted, verified_by
from thzcal._pipeline.whole_beams import READ_TWICE, whole_beam_plan
from thzcal._store.tables import TableSet, matching_beams

log = logging.getLogger("thzcal")

_USUAL_WIRING_VIEWS, _MOST_WIRING_VIEWS = 2, 6
_WITH_REFERENCES = 1.12
_SURE = 1.3 * CLEAR  # the final analysis has the whole sweep, and may differ a little
_MIXED_STATES = 5  # beside a whole beam; the probe's own direction has had more
_STATES_FOR_POWERS = 4
_WORTH_OF_UNVERIFIED = 0.25  # a setting that was not verified must swing twice as far to be chosen
_TRIAL_REFERENCES = 16
_SURPRISE = 0.6  # of a response, or 35 deg: more than coupling usually gives
_CHANGE = 0.05  # of a response, from one reading of a view to the next
_NOISE_SIGMAS = 4.0
_MOST_REREADINGS = 3
_STATES_TO_PROVE_LIFE, _REFERENCES_TO_PROVE_LIFE = 30, 7  # as the watchdog needs them


def take_views(recorder: Recorder, bench: Bench, tables: TableSet) -> None:
    """After the verification of these tables. A resumed run keeps the views that it has."""
    run, codebook = recorder.run, tables.codebook
    if not (recorder.instruments.has_positioner and run.traits.verifies):
        return
    beams_deg = codebook.directions_deg
    away = ~at_the_probe(run.setup, beams_deg)
    reached = np.array([recorder.instruments.reaches(beam) for beam in beams_deg])
    run.record.out_of_reach = beams_deg[away & ~reached].tolist()
    run.record.board_channels = recorder.instruments.board_channels
    viewer = _Viewer(recorder, bench, tables)
    wanted = away & reached
    for index in views_after(run.stages, viewer.index):
        if seen := run.stages[index].codebook:
            wanted &= matching_beams(seen, beams_deg) < 0
    if wanted.any():
        log.info("Looking at %d of the beams, each from its own direction.", wanted.sum())
    rows, rng = np.flatnonzero(wanted), recorder.rng()
    tour = rows[nearest_first(beams_deg[rows], run.setup.probe.direction_deg)]
    recorder.plan([stage for row in tour for stage in viewer.stages(rng, beams_deg[row], row)])
    for index in views_after(run.stages, viewer.index):
        viewer.finish(index)
    _make_sure_of_the_wiring(recorder, viewer)


def forecast_readings(bench: Bench, method: Method) -> float:
    """Of the views, were every beam within reach."""
    setup = bench.setup
    if not (bench.file.positioner and method.traits.verifies):
        return 0.0
    beams = int((~at_the_probe(setup, setup.tolerance.beams_deg)).sum())
    plan: float = flips.prime_for(setup.channels.size) + 1
    if method.traits.fits_powers:
        hardware = replace(bench.hardware, states=_STATES_FOR_POWERS)
        plan = _STATES_FOR_POWERS * method.forecast(hardware).readings_per_state
    whole = READ_TWICE * (1 + _MIXED_STATES)
    return _WITH_REFERENCES * (max(beams, _USUAL_WIRING_VIEWS) * plan + beams * whole)


def _make_sure_of_the_wiring(recorder: Recorder, viewer: "_Viewer") -> None:
    setup, sights = viewer.tables.setup, viewer.sights
    candidates_deg = within_reach(recorder.instruments.reaches)
    while sum(not each.stage.codebook for each in sights) < _MOST_WIRING_VIEWS:
        order = together(sights, setup, _SURE).order
        view = next_view(setup, candidates_deg, order, sights)
        if view is None:
            return
        log.info("Looking from %g,%g to check the wiring.", *view)
        recorder.plan(viewer.stages(recorder.rng(), view, None))
        viewer.finish(len(recorder.run.stages) - 1)


class _Viewer:
    def __init__(self, recorder: Recorder, bench: Bench, tables: TableSet) -> None:
        self._recorder, self._bench, self.tables = recorder, bench, tables
        index = last_stage(recorder.run.stages, "verification")
        assert index is not None
        self.index, self._verified = index, recorder.run.stages[index]
        self._verification = verified_by(self._home(), index, tables, None)
        self.sights: list[Sight] = []

    def stages(self, rng: np.random.Generator, toward_deg: Reals, beam: int | None) -> list[Stage]:
        """The responses, and then the whole beam. A view for the wiring alone has no beam of its
        own, and borrows the first one's settings."""
        book, (method, count) = self.tables.codebook, self._method()
        settings = self._settings(book.settings[beam or 0], count)
        reference = self._reference(rng, toward_deg, settings, method.traits.alone)
        plan = method.plan(rng, settings, reference, None)
        repeats = usual_repeats(self._recorder.run.stages, self._bench)
        steps = with_references(method.order(plan, rng, repeats))
        view = Stage("view", plan, settings, steps, reference, views_deg=toward_deg[None])
        if beam is None:
            return [view]
        seen = Codebook(toward_deg[None], book.settings[[beam]], book.frequency_hz)
        whole = whole_beam_plan(replace(view, codebook=seen), method.traits, rng, _MIXED_STATES)
        steps = with_references(shuffled(whole, rng, READ_TWICE))
        return [
            replace(view, codebook=seen),
            replace(view, purpose="view beam", plan=whole, steps=steps),
        ]

    def finish(self, index: int) -> None:
        """A resumed run reads nothing again of a view that it had finished."""
        recorder, stages = self._recorder, self._recorder.run.stages
        own = [index, index + 1] if stages[index].codebook else [index]
        readings_before = recorder.writer.count
        found, earlier = self._read(own), None
        if recorder.writer.count > readings_before:
            for _ in range(_MOST_REREADINGS):
                if found.faint or not _surprising(found) or (earlier and _alike(found, earlier)):
                    break
                log.info("This view is not as expected, so it is read again.")
                for each in own:
                    recorder.take(each, stages[each].steps)
                found, earlier = self._read(own), found
            if found.faint:
                self._prove_life()
        self.sights.append(found)

    def _read(self, own: list[int]) -> Sight:
        """Whatever the view's stages still lack. Noise alone is not worth taking again."""
        recorder, index = self._recorder, own[0]
        recorder.fill(index)
        found, readings_before = self._sight(index), recorder.writer.count
        if found.faint:
            return found
        recorder.settle(index, as_seen_from(self.tables, found.direction_deg))
        for whole_beam in own[1:]:
            recorder.confirm(whole_beam)
        return self._sight(index) if recorder.writer.count > readings_before else found

    def _prove_life(self) -> None:
        """A faint direction is no fault. The watchdog says if the probe's own is faint too."""
        stage, alone = self._verified, self._recorder.run.traits.alone
        shape = np.array(stage.settings.shape)
        plan = ListedPlan.random(self._recorder.rng(), _STATES_TO_PROVE_LIFE, shape, alone)
        steps = with_references(np.arange(plan.rows), _REFERENCES_TO_PROVE_LIFE)
        self._recorder.add(Stage("steadiness", plan, stage.settings, steps, stage.reference))

    def _home(self) -> Solver:
        """Of the run so far, at the frequencies either side of the table's."""
        band_hz = self._recorder.run.frequency_hz
        above = int(np.searchsorted(band_hz, self.tables.setup.frequency_hz))
        columns = np.unique(np.clip([above - 1, above], 0, len(band_hz) - 1))
        return Solver(self._recorder.watched(columns))

    def _sight(self, index: int) -> Sight:
        return sight(self._home(), index, self._verification, self.tables)

    def _method(self) -> tuple[Method, int]:
        """With the fewest states that it needs of each element."""
        usual = method_of(self._verified.plan)
        if usual.traits.fits_powers:
            return usual, min(_STATES_FOR_POWERS, len(self.tables.settings))
        return (flips.METHOD, 2) if usual.traits.all_on else (single.METHOD, 1)

    def _settings(self, beam: Reals, count: int) -> Reals:
        """(N, count): the beam's, and then those whose responses lie furthest from the chosen."""
        known, verified = self.tables.settings, self._verified.settings
        known = known[self._bench.allows(known)]
        options = np.hstack([beam[:, None], verified, np.tile(known, (len(beam), 1))])
        values = np.nan_to_num(from_home(self._verification, self.tables, options).values[0])
        worth = np.where(np.arange(options.shape[1]) <= verified.shape[1], 1, _WORTH_OF_UNVERIFIED)
        chosen = np.zeros((len(beam), 1), int)
        while chosen.shape[1] < count:
            taken, labels = (np.take_along_axis(a, chosen, 1)[:, None] for a in (values, options))
            swing = worth * power(values[..., None] - taken).min(2)
            swing[(options[..., None] == labels).any(2)] = -1
            chosen = np.column_stack([chosen, swing.argmax(1)])
        return np.take_along_axis(options, chosen, 1)

    def _reference(
        self, rng: np.random.Generator, direction_deg: Reals, settings: Reals, alone: bool
    ) -> ArrayState | None:
        """The run's own all-on reference may lie in a null from here."""
        if alone:
            return self._verified.reference
        expected = predicted(as_seen_from(self.tables, direction_deg), None, settings).values[0]
        every = np.arange(len(settings))
        states = rng.integers(settings.shape[1], size=(_TRIAL_REFERENCES, every.size))
        strongest = states[power(np.nansum(expected[every, states], 1)).argmax()]
        return ArrayState(settings[every, strongest], np.ones(every.size, bool))


def _surprising(found: Sight) -> bool:
    """A wild reading would do this, and so would crossed wires or a bench that has just died."""
    rho, variance = found.departures(np.arange(len(found.turn)))
    return _does_not_add(found) or _uneven(rho, variance, _SURPRISE)


def _alike(found: Sight, earlier: Sight) -> bool:
    """Then the surprise is real."""
    changed = _uneven(ratio(found.turn, earlier.turn), found.variance + earlier.variance, _CHANGE)
    return not changed and _does_not_add(found) == _does_not_add(earlier)


def _does_not_add(found: Sight) -> bool:
    return bool(found.whole_beam and found.whole_beam.most_loss.any())


def _uneven(values: Complexes, variance: Reals, share: float) -> bool:
    """Whether any value lies further from the usual one than this share of it, beyond the noise."""
    heard = values != 0
    if not heard.any():
        return True
    usual = np.median(np.abs(values[heard])) * unit(values.sum())
    miss = power(values - usual) - _NOISE_SIGMAS**2 * variance
    return bool((miss[heard] > share**2 * power(usual)).any())
