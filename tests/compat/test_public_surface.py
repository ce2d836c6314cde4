"""What programs may rely on. public_surface.json is the first release's, and never changes.

public_surface_2.json is today's: add to it, and take nothing away.
"""

import inspect
import json
import re
from importlib.metadata import entry_points

import thzcal
from helpers import ROOT, result_in
from thzcal._bench.schema import BenchFile
from thzcal._cli.main import app
from thzcal._jobs.runs import Readings
from thzcal_drivers._analyzers.scpi import AnalyzerOptions
from thzcal_drivers._sim.options import Simulation


def keys_of(value, prefix=""):
    if isinstance(value, list):
        return keys_of(value[0], prefix) if value else []
    if not isinstance(value, dict):
        return []
    return [
        name for key in value for name in (prefix + key, *keys_of(value[key], f"{prefix}{key}."))
    ]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def surface(results):
    public = {name: getattr(thzcal, name) for name in thzcal.__all__}
    commands = app.commands
    sections = BenchFile.model_json_schema(mode="serialization")["$defs"]
    boards = {
        point.name: point.load()
        for point in entry_points(group="thzcal.boards")
        if point.name != "sim"
    }
    return {
        "python": {
            name: signature(item) if inspect.isfunction(item) else ""
            for name, item in public.items()
        },
        "Tables": [name for name in vars(thzcal.Tables) if not name.startswith("_")],
        "Run": [name for name in vars(thzcal.Run) if not name.startswith("_")],
        "Run.readings": list(Readings.__annotations__),
        "commands": {
            name: " ".join(o for p in c.params for o in p.opts) for name, c in commands.items()
        },
        "bench": {name: " ".join(section["properties"]) for name, section in sections.items()},
        "analyzer": " ".join(AnalyzerOptions.model_fields),
        "board": {name: " ".join(kind.options_type.model_fields) for name, kind in boards.items()},
        "simulation": " ".join(Simulation.model_fields),
        "result.json": " ".join(keys_of(result_in(results))),
        "tables.json": " ".join(keys_of(json.loads((results / "tables.json").read_text()))),
        "csv": {path.name: path.read_text().partition("\n")[0] for path in results.glob("*.csv")},
    }


def holds(now, then):
    """Whether every name of `then` is still there, in the same order."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, str):
        now, then = (re.split(r"[ ,()]+", text) for text in (now, then))
    left = iter(now)
    return all(name in left for name in then)


def test_the_public_surface_is_as_pinned(unit):
    first, today = (
        json.loads((ROOT / f"tests/{name}.json").read_text())
        for name in ("public_surface", "public_surface_2")
    )
    assert surface(unit / "cal") == today
    assert holds(today, first)
    assert not holds(first, today)
    assert dir(thzcal) == sorted(thzcal.__all__)
