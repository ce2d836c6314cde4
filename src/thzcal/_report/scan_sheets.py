"""A scan's CSV files."""

from collections.abc import Iterable

import numpy as np

from thzcal._antenna.sphere import ludwig
from thzcal._base.arrays import Reals
from thzcal._pipeline.scan_cuts import BeamCuts, Cut
from thzcal._pipeline.scan_elements import MeasuredPatterns

_FIELDS = {1: "re,im", 2: "re_theta,im_theta,re_phi,im_phi"}
_CUT_HEADER = "beam_theta_deg,beam_phi_deg,theta_deg,phi_deg,measured_db,predicted_db\n"


def _lines(form: str, rows: Reals) -> str:
    return "".join(form % tuple(row) for row in (rows + 0.0).tolist())


def cuts_csv(cuts: Iterable[tuple[BeamCuts, Cut | None]]) -> str:
    parts = [_CUT_HEADER]
    for beam, cut in cuts:
        if cut:
            beam_deg = np.broadcast_to(cut.beam_deg, cut.directions_deg.shape)
            levels_db = np.column_stack(beam.levels_db(cut)).round(3)
            rows = np.hstack([beam_deg, cut.directions_deg.round(4), levels_db])
            parts.append(_lines("%.10g,%.10g,%.10g,%.10g,%.3f,%.3f\n", rows))
    return "".join(parts)


def patterns_csv(patterns: MeasuredPatterns, columns: Iterable[int]) -> str:
    """Two polarisations are written as if the probe's own were Ludwig's x, and the other y."""
    parts = [f"element,theta_deg,phi_deg,{_FIELDS[patterns.polarisations]},frequency_hz,scanned\n"]
    angles_deg, numbers = (
        patterns.directions_deg.reshape(-1, 2),
        "%.5f," * 2 * patterns.polarisations,
    )
    for column in columns:
        fields = patterns.fields(column).reshape(len(angles_deg), -1, patterns.polarisations)
        if patterns.polarisations == 2:  # turning back by phi gives theta and phi components
            fields = ludwig(fields[..., 0], fields[..., 1], -np.radians(angles_deg[:, 1:]))
        for element, field in enumerate(fields.round(5).swapaxes(0, 1)):
            form = f"{element},%.9g,%.9g,{numbers}{patterns.frequency_hz[column]:.12g},1\n"
            pairs = np.stack([field.real, field.imag], -1).reshape(len(field), -1)
            parts.append(_lines(form, np.hstack([angles_deg, pairs])))
    return "".join(parts)
