"""What an all-on acceptance cannot see of shifters whose curves have changed.

Fresh readings give each element's responses less their mean, and that mean is taken from the
tables, times the element's new gain. Where the states have changed in other ways, so has the mean.
If each of K states changes on its own with the variance v, the mean does so by v / K. But a step
that has shrunk, or a bit that has stuck, changes them together, and then moves the mean by about
as much as each state. So the loss is given a bound in proportion to v itself.

That cost is of the second order, where the changes of many elements average out. A gain or a
sidelobe may take them in the first order, sqrt(v) of the beam's field.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._base.arrays import Reals, power, ratio
from thzcal._core.findings import Finding
from thzcal._pipeline.performance import Performance
from thzcal._pipeline.verification import Verification
from thzcal._verdict import sources
from thzcal._verdict.uncertainty import Metric, Term

_LOSS_PER_VARIANCE = 2.0  # empirical; tests/system/test_accept.py tries it on four kinds of change
_BEYOND_NOISE, _NOTABLE = 0.002, 0.005  # of the directivity


def unseen_loss(verification: Verification, performance: Performance) -> Reals:
    """(judged frequencies, 1): the bound, as a share of the directivity."""
    rows, light = performance.rows[performance.judged], power(performance.beams.incident)
    change = verification.change  # the few that stand out are bounded one by one
    variance = np.where(change.misshapen, 0, change.reshaped)[rows, :, 0] @ light
    level = np.nanmean(power(verification.responses.values[rows]), -1) @ light
    return np.asarray(_LOSS_PER_VARIANCE * ratio(variance, level).clip(0))[:, None].clip(0, 1)


def with_reshaping(performance: Performance, bound: Reals) -> Performance:
    field = np.where(bound > _BEYOND_NOISE, np.sqrt(bound / _LOSS_PER_VARIANCE), bound / 2)

    def widened(level_db: Metric, share: Reals) -> Metric:
        return level_db.plus(Term(sources.RESHAPED, bound=np.log1p(share) / NEPERS_PER_DB))

    sidelobe_db = performance.sidelobe_db
    if sidelobe_db:
        at_the_table = field[performance.judged[: performance.index].sum()]
        sidelobe_db = widened(sidelobe_db, at_the_table / 10 ** (sidelobe_db.value / 20))
    return replace(
        performance,
        loss=performance.loss.plus(Term(sources.RESHAPED, bound=bound)),
        gain_loss_db=widened(performance.gain_loss_db, field),
        sidelobe_db=sidelobe_db,
    )


def findings(bound: Reals) -> Iterator[Finding]:
    if bound.max() > _NOTABLE:
        text = (
            "The shifters' states no longer lie as they do in the tables. With all elements on, "
            f"only part of what that costs is seen, so U allows {100 * bound.max():.1f} points for "
            "the rest. Calibrate the unit again."
        )
        yield Finding("warning", "reshaped", text)
