"""The likeliest responses at the measured pairs, given that the elements resemble each other.

A gain control's A(g) and B(g) rest on two readings each, so they are noisy. But real elements
differ from the usual curves in only a few ways, such as their slope, while noise differs in all.
"""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Complexes, Mask, Reals, power
from thzcal._core.gain_curves import GainCurves
from thzcal._core.pair import Pair
from thzcal._core.responses import Responses
from thzcal._tables.shrinkage import shrunk

_FEWEST_ELEMENTS, _FEWEST_GAINS = 8, 3


def shrunk_pairs(pair: Pair | None, labels: Reals, responses: Responses, kept: Mask) -> Responses:
    """For responses at one frequency. Those off the phase cut keep all their variance."""
    whole, errors = shrunk(responses, kept), responses.errors
    if not pair or pair.kind != "gain" or np.isnan(responses.values).any() or not errors.dof:
        return whole
    curves, (phase, gain) = GainCurves.of(pair, labels, responses.values), pair.split(labels)
    other = curves.gains != gain[curves.cut[0]]
    if kept.sum() < _FEWEST_ELEMENTS or other.sum() < _FEWEST_GAINS or not errors.noise.any():
        return whole
    raw = responses.values[0]
    cut = shrunk(responses.take(np.tile(curves.cut, (len(raw), 1))), kept).values[0]
    scale, shift, rows = curves.scale[0].copy(), curves.shift[0].copy(), np.ix_(kept, other)
    # Every gain is held against the same readings at g0, so their noise is common to all.
    usual = scale[rows].mean(0)
    variance = responses.full(errors.noise)[0, kept].mean() / curves.phases_used[other].mean()
    noise = variance * (np.eye(len(usual)) + np.outer(usual, usual.conj()))
    scale[rows] = filtered(scale[rows], noise / power(cut[kept]).mean())
    shift[rows] = filtered(shift[rows], noise)

    on_grid = np.isin(phase, phase[curves.cut])
    base = np.searchsorted(phase[curves.cut], phase[on_grid])
    level = np.searchsorted(curves.gains, gain[on_grid])
    values = raw.copy()
    values[:, on_grid] += scale[:, level] * cut[:, base] + shift[:, level]
    values[:, on_grid] -= curves.scale[0][:, level] * raw[:, curves.cut[base]]
    values[:, on_grid] -= curves.shift[0][:, level]
    in_cut = np.isin(np.arange(len(labels)), curves.cut)
    return replace(whole, values=values[None]).with_errors(
        residual_radial=np.where(in_cut, whole.errors.radial, errors.radial),
        residual_tangential=np.where(in_cut, whole.errors.tangential, errors.tangential),
    )


def filtered(rows: Complexes, noise: Complexes) -> Complexes:
    """Wiener's filter for N rows of G values, each with noise of this covariance (G, G).

    Once the noise is made white, a principal component of the rows with the power p keeps the
    share 1 - (1 + G / N) / p. Noise alone reaches (1 + sqrt(G / N))^2, the edge of the
    Marchenko-Pastur law, so a component below that keeps nothing.
    """
    mean, root = rows.mean(0), np.linalg.cholesky(noise)
    left, sizes, right = np.linalg.svd(np.linalg.solve(root, (rows - mean).T), full_matrices=False)
    powers, aspect = sizes**2 / len(rows), rows.shape[1] / len(rows)
    edge = (1 + np.sqrt(aspect)) ** 2
    share = np.where(powers > edge, 1 - (1 + aspect) / np.maximum(powers, edge), 0)
    return np.asarray(mean + (root @ (left * sizes * share) @ right).T)
