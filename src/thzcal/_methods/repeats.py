"""Responses from measurements taken by other means, where repeats give the noise."""

from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, power, ratio, unit, wrap
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses

OUTLIER_RAD = np.pi / 4


@dataclass(frozen=True, eq=False)
class Samples:
    """One row for each sweep: values (rows, F), NaN where a point is missing."""

    element: Indices
    setting: Reals
    repeat: Indices
    """The round that a row belongs to, or -1 where rows were merely listed more than once."""
    values: Complexes


@dataclass(frozen=True, eq=False)
class Averages:
    settings: Reals
    responses: Responses
    outliers: Mask
    """(rows, F): values more than 45 deg from the other repeats, which are left out."""
    disputed: Mask
    """(rows): repeats that disagree with no majority among them."""
    aligned: bool


def average(samples: Samples, frequency_hz: Reals, elements: int) -> Averages:
    settings, column = np.unique(samples.setting, return_inverse=True)
    cell = samples.element * len(settings) + column
    shape = (elements * len(settings), len(frequency_hz))

    def total(rows: Complexes) -> Complexes:
        sums = np.zeros(shape, np.result_type(rows, float))
        np.add.at(sums, cell, rows)
        return sums

    def cube(cells: Complexes) -> Complexes:
        return np.ascontiguousarray(cells.T).reshape(len(frequency_hz), elements, -1)

    known = ~np.isnan(samples.values)
    if np.bincount(cell).max() == 1:
        cells = np.full(shape, np.nan, complex)
        cells[cell] = samples.values
        responses = Responses(frequency_hz, cube(cells))
        return Averages(settings, responses, known & False, known[:, 0] & False, False)
    values, aligned = _aligned(samples, np.where(known, samples.values, 0), cell)
    # A dead element's phase is noise, and that is no disagreement.
    strong = (
        total(power(values))[cell] > 0.02 * np.median(power(values)[known]) * total(known)[cell]
    )
    turn = np.angle(values * total(unit(values))[cell].conj())
    away = np.abs(wrap(turn - _medians(turn, known, cell, total(known).astype(int))))
    kept = known & ~(strong & (away > OUTLIER_RAD))
    count, listed = total(kept), total(known)
    split = (listed[cell] == 2) & strong & (away > OUTLIER_RAD / 2)
    split |= (count <= listed / 2)[cell] & (listed[cell] > 1)
    mean = np.where(
        count > 0, unit(total(values * kept)) * ratio(total(np.abs(values) * kept), count), np.nan
    )
    miss = np.where(kept, (values - mean[cell]) * unit(mean[cell]).conj(), 0)
    spare = (count - 1).clip(0).sum(0)
    radial, tangential = (
        cube(ratio(ratio((part**2).sum(0), spare), count)) for part in (miss.real, miss.imag)
    )
    errors = ErrorTerms(
        noise_radial=radial, noise_tangential=tangential, dof=float(np.median(spare))
    )
    responses = Responses(frequency_hz, cube(mean), errors)
    disputed = (split & known).sum(1) > known.sum(1) / 2
    return Averages(settings, responses, known & ~kept, disputed, aligned)


def _medians(angles: Reals, known: Mask, cell: Indices, counts: Indices) -> Reals:
    """For each row, the median of the known angles that share its cell."""
    order = np.argsort(10 * cell[:, None] + np.where(known, angles, 4), axis=0)
    ranked = np.take_along_axis(angles, order, 0)
    start, count = np.searchsorted(np.sort(cell), cell)[:, None], counts[cell].clip(1)
    low, high = (np.take_along_axis(ranked, start + n // 2, 0) for n in (count - 1, count))
    return np.asarray((low + high) / 2)


def _aligned(samples: Samples, values: Complexes, cell: Indices) -> tuple[Complexes, bool]:
    """Bring each round onto the first, element by element, if they plainly differ by a gain.

    Rounds taken through different receivers or probes have paths of their own.
    """
    first = samples.repeat == samples.repeat.min()
    if first.all() or (samples.repeat < 0).any():
        return values, False
    base = np.zeros((cell.max() + 1, values.shape[1]), complex)
    base[cell[first]] = values[first]
    _, group = np.unique(np.stack([samples.element, samples.repeat]), axis=1, return_inverse=True)
    group = group.ravel()

    def per_group(rows: Complexes) -> Complexes:
        sums = np.zeros((group.max() + 1, rows.shape[1]), np.result_type(rows, float))
        np.add.at(sums, group, rows)
        return np.asarray(sums[group])

    turn = values * base[cell].conj()
    shared = turn != 0
    if np.median(per_group(shared)) < 4:
        return values, False
    near = shared & (np.abs(np.angle(turn * per_group(unit(turn)).conj())) < OUTLIER_RAD)
    offset = unit(per_group(unit(turn) * near))
    later = shared & ~first[:, None]
    before, after = (np.median(np.abs(np.angle(x[later]))) for x in (turn, turn * offset.conj()))
    if not before > 3 * after:
        return values, False
    swell = ratio(per_group(np.abs(values) * near), per_group(np.abs(base[cell]) * near))
    return np.where(offset == 0, values, ratio(values, offset * swell)), True
