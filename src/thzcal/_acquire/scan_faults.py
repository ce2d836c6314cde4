"""What a single visit of a scan shows to be wrong with the bench or the unit."""

import numpy as np

from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._base.text import listing
from thzcal._core.stages import Stage
from thzcal._methods.own_fields import FieldFit
from thzcal._methods.stray import BeamReadings
from thzcal._pipeline.scan_readings import listed
from thzcal._store.run import Run

CHECK = "Check the array's power, the probe and the extenders"
_ALIVE = 10.0  # the power by which states differ, over that by which repeats do
_ROUNDING = 1e-20
_SILENT = 0.01  # of the median element's power


def anchor_fault(run: Run, stage: Stage, values: Complexes, crossed: bool) -> str | None:
    """What one anchor's readings (plan rows) show to be wrong, whatever the others show."""
    if stage.codebook:
        levels = run.without_phase(values)
        repeats = BeamReadings.of(levels[None], listed(stage)).beams
        alive = levels.var() > _ALIVE * repeats.var(ddof=1) and np.ptp(levels) > 0
        return None if alive else f"the readings do not follow the settings. {CHECK}"
    fit = FieldFit(listed(stage))
    fields = power(fit.fields(values[:, None]))[:, 0]
    noise = fit.noise_gain * fit.misfit(values[:, None])[0]
    if crossed and stand_out(fields, noise, power(values).mean()):
        return None  # some elements may have a null in that polarisation
    return field_fault(run, fields, noise, power(values).mean())


def stand_out(fields: Reals, noise: float, level: float) -> bool:
    """From the powers of the elements' fields (N), of their noise, and of the readings."""
    return bool(np.median(fields) > max(_ALIVE * noise, _ROUNDING * level))


def field_fault(run: Run, fields: Reals, noise: float, level: float) -> str | None:
    if not stand_out(fields, noise, level):
        return (
            "the elements' fields do not stand out of the noise, or the analyzer's phase is not "
            f"steady. {CHECK}, or raise method.repeats"
        )
    fields = ratio(fields, power(run.setup.antenna.incident(np.array([run.setup.frequency_hz]))[0]))
    if (silent := np.flatnonzero(fields < _SILENT * np.median(fields))).size:
        return (
            f"element(s) {listing(silent)} give next to nothing toward the probe, so their "
            "patterns cannot be measured. Check their wiring, or scan another unit of the design"
        )
    return None
