"""`demo` and `init` offer every kind of array in examples/benches/kinds."""

from pathlib import Path

import pytest

from helpers import ROOT, result_in

KINDS = sorted(ROOT.glob("examples/benches/kinds/*.toml"))


@pytest.mark.parametrize("kind", KINDS, ids=lambda path: path.stem)
def test_a_kind_passes_its_demo(kind, cli):
    assert cli("init --kind", kind.stem).status == 0
    assert Path("bench.toml").read_text("utf-8") == kind.read_text("utf-8")
    ended = cli("demo --kind", kind.stem)
    assert ended.status == 0, ended.out + ended.err
    assert result_in("thzcal-demo")["simulated"]


def test_the_kinds_are_listed_and_nothing_is_written(cli):
    listed, unknown = cli("demo --kind list"), cli("init --kind ../demo")
    assert (listed.status, unknown.status) == (0, 2)
    assert all(kind.stem in listed.out and kind.stem in unknown.err for kind in KINDS)
    assert not list(Path().iterdir())
