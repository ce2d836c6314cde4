"""Keysight PNA and PNA-X."""

import time

from thzcal_drivers._analyzers.named_traces import NamedTraceAnalyzer
from thzcal_drivers._analyzers.parameter import Parameter


class KeysightPna(NamedTraceAnalyzer):
    makers = ("KEYSIGHT", "AGILENT")
    for_single_sweeps = (("SENS#:SWE:MODE", "HOLD"), ("TRIG:SOUR", "IMM"), ("SENS#:AVER", "OFF"))
    binary_format = (("FORM", "REAL,64"), ("FORM:BORD", "SWAP"))
    data_query = "CALC#:DATA? SDATA"
    axis_query = "CALC#:X?"
    axis_cure = (
        "With frequency offset on, the axis is the receivers' by default; show the primary range "
        "instead (SENS#:FOM:DISP:SEL 'Primary')"
    )
    catalogue_query = "CALC#:PAR:CAT:EXT?"
    select_quickly = ",fast"

    def definition(self, name: str, parameter: Parameter) -> str:
        ratio = f"{parameter.name}/{parameter.over},{parameter.source_port}".lower()
        return f"CALC#:PAR:DEF:EXT '{name}','{ratio if parameter.over else parameter.name}'"

    def trigger(self) -> None:
        # The manual is of two minds on whether *OPC? waits for this, so the mode is watched too.
        deadline = time.monotonic() + self._sweep_wait_s
        self.wait_for("SENS#:SWE:MODE SING;*OPC?")
        while (mode := self.query("SENS#:SWE:MODE?")) != "HOLD":
            if not mode.startswith("SING") or time.monotonic() > deadline:
                raise TimeoutError(f"its sweep did not end (mode {mode[:20]!r})")
            time.sleep(0.002)

    def sweep_time_s(self, one_way_s: float) -> float:
        return 2 * max(one_way_s, float(self.ask("SENS#:SWE:TIME?") or 0))

    def as_found(self, setting: str, reply: str) -> str:
        if setting.endswith("SWE:MODE") and reply.startswith(("SING", "GRO")):
            return "HOLD"  # where those end
        return super().as_found(setting, reply)
