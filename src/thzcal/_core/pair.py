"""Two controls for each element: phase and gain, or I and Q.

Outside this module a pair of settings is one number, its label. So plans, stages and codebooks
keep one setting for each element, and only boards and files see two.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from thzcal._base.arrays import Mask, Reals

# A voltage is a whole number of 10 uV. Two such numbers of 26 bits fit a float exactly.
_COUNTS_PER_VOLT = 100_000
_VOLT_COUNTS = 1 << 26
MOST_VOLTS = 300.0
NARROWEST_SPAN_V = 0.01
_ROUNDING = 1e-6  # of a count


@dataclass(frozen=True)
class Control:
    """One of the two: a code of `bits` bits, or else a voltage.

    The range and the steps are a bench's own choice, so they do not make it another control.
    """

    bits: int | None = None
    volts: tuple[float, float] | None = field(default=None, compare=False)
    steps: int | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"{self.bits}-bit" if self.bits else "analog"

    @property
    def limits(self) -> tuple[float, float]:
        """A limit that is finer than 10 uV moves inward."""
        if self.bits:
            return 0.0, (1 << self.bits) - 1.0
        assert self.volts
        low, high = (volts * _COUNTS_PER_VOLT for volts in self.volts)
        inside = np.ceil(low - _ROUNDING), np.floor(high + _ROUNDING)
        return float(inside[0] / _COUNTS_PER_VOLT), float(inside[1] / _COUNTS_PER_VOLT)

    @property
    def levels(self) -> Reals:
        """Every code, or the voltages that the bench asks to have measured."""
        count = 1 << self.bits if self.bits else self.steps
        assert count
        return self.rounded(np.linspace(*self.limits, count))

    def between(self, measured: Reals, most: int) -> Reals:
        """The `measured` levels, which rise, and about `most` settings spread over their span."""
        return np.union1d(measured, self.rounded(np.linspace(measured[0], measured[-1], most)))

    def rounded(self, values: Reals) -> Reals:
        return self.value_of(self.count_of(values))

    def travel(self, values: Reals) -> Reals:
        """From -1 to 1 over the range, so zero is mid-scale."""
        low, high = self.limits
        return np.asarray((2 * values - low - high) / (high - low))

    def at_travel(self, travel: Reals) -> Reals:
        low, high = self.limits
        return self.rounded((low + high + travel * (high - low)) / 2)

    def invalid(self, values: Reals) -> Mask:
        """What no label can hold. The range of a voltage is the bench's to limit."""
        if self.bits:
            return ~np.isin(values, self.levels)
        return np.asarray(~(np.abs(values) <= MOST_VOLTS))

    @property
    def counts(self) -> int:
        return 1 << self.bits if self.bits else _VOLT_COUNTS

    def count_of(self, values: Reals) -> Reals:
        if self.bits:
            return np.asarray(np.rint(values))
        return np.asarray(np.rint(values * _COUNTS_PER_VOLT) + _VOLT_COUNTS // 2)

    def value_of(self, counts: Reals) -> Reals:
        return counts if self.bits else (counts - _VOLT_COUNTS // 2) / _COUNTS_PER_VOLT


@dataclass(frozen=True)
class Pair:
    kind: Literal["gain", "iq"]
    first: Control
    second: Control

    def __str__(self) -> str:
        if self.kind == "iq":
            return f"{self.first} I and Q"
        return f"{self.first} phase with {self.second} gain"

    @property
    def names(self) -> tuple[str, str]:
        return ("I", "Q") if self.kind == "iq" else ("phase", "gain")

    def label(self, first: Reals, second: Reals) -> Reals:
        """Labels rise with the first setting, and then with the second. NaN stays NaN."""
        counts = self.first.count_of(first) * self.second.counts + self.second.count_of(second)
        return np.asarray(counts, float)

    def split(self, labels: Reals) -> tuple[Reals, Reals]:
        first = np.floor(labels / self.second.counts)
        return self.first.value_of(first), self.second.value_of(labels - first * self.second.counts)

    def grid(self, first: Reals, second: Reals) -> Reals:
        """The labels of every pair of these settings."""
        return self.label(first[:, None], second).ravel()

    @property
    def corners(self) -> Reals:
        """The labels that span both controls' limits."""
        return self.grid(np.array(self.first.limits), np.array(self.second.limits))

    def expanded(self, labels: Reals) -> Reals:
        """(..., 2), as whole numbers if both are codes and none is unknown."""
        both = np.stack(self.split(labels), -1)
        whole = self.first.bits and self.second.bits and not np.isnan(both).any()
        return both.astype(np.int64) if whole else both

    def checked_label(self, first: Reals, second: Reals) -> Reals:
        """For settings from a file. Raises ValueError for those that these controls cannot take."""
        if (np.isnan(first) != np.isnan(second)).any():
            raise ValueError("an element has only one of its two settings")
        for name, control, values in zip(
            self.names, (self.first, self.second), (first, second), strict=True
        ):
            if (bad := control.invalid(values) & ~np.isnan(values)).any():
                kind = f"{control} code" if control.bits else f"voltage within {MOST_VOLTS:g} V"
                raise ValueError(f"the {name} setting {values[bad][0]:g} is no {kind}")
        return self.label(first, second)

    def vectors(self, labels: Reals) -> Reals:
        """i + jq about mid-scale, where full scale is one."""
        first, second = self.split(labels)
        return np.asarray(self.first.travel(first) + 1j * self.second.travel(second))

    def at_vectors(self, vectors: Reals) -> Reals:
        """The labels that are nearest to these."""
        return self.label(self.first.at_travel(vectors.real), self.second.at_travel(vectors.imag))

    def words(self, label: float) -> str:
        first, second = self.split(np.array(label))
        return f"({first:g}, {second:g})"

    def among(self, labels: Reals, measured: Reals) -> Mask:
        """Where both settings lie within the span of those of the `measured` labels."""
        inside = np.ones(np.shape(labels), bool)
        for values, known in zip(self.split(labels), self.split(measured), strict=True):
            inside &= (values >= known.min()) & (values <= known.max())
        return inside

    def span_in_words(self, measured: Reals) -> str:
        spans = zip(self.names, self.split(measured), strict=True)
        return ", ".join(f"{name} {each.min():g} to {each.max():g}" for name, each in spans)
