"""Drivers for a made-up array whose analyzer slips, averages or runs late."""

from collections import deque
from types import SimpleNamespace

import numpy as np

from truth import write_bench

rig = SimpleNamespace()


def write(path, *changes, shape=(4, 4), bits=3, seed=0, **faults):
    rng = np.random.default_rng(seed)
    gains = np.exp(1j * rng.normal(0, 0.5, (shape[0] * shape[1], 1)))
    rig.true = gains * np.exp(-2j * np.pi * np.arange(2**bits) / 2**bits)
    sections = {
        "array": {"shape": "{}x{}".format(*shape)},
        "shifter": {"bits": bits, "direction": "lag"},
        "analyzer": {"driver": "faulty_bench:Analyzer", "seed": seed, **faults},
        "board": {"driver": "faulty_bench:Board"},
    }
    return write_bench(path, sections, *changes)


class Board:
    def apply(self, settings, enabled):
        rig.field = rig.true[np.arange(len(settings)), settings] @ enabled + 0.3 - 0.2j

    def close(self):
        pass


class Analyzer:
    def __init__(
        self, seed, noise=0.01, slips=0, slipped=(), turn_deg=180, smoothing=0, late=0, mean_of=1
    ):
        self.rng, self.noise = np.random.default_rng([seed, 1]), noise
        self.slips, self.slipped, self.turn = slips, slipped, np.exp(1j * np.radians(turn_deg))
        self.smoothing, self.late, self.mean_of = smoothing, late, mean_of
        self.sweeps, self.count = deque(maxlen=late + mean_of), 0

    def configure(self, frequencies_hz):
        self.path = np.exp(-2j * np.pi * frequencies_hz * 50e-12)
        return frequencies_hz

    def measure(self):
        noise = self.rng.normal(0, self.noise, (len(self.path), 2)) @ [1, 1j]
        sweep = rig.field * self.path + noise
        if self.rng.random() < self.slips or self.count in self.slipped:
            sweep *= self.turn
        if self.sweeps:
            sweep += self.smoothing * (self.sweeps[-1] - sweep)
        self.sweeps.append(sweep)
        self.count += 1
        return np.mean(list(self.sweeps)[: self.mean_of], 0)

    def close(self):
        pass
