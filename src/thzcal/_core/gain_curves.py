"""How an element's responses at each gain follow from those at one gain, where all its phases
were measured. With p the phase setting, g the gain setting and g0 that gain,

    h(p, g) = A(g) h(p, g0) + B(g)

A is complex, since gain turns the phase. B is what does not pass through the shifter. It also
makes the form hold for all-on readings, which lack a constant. Two opposite phases give both.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, known_mean, power, ratio
from thzcal._core.pair import Pair

_LEAST_SWING = 0.1  # of their power: phases less than 37 deg apart cannot tell A from B
_FITTED = 2


def phase_cut(pair: Pair, labels: Reals, values: Complexes) -> Indices:
    """The states at g0: of the gains with the most phases in values (N, K), the strongest."""
    _, level, counts = np.unique(pair.split(labels)[1], return_inverse=True, return_counts=True)
    cuts = [np.flatnonzero(level == each) for each in np.flatnonzero(counts == counts.max())]
    swings = [np.nansum(power(values[:, c] - known_mean(values[:, c])[:, None])) for c in cuts]
    return cuts[int(np.argmax(swings))]


@dataclass(frozen=True, eq=False, kw_only=True)
class GainCurves:
    cut: Indices
    """The states at g0."""
    gains: Reals
    """(G): the gain settings that share a phase setting with g0."""
    scale: Complexes
    shift: Complexes
    """A and B, (F, N, G); NaN where an element has no value at that gain."""
    apart: Mask
    """(F, N, G): where the phases were unlike enough to tell B, which is otherwise zero."""
    phases_used: Reals
    """(G)."""
    misfit: Reals
    """(F, N, G): the power of the residuals for each spare phase; NaN where none is spare."""

    @classmethod
    def of(cls, pair: Pair, labels: Reals, values: Complexes) -> Self:
        """By least squares over each gain's phases, for values (F, N, K)."""
        phase, gain = pair.split(labels)
        cut = phase_cut(pair, labels, values[len(values) // 2])
        shared = np.isin(phase, phase[cut])
        gains, fits, counts = np.unique(gain[shared]), [], []
        for level in gains:
            states = np.flatnonzero(shared & (gain == level))
            base = cut[np.searchsorted(phase[cut], phase[states])]
            fits.append(_line(values[..., base], values[..., states]))
            counts.append(len(states))
        scale, shift, misfit, apart = (np.stack(part, -1) for part in zip(*fits, strict=True))
        misfit[..., gains == gain[cut[0]]] = np.nan
        return cls(
            cut=cut,
            gains=gains,
            scale=scale,
            shift=shift,
            apart=apart,
            phases_used=np.array(counts),
            misfit=misfit,
        )

    def usual(self, row: int, kept: Mask) -> Complexes:
        """(G): the `kept` elements' median magnitude of A, in the direction of their sum."""
        scale = self.scale[row, kept]
        size = np.nanmedian(np.where(np.isnan(scale).all(0), 0, np.abs(scale)), 0)
        return np.asarray(size * np.exp(1j * np.angle(np.nansum(scale, 0))))


def _line(x: Complexes, y: Complexes) -> tuple[Complexes, Complexes, Reals, Mask]:
    """A and B of y = A x + B over the last axis, the misfit, and whether the x lie apart."""
    missing = np.isnan(x + y)
    x, y = (np.where(missing, np.nan, part) for part in (x, y))
    count, x_mean, y_mean = (~missing).sum(-1), known_mean(x), known_mean(y)
    swing = known_mean(power(x - x_mean[..., None]))
    apart = swing > _LEAST_SWING * known_mean(power(x))
    x_mean, y_mean = x_mean * apart, y_mean * apart
    x, y = x - x_mean[..., None], y - y_mean[..., None]
    scale = np.where(count > 0, ratio(known_mean(y * x.conj()), known_mean(power(x))), np.nan)
    left = np.nansum(power(y - scale[..., None] * x), -1)
    misfit = np.where(count > _FITTED, ratio(left, count - _FITTED), np.nan)
    return scale, y_mean - scale * x_mean, misfit, apart
