"""A reflecting surface behind a lab's own drivers, and what is true of it.

Nothing here uses thzcal's mathematics or its simulator. The field is traced cell by cell, and the
radiated power is summed over a grid of directions. The tests use this too.
"""

import csv
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import tomli_w

import thzcal
from undrawn import without_report

LIGHT_M_S = 299_792_458.0
FREQUENCY_HZ = 300e9
PITCH_M = LIGHT_M_S / FREQUENCY_HZ / 2
_TRIAL_PHASES = 60  # over half a turn
_ROOM = 0.4 - 0.7j

rig = SimpleNamespace()


def toward(theta_deg, phi_deg):
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


@dataclass(eq=False)
class Surface:
    side: int = 16
    bits: int = 1
    distance_m: float | None = 0.012
    direction_deg: tuple = (25.0, 180.0)
    horn_exponent: float = 20.0
    cell_exponent: float | None = 1.0
    """A cell radiates cos^q over the front half, or with None, isotropically."""
    static_rad: float = 0.5
    state_rad: float = 0.05
    gain_db: float = 0.3
    snr_db: float = 30.0
    """Against the best-lit cell."""
    fixed: complex = 0.0
    """What every cell reflects whatever its setting."""
    inverts_phase: bool = False
    seed: int = 0
    faults: dict = field(default_factory=dict)
    """By element: "stuck", or a factor."""

    @cached_property
    def positions_m(self):
        along = PITCH_M * (np.arange(self.side) - (self.side - 1) / 2)
        return np.array([(x, y, 0.0) for y in along for x in along])

    @cached_property
    def nominal(self):
        return np.exp(-2j * np.pi * np.arange(2**self.bits) / 2**self.bits)

    @cached_property
    def cells(self):
        """(N, K): each cell's reflection."""
        rng, shape = np.random.default_rng(self.seed), (self.side**2, 2**self.bits)
        phase = rng.normal(0, self.static_rad, (shape[0], 1)) + rng.normal(0, self.state_rad, shape)
        cells = 10 ** (rng.normal(0, self.gain_db, shape) / 20) * np.exp(1j * phase) * self.nominal
        for n, fault in self.faults.items():
            cells[n] = cells[n, 0] if fault == "stuck" else cells[n] * fault
        return cells + self.fixed

    def light(self, frequency_hz=FREQUENCY_HZ):
        k, source = 2 * np.pi * frequency_hz / LIGHT_M_S, toward(*self.direction_deg)
        if self.distance_m is None:
            return np.exp(1j * k * self.positions_m @ source)
        rays = self.positions_m - self.distance_m * source
        way = np.linalg.norm(rays, axis=1)
        wave = (-rays @ source / way) ** (self.horn_exponent / 2) * np.exp(-1j * k * way) / way
        return wave / np.abs(wave).max()

    def radiates(self, codes, frequency_hz=FREQUENCY_HZ):
        return self.cells[np.arange(len(codes)), codes] * self.light(frequency_hz)

    def steering(self, beam_deg, frequency_hz=FREQUENCY_HZ):
        return np.exp(
            2j * np.pi * frequency_hz / LIGHT_M_S * toward(*beam_deg) @ self.positions_m.T
        )

    def directivity(self, weights, beam_deg, frequency_hz=FREQUENCY_HZ):
        """To a common scale, for weights (..., N)."""
        gram = self._grams.setdefault(frequency_hz, None)
        if gram is None:
            gram = self._grams[frequency_hz] = self._gram(frequency_hz)
        radiated = (weights.conj() * (weights @ gram.T)).sum(-1).real
        return np.abs(weights @ self.steering(beam_deg, frequency_hz)) ** 2 / radiated

    def faultless_codes(self, beam_deg):
        """Nearest settings, at the most directive of 500 common phases."""
        wanted = -np.angle(self.steering(beam_deg) * self.light())
        step = 2 * np.pi / len(self.nominal)
        turned = wanted + step * (np.arange(500)[:, None] + 0.37) / 500
        codes = np.rint(-turned / step).astype(int) % len(self.nominal)
        return codes[self.directivity(self.nominal[codes] * self.light(), beam_deg).argmax()]

    def loss_pct(self, codes, beam_deg, against="design", frequency_hz=FREQUENCY_HZ):
        """With no `codes`, the loss is the faultless unit's."""
        light = self.light(frequency_hz)
        design = self.nominal[self.faultless_codes(beam_deg)] * light
        ideal = light * np.exp(-1j * np.angle(self.steering(beam_deg) * self.light()))
        ours = design if codes is None else self.radiates(codes, frequency_hz)
        both = np.stack([ours, design if against == "design" else ideal])
        ours, reference = self.directivity(both, beam_deg, frequency_hz)
        return 100 * (1 - ours / reference)

    def annealed(self, codes, beam_deg, sweeps=150):
        """The most directive codes that annealing on the truth itself finds from these."""
        rng, states = np.random.default_rng(0), self.cells * self.light()[:, None]
        codes, steering, weights = np.array(codes), self.steering(beam_deg), self.radiates(codes)
        most, best = self.directivity(weights, beam_deg), codes.copy()
        gram = self._grams[FREQUENCY_HZ]
        beam, spread = weights @ steering, gram @ weights
        radiated = np.vdot(weights, spread).real
        for heat in np.geomspace(4e-3, 5e-5, sweeps):
            for n in rng.permutation(len(codes)):
                code = (codes[n] + rng.integers(1, len(self.nominal))) % len(self.nominal)
                step = states[n, code] - states[n, codes[n]]
                new_beam = beam + step * steering[n]
                more = (step.conjugate() * (2 * spread[n] + gram[n, n] * step)).real
                if abs(new_beam / beam) ** 2 / (1 + more / radiated) > rng.random() ** heat:
                    codes[n], beam, radiated = code, new_beam, radiated + more
                    spread += gram[:, n] * step
                    if abs(beam) ** 2 / radiated > most:
                        most, best = abs(beam) ** 2 / radiated, codes.copy()
        return best

    def none_within(self, loss_pct, beam_deg):
        """True only if it is proved that all codes of a 1-bit surface lose more than this.

        With signs z (one for each cell, and a 1), the field is S = s.z and the radiated power is
        z'Rz. Codes within the limit have |S|^2 >= t z'Rz. At the nearest of the trial phases p,
        Re(S e^-jp) >= |S| cos(half a step), so they make z'Mz >= 0 for one real matrix M(p).
        """
        states, steering = self.cells * self.light()[:, None], self.steering(beam_deg)
        design = self.nominal[self.faultless_codes(beam_deg)] * self.light()
        least = (1 - loss_pct / 100) * self.directivity(design, beam_deg)
        basis = np.column_stack([np.diag(states[:, 0] - states[:, 1]), states.sum(1)]) / 2
        radiated = (basis.conj().T @ self._grams[FREQUENCY_HZ] @ basis).real
        step = np.pi / _TRIAL_PHASES
        for turn in np.exp(-1j * step * np.arange(_TRIAL_PHASES)):
            along = (turn * steering @ basis).real / np.cos(step / 2)
            if most_over_signs(np.outer(along, along) - least * radiated) >= 0:
                return False
        return True

    def worst_pct(self, beams, against="design", band_hz=(FREQUENCY_HZ,)):
        return max(self.loss_pct(c, beam, against, f) for beam, c in beams.items() for f in band_hz)

    @property
    def sigma_rad(self):
        errors = np.exp(1j * np.angle(self.cells / self.nominal))
        errors = np.angle(errors * errors.sum().conj())
        return np.sqrt((errors**2).sum() / (errors.size - 1))

    def write_bench(self, path, **changes):
        """Also puts this surface on the rig. `changes` are sections; None removes a key."""
        rig.surface, rig.rng = self, np.random.default_rng([self.seed, 1])
        feed = {"direction": list(self.direction_deg)}
        if self.distance_m:
            feed |= {"distance": f"{self.distance_m}m", "pattern": f"cos^{self.horn_exponent}"}
        element = "isotropic" if self.cell_exponent is None else f"cos^{self.cell_exponent}"
        sections = {
            "unit": {"serial": "R001"},
            "array": {
                "shape": f"{self.side}x{self.side}",
                "frequency": "300GHz",
                "element": element,
            },
            "shifter": {"bits": self.bits},
            "feed": feed,
            "tolerance": {"against": "design"},
            "analyzer": {"driver": f"{__name__}:Analyzer"},
            "board": {"driver": f"{__name__}:Board"},
        }
        for name, keys in changes.items():
            merged = sections.get(name, {}) | keys
            sections[name] = {key: value for key, value in merged.items() if value is not None}
        Path(path).write_text(tomli_w.dumps(sections), encoding="utf-8")
        return path

    def calibrated(self, folder, report=False, **changes):
        """The result, and each beam's codes. Without `report`, report.html is left empty."""
        with without_report(not report):
            bench = self.write_bench(Path(folder, "bench.toml"), **changes)
            result = thzcal.calibrate(bench, Path(folder, "out"), overwrite=True)
        return result, beams_in(Path(folder, "out"))

    @cached_property
    def _grams(self):
        return {}

    def _gram(self, frequency_hz):
        """Gauss in cos(theta) and even in phi. Isotropic cells radiate as much again behind."""
        nodes, weights = np.polynomial.legendre.leggauss(2 * self.side + 12)
        phi_deg, total = np.linspace(0, 360, 5 * self.side + 20, endpoint=False), 0
        for cosine, weight in zip((nodes + 1) / 2, weights, strict=True):
            ring = self.steering(
                (np.degrees(np.arccos(cosine)) + 0 * phi_deg, phi_deg), frequency_hz
            )
            total = total + weight * cosine ** (self.cell_exponent or 0) * ring.conj().T @ ring
        return total


def most_over_signs(matrix, rank=12, sweeps=600):
    """An upper bound on z'Mz over all z of +-1: for any y, it is sum(y) + n max eig(M - diag y).

    y comes from the semidefinite relaxation, with unit vectors in place of the signs. The bound
    holds however poorly that is solved.
    """
    vectors = np.random.default_rng(0).standard_normal((len(matrix), rank))
    apart = matrix - np.diag(matrix.diagonal())
    positive = apart - np.linalg.eigvalsh(apart)[0] * np.eye(len(matrix))
    for _ in range(sweeps):
        vectors = positive @ vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    y = (vectors * (matrix @ vectors)).sum(1)
    return y.sum() + len(matrix) * np.linalg.eigvalsh(matrix - np.diag(y))[-1]


def beams_in(folder):
    beams = {}
    with Path(folder, "beams.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            beam_deg = float(row["theta_deg"]), float(row["phi_deg"])
            beams.setdefault(beam_deg, []).append(int(row["setting"]))
    return beams


class Board:
    def apply(self, settings, enabled):
        rig.codes, rig.enabled = settings.copy(), enabled.copy()

    def close(self):
        pass


class Analyzer:
    """Its probe is far away at broadside."""

    def configure(self, frequencies_hz):
        self.light = np.array([rig.surface.light(f) for f in frequencies_hz])
        return frequencies_hz

    def measure(self):
        surface = rig.surface
        cells = surface.cells[np.arange(len(rig.codes)), rig.codes] * rig.enabled
        noise = rig.rng.standard_normal((len(self.light), 2)) @ [1, 1j] / np.sqrt(2)
        read = 0.01 * (self.light @ cells + _ROOM + noise * 10 ** (-surface.snr_db / 20))
        return read.conj() if surface.inverts_phase else read

    def close(self):
        pass
