"""What is judged and told differently where each element has two controls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._core.findings import Finding
from thzcal._core.iq_surface import planes
from thzcal._core.responses import Weights
from thzcal._core.result import TwoControls
from thzcal._diagnosis.pair_faults import LEAST_GAIN_DEPTH
from thzcal._pipeline.calibration import Calibration
from thzcal._pipeline.performance import Performance
from thzcal._tables.nearest import Choices
from thzcal._tables.pair_models import GainModel, PairModel, model_of
from thzcal._verdict import coupling, levelling, sources
from thzcal._verdict.uncertainty import Metric

_TAPER_SLACK_DB = 1.0
_LEAST_TAPER_MISS = 0.02  # as 1.2 dB RMS would make, or amplitude steps of 4 dB


def _at_table(found: Calibration) -> PairModel:
    assert found.pairs
    return model_of(found.pairs.pair, found.pairs.labels, found.pairs.responses.at(found.index))


def nominal_labels(found: Calibration, wanted: Complexes) -> Reals:
    """(B, N): what would give a faultless unit the `wanted` responses, the largest at full scale.

    A gain control has no nominal curve, so the array's usual one stands for it.
    """
    model, wanted = _at_table(found), wanted / np.abs(wanted).max()
    if not isinstance(model, GainModel):
        values = found.at_table.values[0, found.diagnosis.typical]
        leads = found.setup.shifter.measured_direction(found.settings, values) > 0
        return model.pair.at_vectors(wanted if leads else wanted.conj())
    phases = Choices.of(found.settings, np.tile(found.nominal, (wanted.shape[1], 1)), analog=False)
    # The nudge settles ties between two codes the same way for every element.
    phase = found.settings[phases.nearest(np.angle(wanted) + 1e-6)]
    size = np.abs(model.curves.usual(0, found.diagnosis.typical))
    gain = model.curves.gains[np.abs(np.abs(wanted)[..., None] - size / size.max()).argmin(-1)]
    return model.pair.label(phase, gain)


def full_over_used(found: Calibration, in_use: Weights) -> float:
    """The field of elements at full amplitude, over that at the amplitudes in use."""
    kept = found.diagnosis.typical
    light = found.setup.antenna.illumination[kept]
    used = np.nanmean(np.abs(in_use.values[0][:, kept]) * light)
    return float(ratio(_at_table(found).full_amplitude(kept) * light.mean(), used))


def facts(found: Calibration, beams: Beams, gain_loss_db: float) -> TwoControls | None:
    """The gain that is given up, split by its cause, and how the usual element's controls work."""
    if not found.pairs:
        return None
    light, amplitudes = beams.antenna.illumination, beams.amplitudes
    taper_db = 20 * np.log10((amplitudes / light).max() * light.sum() / amplitudes.sum())
    told: TwoControls = {
        "kind": found.pairs.pair.kind,
        "pairs_measured": len(found.pairs.labels),
        "taper_db": taper_db,
        "levelling_db": gain_loss_db - taper_db,
        "gain": None,
        "iq": None,
    }
    model, kept = _at_table(found), found.diagnosis.typical
    if isinstance(model, GainModel):
        level_db, turn_deg = _gain_curve(model, found)
        centred_db = level_db - level_db.mean()
        told["gain"] = {
            "direction": "rises" if level_db[-1] >= level_db[0] else "falls",
            "range_db": np.ptp(level_db),
            "turn_deg_per_db": float(ratio(centred_db @ turn_deg, centred_db @ centred_db)),
        }
    else:
        _, along_i, along_q = planes(model.pair.vectors(model.labels), model.responses.values[0])
        q_over_i = ratio(along_q, along_i)[kept]
        told["iq"] = {
            "skew_deg": np.median(np.abs(np.angle(q_over_i, deg=True))) - 90,
            "imbalance_db": 10 * np.log10(max(np.median(power(q_over_i)), 1e-30)),
        }
    return told


def _gain_curve(model: GainModel, found: Calibration) -> tuple[Reals, Reals]:
    """The usual element's level in dB and phase in degrees, at each measured gain."""
    usual = model.curves.usual(0, found.diagnosis.typical)
    usual = usual[usual != 0]
    return 20 * np.log10(np.abs(usual)), np.degrees(np.unwrap(np.angle(usual)))


def findings(found: Calibration, verified: bool) -> Iterator[Finding]:
    if not found.pairs:
        return
    if not verified:
        text = (
            f"{len(found.pairs.labels):,} pairs of settings were measured, and a model gives the "
            "responses at any other that an unverified beam uses"
        )
        yield Finding("main assumption", "modelled-pairs", text)
    model = _at_table(found)
    if not isinstance(model, GainModel):
        return
    range_db = float(np.ptp(_gain_curve(model, found)[0]))
    wanted = found.setup.antenna.amplitudes() / found.setup.antenna.illumination
    needed_db = 20 * np.log10(wanted.max() / wanted[wanted > 0].min())
    if 10 ** (-range_db / 20) > 1 - LEAST_GAIN_DEPTH:
        text = f"The gain control moves the amplitude by only {range_db:.1f} dB; check its wiring."
        yield Finding("warning", "no-gain-range", text)
    elif needed_db > range_db + _TAPER_SLACK_DB:
        text = (
            f"The taper spans {needed_db:.1f} dB, but the gain control only {range_db:.1f} dB, so "
            "its weakest elements are too strong."
        )
        yield Finding("warning", "taper-too-deep", text)


def doubts(found: Calibration, figures: Performance) -> Iterator[str]:
    """Too little taper raises the directivity, so the loss alone would let such a unit pass.

    The miss is 1 - (sum a |w|)^2 / (sum a^2 sum |w|^2), for the wanted amplitudes a. It may be
    neither over the limit on the loss, nor over half of what no taper at all would leave.
    """
    antenna, kept = found.setup.antenna, found.diagnosis.typical
    if antenna.taper is None:
        return
    wanted = antenna.amplitudes()[kept]

    def miss(amplitudes: Reals) -> Reals:
        return np.asarray(
            1 - ratio(power(amplitudes @ wanted), power(amplitudes).sum(-1) * (wanted @ wanted))
        )

    worst = miss(np.abs(figures.after.weights[:, kept])).max()
    untapered = max(miss(antenna.illumination[kept]) / 2, _LEAST_TAPER_MISS)
    if worst > min(untapered, found.setup.tolerance.max_loss):
        yield (
            f"The amplitudes do not make the taper: {100 * worst:.1f}% of the power lies outside "
            "it, which the loss of directivity need not show. Check the amplitude control's "
            "wiring, range and steps, or choose a milder taper."
        )


def with_own_uncertainty(figures: Performance) -> Performance:
    """Levelling widens the antenna's allowances. An offset that all share is feed-through."""
    beams, sidelobe_db = figures.beams, figures.sidelobe_db
    more = levelling.more_loss_allowance(beams)
    if sidelobe_db:
        more_db = levelling.more_sidelobe_allowance_db(beams, sidelobe_db.value)
        sidelobe_db = _widened(sidelobe_db, more_db)
    return replace(
        figures,
        loss=_widened(figures.loss, more),
        gain_loss_db=_widened(figures.gain_loss_db, coupling.gain_allowance_db(more)),
        sidelobe_db=sidelobe_db,
    )


def _widened(metric: Metric, allowance: Reals) -> Metric:
    terms = []
    for term in metric.terms:
        if term.source == sources.ANTENNA:
            term = replace(term, allowance=term.allowance + allowance)
        elif term.source == sources.SHARED_OFFSET:
            term = replace(term, source=sources.FEEDTHROUGH)
        terms.append(term)
    return replace(metric, terms=tuple(terms))
