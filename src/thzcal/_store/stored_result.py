"""The result.json that lies beside a unit's tables."""

import json
from pathlib import Path
from typing import Any

from thzcal._readers.files import read_bytes
from thzcal._store.folder import edited_results
from thzcal._store.tables import TableSet


def stored_result(folder: Path, tables: TableSet) -> dict[str, Any] | None:
    """None unless it is unedited, and of the run that last judged these tables."""
    path = folder / "result.json"
    if not path.is_file() or {path.name, "tables.json"} & set(edited_results(folder)):
        return None
    try:
        result = dict(json.loads(read_bytes(path)))
        judged_by = tables.origin.get("acceptance", tables.origin)["run_sha256"]
        return result if result["record"]["run_sha256"] == judged_by else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
