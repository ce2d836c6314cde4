"""What differs between a run as it was stored and as it is resumed."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from thzcal._bench.setup import Setup
from thzcal._store.run import Run

_LONGEST_SHOWN = 400


def changes(before: Setup, after: Setup) -> dict[str, list[Any]]:
    """[old, new] for each key of the stored setup that differs, such as `unit.operator`."""
    old, new = dict(_entries(before)), dict(_entries(after))
    return {key: [old.get(key), new.get(key)] for key in old | new if old.get(key) != new.get(key)}


def summary(run: Run) -> list[dict[str, Any]]:
    """For result.json. Earlier bench files stay in the run."""
    keys = ("event", "time", "software", "readings_before", "unit", "instruments", "changes")
    return [{key: getattr(sitting, key) for key in keys} for sitting in run.history]


def _entries(setup: Setup) -> Iterator[tuple[str, Any]]:
    for section, content in setup.as_dict().items():
        if isinstance(content, dict):
            for key, value in content.items():
                yield f"{section}.{key}", _shown(value)
        else:
            yield section, _shown(content)


def _shown(value: object) -> Any:
    """A long table, such as a pattern, stands as its digest."""
    text = json.dumps(value, sort_keys=True)
    if isinstance(value, dict | list | tuple) and len(text) > _LONGEST_SHOWN:
        return f"sha256:{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return json.loads(text)
