"""What a quick run measured, and how far the rest of its responses can be trusted."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from thzcal._base.arrays import Mask, Reals, known_mean, power
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses

CurveSource = Literal["nominal", "supplied", "learnt"]
DEPARTS = "departs from the shared curve"
_UNIFORM_PHASE_VARIANCE = math.pi**2 / 3
_SAME_SETTING = 1e-8  # beams.csv has ten significant digits


@dataclass(frozen=True, eq=False, kw_only=True)
class Modelled:
    """Every setting but an element's `measured` ones comes from its gain and the shared curve."""

    measured: Reals
    """(N, M) settings."""
    curve: CurveSource
    departure: float
    """RMS of the elements' responses about the curve, over their amplitude; flagged ones too."""
    tested: bool
    """Every element was read at further settings, against what the curve predicted."""
    gain_variance_rad2: float
    """Of the phase of an element's fitted gain."""
    unseen_variance_rad2: float
    """Of the states' own phase errors, as far as the responses lack them."""
    dof: float
    """Of those two."""

    def mask(self, settings: Reals) -> Mask:
        """Which of each element's settings (N, T), or of common ones (T), were never measured."""
        found = np.zeros((len(self.measured), settings.shape[-1]), bool)
        for column in self.measured.T:
            found |= np.isclose(settings, column[:, None], _SAME_SETTING, _SAME_SETTING)
        return ~found

    def sigma_interval(self, low_rad: float, high_rad: float) -> tuple[float, float]:
        """Widened: as phases fill the circle, unseen errors wrap round and add nothing to sigma."""
        filled = min(low_rad**2 / _UNIFORM_PHASE_VARIANCE, 1.0)
        return math.sqrt(max(low_rad**2 - filled * self.unseen_variance_rad2, 0.0)), high_rad

    def as_made(self, responses: Responses) -> Responses:
        """With the errors as sigma must count them.

        For a beam, the error of a fitted gain adds to the loss. But it widens the gains' own
        spread, so sigma takes it off, and adds the state errors that were not seen.
        """
        level = known_mean(power(responses.values))[..., None]
        errors = ErrorTerms(
            element_gain=2 * self.gain_variance_rad2 * level,
            residual_tangential=self.unseen_variance_rad2 * level,
            shared_offset=responses.errors.shared_offset,
            dof=self.dof,
        )
        return replace(responses, errors=errors)
