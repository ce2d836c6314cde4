"""A reflecting surface's own response, from sweeps of the empty fixture and of a metal plate."""

from collections.abc import Mapping, Sequence

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Reals, known_mean, power
from thzcal._base.exceptions import InputError
from thzcal._base.units import located
from thzcal._core.frequency import locate, same_axis
from thzcal._readers.grids import resampled
from thzcal._readers.sweeps import Sweeps

_PLATE_REFLECTION = -1.0
_MOST_SCATTER = 0.3  # between a standard's sweeps, as a share of the signal that they correct


def normalised(
    values: Complexes,
    element: Indices | None,
    grid_hz: Reals,
    standards: Mapping[str, Sequence[Sweeps]],
    notes: list[str],
) -> Complexes:
    """Values (rows, F) as reflection coefficients.

    A reading is S = B + T x gamma, where B is what the empty fixture gives and T is the path. The
    plate has gamma = -1, so it gives P = B - T, and

        gamma = -(S - B) / (P - B).

    With no background B is zero; with no reference the result is S - B. Echoes that pass the
    surface more than once are not in this model.
    """
    if not standards:
        return values
    means, scatters = {}, {}
    for kind, blocks in standards.items():
        means[kind], scatters[kind] = _mean(kind, blocks, element, grid_hz, notes)
    background = means.get("background", 0.0)
    signals = {"background": values - background}
    if "reference" in means:
        signals["reference"] = means["reference"] - background
    for kind, blocks in standards.items():
        if scatters[kind] > _MOST_SCATTER**2 * known_mean(power(signals[kind]).ravel()):
            raise InputError(
                f"--{kind}: its sweeps, from {blocks[0].origins[0]} to {blocks[-1].origins[-1]}, "
                "differ too much to be repeats; name those of one standard"
            )
    if "reference" not in means:
        return signals["background"]
    if not np.nan_to_num(signals["reference"]).any():
        raise InputError("--reference: it reads the same as the background, so it shows no path")
    path = np.where(signals["reference"] == 0, np.nan, signals["reference"] / _PLATE_REFLECTION)
    with np.errstate(invalid="ignore"):  # NaN marks what was not measured, and passes through
        return np.asarray(signals["background"] / path)


def _mean(
    kind: str, blocks: Sequence[Sweeps], element: Indices | None, grid_hz: Reals, notes: list[str]
) -> tuple[Complexes, float]:
    """One standard for each row (rows or 1, F), and the mean square of its sweeps about it."""
    for block in blocks:
        with located(f"--{kind}: {block.origins[0]}"):
            for end_hz in grid_hz[[0, -1]]:
                locate(block.frequency_hz, end_hz)
    sweeps = np.concatenate([resampled(block, grid_hz) for block in blocks])
    owner = np.concatenate(
        [np.full(len(b.values), -1) if b.element is None else b.element for b in blocks]
    )
    owners, group = np.unique(owner, return_inverse=True)
    each = np.array([_known_mean(sweeps[group == n]) for n in range(len(owners))])
    count = "one sweep" if len(sweeps) == len(owners) else f"the mean of {len(sweeps)} sweeps"
    done = "subtracted" if kind == "background" else "taken as a metal plate, which reflects -1"
    notes.append(f"the {kind} ({count}) was {done}; its own noise is not in the uncertainty")
    if not all(same_axis(block.frequency_hz, grid_hz) for block in blocks):
        notes.append(f"the {kind} lies on another frequency grid, and was interpolated")
    scatter = float(known_mean(power(sweeps - each[group]).ravel()))
    if owners.tolist() == [-1]:
        return each, scatter
    if element is None or -1 in owners or not np.isin(element, owners).all():
        raise InputError(f"--{kind}: it must hold one sweep for all elements, or one for each")
    return each[np.searchsorted(owners, element)], scatter


def _known_mean(sweeps: Complexes) -> Complexes:
    return np.where(np.isnan(sweeps).all(0), np.nan, known_mean(sweeps, 0))
