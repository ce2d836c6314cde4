"""A board's outputs: one for each control, with its channel, its limits and its safe level.

With two controls, outputs 2n and 2n + 1 are element n's first and second.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from thzcal._base.arrays import Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal_drivers._options import Options, Seconds, Volts


class BoardOptions(Options):
    channels: list[int] | None = None
    channels_2: list[int] | None = None
    settle: Seconds = 2e-3
    max_step: Volts | None = Field(None, gt=0)
    safe: Volts = 0.0
    safe_2: Volts | None = None
    timeout: Seconds = Field(2.0, gt=0)


@dataclass(frozen=True, kw_only=True)
class ControlRange:
    section: str
    """Of the bench file."""
    bits: int | None
    volts: tuple[float, float] | None
    safe: float

    @property
    def limits(self) -> tuple[float, float]:
        assert self.bits or self.volts
        return (0, (1 << self.bits) - 1) if self.bits else self.volts  # type: ignore[return-value]

    def check_safe(self, key: str) -> None:
        low, high = self.limits
        if self.bits and self.safe not in range(1 << self.bits):
            raise InputError(f"board: with {self.section}.bits, {key} must be a code")
        if not min(low, 0) <= self.safe <= max(high, 0):
            raise InputError(
                f"board.{key}: must lie within {self.section}.volts, or between those and 0 V"
            )


def controls_of(bench: Mapping[str, Any], options: BoardOptions) -> list[ControlRange]:
    """Each element's one or two. Q is safe where I is, and a gain at zero."""
    found = [
        ControlRange(section="shifter", bits=bench["bits"], volts=bench["volts"], safe=options.safe)
    ]
    if bench.get("kind") == "iq":
        safe = options.safe if options.safe_2 is None else options.safe_2
        found.append(
            ControlRange(section="shifter", bits=bench["bits"], volts=bench["volts"], safe=safe)
        )
    elif bench.get("kind") == "gain":
        bits, volts = bench["gain_bits"], bench["gain_volts"]
        found.append(ControlRange(section="gain", bits=bits, volts=volts, safe=options.safe_2 or 0))
    elif options.channels_2 is not None or options.safe_2 is not None:
        raise InputError(
            'board: channels_2 and safe_2 are for a second control: [gain], or shifter.kind = "iq"'
        )
    for control, key in zip(found, ("safe", "safe_2"), strict=False):
        control.check_safe(key)
    if options.max_step and all(control.bits for control in found):
        raise InputError("board: with shifter.bits, max_step has no meaning")
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputMap:
    controls: list[ControlRange]
    channels: Indices
    control: Indices
    """0 for an element's first control, and 1 for its second."""
    bits: Indices
    """0 for a voltage."""
    low: Reals
    high: Reals
    safe: Reals

    @classmethod
    def of(
        cls, bench: Mapping[str, Any], options: BoardOptions, first: int, one_channel: bool
    ) -> Self:
        """With `one_channel`, a channel holds both of an element's controls."""
        size = int(max(bench["controls"])) + 1 if "controls" in bench else len(bench["positions_m"])
        controls = controls_of(bench, options)
        low, high = np.tile(np.array([c.limits for c in controls], float).T, size)
        return cls(
            controls=controls,
            channels=_channels(options, size, first, len(controls), one_channel),
            control=np.tile(np.arange(len(controls)), size),
            bits=np.tile([control.bits or 0 for control in controls], size),
            low=low,
            high=high,
            safe=np.tile([float(control.safe) for control in controls], size),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the settings that `apply` takes."""
        return (len(self.channels) // 2, 2) if len(self.controls) == 2 else self.channels.shape

    def check(self, levels: Reals) -> None:
        bad = ~((levels >= self.low) & (levels <= self.high)) | (self.bits > 0) & (levels % 1 != 0)
        if bad.any():
            low, high = self.low[bad][0], self.high[bad][0]
            raise InputError(f"a setting is not within {low:g} to {high:g}; nothing was sent")


def _channels(
    options: BoardOptions, size: int, first: int, controls: int, one_channel: bool
) -> Indices:
    def checked(key: str, channels: Any) -> Indices:
        if len(channels) != size or len(set(channels)) != size or min(channels) < first:
            raise InputError(
                f"board.{key}: list {size} different channels, one for each control, from "
                f"{first} up"
            )
        return np.array(channels)

    ones, twos = options.channels, options.channels_2
    if controls == 1 or one_channel:
        ones = list(range(first, first + size)) if ones is None else ones
        twos = ones if twos is None else twos
    elif ones is None and twos is None:
        return np.arange(first, first + 2 * size)
    elif ones is None or twos is None or set(ones) & set(twos):
        raise InputError(
            "board: with two controls, give both channels and channels_2, with no channel in both"
        )
    both = np.stack([checked("channels", ones), checked("channels_2", twos)], 1)
    return both[:, :controls].ravel()
