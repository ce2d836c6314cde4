"""Up to four Analog Devices ADAR1000 on one chip select, through a SPIDriver."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from thzcal._base.arrays import Mask, Reals
from thzcal._base.exceptions import InputError
from thzcal_drivers._boards.board import Board
from thzcal_drivers._boards.outputs import BoardOptions
from thzcal_drivers._boards.spidriver import SpiBridge

# The vendor's I and Q bytes for the 128 states. They are not a sine and a cosine.
_UPPER_HALF = bytes.fromhex(
    "3F203F213F233F243F263E273E283D2A3D2B3C2D3C2E3B2F3A30393138333734"
    "3635353634373338323830392F3A2E3A2C3B2B3C2A3C283C273D253D243D223D"
    "213D013D033D043D063D073C083C0A3C0B3B0D3A0E3A0F391138123813371436"
    "163517341833193119301A2F1B2E1C2D1C2B1D2A1E281E271E261F241F231F21"
)
# The lower half has both signs turned, but for the Q of its first state, which is zero.
_STATES = _UPPER_HALF + bytes([0x1F, 0x20]) + bytes(byte ^ 0x20 for byte in _UPPER_HALF[2:])
PHASE_STATES = [(_STATES[2 * state], _STATES[2 * state + 1]) for state in range(128)]

_SCRATCH, _LOAD, _SWITCH = 0x00A, 0x028, 0x031
_SIDES = {  # gain, phase and enable registers; then the bytes that load and that switch on
    "rx": (0x010, 0x014, 0x02E, 0x01, 0x20),
    "tx": (0x01C, 0x020, 0x02F, 0x02, 0x42),
}
_BRING_UP = {
    0x401: 0x02,
    0x400: 0x55,
    0x038: 0x60,
    0x034: 0x08,
    0x035: 0x55,
    0x036: 0x2D,
    0x037: 0x06,
}
_WITNESS = 0xA0
_ATTENUATOR_BYPASSED, _FULL_GAIN = 0x80, 127
_IQ_BITS, _POSITIVE, _FULL_IQ = 6, 0x20, 31  # a sign bit, and five bits of magnitude
# In the switch register, bits 7, 4, 3 and 0 drive external T/R and polarisation switches. They
# belong to the user's circuit.
_EXTERNAL_SWITCH_BITS = 0b1001_1001


class Adar1000Options(BoardOptions):
    port: str
    mode: Literal["rx", "tx"] = "rx"
    gain: int = Field(127, ge=0, le=127)
    reset: bool = False
    registers: list[
        tuple[Annotated[int, Field(ge=1, le=0x7FF)], Annotated[int, Field(ge=0, le=255)]]
    ] = []


def _frame(chip: int, register: int, data: int = 0, read: bool = False) -> bytes:
    return bytes([read << 7 | chip << 5 | register >> 8, register & 0xFF, data])


def _iq_byte(code: int, bits: int) -> int:
    """Codes rise through zero at mid-scale."""
    travel = 2 * code / ((1 << bits) - 1) - 1
    return (_POSITIVE if travel > 0 else 0) | round(abs(travel) * _FULL_IQ)


class Adar1000(Board[Adar1000Options]):
    """Channel 4 c + k is input k + 1 of the chip with address c."""

    options_type = Adar1000Options
    takes = ("bits",)
    switches = True
    one_channel = True
    _bridge: SpiBridge | None = None

    def adopt(self, bench: Mapping[str, Any]) -> None:
        super().adopt(bench)
        if self.channels.max() > 15 or bench["bits"] > 7:
            raise InputError("four ADAR1000 have channels 0 to 15, and at most 7 bits")
        self.kind, self.gain_bits = bench.get("kind"), bench.get("gain_bits")
        if self.options.channels_2 is not None:
            raise InputError("board.channels_2: an ADAR1000 has both controls in one channel")
        if self.kind == "iq" and bench["bits"] > _IQ_BITS:
            raise InputError(f"an ADAR1000's I and Q have at most {_IQ_BITS} bits each")
        if self.gain_bits and (self.gain_bits > 7 or "gain" in self.options.model_fields_set):
            raise InputError("an ADAR1000's [gain] has at most 7 bits, and replaces board.gain")
        self._chips = np.unique(self.channels // 4).tolist()
        self._external_bits: dict[int, int] = {}

    def open(self) -> None:
        options = self.options
        self._bridge = SpiBridge(options.port, options.timeout)
        self.identity = f"ADAR1000 x{len(self._chips)} ({options.mode}) on {self._bridge.identity}"
        self._live = False
        if self._closing:  # a chip that is silent must not keep the others on
            return
        # Only once, and never without what must follow it: a reset may clear the gate biases.
        reset = [_frame(0, 0x000, 0x81)] if options.reset and not self._engaged else []
        writes = (*_BRING_UP.items(), *options.registers)
        self._bridge.write(reset + [_frame(c, *write) for c in self._chips for write in writes])
        for witness in (_WITNESS ^ 0xF0, _WITNESS):
            self._bridge.write([_frame(chip, _SCRATCH, witness + chip) for chip in self._chips])
            self._read_witness(witness, "does not answer")
        if not self._external_bits:  # only once, since a loss of power clears them
            self._external_bits = {
                chip: held & _EXTERNAL_SWITCH_BITS for chip, held in self._read(_SWITCH).items()
            }

    def send(self, levels: Reals, on: Mask, changed: Mask, switched: Mask) -> None:
        assert self._bridge
        options, controls = self.options, len(self.outputs.controls)
        codes = levels.astype(int).reshape(-1, controls)
        gain, phase, enable, load, switch = _SIDES[options.mode]
        frames = []
        for chip in self._chips:
            here = self.channels // 4 == chip
            if not (here & (changed | switched)).any():
                continue
            writes = []
            for element in dict.fromkeys((np.flatnonzero(here & changed) // controls).tolist()):
                port = int(self.channels[controls * element] % 4)
                level, i, q = self._bytes(codes[element].tolist())
                if not self._live or (self.gain_bits and changed[controls * element + 1]):
                    writes.append((gain + port, _ATTENUATOR_BYPASSED | level))
                writes += [(phase + 2 * port, i), (phase + 2 * port + 1, q)]
            if (here & switched).any():
                lit = np.unique(self.channels[here & on])
                writes.append((enable, 0x07 | int((0x40 >> lit % 4).sum())))
            writes.append((_LOAD, load))
            if not self._live:
                writes.append((_SWITCH, switch | self._external_bits[chip]))
            frames += [_frame(chip, register, data) for register, data in writes]
        self._bridge.write(frames)
        self._live = True

    def _bytes(self, codes: list[int]) -> tuple[int, int, int]:
        """The gain, I and Q for one element's one or two codes."""
        assert self.bits
        level = self.options.gain
        if self.kind == "iq":
            return level, _iq_byte(codes[0], self.bits), _iq_byte(codes[1], self.bits)
        if self.gain_bits:
            level = round(codes[1] * _FULL_GAIN / ((1 << self.gain_bits) - 1))
        return level, *PHASE_STATES[codes[0] << 7 - self.bits]

    def check(self) -> None:
        self._read_witness(_WITNESS, "has lost its registers")

    def make_safe(self, piecemeal: bool) -> None:
        assert self._bridge
        frames = []
        for chip in self._chips:
            off = ((_SWITCH, self._external_bits[chip]), (0x02E, 0), (0x02F, 0))
            frames += [_frame(chip, *write) for write in (*off, (_LOAD, 0x01), (_LOAD, 0x02))]
        self._bridge.write(frames)
        self._live = False
        self._bridge.write([_frame(chip, _SCRATCH, _WITNESS + chip) for chip in self._chips])
        self._read_witness(_WITNESS, "does not answer")

    def shut(self) -> None:
        if self._bridge:
            self._bridge.close()
        self._bridge = None

    def _read_witness(self, witness: int, problem: str) -> None:
        for chip, held in self._read(_SCRATCH).items():
            if held != witness + chip:
                raise ConnectionError(
                    f"the ADAR1000 with address {chip} {problem}; check its power and wiring"
                )

    def _read(self, register: int) -> dict[int, int]:
        """Only one chip may drive the data line, and register 0 of chip 0 reaches them all."""
        assert self._bridge
        requests = []
        for chip in self._chips:
            frames = [_frame(0, 0x000, 0x00), _frame(chip, 0x000, 0x18)]
            if chip == 0:
                frames += [_frame(other, 0x000, 0x00) for other in (1, 2, 3)]
            requests.append([*frames, _frame(chip, register, read=True)])
        replies = self._bridge.read(requests)
        return {chip: reply[2] for chip, reply in zip(self._chips, replies, strict=True)}
