"""Whether sweeps of the same element and setting are repeats, or were taken under other conditions.

Cold and hot errors cancel in an average, and the unit would pass at a temperature that it never
had. So the sweeps are grouped by each thing that is known of them (a subfolder, the rest of a
file's name, an unused column), and the groups are compared in an analysis of variance.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, power, ratio
from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._core.outliers import outlier_ratio
from thzcal._methods import repeats
from thzcal._methods.repeats import OUTLIER_RAD, UNNUMBERED, Samples
from thzcal._readers.columns import value_column
from thzcal._readers.headings import Heading
from thzcal._readers.selection import MOST_LEVELS, level_names, levels_of, readings_of
from thzcal._readers.sweeps import FILE_NAME, PASS, Hints, Sweeps, Texts

# The scatter between groups from which they clearly disagree. Averaging two groups that scatter
# by s hides a loss of s^2 / 2: 0.14% at 3 deg, 1% at 8 deg and 3.4% at 15 deg.
_CLEAR_OVER_KNOWN_NOISE_RAD = np.radians(3)
_CLEAR_WITH_UNKNOWN_NOISE_RAD = np.radians(8)
_CLEAR_BETWEEN_ROUNDS_RAD = np.radians(15)
_FEW_OUTLIERS = 0.1  # so small a share of the sweeps are slips, and no condition
_SMOOTH_CORRELATION = 0.5  # a real difference is much the same at the next frequency; noise is not
_ROUND_WORDS = re.compile(
    r"(?<![a-z])(runs?|rep(eat)?s?|repetition|take|trial|round|sweep|pass|meas(urement)?|scan|day"
    r"|time\w*|date\w*|elapsed|index|idx|sample|point|count|copy|no|nr)(?![a-z])"
)


@dataclass(frozen=True)
class Disagreement:
    scatter_rad: float
    """Of the groups' means about each cell's, over the RMS amplitude."""
    over_noise: bool | None
    """Whether the noise within the groups cannot explain it; None if no group has repeats."""
    deviations: Complexes
    """(groups, F): each group's mean less its cell's, in the phase of the latter."""


def checked_repeats(
    samples: Samples, blocks: Sequence[Sweeps], frequency_hz: Reals, hints: Hints, path: Path
) -> Samples:
    """The samples, sorted into rounds where a condition shows these; or a question."""
    cell = repeats.cells_of(samples)
    if np.bincount(cell).max() == 1:
        return samples
    index = int(np.abs(frequency_hz - (hints.frequency_hz or 0)).argmin())
    values = samples.values[:, [index, index - 1 if index else min(1, len(frequency_hz) - 1)]]
    rounds = np.zeros(len(cell), int)
    for name in dict.fromkeys(name for block in blocks for name in block.conditions):
        texts = np.concatenate(
            [block.conditions.get(name, np.full(len(block.values), "")) for block in blocks]
        )
        level = _levels(name, texts, cell)
        if not level.any() or _is_stated_round(level, samples, hints):
            continue
        is_round = name == PASS or hints.as_repeats or _is_named_as_round(name, texts)
        gain = repeats.common_gains(values, cell, level)
        # Groups that differ by a common phase alone may yet be the settings, or the elements.
        is_near = np.abs(np.angle(gain)).max() < OUTLIER_RAD
        may_align = np.ptp(samples.element) > 0 and bool(
            is_round or is_near or np.ptp(samples.setting)
        )
        if name != PASS and not hints.as_repeats:
            found = disagreement(values, cell, level, gain if may_align else None)
            if found and _is_clear(found, is_round, has_neighbour=len(frequency_hz) > 1):
                raise _question(name, texts, level, found, path)
        if may_align and level.max() > rounds.max() and _spans_elements(level, samples.element):
            rounds = level
    if (samples.repeat >= 0).any():
        return samples
    return replace(samples, repeat=UNNUMBERED - rounds)


def _levels(name: str, texts: Texts, cell: Indices) -> Indices:
    """All zero if the column cannot be a condition."""
    if name in (PASS, FILE_NAME):
        return np.unique(texts.astype(int) if name == PASS else texts, return_inverse=True)[1]
    if value_column(Heading.parse(0, name)) and "temp" not in name.lower():
        return np.zeros(len(cell), int)  # another measured quantity shares this one's noise
    level = np.unique(levels_of(texts, cell), return_inverse=True)[1]
    most = np.bincount(cell).max()
    if level.max() < max(most, 2):
        return level
    readings = readings_of(texts)
    if readings is None or most < 3:
        return np.zeros(len(cell), int)
    return np.asarray(readings > np.nanmedian(readings), int)  # the halves of a steady ramp


def _is_stated_round(level: Indices, samples: Samples, hints: Hints) -> bool:
    """Whether the user has called these groups repeats already."""
    if "repeat" not in hints.columns and "{repeat" not in (hints.pattern or "").lower():
        return False
    pairs = np.unique(np.stack([samples.repeat, level]), axis=1)
    return len(pairs.T) == len(np.unique(samples.repeat))


def _is_named_as_round(name: str, texts: Texts) -> bool:
    """As run1/ and run2/ are, or a column of times."""
    if name != FILE_NAME:
        return bool(_ROUND_WORDS.search(name.lower()))
    pieces = [set(re.split(r"[/_. -]+", text.lower())) for text in np.unique(texts)]
    differing = set.union(*pieces) - set.intersection(*pieces)
    names = {re.sub(r"\d+", "", text) for text in np.unique(texts)}
    if all(piece.isdigit() for piece in differing):
        return len(names) == 1 and bool(_ROUND_WORDS.search(names.pop().lower()))
    return all(_ROUND_WORDS.search(piece) for piece in differing)


def _spans_elements(level: Indices, element: Indices) -> bool:
    """Whether each group holds most of the elements, as a round does."""
    pairs = np.unique(np.stack([level, element]), axis=1)
    return bool(2 * np.median(np.bincount(pairs[0])) > len(np.unique(element)))


def disagreement(
    values: Complexes, cell: Indices, level: Indices, gain: Complexes | None
) -> Disagreement | None:
    """How far the levels lie apart in the first column of values (rows, F), each over its gain.

    A group is the n rows of one cell at one level, with mean m_g; m_c is the mean of a cell's m_g.

        between = sum |m_g - m_c|^2 / (groups - cells - gains fitted)
        within  = sum |v - m_g|^2 / (rows - groups)

    Noise alone makes `between` = `within` x mean(1 / n). None if no cell has two levels.
    """
    fitted = 0
    if gain is not None:
        values, fitted = ratio(values, gain), len(np.unique(level[gain[:, 0] != 1]))
    slips = repeats.outliers_among(values[:, :1], cell)[0][:, 0]
    kept = ~np.isnan(values[:, 0]) & ~(slips & (slips.mean() <= _FEW_OUTLIERS))
    values = np.nan_to_num(values[kept])
    keys, group = np.unique(np.stack([cell[kept], level[kept]]), axis=1, return_inverse=True)
    group, owner = group.ravel(), np.unique(keys[0], return_inverse=True)[1]
    between_dof = len(owner) - len(np.unique(owner)) - fitted
    if between_dof <= 0:
        return None
    count = np.bincount(group)
    means = repeats.sums(values, group) / count[:, None]
    centres = (repeats.sums(means, owner) / np.bincount(owner)[:, None])[owner]
    between = power(means - centres)[:, 0].sum() / between_dof
    over_noise = None
    if within_dof := len(group) - len(count):
        within = power(values - means[group])[:, 0].sum() / within_dof
        over_noise = (
            between > outlier_ratio(1, between_dof, within_dof) * within * (1 / count).mean()
        )
    return Disagreement(
        scatter_rad=float(np.sqrt(ratio(between, power(means[:, 0]).mean()))),
        over_noise=over_noise,
        deviations=(means - centres) * np.exp(-1j * np.angle(centres)),
    )


def _is_clear(found: Disagreement, is_round: bool, has_neighbour: bool) -> bool:
    least_rad = _CLEAR_OVER_KNOWN_NOISE_RAD
    is_real = found.over_noise
    if is_real is None:
        here, beside = found.deviations.T
        size = np.linalg.norm(here) * np.linalg.norm(beside)
        is_noise = has_neighbour and np.vdot(here, beside).real < _SMOOTH_CORRELATION * size
        least_rad, is_real = _CLEAR_WITH_UNKNOWN_NOISE_RAD, not is_noise
    return bool(is_real) and found.scatter_rad > (
        _CLEAR_BETWEEN_ROUNDS_RAD if is_round else least_rad
    )


def _question(
    name: str, texts: Texts, level: Indices, found: Disagreement, path: Path
) -> InputError:
    names = level_names(texts, level)
    what, pick = f"the column '{name}'", f'--select "{name}={names[0]}"'
    if name == FILE_NAME:
        what, pick = "their subfolder or file name", f'--pattern "{names[0]}"'
    elif len(np.unique(levels_of(texts, np.zeros(len(texts), int)))) > MOST_LEVELS:
        pick = f'--select "{name}=LOW..HIGH"'
    return InputError(
        f"{path}: sweeps of the same element and setting scatter by "
        f"{np.degrees(found.scatter_rad):.0f} deg, and go with {what} ({listing(names, 4)}). Their "
        f"average would be a unit that was never measured. Pick one, as in {pick}; or, if they are "
        "repeats, give --as-repeats."
    )
