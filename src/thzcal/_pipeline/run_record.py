"""The `record` of a result: who measured what, when, and with what."""

from thzcal._base.version import __version__
from thzcal._bench.setup import Setup
from thzcal._core.result import RunRecord
from thzcal._pipeline import details
from thzcal._store import history
from thzcal._store.run import Run


def record_of(run: Run, setup: Setup, run_sha256: str, decision_rule: str) -> RunRecord:
    return {
        "serial": setup.unit.serial,
        "operator": setup.unit.operator,
        "temperature": setup.unit.temperature,
        "notes": setup.unit.notes,
        "instruments": run.record.instruments,
        "started": run.record.started,
        "ended": details.ended(run),
        "measured_with": run.record.software,
        "analysed_with": f"thzcal {__version__}",
        "run_sha256": run_sha256,
        "decision_rule": decision_rule,
        "history": history.summary(run),
    }
