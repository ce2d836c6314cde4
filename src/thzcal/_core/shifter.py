"""What is known of the phase shifters before measuring."""

from dataclasses import dataclass, field

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._base.units import located
from thzcal._core.controls import Controls
from thzcal._core.frequency import locate
from thzcal._core.interpolation import interpolate
from thzcal._core.responses import Responses

_TIE = 1e-9  # relative; only the rounding of floats


@dataclass(frozen=True, eq=False)
class Curve:
    """One shifter measured alone: values (F, K)."""

    settings: Reals
    frequency_hz: Reals
    values: Complexes


@dataclass(frozen=True, eq=False)
class Shifter:
    controls: Controls = field(default_factory=Controls)
    direction: int | None = None
    """+1 if a rising code leads, -1 if it lags, where the user has said."""
    loss_variation_db: float = 3.0
    curve: Curve | None = None
    feedthrough_db: float | None = None
    """With two controls: the most that passes an element which is turned right down, if stated."""

    def measured_direction(self, settings: Reals, values: Complexes) -> int:
        """Whether a rising code leads (+1) or lags (-1) in values (N, K).

        It is the direction d whose nominal states s_k(d) hold more of the power,
        sum_n |sum_k v_nk conj(s_k(d))|^2. One bit has no direction, so there the user's stands.
        """
        known = np.nan_to_num(values)
        leads, lags = (
            power(known @ self.controls.nominal(settings, direction).conj()).sum()
            for direction in (1, -1)
        )
        if abs(leads - lags) <= _TIE * leads:
            return self.direction or 1
        return 1 if leads > lags else -1

    def known_curve(self, frequency_hz: Reals, settings: Reals) -> Complexes:
        """The user's curve, (F, K), of mean power one."""
        assert self.curve
        curve = Responses(self.curve.frequency_hz, self.curve.values[:, None, :])
        rows = []
        with located("shifter.curve"):
            for frequency in frequency_hz:
                nearest, _ = locate(curve.frequency_hz, frequency)
                near, index = curve.band(slice(max(nearest - 1, 0), nearest + 2)).including(
                    frequency
                )
                rows.append(near.values[index])
            values = interpolate(self.curve.settings, np.array(rows), settings[None])[:, 0]
            missing = np.isnan(values).any(0)
            if not self.controls.continuous:
                missing |= ~np.isin(settings, self.curve.settings)
            if missing.any():
                raise InputError(f"it does not cover the settings {listing(settings[missing])}")
        return np.asarray(values / np.sqrt(power(values).mean(1, keepdims=True)))
