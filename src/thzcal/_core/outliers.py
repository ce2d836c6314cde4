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

# Below this, Fisher's F has so long a tail that even gross outliers would pass. A screening of a
# handful of values has more false alarms instead, and each costs only a few readings.
FEWEST_VARIANCE_DOF = 4.0


def median_dof(samples: float, dof: float = 1) -> float:
    """The degrees of freedom of a variance from the median of squares that each have `dof`."""
    return max(MEDIAN_EFFICIENCY * samples * dof, FEWEST_VARIANCE_DOF)


@lru_cache(maxsize=1024)
def outlier_ratio(count: int, dof: float = 1, variance_dof: float = math.inf) -> float:
    """How many times its variance the square of one of `count` values may be.

    The square has `dof` degrees of freedom: 1 for a real value, 2 for a complex one, 2 m for the
    mean power of m complex ones. Over a known variance it is chi-squared / dof; over one that was
    estimated with `variance_dof`, it is Fisher's F.

    These are scipy.stats' `chi2.isf` and `f.isf`, from the special functions behind them, since
    importing scipy.stats takes longer than a small calibration.
    """
    from scipy.special import betainccinv, betaincinv, chdtri

    chance = FALSE_ALARM_RATE / max(count, 1)
    if math.isinf(variance_dof):
        return float(chdtri(dof, chance) / dof)
    # F = (variance_dof / dof) B / (1 - B) for a beta variate B. SciPy 1.13's own inverse of F can
    # be out by orders of magnitude this far in the tail.
    beta = betainccinv(dof / 2, variance_dof / 2, chance)
    rest = betaincinv(variance_dof / 2, dof / 2, chance)
    return float(variance_dof / dof * beta / rest)
