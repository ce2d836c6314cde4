"""What every driver must do, whatever its protocol."""

import os
import re
from contextlib import contextmanager, nullcontext
from importlib.metadata import entry_points

import numpy as np
import pytest

import thzcal
from helpers import beams_in, responses_in
from rig import ANALYZERS, ARRAY, BOARDS, VOLTS, emulated, is_safe, on_a_pty, talk
from thzcal_drivers._emulators.analyzer import Quirks
from thzcal_drivers._emulators.detectors import DETECTORS
from truth import Truth, calibrated, phase_error_deg

CLEAN = {"snr": "200dB", "jitter": "0deg", "drift": "0deg"}
SWEEP_HZ = np.linspace(290.123456789e9, 310e9, 41)
QUIRKS = {
    "plain": Quirks(),
    "other guesses": Quirks(
        clamps=True, block_ends_with_line_feed=False, header_digits=8, sweep_s=0.01
    ),
}


@contextmanager
def driver(served, role, **options):
    options = served.sections[role] | options
    device = entry_points(group=f"thzcal.{role}s")[options.pop("driver")].load()(**options)
    try:
        device.prepare(served.description)
        yield device
    finally:
        device.close()


def true_reading(served, frequency_hz):
    with served.lock:
        return served.truth.read(np.asarray(frequency_hz))


def state_of(emulator):
    return {name: held.value for name, held in vars(emulator).items() if hasattr(held, "value")} | {
        "traces": dict(emulator.traces),
        "width": emulator.width,
    }


def test_every_built_in_driver_is_under_this_contract():
    assert entry_points(group="thzcal.analyzers").names == {"sim", *ANALYZERS, *DETECTORS}
    assert entry_points(group="thzcal.boards").names == {"sim", *BOARDS}


@pytest.mark.parametrize("quirks", QUIRKS)
@pytest.mark.parametrize("parameter", ["S21", "b2/a1"])
@pytest.mark.parametrize("name", ANALYZERS)
def test_an_analyzer_reads_fresh_and_leaves_no_trace(name, parameter, quirks, tmp_path, caplog):
    with emulated(tmp_path / "b.toml", name, quirks=QUIRKS[quirks], **CLEAN) as served:
        found = state_of(served.analyzer)
        served.truth.enabled[:] = True
        with driver(
            served, "analyzer", parameter=parameter, if_bandwidth="1kHz", averages=2
        ) as analyzer:
            for wanted in (SWEEP_HZ, np.array([300e9]), np.array([375e9])):
                assert analyzer.configure(wanted) == pytest.approx(wanted, rel=1e-11)
                for code in (1, 6):
                    served.truth.settings[::2] = code
                    sweeps = served.analyzer.sweeps
                    served.analyzer.selected = next(iter(served.analyzer.traces))
                    assert analyzer.measure() == pytest.approx(
                        true_reading(served, wanted), rel=1e-5
                    )
                    assert served.analyzer.sweeps == sweeps + 2
            assert served.analyzer.bandwidth.value == 1000
        assert state_of(served.analyzer) == found
        assert not served.analyzer.errors
        sent = "\n".join(served.analyzer.received).upper()
        assert not re.search(r"RST|PRES|POW|MWAV|SWE:TYPE? |:ALL", sent)
    assert not caplog.records


@pytest.mark.parametrize("name", ANALYZERS)
def test_an_analyzer_says_what_it_changed_or_could_not_do(name, tmp_path, caplog):
    with emulated(tmp_path / "b.toml", name, quirks=Quirks(clamps=True)) as served:
        with driver(served, "analyzer", if_bandwidth="1.2kHz") as analyzer:
            analyzer.configure(np.array([400e9]))
            assert "correction went off" in caplog.text
            assert "IF bandwidth" in caplog.text
            with pytest.raises(ValueError, match="FREQ"):
                analyzer.configure(np.array([2e12]))
        assert served.analyzer.corrected.value
        other = ANALYZERS[ANALYZERS.index(name) - 1]
        with (
            pytest.raises(thzcal.BenchFault, match="not for"),
            driver(served, "analyzer", driver=other),
        ):
            pass


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("keysight-pna", "SENS1:SWE:TYPE CW"),
        ("rohde-schwarz", "SENS1:SWE:TYPE POIN"),
        ("anritsu", "SENS1:SWE:CW 1"),
    ],
)
def test_an_analyzer_left_in_cw_stays_in_cw(name, command, tmp_path):
    with emulated(tmp_path / "b.toml", name, **CLEAN) as served:
        talk(served.sections["analyzer"]["resource"], command)
        with driver(served, "analyzer") as analyzer:
            analyzer.configure(np.array([301e9]))
            assert analyzer.measure() == pytest.approx(true_reading(served, [301e9]), rel=1e-6)
            with pytest.raises(thzcal.BenchFault, match="CW"):
                analyzer.configure(SWEEP_HZ)


@pytest.mark.parametrize(
    ("name", "quirks"),
    [("anritsu", Quirks(header_digits=0)), ("copper-mountain", Quirks(answers_unconfirmed=False))],
)
def test_nothing_rests_on_an_unconfirmed_fact(name, quirks, tmp_path):
    with (
        emulated(tmp_path / "b.toml", name, quirks=quirks, **CLEAN) as served,
        driver(served, "analyzer", timeout="0.3s") as analyzer,
    ):
        analyzer.configure(SWEEP_HZ)
        assert analyzer.measure() == pytest.approx(true_reading(served, SWEEP_HZ), rel=1e-6)


def test_odd_trace_names_and_a_correction_lost_midway(tmp_path, caplog):
    with emulated(tmp_path / "b.toml") as served:
        served.analyzer.traces = {"S11 (thru)": "S11", "DUT#3": "S21"}
        served.analyzer.selected = "S11 (thru)"
        with driver(served, "analyzer") as analyzer:
            analyzer.configure(SWEEP_HZ)
            served.analyzer.corrected.value = False
            assert all(abs(analyzer.measure()[0]) < 0.1 for _ in range(64))
        assert served.analyzer.selected == "S11 (thru)"
        assert "correction went off during" in caplog.text


def test_the_timeout_follows_the_sweep_time(tmp_path):
    with (
        emulated(tmp_path / "b.toml", "rohde-schwarz", quirks=Quirks(sweep_s=0.7)) as served,
        driver(served, "analyzer", timeout="0.4s") as analyzer,
    ):
        analyzer.configure(SWEEP_HZ)
        assert analyzer.measure().shape == SWEEP_HZ.shape


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_sends_what_changed_to_the_mapped_channel_and_ends_safe(name, tmp_path):
    channels = (np.roll(np.arange(12), 5) + 2).tolist()
    with emulated(
        tmp_path / "b.toml", "anritsu", name, {"board": {"channels": channels}}
    ) as served:
        settings, on, outputs = np.arange(12) % 8, np.ones(12, bool), served.board.outputs
        with driver(served, "board") as board:
            board.apply(settings, on)
            board.confirm()
            assert [outputs.levels[channel] for channel in channels] == settings.tolist()
            assert served.truth.enabled.all()
            feeds = []
            feed, served.board.feed = (
                served.board.feed,
                lambda data: (feeds.append(data), feed(data))[1],
            )
            board.apply(settings, on)
            for bad in (9, -1, np.nan):
                with pytest.raises(thzcal.InputError):
                    board.apply(np.r_[np.zeros(11), bad], on)
            assert not feeds
            settings[4] = 7
            board.apply(settings, on)
            assert served.truth.settings.tolist() == settings.tolist()
            assert len(b"".join(feeds)) < 40
            if served.description["can_switch_off"]:
                board.apply(settings, np.arange(12) == 3)
                assert np.flatnonzero(served.truth.enabled).tolist() == [3]
        assert is_safe(served)


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_notices_a_reboot(name, tmp_path):
    with emulated(tmp_path / "b.toml", "anritsu", name) as served, driver(served, "board") as board:
        settings = np.arange(12) % 7 + 1
        board.apply(settings, np.ones(12, bool))
        served.board.reboot()
        with pytest.raises(ConnectionError):
            board.confirm()
        board.apply(settings, np.ones(12, bool))
        assert served.truth.settings.tolist() == settings.tolist()


@pytest.mark.parametrize("name", ["line", "qontrol", "qdac2"])
def test_no_voltage_step_passes_its_limit(name, tmp_path):
    changes = (
        VOLTS,
        {"shifter": {"can_switch_off": False}, "board": {"max_step": "1.5V", "safe": "0.5V"}},
    )
    with emulated(tmp_path / "b.toml", "anritsu", name, *changes) as served:
        channel, outputs = 1 if name == "qdac2" else 0, served.board.outputs
        if name != "line":  # as steer leaves it; a line board cannot be asked
            outputs.set(channel, 7.0)
        with driver(served, "board") as board:
            for volts in (0, 8, 2.2, 7):
                board.apply(np.full(12, volts), np.ones(12, bool))
            levels = [level for c, level in outputs.history if c == channel]
            assert 1 < np.abs(np.diff(levels)).max() <= 1.5
            served.board.reboot()
            outputs.history.clear()
            with pytest.raises(ConnectionError):
                board.confirm()
            board.apply(np.full(12, 8), np.ones(12, bool))
        levels = [0] + [level for c, level in outputs.history if c == channel]
        assert np.abs(np.diff(levels)).max() <= 1.5
        assert (max(levels), levels[-1]) == (8, 0.5)


def test_settling_is_waited_for(tmp_path, monkeypatch):
    slept = []
    with emulated(tmp_path / "b.toml") as served, driver(served, "board", settle="70ms") as board:
        monkeypatch.setattr("thzcal_drivers._boards.board.time.sleep", slept.append)
        board.apply(np.ones(12), np.ones(12, bool))
        assert slept == [pytest.approx(0.07)]


PAIRS = [(a, b, "socket") for a, b in zip(ANALYZERS, BOARDS, strict=True)]
PAIRS += [
    (a, b, "pty") for a, b in zip(reversed(ANALYZERS), BOARDS, strict=True) if os.name == "posix"
]


@pytest.mark.parametrize(("analyzer", "board", "link"), PAIRS)
def test_a_whole_calibration_is_as_good_as_in_process(analyzer, board, link, tmp_path):
    sweep = {"sweep": {"start": "299GHz", "stop": "301GHz", "points": 3}}
    with emulated(tmp_path / "b.toml", analyzer, board, sweep) as served:
        with on_a_pty(served.board, served.lock) if link == "pty" else nullcontext() as port:
            served.rewrite({"board": {"port": port}} if port else {})
            result = thzcal.calibrate(tmp_path / "b.toml", tmp_path)
        assert is_safe(served)
    truth, direct = Truth(tmp_path / "b.toml"), calibrated(ARRAY, BOARDS[board], sweep)
    found = np.array(list(responses_in(tmp_path).values())).reshape(12, 8)
    assert phase_error_deg(found, truth.responses) < 1.25 * direct.error_deg()
    assert truth.worst_loss_pct(*beams_in(tmp_path)) < direct.true_loss_pct + 0.5
    assert (result["verified"], result["simulated"], result["warnings"]) == (True, True, [])
