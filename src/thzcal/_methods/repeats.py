"""Responses from measurements taken by other means, where repeats give the noise.

A cell is one element at one setting. A round is one pass over the cells. Each row of the samples is
one sweep of one cell:

    v[row, f] = gain[round, f] x response[cell, f] + noise

The gain is taken out first, where the rounds plainly have one. Then outliers are left out, the
rest of each cell is averaged, and what remains gives the noise.
"""

from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio, unit, wrap
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses

UNNUMBERED = -1
# Not a quantile of the noise, which is yet unknown: a value this far off is nearer to the next
# quadrant than to its own, as after a slip of a receiver's phase.
OUTLIER_RAD = np.pi / 4
_WEAK_POWER = 0.02  # of the median; 17 dB down, a dead element's phase is noise
_GAIN_SIGNIFICANCE = 0.01  # lax, since a gain fitted in vain costs just one degree of freedom
_FEWEST_SETTINGS = 4  # an element's own gain needs these to be told from its noise
_PLAINLY_BETTER = 3  # how many times own gains must shrink the median difference in phase


@dataclass(frozen=True, eq=False)
class Samples:
    """One row for each sweep: values (rows, F), NaN where a point is missing."""

    element: Indices
    setting: Reals
    repeat: Indices
    """The round that a row belongs to: from 0 up where the source numbers them, and from
    UNNUMBERED down where they were inferred. If they are unknown, all rows are UNNUMBERED."""
    values: Complexes


@dataclass(frozen=True, eq=False)
class Averages:
    settings: Reals
    responses: Responses
    outliers: Mask
    """(rows, F): values more than 45 deg from the other repeats, which are left out."""
    disputed: Mask
    """(rows): repeats that disagree with no majority among them."""
    aligned: bool = False
    """Each element's rounds had gains of their own."""
    common_turn_rad: float | None = None
    """The largest phase of the rounds' common gains, if these were taken out."""


def average(samples: Samples, frequency_hz: Reals, elements: int) -> Averages:
    settings, state = np.unique(samples.setting, return_inverse=True)
    places, cell = np.unique(samples.element * len(settings) + state, return_inverse=True)

    def cube(cells: Complexes, absent: float) -> Complexes:
        """From (cells, F) to (F, N, K)."""
        full = np.full((len(frequency_hz), elements * len(settings)), absent, cells.dtype)
        full[:, places] = cells.T
        return full.reshape(len(frequency_hz), elements, -1)

    if len(places) == len(cell):
        cells = samples.values[np.argsort(cell)].astype(complex, copy=False)
        nothing = np.zeros(cells.shape, bool)
        return Averages(
            settings, Responses(frequency_hz, cube(cells, np.nan)), nothing, nothing[:, 0]
        )
    values, fitted, common_turn_rad, aligned = samples.values, 0, None, False
    gain = common_gains(values, cell, samples.repeat)
    if count := significant_gains(values, gain, cell, samples.repeat):
        values, fitted = ratio(values, gain), count
        common_turn_rad = float(np.median(np.abs(np.angle(gain)), axis=1).max())
    if own := element_gains(values, cell, samples.element, samples.repeat):
        values, fitted, aligned = ratio(values, own[0]), own[1], True
    outliers, undecided = outliers_among(values, cell)
    kept = np.where(outliers, np.nan, values)
    mean = polar_means(kept, cell)
    radial, tangential, dof = variances_of_means(kept, mean, cell, fitted)
    errors = ErrorTerms(
        noise_radial=cube(radial, 0),
        noise_tangential=cube(tangential, 0),
        dof=float(np.median(dof)),
    )
    return Averages(
        settings=settings,
        responses=Responses(frequency_hz, cube(mean, np.nan), errors),
        outliers=outliers,
        disputed=undecided.sum(1) > (~np.isnan(values)).sum(1) / 2,
        aligned=aligned,
        common_turn_rad=common_turn_rad,
    )


def cells_of(samples: Samples) -> Indices:
    """For each row, the number of its element and setting."""
    return _groups(samples.element, samples.setting)


def _groups(*keys: Reals) -> Indices:
    return np.unique(np.stack(keys), axis=1, return_inverse=True)[1].ravel()


def sums(rows: Complexes, group: Indices) -> Complexes:
    """(groups, F) from (rows, F)."""
    total = np.zeros((group.max() + 1, rows.shape[1]), np.result_type(rows, float))
    np.add.at(total, group, rows)
    return total


def medians(angles_rad: Reals, group: Indices) -> Reals:
    """(groups, F): the median of the angles (rows, F), from -pi to pi, that are not NaN."""
    # One sort serves all groups: each has a stretch of 10 on the axis, with its NaNs at the top.
    order = np.argsort(10 * group[:, None] + np.nan_to_num(angles_rad, nan=4), axis=0)
    ranked = np.take_along_axis(angles_rad, order, 0)
    start = np.searchsorted(np.sort(group), np.arange(group.max() + 1))[:, None]
    count = sums(~np.isnan(angles_rad), group).astype(int).clip(1)
    low, high = (np.take_along_axis(ranked, start + n // 2, 0) for n in (count - 1, count))
    return np.asarray((low + high) / 2)


def _strong(values: Complexes, cell: Indices) -> Mask:
    """(rows, F): the values of cells whose phase means something."""
    known = ~np.isnan(values)
    if not known.any():
        return known
    powers = power(np.nan_to_num(values))
    least = _WEAK_POWER * np.median(powers[known])
    return np.asarray(known & (sums(powers, cell) > least * sums(known, cell))[cell])


def outliers_among(values: Complexes, cell: Indices) -> tuple[Mask, Mask]:
    """(rows, F): values over 45 deg from their cell's median phase, and those with no majority.

    Phases are counted from the cell's mean direction, so that none lies across the cut at 180 deg.
    Two values have no majority once they are 45 deg apart.
    """
    known, strong = ~np.isnan(values), _strong(values, cell)
    turn_rad = np.angle(values * sums(unit(np.nan_to_num(values)), cell)[cell].conj())
    away_rad = np.abs(wrap(turn_rad - medians(turn_rad, cell)[cell]))
    outliers = strong & (away_rad > OUTLIER_RAD)
    listed, left = sums(known, cell)[cell], sums(known & ~outliers, cell)[cell]
    split_pair = (listed == 2) & strong & (away_rad > OUTLIER_RAD / 2)
    return outliers, known & (split_pair | ((listed > 1) & (left <= listed / 2)))


def polar_means(values: Complexes, cell: Indices) -> Complexes:
    """(cells, F): the mean magnitude, in the direction of the sum; NaN where there is no value.

    Scatter in phase would shorten the plain mean, and pass for a loss of amplitude.
    """
    count, known = sums(~np.isnan(values), cell), np.nan_to_num(values)
    size = ratio(sums(np.abs(known), cell), count)
    return np.where(count > 0, size * unit(sums(known, cell)), np.nan)


def variances_of_means(
    values: Complexes, mean: Complexes, cell: Indices, fitted: int = 0
) -> tuple[Reals, Reals, Reals]:
    """Radial and tangential variances (cells, F) of the means, and their degrees of freedom (F).

    The residuals r = (v - mean) exp(-j arg mean) are pooled over the cells, whose noise is taken to
    be alike. With n values in a cell, and `fitted` gains that were taken from the same values:

        dof = sum(n - 1) - fitted,  radial = sum(Re r)^2 / dof / n,  tangential likewise with Im r.
    """
    count = sums(~np.isnan(values), cell)
    residual = np.nan_to_num((values - mean[cell]) * unit(mean[cell]).conj())
    dof = ((count - 1).clip(0).sum(0) - fitted).clip(0)
    radial, tangential = (
        ratio(ratio((part**2).sum(0), dof), count) for part in (residual.real, residual.imag)
    )
    return radial, tangential, dof


def gains_against(values: Complexes, base: Complexes, group: Indices) -> Complexes:
    """(rows, F): for each group the g in v = g x base; 1 where they share nothing.

        arg g = arg sum(unit(v conj(base))),   |g| = sum|v| / sum|base|

    The sums are taken twice, the second time without the rows over 45 deg from the first phase.
    """
    values, base = np.nan_to_num(values), np.nan_to_num(base)
    turn = unit(values * base.conj())
    near = (turn != 0) & (np.abs(np.angle(turn * sums(turn, group)[group].conj())) < OUTLIER_RAD)
    size = ratio(sums(np.abs(values) * near, group), sums(np.abs(base) * near, group))
    gain = (size * unit(sums(turn * near, group)))[group]
    return np.where(gain == 0, 1, gain)


def _round_as_base(values: Complexes, cell: Indices, in_round: Mask) -> Complexes:
    """(rows, F): each row's cell as one round saw it."""
    return polar_means(np.where(in_round[:, None], values, np.nan), cell)[cell]


def common_gains(values: Complexes, cell: Indices, rounds: Indices) -> Complexes:
    """(rows, F): the gain that a row's whole round has against the fullest round.

    A drifting cable or oscillator turns all elements alike, which no beam notices. A round that
    shares fewer than two cells with the fullest has the gain 1: there, a gain is just noise.
    """
    group = np.unique(np.where(rounds < 0, -rounds, rounds), return_inverse=True)[1]
    if not group.any():
        return np.ones(values.shape, complex)
    pair_group, pair_cell = np.unique(np.stack([group, cell]), axis=1)
    fullest = int(np.bincount(pair_group).argmax())
    shared = np.bincount(pair_group, np.isin(pair_cell, pair_cell[pair_group == fullest]))
    base = np.where(_strong(values, cell), _round_as_base(values, cell, group == fullest), 0)
    fits = (shared[group] >= 2) & (group != fullest)
    return np.where(fits[:, None], gains_against(values, base, group), 1)


def significant_gains(values: Complexes, gain: Complexes, cell: Indices, rounds: Indices) -> int:
    """How many gains were fitted, if they explain more than chance would; otherwise 0.

    With S the sum of |v - mean of its cell|^2, a gains, and d = sum(n - 1) - a,

        F = ((S before - S after) / a) / (S after / d)

    follows Fisher's F(a, d) if the rounds differ by noise alone. Sums run over all frequencies,
    which count as one since their noise may be the same. Outliers are left out.
    """
    from scipy.special import fdtrc

    fitted = len(np.unique(rounds[(gain != 1).any(1)]))
    if not fitted:
        return 0
    kept = ~np.isnan(values) & ~outliers_among(ratio(values, gain), cell)[0]
    count = sums(kept, cell)
    dof = float(np.median((count - 1).clip(0).sum(0))) - fitted

    def scatter(rows: Complexes) -> float:
        rows = np.where(kept, rows, 0)
        return float(power(rows - ratio(sums(rows, cell), count)[cell])[kept].sum())

    before, after = scatter(values), scatter(ratio(values, gain))
    rounding = np.finfo(float).eps * power(values[kept]).sum()
    if dof < 1 or before - after <= rounding:
        return 0
    fisher = ((before - after) / fitted) / (max(after, rounding) / dof)
    return fitted if fdtrc(fitted, dof, fisher) < _GAIN_SIGNIFICANCE else 0


def element_gains(
    values: Complexes, cell: Indices, element: Indices, rounds: Indices
) -> tuple[Complexes, int] | None:
    """Each element's own gain (rows, F) against the first round, and how many were fitted.

    Rounds taken through different receivers or probes have paths of their own. None unless the
    source numbers its rounds, and such gains plainly explain how they differ.
    """
    first = rounds == rounds.min()
    if first.all() or (rounds < 0).any():
        return None
    base, group = _round_as_base(values, cell, first), _groups(element, rounds)
    turn = np.nan_to_num(values * base.conj())
    later = (turn != 0) & ~first[:, None]
    if not later.any() or np.median(sums(turn != 0, group)[group]) < _FEWEST_SETTINGS:
        return None
    gain = np.where(first[:, None], 1, gains_against(values, base, group))
    before, after = (np.median(np.abs(np.angle(x[later]))) for x in (turn, turn * gain.conj()))
    if before <= max(_PLAINLY_BETTER * after, np.sqrt(np.finfo(float).eps)):
        return None
    return gain, len(np.unique(group[later.any(1)]))
