"""Radiated power as the quadratic form w^H K w, with no angular grid."""

import math
from functools import cached_property

import numpy as np

from thzcal._antenna.coupled import Unknown
from thzcal._antenna.elements import Element
from thzcal._antenna.geometry import Geometry, wavenumber
from thzcal._base.arrays import Complexes, Reals, batches, row_power

_DENSE_LATTICE = 400  # above this many elements an FFT beats a matrix product
_DENSE_LISTED = 3000  # above this the matrix is too large to keep, and is made in strips


class Overlap:
    """The matrix K of one array at one frequency. Weights are (..., N).

    `gram` is K itself, where it comes from each element's own pattern.
    """

    def __init__(
        self,
        geometry: Geometry,
        element: Element,
        frequency_hz: float,
        gram: Complexes | None = None,
    ) -> None:
        self._element, self._shape, self.size = element, geometry.shape, geometry.size
        self._phase_positions = wavenumber(frequency_hz) * geometry.positions_m
        self._dense = self.size <= (_DENSE_LATTICE if self._shape else _DENSE_LISTED)
        self._is_identity = isinstance(element, Unknown)
        self.diagonal: Reals = np.ones(self.size)
        """K_nn: the power that each element radiates alone."""
        if gram is not None:
            self._dense, self._matrix, self.diagonal = True, gram, gram.diagonal().real

    def normalise(self) -> float:
        """Divides a given `gram` by the mean of its diagonal, and gives that mean."""
        mean = float(self.diagonal.mean())
        self._matrix, self.diagonal = self._matrix / mean, self.diagonal / mean
        return mean

    def apply(self, weights: Complexes) -> Complexes:
        """K w."""
        if self._dense:
            return _times(weights, self._matrix)
        if self._is_identity:
            return weights.copy()
        if self._shape:
            rows, columns = self._shape
            harmonics = self._transform(weights)
            harmonics.view(float)[:] *= self._spectrum
            half_way = np.fft.ifft(harmonics, out=harmonics)[..., :columns]
            return np.fft.ifft(half_way, axis=-2)[..., :rows, :].reshape(weights.shape)
        strips = batches(self.size, self.size, 2_000_000)
        return np.concatenate([_times(weights, self._rows(strip)) for strip in strips], -1)

    def radiated(self, weights: Complexes) -> Reals:
        """w^H K w, in units of one element's radiated power."""
        if self._shape and not (self._dense or self._is_identity):
            flat, spectrum = weights.reshape(-1, self.size), self._spectrum.ravel()
            found = np.empty(len(flat))
            for part in batches(len(flat), spectrum.size):  # a transform is four times the weights
                parts = self._transform(flat[part]).view(float).reshape(-1, spectrum.size)
                found[part] = np.square(parts, out=parts) @ spectrum
            return (found / math.prod(self._padded_shape)).reshape(weights.shape[:-1])
        return np.asarray(np.vecdot(weights, self.apply(weights)).real)

    def radiated_parts(self, real: Reals, imag: Reals) -> Reals:
        """`radiated` for weights (M, N) held as two real arrays, which spares a copy."""
        if not self._dense:
            return self.radiated(real + 1j * imag)
        if np.iscomplexobj(self._matrix):
            weights = real + 1j * imag
            spread = weights @ self._matrix.T.astype(weights.dtype, copy=False)
            return np.asarray(np.vecdot(weights, spread).real)
        matrix = self._matrix.astype(real.dtype, copy=False)
        return np.asarray(np.vecdot(real @ matrix, real) + np.vecdot(imag @ matrix, imag))

    def column(self, element: int) -> Complexes:
        if self._dense:
            return self._matrix[:, element]
        if self._shape:
            rows, columns = self._shape
            row, column = divmod(element, columns)
            window = self._by_offset[rows - 1 - row :, columns - 1 - column :][:rows, :columns]
            return np.asarray(np.conjugate(window).ravel())
        return np.asarray(self._rows(slice(element, element + 1))[0].conj())

    @cached_property
    def crowding(self) -> float:
        """The sum of |K|^2 along a middle element's row: one if elements do not overlap."""
        middle = int(np.argmin(row_power(self._phase_positions)))
        return float(row_power(self.column(middle)))

    @cached_property
    def _matrix(self) -> Complexes:
        return np.concatenate([self._rows(strip) for strip in batches(self.size, self.size)])

    def _rows(self, strip: slice) -> Complexes:
        if self._shape is None:
            positions = self._phase_positions.T
            return self._element.overlap(*(positions[:, None, :] - positions[:, strip, None]))
        rows, columns = self._shape
        windows = np.lib.stride_tricks.sliding_window_view(self._by_offset, self._shape)
        row, column = np.divmod(np.arange(strip.start, strip.stop), columns)
        return np.asarray(windows[rows - 1 - row, columns - 1 - column]).reshape(-1, self.size)

    @cached_property
    def _by_offset(self) -> Complexes:
        """K for every lattice offset, (2 rows - 1, 2 columns - 1), with zero in the middle."""
        assert self._shape
        grid = self._phase_positions.reshape(*self._shape, 3)
        x, y = grid[0, :, 0] - grid[0, 0, 0], grid[:, 0, 1] - grid[0, 0, 1]
        kx, ky = np.broadcast_arrays(np.concatenate([-x[:0:-1], x]), y[:, None])
        half = self._element.overlap(kx, ky, np.zeros(1))
        return np.concatenate([half[:0:-1, ::-1].conj(), half])  # K(-r) is the conjugate of K(r)

    @cached_property
    def _padded_shape(self) -> list[int]:
        """One more row and column than the offsets: the circular convolution is then exact."""
        assert self._shape
        return [2 * count if count > 1 else 1 for count in self._shape]

    @cached_property
    def _spectrum(self) -> Reals:
        """The transform of conj(K) over the offsets, which is real since K is Hermitian.

        Each entry stands twice, for the real and the imaginary part of what it multiplies.
        """
        assert self._shape
        rows, columns = self._shape
        half = np.zeros((self._padded_shape[0], columns), self._by_offset.dtype)
        half[np.arange(1 - rows, rows)] = self._by_offset[:, columns - 1 :]
        return np.fft.irfft2(half, self._padded_shape, norm="forward").repeat(2, -1)

    def _transform(self, weights: Complexes) -> Complexes:
        """Padded beforehand: numpy's own padding takes one line at a time, at a third the speed."""
        assert self._shape
        rows, columns = self._shape
        padded = np.zeros((*weights.shape[:-1], *self._padded_shape), complex)
        padded[..., :rows, :columns] = weights.reshape(*weights.shape[:-1], rows, columns)
        np.fft.fft(padded[..., :columns], axis=-2, out=padded[..., :columns])
        return np.fft.fft(padded, out=padded)


def _times(weights: Complexes, rows: Complexes) -> Complexes:
    if np.iscomplexobj(rows):
        return np.asarray(weights @ rows.T)
    parts = np.stack([weights.real, weights.imag]).reshape(-1, rows.shape[1]) @ rows.T
    real, imag = parts.reshape(2, *weights.shape[:-1], -1)
    return np.asarray(real + 1j * imag)
