"""A lab's own drivers, with only the methods that they must have."""

from types import SimpleNamespace

import numpy as np

rig = SimpleNamespace()


def reset(elements=6, codes=8):
    rng = np.random.default_rng(4)
    errors = rng.normal(0, 0.4, (elements, 1)) + rng.normal(0, 0.05, (elements, codes))
    rig.true = np.exp(1j * (errors + 2 * np.pi * np.arange(codes) / codes))
    rig.rng, rig.events, rig.readings, rig.trouble = rng, [], 0, lambda: None
    rig.turn = 1.0


class Board:
    def __init__(self, name="board"):
        self.name = name
        rig.events.append(f"open {name}")

    def apply(self, settings, enabled):
        assert (settings.dtype.kind, enabled.dtype.kind) == ("i", "b")
        rig.field = (rig.true[np.arange(len(settings)), settings] * enabled).sum() + 0.5 - 2j

    def close(self):
        rig.events.append(f"close {self.name}")


class Analyzer:
    def __init__(self, noise):
        self.noise = noise
        rig.events.append("open analyzer")

    def configure(self, frequencies_hz):
        return list(frequencies_hz)

    def measure(self):
        rig.readings += 1
        spoilt = rig.trouble()
        noise = self.noise * complex(*rig.rng.standard_normal(2))
        return [rig.field * rig.turn + noise] if spoilt is None else spoilt

    def close(self):
        rig.events.append("close analyzer")
