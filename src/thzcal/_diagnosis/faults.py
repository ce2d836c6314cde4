"""Bad elements, found in how their responses change with the setting."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, power, ratio
from thzcal._base.text import listing
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.outliers import MEDIAN_OF_SQUARE
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter

_SILENT_POWER = 0.01
_WEAK_DB = 6.0
_OUTLIER = 5.2
_LEAST_BAD_STATE = 0.35  # of the element's amplitude: 20 deg or 3 dB
_LEAST_SCATTER = 0.02**2
_BIT_EVIDENCE = 30.0
STUCK_HEADROOM = 1.12  # a stuck element may be 1 dB above the others


class NothingResponds(Exception):
    """No element changes with its setting by more than the noise."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    reasons: dict[int, str]
    silent: Mask
    behaves_as: Indices | None = None
    """(N, K): the column whose state each setting really gives, where bits are at fault."""

    @property
    def healthy(self) -> Mask:
        return ~np.isin(np.arange(len(self.silent)), list(self.reasons))

    @property
    def typical(self) -> Mask:
        """The elements to learn from: the healthy ones, if there are any."""
        return self.healthy if self.healthy.any() else ~self.silent


def diagnose(responses: Responses, settings: Reals, shifter: Shifter, all_on: bool) -> Diagnosis:
    """From responses at one frequency. With `all_on` their means are unknown."""
    values = responses.values[0]
    counts = (~np.isnan(values)).sum(1)
    mean = known_mean(values)
    errors = responses.errors
    # Values taken from a model hold no noise but that of each element's fitted gain.
    own = errors.noise if errors.noise.any() else 4 * errors.element_gain
    noise = known_mean(responses.full(own)[0])
    several = len(settings) > 1
    deviations = values - mean[:, None] if several else values
    dof = np.maximum(counts - several, 1)
    strength = np.nansum(power(deviations), 1) / dof
    judged = counts > several
    if not all_on and several and judged.any():
        # An element that was measured at only a few settings can be told from none of them.
        judged &= counts >= min(3, counts.max())
    silent, usual = _silent(strength, noise, dof, judged)
    level = strength if all_on else known_mean(power(values))
    usual_level = usual if all_on else float(np.median(level[judged & ~silent]))
    reasons = {int(n): "not measured" for n in np.flatnonzero(counts == 0)}
    for n in np.flatnonzero(silent):
        stuck = power(mean[n]) > max(0.05 * usual_level, 10 * noise[n] / counts[n])
        reasons[int(n)] = "dead or stuck" if all_on else "stuck" if stuck else "dead"
    alive = judged & ~silent
    behaves_as = None
    if len(settings) > 2:
        odd, behaves_as = _odd_states(deviations, noise, alive, settings, shifter)
        reasons |= odd
        if behaves_as is not None and all_on:
            states = shifter.controls.nominal(settings, 1)[behaves_as]
            level = ratio(level, 1 - power(states.mean(1)))
    level_db = 10 * np.log10(np.maximum(ratio(level, usual_level), 1e-30))
    spread_db = 1.483 * np.median(np.abs(level_db[alive]))
    for n in np.flatnonzero(alive & (level_db < -max(_WEAK_DB, 4 * spread_db * (alive.sum() > 7)))):
        weak = f"weak ({level_db[n]:.1f} dB)"
        reasons[int(n)] = f"{weak}, {reasons[int(n)]}" if n in reasons else weak
    return Diagnosis(dict(sorted(reasons.items())), silent | (counts == 0), behaves_as)


def _silent(strength: Reals, noise: Reals, dof: Indices, judged: Mask) -> tuple[Mask, float]:
    """Which elements do not respond, and the usual strength of those that do."""
    floor = noise * chdtri(2 * dof, 1e-5) / (2 * dof) + 1e-18 * strength.max()
    clear = judged & (strength > 1.5 * floor)
    if not clear.any():
        pooled = 2 * dof[judged].sum()
        if not pooled or strength[judged].sum() <= 2 * noise[judged].sum():
            raise NothingResponds
        return np.zeros(len(dof), bool), float(np.median(strength[judged]))
    strong = clear & (strength > _SILENT_POWER * np.quantile(strength[clear], 0.9))
    usual = float(np.median(strength[strong]))
    # In heavy noise a sound element can look silent, so none is called that.
    quiet = (strength < np.maximum(floor, _SILENT_POWER * usual)) & (usual > 4 * floor)
    return judged & quiet, usual


def _fit(deviations: Complexes, shape: Complexes) -> tuple[Reals, Reals]:
    """Residual power (N, K) of a gain and a constant, and the power of that gain (N, 1)."""
    shape = np.where(np.isnan(deviations), np.nan, shape)
    shape, deviations = (x - known_mean(x)[..., None] for x in (shape, deviations))
    gain = gains(deviations, shape)
    return power(deviations - gain * shape), power(gain)


def _odd_states(
    deviations: Complexes, noise: Reals, alive: Mask, settings: Reals, shifter: Shifter
) -> tuple[dict[int, str], Indices | None]:
    count = len(settings)
    nominal = None
    if not shifter.controls.continuous:
        nominal = shifter.controls.nominal(
            settings, shifter.measured_direction(settings, deviations[alive])
        )
    if alive.sum() >= 4:
        shape = mean_shape(deviations[alive])
        shape = ratio(shape, np.sqrt(power(shape).mean()))
    elif nominal is not None:
        shape = nominal
    else:
        return {}, None
    residual, gain = _fit(deviations, shape)
    relative = ratio(residual, gain)
    usual = np.nanmedian(relative[alive]) / MEDIAN_OF_SQUARE * count / (count - 2)
    usual = max(usual, _LEAST_SCATTER)
    scatter = np.full(count, usual)
    if (
        shifter.controls.continuous and alive.sum() >= 8
    ):  # analog curves differ most where they are steepest
        by_setting = np.median(np.nan_to_num(relative[alive]), 0) / MEDIAN_OF_SQUARE
        scatter = np.maximum(scatter, by_setting)
    scatter = np.maximum(scatter, ratio(noise[:, None], gain))
    limit = np.maximum(_OUTLIER**2 * scatter, _LEAST_BAD_STATE**2)
    reasons: dict[int, str] = {}
    behaves_as = np.tile(np.arange(count), (len(alive), 1))
    for n in np.flatnonzero(alive & (np.nansum(ratio(relative, scatter), 1) > _OUTLIER**2 / 2)):
        bad, left = _bad_states(deviations[n], shape, limit[n], residual[n], gain[n, 0])
        found = None
        if nominal is not None and np.nansum(relative[n]) / usual > count + _BIT_EVIDENCE / 2:
            found = _bit_fault(
                deviations[n], nominal, shifter.controls.miswirings(settings), usual, noise[n], left
            )
        if found:
            reasons[int(n)], behaves_as[n] = found
        elif bad.any():
            reasons[int(n)] = f"bad state at setting {listing(settings[bad], 4)}"
    return reasons, behaves_as if (behaves_as != np.arange(count)).any() else None


def _bad_states(
    row: Complexes, shape: Complexes, limit: Reals, residual: Reals, gain: float
) -> tuple[Mask, float]:
    """The outliers of one element, and the power left with the worst of them set aside."""
    known = ~np.isnan(row)
    bad, left = np.zeros(len(row), bool), float(np.nansum(residual))
    while (spare := (known & ~bad).sum() - 2) > (2 if bad.any() else 0):
        # Leaving a state out shows its residual whole; in the fit it hides part of itself.
        excess = np.nan_to_num(ratio(residual * (spare + 2) / spare, gain * limit))
        if excess.max() <= 1:
            break
        bad[excess.argmax()] = True
        residual, gains_ = _fit(np.where(bad, np.nan, row), shape)
        gain = float(gains_[0])
        if bad.sum() == 1:
            left = float(np.nansum(residual))
    return bad, left


def _bit_fault(
    row: Complexes,
    nominal: Complexes,
    guesses: dict[str, Indices],
    scatter: float,
    noise: float,
    left: float,
) -> tuple[str, Indices] | None:
    columns = np.array([np.arange(len(row)), *guesses.values()])
    residual, gain = _fit(np.broadcast_to(row, columns.shape), nominal[columns])
    totals = np.nansum(residual, 1)
    best = int(totals[1:].argmin()) + 1
    scale = max(scatter * gain[best, 0], noise)
    explained = totals[0] - totals[best] > _BIT_EVIDENCE * scale and totals[best] < totals[0] / 2
    if explained and totals[best] < min(left + 4 * scale, (3 * len(row) + 10) * scale):
        return list(guesses)[best - 1], columns[best]
    return None
