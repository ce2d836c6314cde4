"""The curve that a quick run lays on every element: the nominal, the supplied or the learnt one."""

from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.modelled import CurveSource
from thzcal._core.outliers import outlier_ratio
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.hidden_offset import place
from thzcal._methods.quick import disagreement

_FITTED = 2  # a gain and a constant


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedCurve:
    settings: Reals
    values: Complexes
    """(F, K), of mean power one."""
    source: CurveSource
    bound: Reals
    """(F): how far its origin may be from the true one."""
    assumption: str | None
    """What places that origin, if it was not measured."""


def shared_curve(
    sweeps: Responses, index: int, settings: Reals, shifter: Shifter, all_on: bool
) -> SharedCurve:
    """From the two groups' sweeps (F, 2, K). `index` is the table's frequency.

    The expected curve stands unless the sweeps depart from it by more than they do from each
    other. Then, for a departure D seen with the variance v, the share 1 - v / D of it is believed.
    """
    shape, frequency_hz = mean_shape(sweeps.values), sweeps.frequency_hz
    values = ratio(shape, np.sqrt(power(shape).mean(1, keepdims=True)))
    bound, assumption = np.zeros(len(shape)), None
    if all_on:
        placed = place(shape, frequency_hz, settings, shifter)
        values, bound, assumption = placed.values, placed.bound, placed.assumption
    spare = len(settings) - _FITTED
    scatter = disagreement(sweeps.values).sum(1) / spare
    source: CurveSource = "learnt"
    if shifter.curve or not shifter.controls.continuous:
        expected = _expected(values[index], frequency_hz, settings, shifter)
        seen = values - values.mean(1, keepdims=True) if all_on else values
        variance = ratio(scatter, power(gains(sweeps.values, seen[:, None])).sum((1, 2)))
        expected = expected * gains(values, expected)
        departure = power(values - expected).sum(1) / spare
        differs = departure > outlier_ratio(1, 2 * spare, 2 * spare) * variance
        believed = np.where(differs, 1 - ratio(variance, departure), 0)
        values = expected + believed[:, None] * (values - expected)
        if not differs[index]:
            source = "supplied" if shifter.curve else "nominal"
    return SharedCurve(
        settings=settings,
        values=values,
        source=source,
        bound=bound,
        assumption=assumption,
    )


def _expected(seen: Complexes, frequency_hz: Reals, settings: Reals, shifter: Shifter) -> Complexes:
    if shifter.curve:
        return shifter.known_curve(frequency_hz, settings)
    return shifter.controls.nominal(settings, shifter.measured_direction(settings, seen[None]))[
        None
    ]
