"""A quick run's calibration: its few states, its sweep and its verifications in one model.

Shapes: F frequencies, N elements, M settings read of each, K states.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio
from thzcal._base.exceptions import BenchFault
from thzcal._bench.setup import Setup
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.findings import Finding
from thzcal._core.mean_curve import gains
from thzcal._core.modelled import DEPARTS, Modelled
from thzcal._core.outliers import FEWEST_VARIANCE_DOF, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.change import Change
from thzcal._diagnosis.departures import Predictor, Sampled, Spread, spread_of
from thzcal._diagnosis.faults import STUCK_HEADROOM, Diagnosis, NothingResponds, diagnose
from thzcal._diagnosis.shared_curve import SharedCurve, shared_curve
from thzcal._methods.method import Solution
from thzcal._methods.quick import sweeps_of
from thzcal._pipeline.calibration import (
    NOTHING_RESPONDS,
    Calibration,
    from_solution,
    jump_findings,
    lighting,
    unfinished,
    without_probe,
)
from thzcal._pipeline.solving import Solver, last_stage
from thzcal._pipeline.verification import predicted
from thzcal._store.run import Run
from thzcal._tables.shrinkage import at_settings

_LENGTHS = (0.0, 0.07, 0.14, 0.28)  # of the range: how smooth the departures may be
_LEAST_NOISE = 1e-6  # of an element's power; no two stages agree better than -60 dB
_SWINGS = 0.02  # of the usual power: an element that changes by more is not silent


def calibration_of(
    run: Run, solver: Solver | None, solution: Solution, setup: Setup
) -> Calibration:
    """Of any measured run, from its calibration stage. Only a quick one needs the `solver`."""
    if not run.is_quick:
        return from_solution(run, solution, setup)
    assert solver
    return with_verifications(first_model(run, solver, solution, setup), solver).calibration()


def first_diagnosis(responses: Responses, settings: Reals, all_on: bool, setup: Setup) -> Diagnosis:
    """From the first states at one frequency. They are too few to say which of them is bad."""
    try:
        found = diagnose(_with_usual_noise(responses), settings, Shifter(), all_on, lighting(setup))
    except NothingResponds:
        raise BenchFault(NOTHING_RESPONDS) from None
    reasons = {n: DEPARTS if "bad state" in why else why for n, why in found.reasons.items()}
    return replace(found, reasons=reasons)


def _with_usual_noise(responses: Responses) -> Responses:
    """Among so few states, one of a stuck element's passes for a wild and uncertain reading."""
    half = np.median(responses.full(responses.errors.noise), -1, keepdims=True) / 2
    return responses.with_errors(noise_radial=half, noise_tangential=half)


def first_model(run: Run, solver: Solver, solution: Solution, setup: Setup) -> "Model":
    """From the readings before any verification."""
    first, sweep = (last_stage(run.stages, purpose) for purpose in ("calibration", "curve"))
    if first is None or sweep is None or not solver.log.complete(run.stages, sweep):
        raise unfinished(run)
    all_on, settings = run.traits.all_on, run.stages[first].settings
    sweeps, _ = sweeps_of(solver.readings(sweep))
    swept, index = Responses(run.frequency_hz, sweeps).including(setup.frequency_hz)
    curve = shared_curve(swept, index, run.stages[sweep].settings[0], setup.shifter, all_on)
    responses, _ = without_probe(solution.responses, setup).including(setup.frequency_hz)
    findings = list(solution.findings)
    if len(responses.values) > len(run.frequency_hz):
        text = "the table's frequency is interpolated between two measured ones"
        findings.append(Finding("main assumption", "interpolated-frequency", text))
    if curve.assumption:
        text = f"{curve.assumption}; all-on readings cannot check that"
        findings.append(Finding("main assumption", "hidden-offset", text))
    return Model(
        setup=setup,
        curve=curve,
        index=index,
        all_on=all_on,
        stages=((settings, responses),),
        diagnosis=first_diagnosis(responses.at(index), settings[0], all_on, setup),
        findings=tuple(findings),
    )


def with_verifications(model: "Model", solver: Solver) -> "Model":
    """Each finished one is added, unless the array as a whole has changed, which is a fault."""
    for place, stage in enumerate(solver.stages):
        if stage.purpose != "verification" or not solver.log.complete(solver.stages, place):
            continue
        before = model.calibration()
        tables = before.tables()
        fresh = without_probe(solver.solve(place, tables).responses, model.setup)
        fresh, index = fresh.including(model.setup.frequency_hz)
        change = Change.of(
            fresh.at(index), predicted(tables, None, stage.settings), model.all_on, tables.dim
        )
        if change.sound[0]:
            model = model.adding(stage.settings, fresh, change.gone[0, :, 0])
    return model


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    setup: Setup
    curve: SharedCurve
    index: int
    all_on: bool
    stages: tuple[tuple[Reals, Responses], ...]
    """The settings (N, M) of each stage, and its responses without the probe."""
    diagnosis: Diagnosis
    """Of the silent and the weak elements."""
    findings: tuple[Finding, ...]

    def adding(self, settings: Reals, fresh: Responses, gone: Mask) -> "Model":
        """A fault may have made the first states alike, so an element that moves now is alive."""
        now = _with_usual_noise(fresh.at(self.index))
        noise = now.errors.noise[0, :, 0] * outlier_ratio(len(gone), 2)
        moves = now.values[0].var(1) > np.maximum(_SWINGS * self._usual_level, noise)
        silent = (self.diagnosis.silent | gone) & ~moves
        word = "dead or stuck" if self.all_on else "dead"
        reasons = dict.fromkeys(np.flatnonzero(silent).tolist(), f"{word} since calibration")
        reasons |= self.diagnosis.reasons
        reasons |= dict.fromkeys(np.flatnonzero(self.diagnosis.silent & moves).tolist(), DEPARTS)
        diagnosis = replace(self.diagnosis, reasons=reasons, silent=silent)
        return replace(self, stages=(*self.stages, (settings, fresh)), diagnosis=diagnosis)

    def calibration(self) -> Calibration:
        _, spread = self._fit
        silent, reasons = self.diagnosis.silent, dict(self.diagnosis.reasons)
        for n in np.flatnonzero(spread.faulty & ~silent).tolist():
            reasons[n] = DEPARTS  # a gain that looked weak was taken on the wrong curve
        diagnosis = replace(self.diagnosis, reasons=dict(sorted(reasons.items())))
        gain, departures = self._gains_and_departures()
        values = gain[..., None] * self.curve.values[:, None] + departures
        values[:, silent] = self.stages[-1][1].values[:, silent].mean(-1, keepdims=True)

        share = self._phase_share(diagnosis.typical)
        modelled = self._modelled(gain[self.index], departures[self.index], diagnosis, share)
        errors = self._errors(gain, diagnosis.typical, share)
        responses = Responses(self.stages[0][1].frequency_hz, values, errors)
        found = Calibration(
            self.setup, self.curve.settings, responses, self.index, diagnosis, modelled=modelled
        )
        return replace(found, findings=(*self.findings, *jump_findings(found)))

    @cached_property
    def _settings(self) -> Reals:
        return np.hstack([settings for settings, _ in self.stages])

    @cached_property
    def _values(self) -> Complexes:
        """(F, N, M)."""
        return np.concatenate([responses.values for _, responses in self.stages], -1)

    @cached_property
    def _curve_as_read(self) -> Complexes:
        """(F, N, M)."""
        curve = Responses(self.stages[0][1].frequency_hz, self.curve.values[:, None])
        read = at_settings(curve, self.curve.settings, self._settings.reshape(1, -1))
        return read.values.reshape(self._values.shape)

    @cached_property
    def _grid(self) -> tuple[Reals, Complexes]:
        """(N, K): every setting, and the curve there."""
        shape = (len(self._settings), len(self.curve.settings))
        curve = self.curve.values[self.index]
        return np.broadcast_to(self.curve.settings, shape), np.broadcast_to(curve, shape)

    @cached_property
    def _usual_level(self) -> float:
        """|g|^2, by the first states."""
        settings, responses = self.stages[0]
        shape = self._curve_as_read[self.index, :, : settings.shape[1]]
        shape = shape - shape.mean(1, keepdims=True) if self.all_on else shape
        level = power(gains(responses.values[self.index], shape))
        return float(np.median(level[self.diagnosis.typical]))

    @cached_property
    def _fit(self) -> tuple[Predictor, Spread]:
        """With the smoothness that is likeliest."""
        noise = np.hstack([each.full(each.errors.noise)[self.index] for _, each in self.stages])
        stage = np.repeat(np.arange(len(self.stages)), [s.shape[1] for s, _ in self.stages])
        sampled = Sampled(
            settings=self._settings,
            values=self._values[self.index],
            noise=np.maximum(noise, _LEAST_NOISE * self._usual_level),
            curve=self._curve_as_read[self.index],
            constants=np.eye(len(self.stages))[stage, : None if self.all_on else 0],
            length=0.0,
        )
        level = power((sampled.plain_gain * sampled.values).sum(1))
        level = np.maximum(level, _SWINGS * self._usual_level)
        lengths = _LENGTHS[1:] if self.setup.controls.continuous else _LENGTHS[:1]
        trials = [replace(sampled, length=x * np.ptp(self.curve.settings)) for x in lengths]
        fits = [(each, spread_of(each, level, self.diagnosis.typical)) for each in trials]
        sampled, spread = min(fits, key=lambda fit: fit[1].misfit)
        return Predictor(sampled, spread.variance), spread

    def _gains_and_departures(self) -> tuple[Complexes, Complexes]:
        """(F, N) and (F, N, K). The weights of the table's frequency serve at every other."""
        predictor, _ = self._fit
        weights, curve = predictor.gain_weights, self._curve_as_read
        gain = ratio((weights * self._values).sum(-1), (weights * curve).sum(-1))
        left = np.moveaxis(self._values - gain[..., None] * curve, 0, -1)
        return gain, np.moveaxis(predictor.departure_weights(*self._grid) @ left, -1, 0)

    def _growth(self, gain: Complexes, kept: Mask) -> Reals:
        """(F, N, 1): the departures' variance over that at the table's frequency."""
        predictor, spread = self._fit
        contrasts, sizes = predictor.sampled.contrasts
        level = ratio(power(gain), power(gain[self.index]))
        level = np.where(kept, level, np.median(level[:, kept], 1, keepdims=True))
        left = np.moveaxis(self._values - gain[..., None] * self._curve_as_read, 0, -1)
        scores = power(contrasts @ left) / (1 + spread.variance[:, None] * sizes)[..., None]
        misfit = ratio(scores.sum(1).T, level)[:, kept].sum(1)
        growth = ratio(misfit, misfit[self.index]) if misfit[self.index] else np.ones(len(gain))
        return np.asarray(level * growth[:, None])[..., None]

    def _phase_share(self, kept: Mask) -> float:
        predictor, _ = self._fit
        return predictor.phase_share(
            (predictor.gain_weights * predictor.sampled.values).sum(1), kept
        )

    def _errors(self, gain: Complexes, kept: Mask, phase_share: float) -> ErrorTerms:
        """With all on, the states of the last stage share the error of their mean."""
        (predictor, spread), (last_settings, last) = self._fit, self.stages[-1]
        alive = ~self.diagnosis.silent[:, None]
        variance, shared = predictor.error_variance(*self._grid) * alive, np.zeros((1, 1))
        if self.all_on:
            shared = predictor.variance_of_mean(slice(-last_settings.shape[1], None))[:, None]
            if not self.setup.controls.continuous:
                shared = shared * (self.curve.settings[:, None] == last_settings[:, None]).any(-1)
            shared = shared * alive
        growth = self._growth(gain, kept)
        own = growth * (variance - shared).clip(0)
        stuck = STUCK_HEADROOM * np.median(np.abs(gain[:, kept]), 1)[:, None, None]
        return ErrorTerms(
            residual_radial=(1 - phase_share) * own,
            residual_tangential=phase_share * own,
            element_gain=last.errors.element_gain,
            hidden_offset=growth * shared,
            shared_offset=(gain * self.curve.bound[:, None])[..., None] * alive,
            stuck_amplitude=stuck * (~alive & self.all_on),
            dof=min(spread.dof, last.errors.dof or spread.dof),
        )

    def _modelled(
        self, gain: Complexes, departures: Complexes, diagnosis: Diagnosis, phase_share: float
    ) -> Modelled:
        (predictor, spread), kept = self._fit, diagnosis.typical
        tested, alive = len(self.stages) > 1, ~diagnosis.silent
        # What the noise puts into a gain has no preferred phase.
        of_noise = np.vecdot(power(predictor.gain_weights), predictor.sampled.noise)
        of_phase = phase_share * (predictor.gain_variance - of_noise) + of_noise / 2
        seen = ratio(departures, gain[:, None] * self._grid[1])[kept].imag
        level = np.where(kept, power(gain), self._usual_level)
        return Modelled(
            measured=self._settings,
            curve=self.curve.source,
            departure=float(np.sqrt(ratio(spread.variance, level)[alive].mean())),
            tested=tested,
            gain_variance_rad2=float(ratio(of_phase, power(gain))[kept].mean()),
            unseen_variance_rad2=max(phase_share * spread.usual - float(np.mean(seen**2)), 0.0),
            # The share in phase is about as uncertain as the whole.
            dof=max(spread.dof / 2, FEWEST_VARIANCE_DOF),
        )
