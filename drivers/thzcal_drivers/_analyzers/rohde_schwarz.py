"""Rohde & Schwarz ZNA, ZNB and ZVA."""

import re

from thzcal_drivers._analyzers.parameter import Parameter
from thzcal_drivers._analyzers.scpi import ScpiAnalyzer, catalogue


class RohdeSchwarz(ScpiAnalyzer):
    makers = ("ROHDE",)
    for_single_sweeps = (
        ("INIT#:CONT", "OFF"),
        ("TRIG#:SOUR", "IMM"),
        ("SENS#:SWE:COUN", "1"),
        ("SENS#:AVER", "OFF"),
    )
    binary_format = (("FORM", "REAL,64"), ("FORM:BORD", "SWAP"))
    data_query = "CALC#:DATA? SDAT"
    axis_query = "CALC#:DATA:STIM?"
    bandwidth = "SENS#:BAND"
    cw_types = ("POIN", "CW")

    def select_trace(self, parameter: Parameter) -> None:
        port = parameter.source_port
        wanted = f"{parameter.name}D{port}/{parameter.over}D{port}" if port else parameter.name
        traces = catalogue(self.query("CALC#:PAR:CAT?"))
        name = next(
            (n for n, held in traces if re.fullmatch(f"{wanted}(SAM|AVG)?", held.upper())), None
        )
        self.remember("CALC#:PAR:SEL")
        if name is None:
            name = f"thzcal_{self.options.channel}_{parameter.name}{parameter.over}"
            self.write(f"CALC#:PAR:SDEF '{name}','{wanted}'")
            self.undo_with(f"CALC#:PAR:DEL '{name}'")
        self.selecting = f"CALC#:PAR:SEL '{name}'"

    def trigger(self) -> None:
        self.wait_for("INIT#:IMM;*OPC?")
