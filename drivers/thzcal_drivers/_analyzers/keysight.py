"""Keysight PNA and PNA-X."""

import time

from thzcal_drivers._analyzers.parameter import Parameter
from thzcal_drivers._analyzers.scpi import ScpiAnalyzer, catalogue


class KeysightPna(ScpiAnalyzer):
    makers = ("KEYSIGHT", "AGILENT")
    for_single_sweeps = (("SENS#:SWE:MODE", "HOLD"), ("TRIG:SOUR", "IMM"), ("SENS#:AVER", "OFF"))
    binary_format = (("FORM", "REAL,64"), ("FORM:BORD", "SWAP"))
    data_query = "CALC#:DATA? SDATA"
    axis_query = "CALC#:X?"

    def select_trace(self, parameter: Parameter) -> None:
        traces = catalogue(self.query("CALC#:PAR:CAT:EXT?"))
        name = next((name for name, held in traces if parameter.is_written(held)), None)
        if name is None:
            name = f"thzcal_{self.options.channel}_{parameter.name}{parameter.over}"
            ratio = f"{parameter.name}/{parameter.over},{parameter.source_port}".lower()
            self.write(
                f"CALC#:PAR:DEF:EXT '{name}','{ratio if parameter.over else parameter.name}'"
            )
            self.undo_with(f"CALC#:PAR:DEL '{name}'")
        self.remember("CALC#:PAR:SEL")
        self.selecting = f"CALC#:PAR:SEL '{name}'"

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
