"""The manual's commands and code, and the examples, really run."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from helpers import ROOT, result_in
from thzcal._bench import schema
from thzcal._jobs.emulate import emulated
from thzcal_drivers._analyzers.scpi import AnalyzerOptions
from thzcal_drivers._boards import adar1000, line, qdac2, qontrol
from thzcal_drivers._sim.options import Simulation

pytestmark = pytest.mark.rendered

PAGES = [
    ROOT / "README.md",
    ROOT / "calibration_data/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture
def checkout(cli, monkeypatch):
    for name in ("examples", "calibration_data"):
        shutil.copytree(ROOT / name, name)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return cli


def run_line(cli, command, servers):
    program, *arguments = shlex.split(command, comments=True)
    status = re.search(r"# exit status (\d)|$", command)[1] or 0
    if program == "python":
        runpy.run_path(arguments[0], run_name="__main__")
        return ""
    if arguments[0] == "emulate":
        Path(arguments[3]).write_text(servers.enter_context(emulated(Path(arguments[1]))))
        return ""
    ended = cli("", *arguments)
    assert (program, ended.status) == ("thzcal", int(status)), ended.out + ended.err
    return ended.out.replace("\\", "/")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page(page, checkout):
    printed = None
    with ExitStack() as servers:
        for language, text in blocks(page):
            if named := re.match(r"# (\w+\.\w+)\n", text):
                Path(named[1]).write_text(text, encoding="utf-8")
            elif language == "python":
                exec(text, {})
            elif language == "toml":
                line.LineBoard(
                    **{k: v for k, v in tomllib.loads(text)["board"].items() if k != "driver"}
                )
            elif language == "sh":
                # Installing is left to .ci/run, and the benchmarks take too long.
                for command in text.splitlines():
                    if not re.search("venv|benchmarks/", command):
                        printed = run_line(checkout, command, servers)
            elif language == "console":  # what the last command printed
                assert text == printed


def test_every_link_leads_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(
            r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, name, anchor)


def test_the_readme_shows_the_demos_real_output(cli):
    shown = next(text for language, text in blocks(ROOT / "README.md") if language == "text")
    assert cli("demo").out.replace("\\", "/") == shown
    assert cli("replay thzcal-demo/run.h5 --out again").status == 0
    assert Path("thzcal-demo/bench.toml").exists()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_script(script, cli):
    runpy.run_path(str(script), run_name="__main__")
    assert list(Path().iterdir())


@pytest.mark.parametrize(
    "bench", sorted(ROOT.glob("examples/benches/*.toml")), ids=lambda path: path.name
)
def test_an_example_bench(bench, cli):
    with ExitStack() as servers:
        if 'driver = "sim"' not in bench.read_text():
            Path("e.toml").write_text(servers.enter_context(emulated(bench)))
            bench = "e.toml"
        assert cli("calibrate --out o", bench).status == 0


def test_the_sample_is_what_its_command_makes(checkout):
    checkout("calibrate calibration_data/bench.toml --out o")
    made, kept = result_in("o"), result_in("calibration_data/sample")
    assert kept["simulated"]
    assert made["after"]["loss_pct"] == pytest.approx(kept["after"]["loss_pct"], abs=1e-3)


def test_every_key_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    sections = [
        kind
        for kind in vars(schema).values()
        if isinstance(kind, type) and issubclass(kind, schema.Section)
    ]
    boards = (
        line.LineOptions,
        qontrol.QontrolOptions,
        qdac2.Qdac2Options,
        adar1000.Adar1000Options,
    )
    for model in (*sections, AnalyzerOptions, Simulation, *boards):
        for key in model.model_fields:
            assert re.search(rf"[`. ]{key}(`|\.| =)", manual), key
