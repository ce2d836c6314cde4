import json
import os
import shutil
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import thzcal
from thzcal._cli.main import app
from truth import OVER_THE_AIR, SHARED_DATA, write_bench

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _plots_are_built_but_not_rendered(request, monkeypatch):
    """Rendering them takes longer than most tests, so only those marked `rendered` do it."""
    if not request.node.get_closest_marker("rendered"):
        monkeypatch.setattr("thzcal._report.unit_plots.embedded", lambda plot: "data:,")


@dataclass
class Ending:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def refused(self, *words, status=2):
        assert self.status == status, self.out + self.err
        assert "Traceback" not in self.err
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        ended = CliRunner().invoke(app, [*command.split(), *map(str, more)])
        return Ending(ended.exit_code, ended.stdout, ended.stderr)

    return run


@pytest.fixture(scope="session")
def data():
    if not SHARED_DATA.exists():
        pytest.skip("other people's measurements are not part of the project, and are absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def _first_unit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unit")
    sweep = {"sweep": {"start": "290GHz", "stop": "310GHz", "points": 5}}
    thzcal.calibrate(write_bench(folder / "bench.toml", OVER_THE_AIR, sweep), folder / "cal")
    return folder


@pytest.fixture
def unit(_first_unit, tmp_path):
    """bench.toml and its results in cal/, in the folder where `cli` runs."""
    shutil.copytree(_first_unit, tmp_path, dirs_exist_ok=True)
    return tmp_path
