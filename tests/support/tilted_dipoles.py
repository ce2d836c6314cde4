"""Coupled, tilted short dipoles over ground, whose embedded patterns are known in closed form.

Nothing here comes from thzcal. Angles are in degrees, and phases are about the array's centre.
"""

import numpy as np

LIGHT_M_S = 299_792_458.0
FREQUENCY_HZ = 300e9
WAVELENGTH_M = LIGHT_M_S / FREQUENCY_HZ


def rays(theta_deg, phi_deg):
    """The direction, and the unit vectors of theta and phi: each (..., 3)."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    sin, cos = np.sin(theta), np.cos(theta)
    return (
        np.stack([sin * np.cos(phi), sin * np.sin(phi), cos], -1),
        np.stack([cos * np.cos(phi), cos * np.sin(phi), -sin], -1),
        np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1),
    )


class TiltedDipoles:
    def __init__(self, rows, columns, pitch=0.55, coupling=0.12, seed=0):
        rng = np.random.default_rng(seed)
        row, column = np.indices((rows, columns)).reshape(2, -1)
        places = np.stack([column, row, 0 * row], -1) * pitch * WAVELENGTH_M
        self.positions_m = places - places.mean(0)
        self.size, self.coupling = rows * columns, coupling
        tilts = 0.25 * rng.standard_normal(self.size)
        self.moments = np.stack([np.cos(tilts), np.sin(tilts), 0 * tilts], -1)
        self.matches = 1 + 0.1 * rng.standard_normal((self.size, 2)) @ [1, 1j]
        self.height_m = 0.2 * WAVELENGTH_M

    def currents(self, frequency_hz):
        """(dipoles, ports)."""
        apart = np.linalg.norm(self.positions_m[:, None] - self.positions_m, axis=-1)
        kr = 2 * np.pi * frequency_hz / LIGHT_M_S * apart + np.eye(self.size)
        mutual = self.coupling * (np.pi / kr) ** 2 * np.exp(-1j * kr) * (apart > 0)
        return np.linalg.inv(np.eye(self.size) + mutual) * self.matches

    def fields(self, theta_deg, phi_deg, frequency_hz=FREQUENCY_HZ):
        """(..., ports, 2): E_theta and E_phi. The formula goes on behind the ground, mirrored."""
        toward, *axes = rays(theta_deg, phi_deg)
        k = 2 * np.pi * frequency_hz / LIGHT_M_S
        each = np.exp(1j * k * toward @ self.positions_m.T)
        each *= np.sin(k * self.height_m * toward[..., 2:].clip(0))
        currents = self.currents(frequency_hz)
        return np.stack([(each * (axis @ self.moments.T)) @ currents for axis in axes], -1)

    def gram(self, frequency_hz=FREQUENCY_HZ):
        nodes, shares = np.polynomial.legendre.leggauss(48)  # in cos(theta)
        theta = np.degrees(np.arccos((nodes + 1) / 2))
        fields = self.fields(theta[:, None], np.arange(0, 360, 4.0), frequency_hz)
        rows = np.moveaxis(fields * np.sqrt(shares / 4 / 90)[:, None, None, None], 2, 0)
        rows = rows.reshape(self.size, -1)
        return rows.conj() @ rows.T

    def ideal_weights(self, direction, frequency_hz=FREQUENCY_HZ):
        k = 2 * np.pi * frequency_hz / LIGHT_M_S
        return np.exp(-1j * k * self.positions_m @ rays(*direction)[0])

    def directivity(self, weights, direction, frequency_hz=FREQUENCY_HZ):
        toward = (np.abs(weights @ self.fields(*direction, frequency_hz)) ** 2).sum(-1)
        return toward / ((weights.conj() @ self.gram(frequency_hz)) * weights).sum(-1).real

    def ideal_dbi(self, direction, frequency_hz=FREQUENCY_HZ):
        weights = self.ideal_weights(direction, frequency_hz)
        return 10 * np.log10(self.directivity(weights, direction, frequency_hz))

    def local_fields(self, theta_deg, phi_deg, frequency_hz=FREQUENCY_HZ):
        """As `fields`, with each phase about its own element."""
        k = 2 * np.pi * frequency_hz / LIGHT_M_S
        own = np.exp(-1j * k * rays(theta_deg, phi_deg)[0] @ self.positions_m.T)
        return self.fields(theta_deg, phi_deg, frequency_hz) * own[..., None]
