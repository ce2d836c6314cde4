"""Each element's own (embedded) complex pattern, in two polarisations and over frequency.

With g_n(u) the far field for a unit wave at port n and w the waves sent to the ports,

    D(u) = |sum_n w_n g_n(u)|^2 / w^H K w,    K_mn = (1 / 4 pi) integral of conj(g_m) . g_n

What is held is the local pattern l_n = g_n e^{-jk r_n.u}, which varies slowly with direction and
frequency. It is interpolated, and the geometric phase is then put back exactly. A phase that all
elements share toward one direction cancels everywhere, and is not kept.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thzcal._antenna.geometry import unit_vectors, wavenumber
from thzcal._antenna.sphere import Sampled, quadrature
from thzcal._base.arrays import Complexes, Reals, batches, phasor, power, unit
from thzcal._base.exceptions import InputError

_ARRAYS = ("positions_m", "frequency_hz", "theta_rad", "phi_rad", "local")
_SAME_FREQUENCY = 1e-7
_KEPT_NUMBERS = 8_000_000  # of Gram matrices, which a band's analysis asks for more than once
_BATCH = 500_000


@dataclass(frozen=True, eq=False)
class Patterns:
    """Past the first and last frequency, the local patterns are held and only k changes."""

    positions_m: Reals
    """(N, 3): the r_n that were taken out, about the array's centre."""
    frequency_hz: Reals
    """(F), rising."""
    theta_rad: Reals
    """(T), rising. Nothing radiates past the last."""
    phi_rad: Reals
    """(P), rising within [0, 2 pi)."""
    local: Complexes
    """(F, T, P, N, C) in single precision: Ludwig's x and y, or C = 1 for one polarisation."""
    scanned: bool = False
    """They were measured on a unit, so each one's scale is an estimate."""
    _sampled: dict[int, Sampled] = field(default_factory=dict, init=False, repr=False)
    _grams: dict[float, Complexes] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        axes = (self.frequency_hz, self.theta_rad, self.phi_rad)
        fits = (
            all(axis.ndim == 1 and (np.diff(axis) > 0).all() for axis in axes)
            and self.positions_m.shape[1:] == (3,)
            and self.local.shape[:-1] == (*map(len, axes), self.size)
            and self.local.shape[-1] in (1, 2)
            and min(self.local.shape[1:3]) > 2
            and self.local.any()
        )
        if not fits or not all(np.isfinite(getattr(self, name)).all() for name in _ARRAYS):
            raise InputError("the elements' patterns are damaged")

    def as_arrays(self) -> dict[str, NDArray[Any]]:
        """All that must be stored. `local` is complex64, and the small ones are float64."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return arrays | {"scanned": np.array(True)} if self.scanned else arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        return cls(
            positions_m=np.asarray(arrays["positions_m"], float),
            frequency_hz=np.asarray(arrays["frequency_hz"], float),
            theta_rad=np.asarray(arrays["theta_rad"], float),
            phi_rad=np.asarray(arrays["phi_rad"], float),
            local=np.asarray(arrays["local"], np.complex64),
            scanned=bool(arrays.get("scanned", False)),
        )

    @property
    def size(self) -> int:
        return len(self.positions_m)

    @property
    def polarisations(self) -> int:
        return int(self.local.shape[-1])

    def local_fields(self, frequency_hz: float, directions: Reals) -> Complexes:
        """l_n, (M, N, C), toward unit vectors (M, 3), with |l_n|^2 close to the element's gain."""
        return self._between(frequency_hz, lambda sampled: sampled.toward(directions))

    def fields(self, frequency_hz: float, directions: Reals) -> Complexes:
        """g_n, (M, N, C), scaled so that the elements radiate a power of one on average."""
        scale = np.sqrt(self._raw_gram(frequency_hz).diagonal().real.mean())
        geometric = phasor(wavenumber(frequency_hz) * directions @ self.positions_m.T) / scale
        return np.asarray(self.local_fields(frequency_hz, directions) * geometric[..., None])

    def gram(self, frequency_hz: float) -> Complexes:
        """K, (N, N), on the scale of `fields`: its diagonal has a mean of one."""
        gram = self._raw_gram(frequency_hz)
        return np.asarray(gram / gram.diagonal().real.mean())

    def _raw_gram(self, frequency_hz: float) -> Complexes:
        if frequency_hz not in self._grams:
            if len(self._grams) * self.size**2 > _KEPT_NUMBERS:
                self._grams.clear()
            self._grams[frequency_hz] = self._integrate(frequency_hz)
        return self._grams[frequency_hz]

    def _integrate(self, frequency_hz: float) -> Complexes:
        phase_positions = (wavenumber(frequency_hz) * self.positions_m.T).astype(np.float32)
        # The integrand turns as fast as the array is wide, plus what the grid itself can hold.
        finest_rad = min(np.median(np.diff(self.theta_rad)), np.median(np.diff(self.phi_rad)))
        order = np.linalg.norm(np.ptp(phase_positions, axis=1)) + np.pi / finest_rad
        theta, phi, weights = quadrature(self.theta_rad[-1], float(order))
        gram = np.zeros((self.size, self.size), complex)
        for part in batches(len(theta), 2 * len(phi) * self.size, _BATCH):
            local = self._on_grid(frequency_hz, theta[part], phi)
            angles = np.stack(np.meshgrid(theta[part], phi, indexing="ij"), -1)
            phase = unit_vectors(np.degrees(angles)).astype(np.float32) @ phase_positions
            geometric = np.cos(phase) + 1j * np.sin(phase)
            geometric *= np.sqrt(weights[part, None, None]).astype(np.float32)
            for component in range(self.polarisations):
                rows = (local[..., component] * geometric).reshape(-1, self.size)
                gram += rows.conj().T @ rows
        return np.asarray((gram + gram.conj().T) / 2)

    def _on_grid(self, frequency_hz: float, theta_rad: Reals, phi_rad: Reals) -> Complexes:
        return self._between(frequency_hz, lambda sampled: sampled.on_grid(theta_rad, phi_rad))

    def _between(self, frequency_hz: float, values_of: Callable[[Sampled], Complexes]) -> Complexes:
        """Linear in frequency, once the phases that merely turn with it are lined up.

        Those are each port's own delay, and the phase that all share toward each direction.
        """
        place = float(np.interp(frequency_hz, self.frequency_hz, np.arange(len(self.frequency_hz))))
        if abs(self.frequency_hz[round(place)] / frequency_hz - 1) < _SAME_FREQUENCY:
            place = round(place)
        index, share = int(place), place % 1
        below = values_of(self._at(index))
        if not share:
            return below
        turn_rad = self._port_turn_rad(index)[:, None]
        above = values_of(self._at(index + 1)) * phasor(-turn_rad).astype(np.complex64)
        above *= phasor(np.angle((below * above.conj()).sum((-2, -1), keepdims=True)))
        below += share * (above - below)
        return np.asarray(below * phasor(share * turn_rad).astype(np.complex64))

    def _port_turn_rad(self, index: int) -> Reals:
        """(N): how far each port's phase turns up to the next frequency, against the others'."""
        stride = max(len(self.theta_rad) // 12, 1)  # a dozen rings settle one number for each port
        below, above = self.local[index : index + 2, ::stride]
        products = (below.conj() * above).sum(-1).reshape(-1, self.size)
        # Each product is a port's turn times a direction's; a power iteration parts the two.
        turns = products[np.argmax(power(products).sum(1))]
        for _ in range(3):
            turns = unit((products.conj() @ turns) @ products)
        return np.asarray(np.angle(turns * turns.sum().conj()))

    def _at(self, index: int) -> Sampled:
        if index not in self._sampled:
            self._sampled[index] = Sampled(self.theta_rad, self.phi_rad, self.local[index])
        return self._sampled[index]
