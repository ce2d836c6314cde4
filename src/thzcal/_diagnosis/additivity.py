"""Whether the whole array reads as the sum of its elements' responses.

For R states of the array, with p_r the sum of the responses in state r, the readings should be

    y_r = g p_r + c + noise

A common gain g and a background c are no error of the array, and are fitted. Crosstalk between
shifters, a supply that sags and a receiver that compresses all leave more than the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from thzcal._base.arrays import Complexes, Indices, Reals, power, ratio
from thzcal._core.outliers import outlier_ratio

# A sound receiver is linear to about 0.1 dB between a null and the main beam.
RECEIVER_LINEARITY = 0.01
_FITTED = 2  # the gain and the background


@dataclass(frozen=True, eq=False)
class Additivity:
    """All zero where the noise explains the readings."""

    variance: float
    """Relative variance of the errors in the weights that would explain the random states."""
    most_loss: Reals
    """(B): the upper 97.5% limit of that, or what the beam's own miss shows if that is more."""

    def loss_bound(self, loss: Reals, rows: Indices, elements: int) -> Reals:
        """How far such errors may move the loss (..., B) of beams read in `rows` (-1: unread).

        Errors of relative variance v cost v. Beside the known errors, which cost L, they also
        make a cross term with a standard deviation of 2 sqrt(L v / N), taken here twice.
        """
        cross = 4 * np.sqrt(np.abs(loss) * self.variance / elements)
        own = np.where(rows >= 0, self.most_loss[rows], self.most_loss.max())
        return np.asarray(np.minimum(own + cross, 1))


def additivity(
    measured: Complexes, weights: Complexes, variance: Reals, dof: float, beams: int
) -> Additivity:
    """For readings (R) of `weights` (R, N): first the beams, then states drawn at random.

    `variance` (R) is that of y - p from noise alone, known with `dof`.
    """
    predicted, incoherent = weights.sum(1), power(weights).sum(1)
    variance = variance + RECEIVER_LINEARITY**2 * (power(predicted) + incoherent.mean())
    miss, miss_variance = left_out_misses(measured, predicted, variance)
    free = ratio(variance, miss_variance)
    return judged(miss, miss_variance, free, weights, dof=dof, beams=beams, parts=2)


def judged(
    miss: Complexes,
    miss_variance: Reals,
    free: Reals,
    weights: Complexes,
    *,
    dof: float,
    beams: int,
    parts: int,
) -> Additivity:
    """From left-out misses (R) of the field, and one less their leverages.

    A miss has two real `parts` if the readings are complex, and one if they are powers.
    """
    predicted, incoherent = weights.sum(1), power(weights).sum(1)
    scores, spare = ratio(power(miss), miss_variance), len(miss) - _FITTED
    # In units of its variance, a residual's power is the score times one less its leverage.
    pooled = float((scores * free).sum() / spare)
    one_stands_out = scores.max() > outlier_ratio(len(miss), parts, dof)
    if not (one_stands_out or pooled > outlier_ratio(1, parts * spare, dof)):
        return Additivity(0.0, np.zeros(beams))
    excess = (power(miss) - miss_variance).clip(0)
    # In a random state, errors of relative variance v add up to a power of v sum(|w|^2).
    random_variance = float(excess[beams:].sum() / incoherent[beams:].sum())
    random_dof = parts * (len(miss) - beams)
    most_variance = random_variance * random_dof / chdtri(random_dof, 0.975)
    # A beam's errors follow its settings and may add in phase, so its miss m is set against the
    # main lobe's power: it moves (|p| + |m|)^2 - |p|^2 into the probe's direction or out of it.
    moved = excess + 2 * np.sqrt(excess) * np.abs(predicted)
    own = ratio(moved, np.abs(weights).sum(1) ** 2)[:beams]
    return Additivity(random_variance, np.maximum(own, most_variance))


def left_out_misses(
    measured: Complexes, predicted: Complexes, variance: Reals
) -> tuple[Complexes, Reals]:
    """Each reading less g p + c as fitted to all the others, and the variance of that.

    For weighted least squares with residual e and leverage h, they are e / (1 - h) and
    variance / (1 - h). A strong beam would otherwise set the gain, and hide its own miss.
    """
    deviation = np.sqrt(variance)
    design = np.stack([predicted / np.abs(predicted).max(), np.ones(len(predicted))], 1)
    design = design / deviation[:, None]
    solver = np.linalg.pinv(design)
    residual = measured - deviation * (design @ (solver @ (measured / deviation)))
    free = 1 - np.einsum("rk,kr->r", design, solver).real
    return ratio(residual, free), ratio(variance, free)
