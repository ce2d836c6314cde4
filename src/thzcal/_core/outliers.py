"""The one rule for what stands out of the noise.

A screening looks at many values at once. Its threshold is set so that noise alone trips any of
them with the probability FALSE_ALARM_RATE, shared equally among them (Bonferroni).
"""

import math
from functools import lru_cache

FALSE_ALARM_RATE = 1e-4

# Medians of |e|^2 over its mean, for a real and for a circular complex normal e.
MEDIAN_OF_SQUARE = 0.4549364
MEDIAN_OF_POWER = math.log(2)

# A variance taken from a median scatters as would one from this share of the samples.
MEDIAN_EFFICIENCY = 0.37


@lru_cache(maxsize=1024)
def outlier_ratio(count: int, dof: float = 1, variance_dof: float = math.inf) -> float:
    """How many times its variance the square of one of `count` values may be.

    The square has `dof` degrees of freedom: 1 for a real value, 2 for a complex one, 2 m for the
    mean power of m complex ones. Over a known variance it is chi-squared / dof; over one that was
    estimated with `variance_dof`, it is Fisher's F.
    """
    from scipy import stats

    chance = FALSE_ALARM_RATE / max(count, 1)
    if math.isinf(variance_dof):
        return float(stats.chi2.isf(chance, dof) / dof)
    return float(stats.f.isf(chance, dof, variance_dof))
