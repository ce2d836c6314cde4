"""The arrays that are solved: wire elements over a perfect ground, with lengths in wavelengths.

The search's kernel is set on `FITTING` alone, and the allowance on it and `UPRIGHT`. The held-out
families were chosen before any of their losses was worked out, and only report.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

FITTING = ("dipole", "folded", "crossed", "vee", "yagi", "arch")
HELD_OUT = ("loop",)
UPRIGHT = ("bent", "leaning")
"""These send much of their power along the horizon."""
HELD_OUT_UPRIGHT = ("inverted_f", "helix")

SHAPES = (
    *((2, 2), (2, 4), (3, 3), (4, 4), (4, 4), (6, 6), (4, 8), (8, 8)),
    *((1, 4), (1, 8), (8, 1), (1, 16)),
)
PITCHES = (0.5, 0.55, 0.6, 0.65, 0.7)
_LONGEST_SEGMENT = 0.065  # NEC-2 asks for under a tenth of a wavelength
_ROUNDS = {"dipole": 4, "loop": 3}  # through all the shapes; the other families go twice
_HEIGHTS = {
    "vee": (0.25, 0.3),
    "yagi": (0.18, 0.22),
    "arch": (0.04, 0.05),
    "bent": (0.06, 0.08, 0.1),
    "leaning": (0.2, 0.25),
    "inverted_f": (0.05, 0.07),
    "helix": (0.05, 0.07),
}
_USUAL_HEIGHTS = (0.12, 0.15, 0.2, 0.25)
# None is the conjugate of a lone element's impedance. The others are what a designer would try.
_LOADS_OHM = {
    "dipole": (None, 50, 75),
    "folded": (None, 200, 300),
    "crossed": (None, 50, 75),
    "vee": (None, 50),
    "yagi": (None, 50),
    "arch": (None,),
    "loop": (None, 100, 150),
    "bent": (None, 20),
    "leaning": (None, 75),
    "inverted_f": (None,),
    "helix": (None, 140),
}


@dataclass(frozen=True)
class Wire:
    start: tuple[float, float, float]
    end: tuple[float, float, float]
    radius: float
    volts: complex | None = None
    """With a value, the middle segment holds the load, and this source when the port is driven."""

    @property
    def segments(self):
        """An odd number, so that there is a middle one."""
        return (
            int(np.ceil(np.linalg.norm(np.subtract(self.end, self.start)) / _LONGEST_SEGMENT)) | 1
        )


def _chain(corners, radius, fed):
    """Wires from corner to corner, of which number `fed` is the port."""
    return [
        Wire(a, b, radius, 1 if n == fed else None) for n, (a, b) in enumerate(pairwise(corners))
    ]


def dipole(height):
    return _chain([(-0.22, 0, height), (0.22, 0, height)], 0.004, fed=0)


def folded(height):
    corners = [(-0.22, -0.015), (0.22, -0.015), (0.22, 0.015), (-0.22, 0.015), (-0.22, -0.015)]
    return _chain([(x, y, height) for x, y in corners], 0.002, fed=0)


def crossed(height):
    """Two dipoles in quadrature, for circular polarisation."""
    above = height + 0.02
    return [*dipole(height), Wire((0, -0.22, above), (0, 0.22, above), 0.004, -1j)]


def vee(height):
    """Arms that droop by 40 degrees, for a wide beam."""
    corners = [(-0.19, height - 0.14), (-0.025, height), (0.025, height), (0.19, height - 0.14)]
    return _chain([(x, 0, z) for x, z in corners], 0.003, fed=1)


def yagi(height):
    """A dipole under a director, for a narrow beam."""
    above = height + 0.2
    return [*dipole(height), Wire((-0.19, 0, above), (0.19, 0, above), 0.004)]


def arch(height):
    """A small half loop standing on the ground. Like a slot, it radiates along the horizon."""
    corners = [(-0.045, 0, 0), (-0.045, 0, height), (0.045, 0, height), (0.045, 0, 0)]
    return _chain(corners, 0.002, fed=1)


def loop(height):
    """A square of about one wavelength round, parallel to the ground."""
    corners = 0.135 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
    return _chain([(x, y, height) for x, y in corners], 0.003, fed=0)


def bent(height):
    """An inverted L: a post on the ground, and an arm that makes it a quarter of a wavelength."""
    arm = 0.26 - height
    return _chain([(-arm / 2, 0, 0), (-arm / 2, 0, height), (arm / 2, 0, height)], 0.003, fed=0)


def leaning(height):
    """A dipole that leans by 30 degrees out of the array's plane."""
    return _chain([(-0.19, 0, height - 0.11), (0.19, 0, height + 0.11)], 0.004, fed=0)


def inverted_f(height):
    """An inverted L that is shorted at its foot, and fed by a second post."""
    foot, tap, end = -0.1, -0.06, 0.16 - height
    corners = [(foot, 0, 0), (foot, 0, height), (tap, 0, height), (end, 0, height)]
    return [*_chain(corners, 0.002, fed=None), Wire((tap, 0, 0), (tap, 0, height), 0.002, 1)]


def helix(height):
    """A turn and a half of one wavelength round, on a post. Its polarisation is about circular."""
    turns = np.arange(10) / 6
    coil = [
        (0.165 * np.cos(2 * np.pi * t), 0.165 * np.sin(2 * np.pi * t), height + 0.2 * t)
        for t in turns
    ]
    return _chain([(0.165, 0, 0), *coil], 0.003, fed=0)


_KINDS = (dipole, folded, crossed, vee, yagi, arch, loop, bent, leaning, inverted_f, helix)
ELEMENTS = {kind.__name__: kind for kind in _KINDS}


@dataclass(frozen=True)
class Design:
    family: str
    shape: tuple[int, int]
    pitch: float
    height: float
    load_ohm: float | None = None
    turn_deg: float = 0
    """Of each element about z."""

    @property
    def name(self):
        load = f"{self.load_ohm:g}ohm" if self.load_ohm else "matched"
        size = "{}x{}".format(*self.shape)
        return f"{self.family}-{size}-p{self.pitch:g}-h{self.height:g}-{load}-t{self.turn_deg:g}"

    @property
    def positions(self):
        """(N, 3) on the ground, row by row, about the centre."""
        rows, columns = self.shape
        places = [(x, y, 0.0) for y in range(rows) for x in range(columns)]
        return self.pitch * (places - np.mean(places, axis=0))

    def wires(self):
        """Each element's wires, in place."""
        cos, sin = np.cos(np.radians(self.turn_deg)), np.sin(np.radians(self.turn_deg))
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return [
            [
                Wire(tuple(place + turn @ w.start), tuple(place + turn @ w.end), w.radius, w.volts)
                for w in ELEMENTS[self.family](self.height)
            ]
            for place in self.positions
        ]


def catalogue(families=FITTING + HELD_OUT):
    """Every shape in every family, with the pitches in turn and the rest drawn at random."""
    designs = []
    for family in families:
        number = list(ELEMENTS).index(family)
        rng = np.random.default_rng(number)
        for count, shape in enumerate(SHAPES * _ROUNDS.get(family, 2)):
            loads = _LOADS_OHM[family]
            design = Design(
                family,
                shape,
                pitch=PITCHES[(count + number) % len(PITCHES)],
                height=float(rng.choice(_HEIGHTS.get(family, _USUAL_HEIGHTS))),
                load_ohm=loads[rng.integers(len(loads))],
                turn_deg=int(rng.choice([0, 0, 90, 45])),
            )
            designs.append(design)
    return designs
