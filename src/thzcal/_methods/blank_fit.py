"""What the array itself leaves in the blanks, told from the stray path by how it turns.

With all elements on, the blanks' mean in view i is

    m_i = b_i + sum_n A_in r_n

with b the stray path, A_in what the probe reads of element n from there, and r_n the mean of that
element's blank states. One view cannot part the two. But r is the same in every view, and A turns
as the element's place says, so a fit over all the views gives r, and then each b_i.

Shapes: M views, N elements, J ways in which r may differ from what the tables say.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, ratio, unit

MOST_ELEMENTS = 256  # past this, r is over 30 dB under the sidelobes, and the fit grows slow
VIEWS_PER_ELEMENT = 2  # at the least, so that some are left to show the scatter


def view_gains(read: Complexes, predicted: Complexes) -> tuple[Complexes, float]:
    """Each view's unknown factor (M), from its states (M, S) as read and as predicted.

    Their means are left out, and with them the stray path. Also gives the share of their power
    that the prediction misses in a usual view, as it does where the elements couple.
    """
    read, predicted = (each - each.mean(1, keepdims=True) for each in (read, predicted))
    gain = ratio(np.vecdot(predicted, read), power(predicted).sum(1))
    missed = ratio(power(read - gain[:, None] * predicted).sum(1), power(read).sum(1))
    return gain, float(np.median(missed))


def array_part(left: Complexes, ways: Complexes, gain: Complexes) -> tuple[Complexes, Reals]:
    """The share (M) of `left` that is the array's own, and the variance of that.

    `left` is m less what the tables predict. The columns of `ways` (M, J) are what one standard
    deviation of each unknown would add to it, so with x of unit variance,

        left = ways x + b_0 gain / |gain| + e

    b_0 is a stray path that is steady against the array, and e the rest, of variance s^2. With b_0
    projected out and ways = U diag(d) V^H, the likeliest x is V diag(d / (d^2 + s^2)) U^H left.

    A stray path that turns slowly may mimic the array, so two things lessen what is believed. With
    a correlation rho from one view to the next, s^2 counts (1 + rho) / (1 - rho) times. And
    whatever U^H left holds beyond the power d^2 + s^2 is taken to be stray too.
    """
    left, ways = left * unit(gain).conj(), ways * unit(gain).conj()[:, None]
    rest = left - left.mean()
    u, d, vh = np.linalg.svd(ways - ways.mean(0), full_matrices=False)
    along = u.conj().T @ rest
    expected = d**2 + _effective_variance(rest - u @ along, len(left) - 1 - len(d))
    excess = max(float(ratio(power(along).sum(), expected.sum())), 1.0)
    believed = ratio(d**2, excess * expected)
    x = vh.conj().T @ ratio(believed * along, d)
    variance = power(ways).sum(1) - power(ways @ vh.conj().T) @ believed
    return ways @ x * unit(gain), variance.clip(0)


def _effective_variance(residual: Complexes, dof: int) -> float:
    total = power(residual).sum()
    rho = min(float(np.abs(ratio(np.vdot(residual[:-1], residual[1:]), total))), 1 - 1 / dof)
    return float(total / dof * (1 + rho) / (1 - rho))
