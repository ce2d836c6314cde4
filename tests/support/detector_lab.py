"""A lab's own board and diode detector, with physics that neither the solver nor `sim` has.

Each bit is a line with its own length and loss, and neighbouring bits reflect into each other. The
diode compresses a little, its zero warms up and wanders, and its voltmeter rounds.
"""

from dataclasses import dataclass, field

import numpy as np

BENCH = {
    "array": {"shape": "4x4"},
    "shifter": {"bits": 3, "direction": "lag"},
    "tolerance": {"max_loss": "15%"},
    "analyzer": {"driver": "detector_lab:Diode"},
    "board": {"driver": "detector_lab:Board"},
}


def switched_lines(rng, elements, bits, static_rad=None):
    """(N, K) of lagging shifters. Static errors lie all round the circle, or have this RMS."""
    on = (np.arange(2**bits)[:, None] >> np.arange(bits)) & 1
    lengths_rad = 2 * np.pi * 2.0 ** (np.arange(bits) - bits) + rng.normal(
        0, 0.04, (elements, bits)
    )
    phases = (
        -lengths_rad @ on.T + rng.normal(0, 0.03, (elements, bits - 1)) @ (on[:, 1:] * on[:, :-1]).T
    )
    loss_db = rng.uniform(0, 0.3, (elements, bits)) @ on.T + rng.normal(0, 0.7, (elements, 1))
    static = (
        rng.uniform(-np.pi, np.pi, elements)
        if static_rad is None
        else rng.normal(0, static_rad, elements)
    )
    return 10 ** (-loss_db / 20) * np.exp(1j * (phases + static[:, None]))


@dataclass
class Rig:
    """Powers count in that of one element, until they are multiplied by `unit`."""

    true: np.ndarray
    seed: int = 0
    snr_db: float = 25.0
    unit: float = 3e-9
    zero: float = -30.0
    warm_up: float = 10.0
    wander: float = 0.01
    saturation: float = 1e6
    stray: complex = 0.8 - 1.1j
    readings: int = 0
    trouble: object = field(default=lambda reading: reading)

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, 1])
        Board.rig = Diode.rig = self

    def read(self):
        self.readings += 1
        noise = 10 ** (-self.snr_db / 20) * complex(*self.rng.standard_normal(2)) / np.sqrt(2)
        power = abs(self.field + self.stray + noise) ** 2
        self.zero += self.wander * self.rng.standard_normal()
        zero = self.zero + self.warm_up * (1 - np.exp(-self.readings / 400))
        volts = power / (1 + power / self.saturation) + zero + 0.02 * self.rng.standard_normal()
        return self.trouble(self.unit * round(volts, 2))


class Board:
    def apply(self, settings, enabled):
        self.rig.field = self.rig.true[np.arange(len(settings)), settings] @ enabled

    def close(self):
        pass


class Diode:
    power_only = True

    def configure(self, frequencies_hz):
        return list(frequencies_hz)

    def measure(self):
        return [self.rig.read()]

    def close(self):
        pass
