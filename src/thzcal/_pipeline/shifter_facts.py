"""The shifters' range, loss and slope, as a result states them."""

from typing import Any

import numpy as np

from thzcal._base.arrays import ratio
from thzcal._core.interpolation import phase_range_rad
from thzcal._core.mean_curve import mean_shape
from thzcal._pipeline.calibration import Calibration


def shifter_facts(found: Calibration) -> dict[str, Any] | None:
    if len(found.settings) < 2:
        return None
    values = found.at_table.values[0, found.diagnosis.typical]
    shape = mean_shape(values)
    settings, shape = found.settings[shape != 0], shape[shape != 0]
    phase_deg = np.degrees(np.unwrap(np.angle(shape)))
    lever = settings - settings.mean()
    slope = float(ratio(lever @ phase_deg, lever @ lever))
    ranges = np.degrees(phase_range_rad(values))
    level_db = 20 * np.log10(np.abs(shape))
    return {
        "bits": found.setup.controls.bits,
        "settings": len(found.settings),
        "direction": "lead" if slope > 0 else "lag",
        "range_deg": np.median(ranges),
        "least_range_deg": ranges.min(),
        "magnitude_db": [level_db.min(), level_db.max()],
        "slope_deg_per_unit": slope,
        "slope_residual_deg": np.std(phase_deg - slope * lever),
    }
