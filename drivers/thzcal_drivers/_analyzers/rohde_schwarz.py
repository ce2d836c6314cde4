"""Rohde & Schwarz ZNA, ZNB and ZVA."""

from thzcal_drivers._analyzers.named_traces import NamedTraceAnalyzer
from thzcal_drivers._analyzers.parameter import Parameter


class RohdeSchwarz(NamedTraceAnalyzer):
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
    axis_cure = (
        "With frequency conversion on, the axis may be a port's or a receiver's; choose the "
        "channel's base frequency as the stimulus axis (SENS#:SWE:AXIS:FREQ)"
    )
    catalogue_query = "CALC#:PAR:CAT?"

    def definition(self, name: str, parameter: Parameter) -> str:
        port = parameter.source_port
        ratio = f"{parameter.name}D{port}/{parameter.over}D{port}"
        return f"CALC#:PAR:SDEF '{name}','{ratio if parameter.over else parameter.name}'"

    def correction_trouble(self) -> str | None:
        """The switch can be on while nothing applies. The selected trace's label tells.

        The vendor lists Cal, Cai, Cav, Ca? and Cal Off. A ratio may never be corrected at all.
        """
        if (trouble := super().correction_trouble()) or self.options.parameter.over:
            return trouble
        label = (self.ask("SENS#:CORR:SST?") or "").upper()
        if "OFF" in label:
            return "went off"
        return "is marked as questionable (Ca?)" if "CA?" in label else None

    def trigger(self) -> None:
        self.wait_for("INIT#:IMM;*OPC?")
