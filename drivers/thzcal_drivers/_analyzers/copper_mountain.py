"""Copper Mountain analyzers, through S2VNA or S4VNA."""

import re

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal_drivers._analyzers.numbered_traces import NumberedTraceAnalyzer
from thzcal_drivers._analyzers.parameter import Parameter

_ACTIVE_CHANNEL = "SERV:CHAN:ACT?"


class CopperMountain(NumberedTraceAnalyzer):
    makers = ("CMT", "COPPER")
    for_single_sweeps = (("TRIG:SOUR", "BUS"), ("INIT#:CONT", "ON"), ("SENS#:AVER", "0"))
    binary_format = (("FORM:DATA", "REAL"), ("FORM:BORD", "SWAP"))
    data_query = "CALC#:SEL:DATA:SDAT?"
    axis_query = "SENS#:FREQ:DATA?"
    correction = "SENS#:CORR:STAT"
    sweep_type = None
    _users_channel: int | None = None
    """The channel that was active, if the driver has taken that over."""

    def formats(self) -> tuple[tuple[str, str], ...]:
        """Binary works only over HiSLIP."""
        return self.binary_format if self.link.is_hislip else (("FORM:DATA", "ASC"),)

    def numbers(self, query: str, count: int) -> Reals:
        if self.link.is_hislip:
            return super().numbers(query, count)
        values = np.array(self.query(query).split(","), float)
        if len(values) != count:
            raise ValueError(f"it sent {len(values)} numbers where {count} were due")
        return values

    def select_trace(self, parameter: Parameter) -> None:
        """There are no ratios, so each of the two receivers gets a trace."""
        self._receivers = []
        if self.ask("TRIG:POIN?") == "1":  # one trigger would measure a single point
            self.change("TRIG:POIN", "0")
        self._aim_trigger()
        if not parameter.over:
            self.find_or_add(parameter.name)
            return
        for wave in (parameter.name, parameter.over):
            receiver = f"R{wave[1]}" if wave[0] == "A" else chr(ord("A") + int(wave[1]) - 1)
            trace = self.find_or_add(f"{receiver}({parameter.source_port})")
            self._receivers.append(trace)
            self.selecting = f"CALC#:PAR{trace}:SEL"

    def definition_of(self, trace: int) -> str:
        """A receiver comes with its source port, as in B(1). If it does not, the port is added."""
        held = super().definition_of(trace)
        if self.options.parameter.over and re.fullmatch(r"[A-D]|R\d", held):
            return f"{held}({float(self.ask(f'CALC#:PAR{trace}:SPOR?') or 0):g})"
        return held

    def define(self, trace: int, definition: str) -> None:
        name, _, source_port = definition.removesuffix(")").partition("(")
        super().define(trace, name)
        if source_port:
            self.write(f"CALC#:PAR{trace}:SPOR {source_port}")

    def _aim_trigger(self) -> None:
        """A trigger that sweeps another channel gives no error, and leaves ours stale."""
        if self.ask("TRIG:SCOP?") is None:
            return
        if (active := self.ask(_ACTIVE_CHANNEL)) is None:
            self.change("TRIG:SCOP", "ALL")  # slower, with other channels, but as fresh
            return
        if self._users_channel is None:
            self._users_channel = int(active)
        self.write("DISP:WIND#:ACT")
        self.change("TRIG:SCOP", "ACT")

    def trigger(self) -> None:
        # Asked each time, since a touch on the screen makes another channel active.
        if self._users_channel and int(self.query(_ACTIVE_CHANNEL)) != self.options.channel:
            self.write("DISP:WIND#:ACT")
        self.write("TRIG:SING")
        self.wait_for("*OPC?")

    def restore_traces(self) -> None:
        if self._users_channel:
            self.write(f"DISP:WIND{self._users_channel}:ACT")

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._users_channel = None

    def read_trace(self) -> Complexes:
        if not self._receivers:  # by its name, which does not rest on any selection
            return self.numbers(
                f"SENS#:DATA:CORR? {self.options.parameter.name}", 2 * self._points
            ).view(complex)
        waves = []
        for trace in self._receivers:
            self.selecting = f"CALC#:PAR{trace}:SEL"
            waves.append(super().read_trace())
        if np.array_equal(waves[0], waves[1]) or not waves[1].all():
            raise ValueError("it does not give the two receivers apart; use an S-parameter")
        return np.asarray(waves[0] / waves[1])
