"""A scan's CSV files."""

from collections.abc import Iterable

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._pipeline.scan_cuts import BeamCuts, Cut
from thzcal._pipeline.scan_elements import MeasuredPatterns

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
    parts = ["element,theta_deg,phi_deg,re,im,frequency_hz,scanned\n"]
    angles_deg = patterns.directions_deg.reshape(-1, 2)
    for column in columns:
        fields = patterns.fields(column).reshape(len(angles_deg), -1).round(5)
        for element, field in enumerate(fields.T):
            form = f"{element},%.9g,%.9g,%.5f,%.5f,{patterns.frequency_hz[column]:.12g},1\n"
            parts.append(_lines(form, np.column_stack([angles_deg, field.real, field.imag])))
    return "".join(parts)
