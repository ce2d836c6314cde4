"""A solved array and what is true of it, from the definitions. Nothing here uses thzcal.

Lengths are in wavelengths, and time goes as e^{+jwt}.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

FREE_SPACE_OHM = 376.73
_MIRROR = np.array([1, 1, -1])


def frame(theta_deg, phi_deg):
    """The unit vectors r, theta and phi, each (..., 3)."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    across = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)
    out = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)
    return out, np.cross(across, out), across


@dataclass(eq=False)
class Solution:
    name: str
    shape: tuple[int, int]
    pitch: float
    centres: np.ndarray
    spans: np.ndarray
    """Both (S, 3): each segment's middle, and its direction times its length."""
    currents: np.ndarray
    """(N, S) in amperes, with one watt sent to each port in turn."""
    leaving: np.ndarray
    """(N, N, feeds of an element): the waves that then leave the ports, or the S-parameters."""

    def save(self, path):
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays["currents"] = self.currents.astype(np.complex64)  # NEC-2 prints five digits
        np.savez_compressed(path, **arrays, gram=self.gram)

    @classmethod
    def load(cls, path):
        with np.load(path) as file:
            words = (str(file["name"]), tuple(file["shape"].tolist()), float(file["pitch"]))
            solution = cls(*words, *(file[field.name] for field in fields(cls)[3:]))
            solution.gram = file["gram"]
        return solution

    @property
    def family(self):
        return self.name.split("-")[0]

    @property
    def size(self):
        return self.shape[0] * self.shape[1]

    @cached_property
    def positions(self):
        places = [(x, y, 0.0) for y in range(self.shape[0]) for x in range(self.shape[1])]
        return self.pitch * (places - np.mean(places, axis=0))

    @property
    def coupling_db(self):
        """The strongest between two ports."""
        between = np.linalg.norm(self.leaving, axis=-1)[~np.eye(self.size, dtype=bool)]
        return 20 * np.log10(between.max())

    def patterns(self, theta_deg, phi_deg):
        """g (..., 2, N): theta and phi components, such that |g|^2 is the realised gain.

        Each segment is a current element I dl, with a reversed image under the ground:
        r E = -j (k eta / 4 pi) sum I dl_across e^{jk r.u}, and the gain is 4 pi |r E|^2 / 2 eta.
        """
        out, *across = frame(theta_deg, phi_deg)
        across = np.stack(across, -2)
        direct = np.exp(2j * np.pi * out @ self.centres.T)[..., None, :] * (across @ self.spans.T)
        image = np.exp(2j * np.pi * out @ (self.centres * _MIRROR).T)[..., None, :]
        moments = direct - image * (across @ (self.spans * _MIRROR).T)
        volts = -0.5j * FREE_SPACE_OHM * (moments.reshape(-1, len(self.spans)) @ self.currents.T)
        return volts.reshape(*across.shape[:-1], -1) * np.sqrt(2 * np.pi / FREE_SPACE_OHM)

    @cached_property
    def gram(self):
        """K_mn, the integral of conj(g_m) . g_n over 4 pi: Gauss in cos(theta), even in phi."""
        widest_rad = 4 * np.pi * np.linalg.norm(self.centres, axis=1).max()
        nodes, weights = np.polynomial.legendre.leggauss(int(widest_rad / 2) + 12)
        phi_deg = np.linspace(0, 360, int(widest_rad) + 20, endpoint=False)
        total = np.zeros((self.size, self.size), complex)
        for node, weight in zip(nodes, weights, strict=True):
            ring = self.patterns(np.degrees(np.arccos((node + 1) / 2)), phi_deg)
            ring = ring.reshape(-1, self.size)
            total += weight / (4 * len(phi_deg)) * ring.conj().T @ ring
        return total

    def toward_probe(self, direction_deg=(0, 0)):
        """What a far probe reads of each port (N), polarised for the strongest field."""
        both = self.patterns(*direction_deg)
        strongest = np.linalg.svd(both, full_matrices=False)[0][:, 0]
        return strongest.conj() @ both

    def ideal(self, beam_deg):
        return np.exp(-2j * np.pi * self.positions @ frame(*beam_deg)[0])

    def gain(self, weights, beam_deg):
        """4 pi times the intensity, for the waves (..., N) sent to the ports."""
        return (np.abs(weights @ self.patterns(*beam_deg).T) ** 2).sum(-1)

    def directivity(self, weights, beam_deg):
        return (
            self.gain(weights, beam_deg) / (weights.conj() * (weights @ self.gram.T)).sum(-1).real
        )

    def loss(self, weights, beam_deg):
        """Against the same antenna with equal amplitudes and geometric phases."""
        ideal = self.directivity(self.ideal(beam_deg), beam_deg)
        return 1 - self.directivity(weights, beam_deg) / ideal

    def write_patterns(self, path, theta_step_deg=3, phi_step_deg=5):
        """A patterns CSV over the front half."""
        thetas, phis = np.arange(0, 90.001, theta_step_deg), np.arange(0, 360, phi_step_deg)
        values = np.array([self.patterns(theta, phis) for theta in thetas]).transpose(3, 0, 1, 2)
        places = np.meshgrid(np.arange(self.size), thetas, phis, indexing="ij")
        parts = np.ascontiguousarray(values.reshape(-1, 2), complex).view(float)
        header = "element,theta_deg,phi_deg,re_theta,im_theta,re_phi,im_phi"
        rows = np.column_stack([*(place.ravel() for place in places), parts])
        np.savetxt(path, rows, "%.6g", ",", header=header, comments="")
