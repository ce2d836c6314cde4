"""A table may hold I and Q beside gain and phase, and only one pair may be what was measured."""

import numpy as np

from thzcal._base.arrays import Reals, wrap
from thzcal._base.units import ANGLE
from thzcal._readers.headings import Heading
from thzcal._readers.quantities import LEVELS, PHASES, has_phase
from thzcal._readers.table import Table

_SAME_PHASE_RAD = np.radians(1)  # as far as rounding may part two spellings of one phase


def one_form(
    table: Table, parts: dict[str, Heading], setting: Reals | None, is_stated: bool
) -> dict[str, Heading]:
    """Of complex, rectangular and polar columns side by side, those that were measured."""
    if "complex" in parts:
        return {"complex": parts["complex"]}
    polar = {
        part: parts[part]
        for kinds in (PHASES, LEVELS)
        for part in [kind for kind in kinds if kind in parts][:1]
    }
    if not {"re", "im"} <= parts.keys():
        return polar if has_phase(polar) else parts
    rectangular = {"re": parts["re"], "im": parts["im"]}
    if "phase" not in parts and "i" not in parts["re"].words:
        return rectangular
    real, imaginary = (table.numbers(parts[part])[0] for part in ("re", "im"))
    pair = f"'{parts['re'].label}' and '{parts['im'].label}'"
    are_words = _follows(setting, real, imaginary)
    angle_part = next((part for part in PHASES if part in parts), None)
    if angle_part != "phase" or np.isnan(phase := table.numbers(parts["phase"])[0]).all():
        are_whole = not (np.nan_to_num([real, imaginary]) % 1).any()
        if are_words and are_whole and "i" in parts["re"].words and not is_stated:
            if angle_part in ("error", "correction"):
                return polar
            raise table.error(
                None,
                f"{pair} are whole numbers that depend on the setting alone, as control words do. "
                f'If they were measured, say so with --column "re={parts["re"].label}"',
            )
        return rectangular
    is_nominal, angle = _follows(setting, phase), f"'{parts['phase'].label}'"
    if are_words and not is_nominal:
        table.notes.append(f"{pair} depend on the setting alone, as control words do")
        return polar
    if is_nominal and not are_words:
        table.notes.append(f"{angle} depends on the setting alone, as a nominal phase does")
        return rectangular
    for scale in (ANGLE["deg"], ANGLE["rad"]):
        apart = np.abs(wrap(np.arctan2(imaginary, real) - scale * phase))
        if not (apart > _SAME_PHASE_RAD).any():
            return rectangular
    raise table.error(
        None,
        f"{pair} disagree with {angle}. Say which was measured: --column "
        f'"phase={parts["phase"].label}", or --column "re={parts["re"].label}"',
    )


def _follows(setting: Reals | None, *columns: Reals) -> bool:
    """Whether each setting is listed more than once, and always with the same values."""
    if setting is None:
        return False
    rows = np.stack([setting, *columns])
    rows = rows[:, ~np.isnan(rows).any(0)]
    settings = len(np.unique(rows[0]))
    return bool(2 * settings <= rows.shape[1] and np.unique(rows, axis=1).shape[1] == settings)
