"""Which element each setting drives, from how its response turns between directions.

Seen from u, and against the probe's own direction u0, the response to setting m has turned by

    z_vm = k r_n . (u_v - u0) + phi_v + ripple + noise,

where n is the element that it drives, and phi_v is what the move to view v added. The ripple is
that of coupled elements' patterns. The cost of placing m at n is the sum over the views of the
squared miss over its variance, and the Hungarian method gives the order of least cost. phi is found
by trying one setting at every element in turn. Costs are chi-squared, or -2 ln(likelihood).

Shapes: V views, N elements and settings.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, unit
from thzcal._core.outliers import outlier_ratio

CLEAR = 20.0
"""The difference in cost that decides. Ripple has long tails, so this is far more than normal
errors would need."""

# On arrays solved full-wave, the ripple in phase is usually 4 deg RMS, and seldom over 15.
_USUAL_RIPPLE_RAD, _LEAST_RIPPLE_RAD = math.radians(10), math.radians(5)
_USUAL_RIPPLE_DOF = 3  # the weight of that experience beside this array's own residuals
_MOST_RIPPLE_RAD = math.radians(28)

# These settle ties: in favour of the stated order, and else of keeping the unseen coordinate.
_COST_OF_MOVING, _COST_OF_MOVING_UNSEEN = 4.0, 8.0
_MOST_TRIALS = 24  # of the common phases, for the Hungarian method
_MOST_FOR_EVERY_TRIAL = 512  # elements; ranking the trials takes N^3 steps
_MOST_FOR_SEARCH = 4096  # elements; the costs take N^2 of memory
_SAMPLED = 16  # elements, whose near likenesses stand for those of the rest
_UNSEARCHED_MARGIN = 10.0  # each of a swapped pair must then stand out alone
_LEAST_SHIFT = 0.1  # pitches
_SAME_AXIS = 0.03  # the spread of the views across their axis, over that along it


@dataclass(frozen=True, eq=False, kw_only=True)
class Turns:
    seen: Complexes
    """(V, N): z for each setting, as a unit phasor. Zero for one that gave no signal."""
    noise: Reals
    """(V, N): the variance of its phase."""
    model: Complexes
    """(V, N): what each element should show."""
    places: Reals
    """(N, 2): the elements' x and y, in pitches."""
    axis: Reals | None
    """(2): the one line along which the views place an element, if they are all in one plane."""
    ripple: Reals | float = _USUAL_RIPPLE_RAD**2
    """(V, 1): its variance."""

    @property
    def weights(self) -> Reals:
        return np.asarray(power(self.seen) / (self.noise + self.ripple))

    @property
    def heard(self) -> Mask:
        return np.asarray(self.seen.any(0))

    def costs(self, common: Complexes) -> Reals:
        """(settings, elements): sum_v w 2 (1 - cos(miss)), for the common phasors (V)."""
        weights = self.weights
        turned = weights * self.seen * common.conj()[:, None]
        return np.asarray(2 * (weights.sum(0)[:, None] - (turned.T @ self.model.conj()).real))

    def common(self, driven: Indices) -> Complexes:
        """(V): the best, were setting m to drive the element driven[m]."""
        return unit((self.weights * self.seen * self.model[:, driven].conj()).sum(1))

    def misses(self, driven: Indices) -> Reals:
        """(V, N): squared, in radians."""
        fitted = self.model[:, driven] * self.common(driven)[:, None]
        return power(self.seen - fitted) * power(self.seen)

    def cost(self, driven: Indices) -> float:
        return float((self.weights * self.misses(driven)).sum())

    def with_ripple_of(self, driven: Indices) -> Self:
        """The variance that this order leaves beyond the noise, drawn toward the usual one."""
        share = self.weights * self.ripple  # a noisy element says little
        excess = (share * (self.misses(driven) - self.noise * power(self.seen))).sum(1).clip(0)
        prior = _USUAL_RIPPLE_DOF * _USUAL_RIPPLE_RAD**2
        variance = (excess + prior) / ((share.sum(1) - 1).clip(0) + _USUAL_RIPPLE_DOF)
        return replace(self, ripple=np.maximum(variance, _LEAST_RIPPLE_RAD**2)[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class Order:
    driven: Indices
    """(N): the element that each setting drives. The stated order, unless another is clear."""
    fits: bool
    """That order explains the views as well as it would for a real antenna."""
    mirrored: bool
    """The stated order would explain them as well, were every phase inverted."""
    ripple_rad: float
    unsure: Mask
    """(N): the settings that another order, nearly as likely, puts elsewhere."""
    unresolved: Reals
    """(P, 2), in pitches: the displacements that a further view would have to show."""

    @property
    def as_stated(self) -> bool:
        return bool((self.driven == np.arange(len(self.driven))).all())


def common_axis(shifts: Reals) -> Reals | None:
    """For u_v - u0 (V, 3): the unit vector (2) along which they all lie, if there is one."""
    spreads, axes = np.linalg.eigh(shifts[:, :2].T @ shifts[:, :2])
    return axes[:, 1] if spreads[0] <= _SAME_AXIS**2 * spreads[1] else None


def find_order(turns: Turns, margin: float = CLEAR) -> Order:
    """Orders within `margin` of the best one's cost count as its rivals."""
    stated = np.arange(turns.seen.shape[1])
    if len(stated) > _MOST_FOR_SEARCH:
        return _stated_order_only(turns, margin)
    ties = _tie_breaks(turns)
    tried = [_assigned(turns, common, ties) for common in _trial_phases(turns)]
    best = min(tried, key=lambda driven: turns.cost(driven) + ties[stated, driven].sum())
    judged = turns.with_ripple_of(best)
    best = _assigned(judged, judged.common(best), ties)
    least, inverted = judged.cost(best), replace(judged, seen=judged.seen.conj()).cost(stated)
    mirrored = inverted < min(judged.cost(stated) - CLEAR, least + CLEAR)
    if judged.cost(stated) < least + CLEAR or inverted < least - CLEAR:
        best = stated
    fitting = turns.with_ripple_of(best)
    ripple_rad = math.sqrt(np.mean(fitting.ripple))
    unsure, unresolved = _rivals(fitting, best, tried, margin)
    fits = ripple_rad <= _MOST_RIPPLE_RAD
    return Order(
        driven=best if fits else stated,
        fits=fits,
        mirrored=mirrored and (fits or inverted < least - CLEAR),
        ripple_rad=ripple_rad,
        unsure=unsure,
        unresolved=unresolved,
    )


def _stated_order_only(turns: Turns, margin: float) -> Order:
    """With no search: it does not fit if any one setting is clearly not where it should be."""
    stated = np.arange(len(turns.places))
    judged = turns.with_ripple_of(stated)
    ripple_rad = math.sqrt(np.mean(judged.ripple))
    each, views = (judged.weights * judged.misses(stated)).sum(0), len(turns.seen)
    astray = each.max() > CLEAR + views * outlier_ratio(len(stated), views)
    inverted = replace(judged, seen=judged.seen.conj()).cost(stated)
    weights, shifts = np.median(judged.weights, 1), []
    for n in stated[:: len(stated) // _SAMPLED]:
        alike = 2 * weights @ power(turns.model - turns.model[:, [n]]) < _UNSEARCHED_MARGIN * margin
        shifts.append(turns.places[alike & (stated != n)] - turns.places[n])
    unresolved = np.concatenate(shifts)
    along = np.linalg.norm(unresolved, axis=1) if turns.axis is None else unresolved @ turns.axis
    return Order(
        driven=stated,
        fits=ripple_rad <= _MOST_RIPPLE_RAD and not astray,
        mirrored=inverted < judged.cost(stated) - CLEAR,
        ripple_rad=ripple_rad,
        unsure=np.full(len(stated), (np.abs(along) > _LEAST_SHIFT).any()),
        unresolved=unresolved,
    )


def _tie_breaks(turns: Turns) -> Reals:
    ties = _COST_OF_MOVING * (1 - np.eye(len(turns.places)))
    if turns.axis is None:
        return ties
    unseen = turns.places @ [-turns.axis[1], turns.axis[0]]
    apart = np.abs(unseen[:, None] - unseen)
    return np.asarray(ties + _COST_OF_MOVING_UNSEEN * apart / (1 + apart))


def _trial_phases(turns: Turns) -> list[Complexes]:
    """Those of the stated order, and those that put the clearest setting at each element.

    Of many, the ones are kept that leave each setting near an element and each element near a
    setting.
    """
    size, clearest = len(turns.places), turns.weights.min(0).argmax()
    trials = list((turns.seen[:, [clearest]] * turns.model.conj()).T)

    def at_least(common: Complexes) -> float:
        costs = turns.costs(common)
        return float(costs.min(0).sum() + costs.min(1).sum())

    if size > _MOST_FOR_EVERY_TRIAL:
        trials = []
    elif size > _MOST_TRIALS:
        trials = sorted(trials, key=at_least)[:_MOST_TRIALS]
    return [turns.common(np.arange(size)), *trials]


def _assigned(turns: Turns, common: Complexes, ties: Reals) -> Indices:
    """The second pass has the common phases of all the settings, and not of one."""
    from scipy.optimize import linear_sum_assignment

    first = linear_sum_assignment(turns.costs(common) + ties)[1]
    return np.asarray(linear_sum_assignment(turns.costs(turns.common(first)) + ties)[1])


def _rivals(turns: Turns, best: Indices, tried: list[Indices], margin: float) -> tuple[Mask, Reals]:
    """Each swap of two settings, and each order that other common phases led to."""
    costs, heard = turns.costs(turns.common(best))[:, best], turns.heard
    extra = costs - costs.diagonal()[:, None]
    close = np.triu((extra + extra.T < margin) & (heard[:, None] | heard), 1)
    first, second = np.nonzero(close)
    settings, shifts = [first, second], [turns.places[best[first]] - turns.places[best[second]]]
    shifts.append(shifts[0])
    least = turns.cost(best)
    for rival in tried:
        if turns.cost(rival) < least + margin:
            # A shift of the whole array is only a common phase.
            moved = (turns.places[rival] - turns.places[best])[heard]
            settings.append(np.flatnonzero(heard))
            shifts.append(moved - np.quantile(moved, 0.5, axis=0, method="lower"))
    which, shift = np.concatenate(settings), np.concatenate(shifts).round(6)
    # What one axis cannot see at all is said apart, and is not held against single settings.
    along = np.linalg.norm(shift, axis=1) if turns.axis is None else np.abs(shift @ turns.axis)
    unsure = np.isin(np.arange(len(best)), which[along > _LEAST_SHIFT])
    return unsure, np.unique(shift[shift.any(1)], axis=0)
