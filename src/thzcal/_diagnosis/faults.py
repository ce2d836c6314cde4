"""Bad elements, found in how their responses change with the setting.

An element's swing is the variance of its responses over its states. All-on readings give that too,
though they cannot give the mean.
"""

from dataclasses import dataclass, field

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, power, ratio
from thzcal._core.mean_curve import mean_shape
from thzcal._core.outliers import MEDIAN_OF_SQUARE, outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.state_faults import state_faults

STUCK_HEADROOM = 1.12  # a stuck element may be 1 dB above the others
STRONG_QUANTILE = 0.9  # most elements may be dead, so the strong ones set the scale

_SILENT_POWER = 0.01  # 20 dB below the usual swing, an element steers nothing
_STUCK_POWER = 0.05  # a silent element within 13 dB of the others still radiates
_WEAK_DB = 6.0  # half the amplitude
_FEWEST_FOR_SPREAD = 8  # elements; fewer do not show how much sound ones differ
_FEWEST_STATES = 3  # two states may happen to be alike
_UPPER_QUARTILE = 0.75
_BRIGHT = 0.25  # of the brightest element's light: within 6 dB
_DIM_IF_NOISE_IS_UNKNOWN = 0.003  # 25 dB under it
_ROUNDING = 1e-18  # of a power, in double precision
# Empirical margins over the noise, whose own estimate is uncertain.
_CLEAR_OF_NOISE = 1.5  # for an element that surely responds
_ARRAY_OVER_NOISE = 2.0  # for all elements pooled, if none is clear alone
_SILENCE_IS_TELLING = 4.0  # for the usual element, before any is called silent
_MODEL_NOISE = 4.0  # the noise that a modelled value counts as, over that of its fitted gain


class NothingResponds(Exception):
    """No element changes with its setting by more than the noise."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    reasons: dict[int, str]
    silent: Mask
    behaves_as: Indices | None = None
    """(N, K): the state that each setting really gives, where bits are at fault."""
    dim: Mask = field(default_factory=lambda: np.zeros(1, bool))
    """Those that a feed lights so faintly that the readings could not show a fault."""

    @property
    def healthy(self) -> Mask:
        return ~np.isin(np.arange(len(self.silent)), list(self.reasons))

    @property
    def typical(self) -> Mask:
        """The elements to learn from: the healthy, well-lit ones, if there are any."""
        sound = self.healthy & ~self.dim
        return sound if sound.any() else ~self.silent


def diagnose(
    responses: Responses,
    settings: Reals,
    shifter: Shifter,
    all_on: bool,
    illumination: Reals | None = None,
) -> Diagnosis:
    """From responses at one frequency. With `all_on` their means are unknown.

    A feed's `illumination` (N) has been divided out of them, which raised their noise.
    """
    values, noise = responses.values[0], _noise_of_each(responses)
    counts, mean = (~np.isnan(values)).sum(1), known_mean(values)
    # With one state there is no swing, and the value itself must show the element.
    deviations, dof = values, counts
    if len(settings) > 1:
        deviations, dof = values - mean[:, None], counts - 1
    judged = dof > 0
    if not all_on:
        judged &= counts >= min(_FEWEST_STATES, counts.max())
    dof = np.maximum(dof, 1)
    swing = np.nansum(power(deviations), 1) / dof
    swing_share, power_share = _shares_of_the_curve(values)
    judged &= swing_share > 0
    swing = ratio(swing, swing_share)
    swing_noise, dim = ratio(noise, swing_share), np.zeros(len(values), bool)
    if illumination is not None:
        dim = dim_elements(swing, swing_noise, dof, judged, illumination)
        judged &= ~dim
    silent, usual_swing = silent_elements(swing, swing_noise, dof, judged)
    alive = judged & ~silent

    reasons = dict.fromkeys(np.flatnonzero(counts == 0).tolist(), "not measured")
    faulty_states, behaves_as = state_faults(values, noise, alive, settings, shifter)
    reasons |= faulty_states
    if all_on:
        strength, usual = swing, usual_swing
        if behaves_as is not None:
            # Unit states of mean m swing by 1 - |m|^2, so a dead bit is no sign of weakness.
            states = shifter.controls.nominal(settings, 1)[behaves_as]
            strength = ratio(strength, 1 - power(states.mean(1)))
        reasons |= dict.fromkeys(np.flatnonzero(silent).tolist(), "dead or stuck")
    else:
        strength = ratio(known_mean(power(values)), power_share)
        usual = float(np.median(strength[alive]))
        above_noise = outlier_ratio(len(values), dof=2) * ratio(noise, counts)
        radiates = power(mean) > np.maximum(_STUCK_POWER * usual, above_noise)
        reasons |= {n: "stuck" if radiates[n] else "dead" for n in np.flatnonzero(silent).tolist()}
    for n, weak in weak_elements(ratio(strength, usual), alive).items():
        reasons[n] = f"{weak}, {reasons[n]}" if n in reasons else weak
    return Diagnosis(dict(sorted(reasons.items())), silent | (counts == 0), behaves_as, dim)


def _shares_of_the_curve(values: Complexes) -> tuple[Reals, Reals]:
    """The mean curve's swing and power over each element's own states (N), over the greatest.

    An element that was measured over a flat or a lossy part of the curve is not at fault for it.
    """
    known = ~np.isnan(values)
    if known.all() or values.shape[1] == 1:
        return np.ones(len(values)), np.ones(len(values))
    curve = np.where(known, mean_shape(values), np.nan)
    swing = np.nansum(power(curve - known_mean(curve)[:, None]), 1)
    swing, strength = ratio(swing, known.sum(1) - 1), known_mean(power(curve))
    return ratio(swing, swing.max()), ratio(strength, strength.max())


def _noise_of_each(responses: Responses) -> Reals:
    """(N). Values taken from a model hold no noise but that of each element's fitted gain."""
    errors = responses.errors
    noise = errors.noise if errors.noise.any() else _MODEL_NOISE * errors.element_gain
    return known_mean(responses.full(noise)[0])


def silent_elements(swing: Reals, noise: Reals, dof: Indices, judged: Mask) -> tuple[Mask, float]:
    """Which elements (N) do not respond, and the usual swing of those that do."""
    floor = _most_from_noise(noise, dof) + _ROUNDING * swing.max()
    clear = judged & (swing > _CLEAR_OF_NOISE * floor)
    if not clear.any():
        if swing[judged].sum() <= _ARRAY_OVER_NOISE * noise[judged].sum():
            raise NothingResponds
        return np.zeros(len(dof), bool), float(np.median(swing[judged]))
    strong = clear & (swing > _SILENT_POWER * np.quantile(swing[clear], STRONG_QUANTILE))
    usual = float(np.median(swing[strong]))
    quiet = swing < np.maximum(floor, _SILENT_POWER * usual)
    # In heavy noise a sound element can look silent, so none is called that.
    return judged & quiet & (usual > _SILENCE_IS_TELLING * floor), usual


def _most_from_noise(noise: Reals, dof: Indices) -> Reals:
    """Of noise alone, swing / noise is the mean power of `dof` complex normal values."""
    most = np.array([outlier_ratio(len(noise), dof=2 * each) for each in dof.tolist()])
    return np.asarray(most * noise)


def dim_elements(
    swing: Reals, noise: Reals, dof: Indices, judged: Mask, illumination: Reals
) -> Mask:
    """Those outside the bright middle where a sound element would not stand out of the noise."""
    if not judged.any():
        return np.zeros(len(swing), bool)
    light = power(illumination) / power(illumination[judged]).max()
    if not noise.any():
        return np.asarray(judged & (light < _DIM_IF_NOISE_IS_UNKNOWN))
    bright = light >= _BRIGHT
    usual = np.quantile(swing[judged & bright], _UPPER_QUARTILE)  # some may be dead
    return np.asarray(
        judged & ~bright & (usual <= _SILENCE_IS_TELLING * _most_from_noise(noise, dof))
    )


def weak_elements(relative_power: Reals, alive: Mask) -> dict[int, str]:
    """Those that lie far below the usual power, and are outliers among the others too."""
    level_db = 10 * np.log10(np.maximum(relative_power, 1e-30))
    limit_db = _WEAK_DB
    if alive.sum() >= _FEWEST_FOR_SPREAD:
        spread_db = np.median(np.abs(level_db[alive])) / np.sqrt(MEDIAN_OF_SQUARE)
        limit_db = max(limit_db, np.sqrt(outlier_ratio(int(alive.sum()))) * spread_db)
    weak = np.flatnonzero(alive & (level_db < -limit_db))
    return {n: f"weak ({level_db[n]:.1f} dB)" for n in weak.tolist()}
