"""The far-field pattern over the front half: peaks, sidelobes and cuts."""

from dataclasses import dataclass

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.geometry import Geometry, unit_vectors, wavenumber
from thzcal._antenna.own_patterns import Patterns
from thzcal._base.arrays import Complexes, Mask, Reals, batches, phasor, power, ratio

_SAMPLES_PER_LOBE = 5
_LEAST_SAMPLES_PER_LOBE = 3  # with fewer, a sample may miss a lobe's top by several dB
_MOST_SAMPLES = 1025  # along each axis of a plane
_MOST_TERMS_OF_A_LINE = 20_000_000  # samples times elements
_WIDEST_STEP = 0.05
_WINDOW_STEPS = 200
_SLENDER = 0.3  # width over length
_WIDTH_OF_A_LINE_RAD = 0.3  # a twentieth of a wavelength, far more than the rounding of positions
_FAR_BELOW = 0.05  # a lobe that rises into the horizon gains less than 13 dB within one step
_PATCH = np.linspace(-1, 1, 9)


@dataclass(frozen=True)
class Lobes:
    pointing_error_deg: float
    sidelobe_db: float | None
    """Highest other lobe against the main one; None if the pattern has no other."""


class Sky:
    """Direction cosines along and across the array's longest axis.

    A line of elements has a fan beam, so its sky is the one cut through `toward`.
    """

    def __init__(
        self,
        geometry: Geometry,
        frequency_hz: float,
        toward: Reals,
        patterns: Patterns | None = None,
    ) -> None:
        self._geometry, self._frequency_hz, self._patterns = geometry, frequency_hz, patterns
        flat = geometry.positions_m[:, :2]
        spreads, vectors = np.linalg.eigh(flat.T @ flat)
        # A fan beam that lay aslant would give the grid a row of false peaks.
        slender = spreads[0] <= (1e-9 if geometry.shape else _SLENDER**2) * spreads[1]
        self._axes = vectors.T[::-1] if slender else np.eye(2)
        self._phases = wavenumber(frequency_hz) * self._axes @ flat.T
        self.origin = self._axes @ toward[:2]
        extents = np.ptp(self._phases, axis=1)
        spread = extents > _WIDTH_OF_A_LINE_RAD
        most = _MOST_SAMPLES
        if not spread.all():
            most = int(np.clip(_MOST_TERMS_OF_A_LINE // geometry.size, most, 100 * most))
        lobe_widths = 2 * np.pi / (extents + 1e-9)
        wanted = np.minimum(lobe_widths / _SAMPLES_PER_LOBE, _WIDEST_STEP)
        steps = np.where(spread, np.maximum(wanted, 2 / most), 0.0)
        self.grid = [
            np.linspace(-1, 1, int(np.ceil(2 / step)) + 1) if step else np.array([centre])
            for step, centre in zip(steps, self.origin, strict=True)
        ]
        self.resolved = bool((steps <= lobe_widths / _LEAST_SAMPLES_PER_LOBE).all())
        """Whether the grid shows every lobe. That of a very wide array does not."""
        self._steps = steps if self.resolved else np.where(spread, wanted, 0.0)

    def window(self) -> list[Reals]:
        """A grid about `toward` that shows every lobe within it."""
        offsets = np.arange(-_WINDOW_STEPS, _WINDOW_STEPS + 1)
        return [
            centre + step * offsets if step else np.array([centre])
            for step, centre in zip(self._steps, self.origin, strict=True)
        ]

    def directions(self, along: Reals, across: Reals) -> Reals:
        """Unit vectors (U, V, 3); z is -1 beyond the horizon."""
        flat = np.stack(np.meshgrid(along, across, indexing="ij"), -1) @ self._axes
        height = 1 - flat[..., 0] ** 2 - flat[..., 1] ** 2
        return np.dstack([flat, np.where(height >= -1e-12, np.sqrt(height.clip(0)), -1.0)])

    def near_the_horizon(self, places: Reals) -> Mask:
        """For places (M, 2), whether a neighbouring sample lies beyond it."""
        return np.asarray(np.hypot(*(np.abs(places) + self._steps).T) > 1)

    def around(self, place: Reals) -> Reals:
        """Unit vectors (M, 3) within a step of `place`. Those beyond the horizon are put on it."""
        flat = np.stack(np.meshgrid(*(place[:, None] + self._steps[:, None] * _PATCH)), -1)
        flat = flat.reshape(-1, 2) @ self._axes
        flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1)
        return np.column_stack([flat, np.sqrt((1 - power(flat).sum(1)).clip(0))])

    def intensity(self, weights: Complexes, along: Reals, across: Reals) -> Reals:
        """|array factor|^2, (U, V), zero beyond the horizon.

        With own patterns, it is the whole intensity over the elements' mean gain that way.
        """
        directions = self.directions(along, across)
        if self._patterns is not None:
            return ratio(*_own_intensity(self._patterns, self._frequency_hz, directions, weights))
        shape = self._geometry.shape
        if shape and min(shape) > 1 and np.array_equal(self._axes, np.eye(2)):
            # On a lattice the sum parts into one along the rows and one along the columns.
            x, y = self._phases[0, : shape[1]], self._phases[1, :: shape[1]]
            by_row = phasor(np.outer(along, x)) @ weights.reshape(shape).T
            field = by_row @ phasor(np.outer(y, across))
        elif self._geometry.planar:
            field = sum(
                (phasor(np.outer(along, self._phases[0, part])) * weights[part])
                @ phasor(np.outer(self._phases[1, part], across))
                for part in batches(weights.size, along.size + across.size, 2_000_000)
            )
        else:
            field = [self._geometry.steering(self._frequency_hz, d) @ weights for d in directions]
        return np.where(directions[..., 2] < 0, 0.0, power(np.asarray(field)))

    def climb(self, weights: Complexes, start: Reals) -> Reals:
        """The direction of the array factor's peak within two grid steps of `start`."""
        for span in (2.0, 0.4, 0.08, 0.016, 0.003):
            along, across = (
                centre + span * step * np.linspace(-1, 1, 11 if step else 1)
                for centre, step in zip(start, self._steps, strict=True)
            )
            intensity = self.intensity(weights, along, across)
            row, column = np.unravel_index(np.argmax(intensity), intensity.shape)
            start = np.array([along[row], across[column]])
        return np.asarray(self.directions(start[:1], start[1:])[0, 0])

    def peak_field(self, weights: Complexes) -> float:
        """The highest sample of |array factor|."""
        return float(np.sqrt(self.intensity(weights, *self.grid).max()))

    def strongest(self, weights: Complexes) -> Reals:
        """The direction of the array factor's highest peak; of equal ones, the nearest."""
        along, across = self.grid
        away = np.add.outer((along - self.origin[0]) ** 2, (across - self.origin[1]) ** 2)
        intensity = self.intensity(weights, along, across) * (1 - 0.1 * away)
        row, column = np.unravel_index(np.argmax(intensity), intensity.shape)
        return self.climb(weights, np.array([along[row], across[column]]))


def _own_intensity(
    patterns: Patterns, frequency_hz: float, directions: Reals, weights: Complexes
) -> tuple[Reals, Reals]:
    """|sum w_n g_n|^2 for weights (..., N), and the mean of |g_n|^2. Both are zero behind."""
    intensity = np.zeros((*weights.shape[:-1], directions[..., 0].size))
    gain, flat = np.zeros(directions[..., 0].size), directions.reshape(-1, 3)
    front = np.flatnonzero(flat[:, 2] >= 0)
    for part in batches(len(front), patterns.size):
        fields = patterns.fields(frequency_hz, flat[front[part]])
        intensity[..., front[part]] = power(np.tensordot(weights, fields, (-1, 1))).sum(-1)
        gain[front[part]] = power(fields).sum(-1).mean(-1)
    shape = directions.shape[:-1]
    return intensity.reshape(*weights.shape[:-1], *shape), gain.reshape(shape)


def angle_between_deg(a: Reals, b: Reals) -> float:
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)))


def lobes(antenna: Antenna, frequency_hz: float, toward: Reals, weights: Complexes) -> Lobes:
    """Pointing is the array factor's: the pull of the element pattern is the design's."""
    from scipy.ndimage import center_of_mass, label, maximum_filter

    sky = Sky(antenna.geometry, frequency_hz, toward, antenna.patterns)

    def whole_intensity(along: Reals, across: Reals) -> Reals:
        directions = sky.directions(along, across)
        if antenna.patterns is not None:
            return _own_intensity(antenna.patterns, frequency_hz, directions, weights)[0]
        return np.asarray(sky.intensity(weights, along, across) * antenna.element.gain(directions))

    along, across = sky.grid if sky.resolved else sky.window()
    intensity = whole_intensity(along, across)
    tops = (intensity >= maximum_filter(intensity, 3) * (1 - 1e-9)) & (intensity > 0)
    labels, count = label(tops, np.ones((3, 3)))
    if count == 0:
        return Lobes(float("nan"), None)
    cells = np.rint(center_of_mass(tops, labels, range(1, count + 1))).astype(int)
    places = np.stack([along[cells[:, 0]], across[cells[:, 1]]], 1)
    main = int(np.argmin(power(places - sky.origin).sum(1)))
    heights = _peak_heights(intensity, cells)
    others = np.delete(heights, main)
    by_height = np.delete(np.arange(count), main)[np.argsort(-others)]
    for lobe in by_height[sky.near_the_horizon(places[by_height])]:
        if intensity[*cells[lobe]] > _FAR_BELOW * others.max():
            top = _intensity(antenna, frequency_hz, sky.around(places[lobe]), weights).max()
            others = np.append(others, top)
    if not sky.resolved:  # beyond the window, the highest of the whole sky's samples must serve
        beyond = [(g < w[0]) | (g > w[-1]) for g, w in zip(sky.grid, (along, across), strict=True)]
        far = whole_intensity(*sky.grid)[np.logical_or.outer(*beyond)]
        others = np.append(others, far.max(initial=0))
    sidelobe_db = float(10 * np.log10(others.max() / heights[main])) if others.size else None
    return Lobes(angle_between_deg(sky.climb(weights, places[main]), toward), sidelobe_db)


def _peak_heights(intensity: Reals, cells: Reals) -> Reals:
    """Peak values between the samples, from a parabola through each and its neighbours."""
    padded = np.pad(np.sqrt(intensity), 1)
    row, column = cells.T + 1
    top = padded[row, column]
    height = top.copy()
    for down, right in ((1, 0), (0, 1)):
        before, after = padded[row - down, column - right], padded[row + down, column + right]
        bend = 2 * top - before - after
        inside = (before > 0) & (after > 0) & (top >= before) & (top >= after) & (bend > 0)
        height += np.where(inside, (after - before) ** 2 / (8 * np.where(inside, bend, 1)), 0)
    return np.asarray(height**2)


def cut(
    antenna: Antenna, frequency_hz: float, theta_deg: Reals, phi_deg: float, weights: Complexes
) -> Reals:
    """Intensity (..., T) of weights (..., N) along theta in the plane `phi_deg`."""
    directions = unit_vectors(np.stack([theta_deg, np.full_like(theta_deg, phi_deg)], -1))
    return _intensity(antenna, frequency_hz, directions, weights)


def _intensity(
    antenna: Antenna, frequency_hz: float, directions: Reals, weights: Complexes
) -> Reals:
    """(..., M) of weights (..., N), toward unit vectors (M, 3)."""
    if antenna.patterns is not None:
        return _own_intensity(antenna.patterns, frequency_hz, directions, weights)[0]
    field = np.concatenate(
        [
            weights @ antenna.geometry.steering(frequency_hz, directions[part]).T
            for part in batches(len(directions), antenna.geometry.size)
        ],
        -1,
    )
    return np.asarray(power(field) * antenna.element.gain(directions))
