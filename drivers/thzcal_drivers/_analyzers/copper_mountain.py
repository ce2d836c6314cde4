"""Copper Mountain analyzers, through S2VNA or S4VNA."""

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal_drivers._analyzers.numbered_traces import find_or_add
from thzcal_drivers._analyzers.parameter import Parameter
from thzcal_drivers._analyzers.scpi import ScpiAnalyzer


class CopperMountain(ScpiAnalyzer):
    makers = ("CMT", "COPPER")
    for_single_sweeps = (("TRIG:SOUR", "BUS"), ("INIT#:CONT", "ON"), ("SENS#:AVER", "0"))
    binary_format = (("FORM:DATA", "REAL"), ("FORM:BORD", "SWAP"))
    data_query = "CALC#:SEL:DATA:SDAT?"
    axis_query = "SENS#:FREQ:DATA?"
    correction = "SENS#:CORR:STAT"
    sweep_type = None

    def formats(self) -> tuple[tuple[str, str], ...]:
        """Binary works only over HiSLIP."""
        return (("FORM:DATA", "ASC"),) if self.link.raw_socket else self.binary_format

    def numbers(self, query: str, count: int) -> Reals:
        if not self.link.raw_socket:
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
        if not parameter.over:
            find_or_add(self, parameter.name)
            return
        port = parameter.source_port
        for wave in (parameter.name, parameter.over):
            receiver = f"R{wave[1]}" if wave[0] == "A" else chr(ord("A") + int(wave[1]) - 1)
            trace, added = find_or_add(
                self, receiver, lambda t: float(self.ask(f"CALC#:PAR{t}:SPOR?") or 0) == port
            )
            if added:
                self.write(f"CALC#:PAR{trace}:SPOR {port}")
            self._receivers.append(trace)
            self.selecting = f"CALC#:PAR{trace}:SEL"

    def trigger(self) -> None:
        self.write("TRIG:SING")
        self.wait_for("*OPC?")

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
