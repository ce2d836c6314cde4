"""A rough look at a shifter's curve T, to choose the two or three states that a check uses.

When a group of elements steps through its states together, the reading is b + G T_k, where G is
the sum of the group's gains and b is all else. A few sweeps therefore show T at any size of array.
"""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, ratio

_NEARLY_WIDEST = 0.9  # of the widest squared distance, or 0.5 dB


def common_curve(sweeps: Complexes) -> tuple[Complexes, float]:
    """T less its mean (K), and the mean of |T|^2 on the same scale, from sweeps (groups, K).

    The first group is the whole array. T is the sweeps' first singular vector, since one group's
    gains may cancel. Its zero is hidden, so its power is the smaller of two estimates: that about
    the centre of a circle, too large if loss flattens the arc, and that of the whole array's
    readings, too large if the background is strong.
    """
    left, sizes, right = np.linalg.svd(sweeps - sweeps.mean(1, keepdims=True), full_matrices=False)
    curve, whole_gain = right[0], left[0, 0] * sizes[0]
    about_centre = power(curve - circle_centre(curve)).mean()
    about_zero = ratio(power(sweeps[0]).mean(), power(whole_gain))
    return curve, float(max(min(about_centre, about_zero), power(curve).mean()))


def circle_centre(points: Complexes) -> complex:
    """c, from |z|^2 = 2 Re(z c*) + r^2 - |c|^2, which is linear in c and the last two terms."""
    basis = np.stack([2 * points.real, 2 * points.imag, np.ones(len(points))], 1)
    real, imag, _ = np.linalg.lstsq(basis, power(points))[0]
    return complex(real, imag)


def widest_pair(curve: Complexes) -> list[int]:
    """Two states about as far apart as any. Of several, those with the nearest settings are
    taken, since they depend least on how the elements' ranges differ."""
    first, second = np.triu_indices(len(curve), 1)
    distance: Reals = power(curve[first] - curve[second])
    wide = np.flatnonzero(distance >= _NEARLY_WIDEST * distance.max())
    best = wide[(second - first)[wide].argmin()]
    return [int(first[best]), int(second[best])]


def widest_triangle(curve: Complexes) -> list[int]:
    """The widest pair, and the state furthest from the line through them."""
    first, second = widest_pair(curve)
    height = np.abs(((curve - curve[first]) * (curve[second] - curve[first]).conj()).imag)
    height[[first, second]] = -1
    return sorted([first, second, int(height.argmax())])
