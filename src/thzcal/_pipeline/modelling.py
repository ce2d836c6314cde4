"""What a result must say of states that were modelled and never measured."""

import math
from collections.abc import Iterator

from thzcal._base.text import listing
from thzcal._core.findings import Finding
from thzcal._core.modelled import DEPARTS, Modelled
from thzcal._core.result import Modelling
from thzcal._pipeline.analysis import Analysis
from thzcal._pipeline.doubts import FULL_TABLE

_LARGE_DEPARTURE = math.radians(10)  # a modelled beam then loses 4 points more than it need
# The loss, over the departure's variance: 4 / 3 with the gain's own error, and up to 3 / 2 of that
# for isotropic elements at half a wavelength.
_COST_OF_MODELLING = 2.0


def modelling(analysis: Analysis) -> Modelling | None:
    tables = analysis.tables
    if not (modelled := tables.modelled):
        return None
    never_measured = modelled.mask(tables.settings)
    return {
        "curve": modelled.curve,
        "states": int(never_measured.sum()),
        "measured_states": int((~never_measured).sum()),
        "departure_deg": math.degrees(modelled.departure),
        "tested": modelled.tested,
        "rounds": sum(stage.purpose == "verification" for stage in analysis.run.stages),
        "full_table_needed": any(_needs(analysis, modelled)),
    }


def modelling_findings(analysis: Analysis) -> Iterator[Finding]:
    if not (modelled := analysis.tables.modelled):
        return
    yield Finding(
        "main assumption",
        "modelled",
        f"states that were never measured are modelled on the {modelled.curve} curve, and marked "
        "so in the tables; a bad state or a faulty bit among them is not seen or flagged",
    )
    if needs := list(_needs(analysis, modelled)):
        yield Finding("warning", "full-table-needed", f"{' '.join(needs)} {FULL_TABLE}")


def _needs(analysis: Analysis, modelled: Modelled) -> Iterator[str]:
    """Each reason for a full table."""
    if modelled.tested and modelled.departure > _LARGE_DEPARTURE:
        yield (
            f"The shifters depart from their shared curve by "
            f"{math.degrees(modelled.departure):.0f} deg RMS, and so do the modelled states."
        )
    if odd := [n for n, reason in analysis.flagged.items() if reason == DEPARTS]:
        yield f"The modelled states of element {listing(odd)} cannot be trusted."
    loss = analysis.limits()[0]
    saving_pct = 100 * _COST_OF_MODELLING * modelled.departure**2
    if loss.outcome != "pass" and loss.value - saving_pct <= loss.limit:
        yield f"Up to {saving_pct:.1f} points of the loss come from the modelling."
