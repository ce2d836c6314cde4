"""The command that tries a lab's instruments against the driver contract."""

from pathlib import Path

import pytest

import faulty_bench
import thzcal
from helpers import SMALL
from thzcal._jobs.emulate import emulated
from truth import write_bench


def outcomes(ended):
    return {line.split()[0]: line.split()[1].strip(":") for line in ended.out.splitlines()}


def test_real_drivers_keep_it_and_the_log_tells_all(cli):
    stage = {"positioner": {"driver": "grbl", "port": "COM4", "settle": "0s", "poll": "2ms"}}
    with emulated(write_bench(Path("b.toml"), SMALL, stage)) as text:
        Path("e.toml").write_text(text)
        ended = cli("contract e.toml --log bug.log")
    assert ended.status == 0, ended.out + ended.err
    found = outcomes(ended)
    assert {found[name] for name in ("Responds", "Reconnect", "Move", "Return", "Close")} == {"ok"}
    log = Path("bug.log").read_text()
    assert all(
        part in log
        for part in (f"thzcal {thzcal.__version__}", "[positioner]", "apply [", "CLAUSE Close: ok")
    )


class Deaf(faulty_bench.Board):
    def apply(self, settings, enabled):
        super().apply(0 * settings, enabled)


class AlwaysOn(faulty_bench.Board):
    def apply(self, settings, enabled):
        super().apply(settings, enabled | True)


class Unsafe(faulty_bench.Board):
    def close(self):
        raise OSError("no reply")


class Forgetful(faulty_bench.Board):
    offset = 0

    def reconnect(self):
        self.offset = 1

    def apply(self, settings, enabled):
        super().apply(settings[:: 1 - 2 * self.offset], enabled)


@pytest.mark.parametrize(
    ("board", "faults", "broken"),
    [
        ("Deaf", {}, "Responds"),
        ("AlwaysOn", {}, "Off"),
        ("Unsafe", {}, "Close"),
        ("Forgetful", {}, "Reconnect"),
        ("faulty_bench.Board", {"late": 1}, "Settled"),
    ],
)
def test_each_breach_is_named(cli, board, faults, broken):
    driver = board.replace(".", ":") if "." in board else f"{__name__}:{board}"
    changes = {"board": {"driver": driver}, "shifter": {"can_switch_off": True}}
    faulty_bench.write(Path("b.toml"), changes, **faults)
    ended = cli("contract b.toml")
    assert (ended.status, outcomes(ended)[broken]) == (3, "FAILED"), ended.out
    assert f"CLAUSE {broken}: FAILED" in Path("thzcal-contract.log").read_text()
