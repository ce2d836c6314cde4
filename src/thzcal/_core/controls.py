"""What the hardware takes: codes or volts. Elsewhere a setting is only the label of a state."""

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from thzcal._base.arrays import Complexes, Indices, Mask, Reals, phasor
from thzcal._core.pair import Pair

_ANALOG_TABLE_PHASES = 128
_FEWEST_TABLE_PHASES, _MOST_TABLE_PHASES = 64, 512


@dataclass(frozen=True)
class Controls:
    """Each element's phase control: a code of `bits` bits, or a voltage if that is None.

    With a `pair`, the settings that boards, files and tables deal in are its labels. What is said
    here of phases is then about the phase control alone. I and Q have none, and there the nominal
    phase arg(i + jq) in degrees stands for its setting.
    """

    bits: int | None = None
    multiplier: int = field(default=1, kw_only=True)
    """M, where the shifter acts before a frequency multiplier: its phases are M times as large."""
    pair: Pair | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        name = str(self.pair or (f"{self.bits}-bit" if self.bits else "analog"))
        return name if self.multiplier == 1 else f"{name} x{self.multiplier}"

    @property
    def is_iq(self) -> bool:
        return self.pair is not None and self.pair.kind == "iq"

    @property
    def continuous(self) -> bool:
        """Whether it may be set between the settings that were measured. If not, the settings
        have nominal phases."""
        return not (self.bits or self.is_iq)

    @property
    def codes(self) -> Reals:
        """Every code; none for a voltage."""
        return np.arange(float(1 << self.bits)) if self.bits else np.zeros(0)

    @property
    def step_rad(self) -> float:
        """The nominal phase from one code to the next; zero for a voltage."""
        if self.is_iq:
            return math.radians(1)
        return self.multiplier * 2 * math.pi / (1 << self.bits) if self.bits else 0.0

    @property
    def useful_bits(self) -> int | None:
        """Codes make only 2^bits / gcd(M, 2^bits) distinct phases, as this many bits would."""
        if not self.bits:
            return None
        return self.bits - round(math.log2(math.gcd(self.multiplier, 1 << self.bits)))

    @property
    def resolution_rad(self) -> float:
        """From one nominal phase to the next round the circle; zero for a voltage."""
        if self.is_iq and self.bits:  # one step of Q, with I at full scale
            return 2 / ((1 << self.bits) - 1)
        return 0.0 if self.useful_bits is None else 2 * math.pi / (1 << self.useful_bits)

    @property
    def quantisation_rad(self) -> float:
        """The RMS of an error that is uniform over the resolution."""
        return self.resolution_rad / math.sqrt(12)

    @property
    def table_phases(self) -> int:
        """The wanted phases in a look-up table: two for each code, within what firmware holds."""
        if not self.bits:
            return _ANALOG_TABLE_PHASES
        return min(max(2 << self.bits, _FEWEST_TABLE_PHASES), _MOST_TABLE_PHASES)

    @property
    def smallest_dtype(self) -> str:
        second = self.pair.second.bits if self.pair else self.bits
        if not (self.bits and second):
            return "<f8"
        return "u1" if max(self.bits, second) <= 8 else "<u2"

    def can_follow(self, count: int) -> bool:
        """Whether the way round is known between neighbours among `count` voltages.

        A shifter may span a turn, and so M turns after a multiplier, and each step must stay
        under half a turn.
        """
        return self.continuous and (self.multiplier == 1 or count > 2 * self.multiplier)

    def nominal(self, settings: Reals, direction: int) -> Complexes:
        """exp(+-j 2 pi M code / 2^bits), where +1 says that a rising code leads."""
        assert not self.continuous
        return phasor(direction * self.step_rad * settings)

    def for_board(self, settings: Reals) -> Reals:
        """Whole numbers for codes. Two controls get a last axis of their own."""
        if self.pair:
            return self.pair.expanded(settings)
        return settings.astype(np.int64 if self.bits else np.float64)

    def invalid(self, settings: Reals) -> Mask:
        """Which settings are no codes. The range of a voltage is the bench's to limit."""
        if self.pair:
            first, second = self.pair.split(settings)
            return np.asarray(self.pair.first.invalid(first) | self.pair.second.invalid(second))
        if not self.bits:
            return np.zeros(settings.shape, bool)
        return ~np.isin(settings, self.codes)

    def miswirings(self, settings: Reals) -> dict[str, Indices]:
        """For each fault of the control lines, the state (K) that each setting then gives."""
        if not self.bits:
            return {}
        codes = settings.astype(int)
        lines = range(int(codes.max()).bit_length())
        faulty = {f"dead bit {bit}": codes & ~(1 << bit) for bit in lines}
        for a, b in combinations(lines, 2):
            differ = ((codes >> a) ^ (codes >> b)) & 1
            faulty[f"bits {a} and {b} swapped"] = codes ^ (differ << a | differ << b)
        last = len(codes) - 1
        return {name: np.searchsorted(codes, got).clip(0, last) for name, got in faulty.items()}
