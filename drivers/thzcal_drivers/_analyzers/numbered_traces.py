"""For families whose traces have numbers and no names."""

from typing import Any

from thzcal_drivers._analyzers.scpi import ScpiAnalyzer

_MOST_TRACES = 16


class NumberedTraceAnalyzer(ScpiAnalyzer):
    """Traces are added at the end, so putting their count back removes them."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._added: dict[str, int] = {}

    def find_or_add(self, definition: str) -> int:
        """The number of a trace with this definition."""
        count = int(self.query("CALC#:PAR:COUN?"))
        # One that was added before a reconnection is known by its number, however it is spelt.
        if definition not in self._added:
            for trace in range(1, count + 1):
                if self.definition_of(trace) == definition:
                    return trace
            if count >= _MOST_TRACES:
                raise ValueError(
                    f"all its {_MOST_TRACES} traces are in use, and none shows {definition}"
                )
            self._added[definition] = count + 1
        trace = self._added[definition]
        if count < trace:
            self.change("CALC#:PAR:COUN", str(trace))
        self.define(trace, definition)
        return trace

    def definition_of(self, trace: int) -> str:
        return self.query(f"CALC#:PAR{trace}:DEF?").upper().replace(" ", "").strip("'\"")

    def define(self, trace: int, definition: str) -> None:
        self.write(f"CALC#:PAR{trace}:DEF {definition}")

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._added.clear()
