"""Whether what a quick run's verification has shown gives settings that would pass."""

from dataclasses import replace

import numpy as np

from thzcal._base.arrays import Reals, power
from thzcal._core.stages import Codebook
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.calibration import solved, with_feed
from thzcal._pipeline.quick import first_model
from thzcal._pipeline.solving import Solver
from thzcal._pipeline.verification import predicted
from thzcal._store.tables import TableSet
from thzcal._tables.shrinkage import at_settings
from thzcal._verdict.loss import loss_value
from thzcal._verdict.operating_point import OperatingPoint


def better_beams(analysis: Analysis) -> TableSet | None:
    """Tables with such settings; None if it passes as it is, or would not pass with them."""
    loss, *others = analysis.limits()
    if loss.outcome == "pass" or analysis.doubts or any(x.outcome == "fail" for x in others):
        return None
    tables, codebook = analysis.tables, analysis.tables.codebook
    none = Codebook(codebook.directions_deg[:0], codebook.settings[:0], codebook.frequency_hz)
    searched = replace(tables, codebook=none).for_beams(codebook.directions_deg).codebook
    trials = np.stack([codebook.settings, _mended(analysis), searched.settings])
    losses = np.stack([_loss(analysis, settings) for settings in trials])
    expected = analysis.performance.loss.value - (losses[0] - losses.min(0))
    if replace(loss, value=100 * float(expected.max())).outcome != "pass":
        return None
    settings = trials[losses.argmin(0), np.arange(losses.shape[1])]
    return replace(tables, codebook=replace(codebook, settings=settings))


def _mended(analysis: Analysis) -> Reals:
    """(B, N): the settings with the least expected miss, |v - wanted|^2 + variance.

    What is wanted is the weight that the first tables counted on. A fresh search would trade a
    measured state for a modelled one that only looks better; this keeps it unless it is well out.
    """
    run, tables, solver = analysis.run, analysis.tables, Solver(analysis.run)
    first = first_model(run, solver, solved(run, solver), analysis.setup).calibration().tables()
    wanted = predicted(first, None, tables.codebook.settings.T).values[0]
    choices = tables.choices.settings
    options = at_settings(tables.responses, tables.settings, np.tile(choices, (len(wanted), 1)))
    variance = options.errors.variance[0]
    return np.stack(
        [choices[(power(options.values[0] - w[:, None]) + variance).argmin(1)] for w in wanted.T]
    )


def _loss(analysis: Analysis, settings: Reals) -> Reals:
    """(B), at the table's frequency."""
    beams, weights = analysis.performance.beams, predicted(analysis.tables, None, settings.T)
    return loss_value(beams, OperatingPoint.of(with_feed(weights, analysis.setup).as_beams()))
