"""Anritsu VectorStar and ShockLine."""

from thzcal_drivers._analyzers.numbered_traces import NumberedTraceAnalyzer
from thzcal_drivers._analyzers.parameter import Parameter


class Anritsu(NumberedTraceAnalyzer):
    makers = ("ANRITSU",)
    for_single_sweeps = (("SENS#:HOLD:FUNC", "HOLD"), ("TRIG:SOUR", "AUTO"), ("SENS#:AVER", "0"))
    binary_format = (("FORM:DATA", "REAL"), ("FORM:BORD", "SWAP"))
    data_query = "CALC#:DATA:SDAT?"
    axis_query = "SENS#:FREQ:DATA?"
    correction = "SENS#:CORR:STAT"
    sweep_type = "SENS#:SWE:TYP"
    clear_errors = "SYST:ERR:CLE"
    bare_blocks = True  # a VectorStar in header mode FDH2

    def select_trace(self, parameter: Parameter) -> None:
        ratio = f"USR,{parameter.name},{parameter.over},PORT{parameter.source_port}"
        trace = self.find_or_add(ratio if parameter.over else parameter.name)
        self.selecting = f"CALC#:PAR{trace}:SEL"

    def trigger(self) -> None:
        self.write("TRIG:SING")
        self.wait_for("*OPC?")

    def in_cw(self) -> bool:
        return super().in_cw() or self.ask("SENS#:SWE:CW?") == "1"

    def cw_points(self) -> str:
        return "SENS#:SWE:CW:POIN"

    def _addressed(self, command: str) -> str:
        addressed = super()._addressed(command)
        return addressed if command.startswith("*") else f":{addressed}"
