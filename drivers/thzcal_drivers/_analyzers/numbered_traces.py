"""For families whose traces have numbers and no names."""

from collections.abc import Callable

from thzcal_drivers._analyzers.scpi import ScpiAnalyzer

_MOST_TRACES = 16


def find_or_add(
    analyzer: ScpiAnalyzer, definition: str, also: Callable[[int], bool] | None = None
) -> tuple[int, bool]:
    """The number of a trace with this definition, and whether it had to be added."""
    count = int(analyzer.query("CALC#:PAR:COUN?"))
    for trace in range(1, count + 1):
        held = analyzer.query(f"CALC#:PAR{trace}:DEF?").upper().replace(" ", "").strip("'\"")
        if held == definition and (also is None or also(trace)):
            return trace, False
    if count >= _MOST_TRACES:
        raise ValueError(f"all its {_MOST_TRACES} traces are in use, and none shows {definition}")
    analyzer.change("CALC#:PAR:COUN", str(count + 1))
    analyzer.write(f"CALC#:PAR{count + 1}:DEF {definition}")
    return count + 1, True
