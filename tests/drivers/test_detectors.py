"""What every power-only driver must do, and each one's own traps."""

import os
import re
import struct
import threading
import time
from contextlib import contextmanager
from importlib.metadata import entry_points

import numpy as np
import pytest

import thzcal
from rig import emulated, on_a_pty, overheard, talk
from thzcal_drivers._detectors.pm5 import Pm5
from thzcal_drivers._detectors.reader import PowerReader
from thzcal_drivers._emulators.detectors import DETECTORS, watts_per_unit
from thzcal_drivers._emulators.pm5 import Pm5Emulator
from thzcal_drivers._emulators.readers import DIODE_V_PER_W, Sr830Emulator

CLEAN = {"snr": "200dB", "jitter": "0deg", "drift": "0deg"}
CENTRE_HZ = np.array([300e9])
OWN_PROTOCOL = {
    "read": "GET #1",
    "field": 2,
    "unit": "dBm",
    "identify": "WHO",
    "start": ["WAKE"],
    "settings": {"FILTER": "4"},
    "errors": "ERR",
}
# The driver, its keys, and what it gives for one watt.
CASES = {
    "pm5": ("vdi-pm5", {"range": "200 µW"}, 1),
    "keysight": ("keysight-sa", {"if_bandwidth": "10kHz", "sweep_time": "5ms"}, 1),
    "fsw": ("rohde-schwarz-sa", {"if_bandwidth": "10kHz"}, 1),
    # A Gaussian filter's noise bandwidth is 1.0645 times its width; 101 points span 101 steps.
    "fsw span": ("rohde-schwarz-sa", {"if_bandwidth": "100kHz", "span": "1MHz"}, 0.10645 / 1.01),
    "nrp": ("power-reader", {"instrument": "nrp"}, 1),
    "u2000": ("power-reader", {"instrument": "U2000"}, 1),
    "multimeter": ("power-reader", {"instrument": "multimeter", "negative": True}, DIODE_V_PER_W),
    "sr830": ("power-reader", {"instrument": "sr830"}, DIODE_V_PER_W),
    "own protocol": ("power-reader", OWN_PROTOCOL, 1),
}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a pty")


@contextmanager
def bench_with(case, folder, **simulation):
    name, keys, _ = CASES[case]
    changes = {"analyzer": keys}
    with emulated(folder / "b.toml", name, "line", changes, **CLEAN | simulation) as served:
        served.truth.enabled[:] = True
        yield served


@contextmanager
def opened(served, **options):
    options = served.sections["analyzer"] | options
    device = entry_points(group="thzcal.analyzers")[options.pop("driver")].load()(**options)
    try:
        device.prepare(served.description)
        device.configure(CENTRE_HZ)
        yield device
    finally:
        device.close()


def true_watts(served):
    with served.lock:
        return served.truth.read_power(CENTRE_HZ) * watts_per_unit(served.truth)


def settings_of(emulator):
    return {name: held.value for name, held in vars(emulator).items() if hasattr(held, "value")}


def test_every_detector_has_a_case():
    assert {name for name, _, _ in CASES.values()} == set(DETECTORS)


@pytest.mark.parametrize("case", CASES)
def test_a_detector_reads_fresh_power_and_leaves_no_trace(case, tmp_path):
    with bench_with(case, tmp_path) as served:
        found, sent = settings_of(served.analyzer), overheard(served.analyzer)
        with opened(served, averages=2) as detector:
            assert detector.power_only
            assert "thzcal-sim" in detector.identity
            for code in (1, 4, 7):
                served.truth.settings[::2] = code
                power = detector.measure()
                assert power.dtype == float
                assert power == pytest.approx(CASES[case][2] * true_watts(served), rel=3e-3)
                detector.reconnect()
                detector.configure(CENTRE_HZ)
            with pytest.raises(thzcal.InputError, match="cannot sweep"):
                detector.configure(np.array([299e9, 301e9]))
        assert settings_of(served.analyzer) == found
        assert not getattr(served.analyzer, "errors", None)
        assert not re.search(rb"RST|PRES|CAL|MEAS|ATT|!SC|!SZ|!C", b"".join(sent))


@pytest.mark.parametrize("case", ["pm5", "nrp", "u2000", "multimeter", "sr830"])
def test_a_negative_power_stays_negative(case, tmp_path):
    with bench_with(case, tmp_path, offset=-150) as served, opened(served) as detector:
        assert detector.measure() == pytest.approx(CASES[case][2] * true_watts(served), rel=3e-3)
        assert detector.measure() < 0


@pytest.mark.parametrize(
    ("case", "error", "words"),
    [
        ("pm5", thzcal.BenchFault, "over its 200uW range"),
        ("multimeter", thzcal.BenchFault, "overloaded"),
        ("sr830", ValueError, "4 to LIAS"),
    ],
)
def test_an_overload_is_never_a_reading(case, error, words, tmp_path):
    with (
        bench_with(case, tmp_path, offset=1e6) as served,
        pytest.raises(error, match=words),
        opened(served) as detector,
    ):
        detector.measure()


@pytest.mark.parametrize("case", ["keysight", "fsw"])
def test_a_spectrum_analyzer_averages_its_floor_in_watts(case, tmp_path, caplog):
    with bench_with(case, tmp_path) as served:
        served.analyzer.line_hz = 200e9
        with opened(served, if_bandwidth="1.1MHz", averages=4) as detector:
            assert detector.measure() == pytest.approx(1e-16 * 1e6, rel=0.02)
        assert "resolution bandwidth of 1e+06" in caplog.text
        talk(served.sections["analyzer"]["resource"], "INST PNOISE")
        with pytest.raises(thzcal.BenchFault, match="plain spectrum"), opened(served):
            pass


def test_pymeasure_reads_the_fsw_emulator(tmp_path):
    rohde_schwarz = pytest.importorskip("pymeasure.instruments.rohdeschwarz")
    with bench_with("fsw", tmp_path) as served:
        resource = served.sections["analyzer"]["resource"]
        talk(resource, "UNIT:POW DBM", "FORM ASC", "TRIG:SOUR IMM")
        ends = {"read_termination": "\n", "write_termination": "\n"}
        client = rohde_schwarz.FSW(resource, visa_library="@py", **ends)
        client.freq_span, client.freq_center, client.res_bandwidth = 0, 300e9, 1e4
        client.continuous_sweep_enabled, client.trace_mode = False, "WRIT"
        client.single_sweep()
        level_dbm = np.mean(client.values("TRAC1? TRACE1"))
        client.adapter.close()
        assert level_dbm == pytest.approx(10 * np.log10(true_watts(served)[0] / 1e-3), abs=0.01)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_reads_the_multimeter_and_the_lock_in(tmp_path):
    hp, srs = (pytest.importorskip(f"pymeasure.instruments.{maker}") for maker in ("hp", "srs"))
    ends = {"read_termination": "\n", "write_termination": "\n", "visa_library": "@py"}
    with bench_with("multimeter", tmp_path) as served:
        meter = hp.HP34401A(served.sections["analyzer"]["resource"], **ends)
        meter.trigger_source, meter.trigger_count, meter.sample_count = "IMM", 1, 1
        assert meter.reading == pytest.approx(-DIODE_V_PER_W * true_watts(served)[0])
        meter.adapter.close()
    with bench_with("sr830", tmp_path) as served:
        lock_in = srs.SR830(served.sections["analyzer"]["resource"], **ends)
        assert (lock_in.time_constant, lock_in.filter_slope) == (10e-6, 12)
        assert "OUTPUT_OVERLOAD" in lock_in.lia_status.name
        assert lock_in.x == pytest.approx(DIODE_V_PER_W * true_watts(served)[0], rel=1e-4)
        lock_in.adapter.close()


@posix_only
@pytest.mark.parametrize("count", [0x0644, 0x0D06, 0x440D, -1, 29_788])
def test_the_pm5_reads_counts_that_look_like_markers(count):
    meter = Pm5Emulator(lambda: count * 2 * 2e-3 / 59_576)
    meter.autoranging = False
    assert struct.pack("<ch", b"D", count) in meter.feed(b"?DS\0\0\0\0\r")
    with on_a_pty(meter, threading.Lock()) as port:
        driver = Pm5(port=port, settle="0s")
        driver.configure(CENTRE_HZ)
        assert driver.measure() == pytest.approx(2e-3 * count / 29_788)
        assert driver.identity.startswith("VDI PM5, firmware 1.2 and 3.5")
        driver.close()
    assert not meter.streaming


def test_the_pm5_emulator_acknowledges_a_frame_by_its_shape_alone():
    meter = Pm5Emulator(lambda: 0.0)
    meter.streaming = False
    assert meter.feed(b"!XX\0\0\0\0\r") == b"\x06"
    assert meter.feed(b"?D1\0\0\0\0\n") == b"\x15"
    assert meter.feed(b"?D1\r") == b""


def test_the_pm5_holds_one_range_and_waits_for_its_head(tmp_path, monkeypatch, caplog):
    with bench_with("pm5", tmp_path) as served:
        meter = served.analyzer
        meter.remote = False
        with pytest.raises(thzcal.BenchFault, match="Remote"), opened(served):
            pass
        meter.heater, slept = 1, []
        with opened(served, range=None, settle=None) as detector:
            monkeypatch.setattr("thzcal_drivers._detectors.pm5.time.sleep", slept.append)
            assert detector.measure() == pytest.approx(true_watts(served) + 100e-6, rel=1e-3)
            assert slept == [1.8]
            assert "heater is on" in caplog.text
            meter.heater = 3
            with pytest.raises(thzcal.BenchFault, match="2mW range to 20mW"):
                detector.measure()


@posix_only
def test_a_lock_in_on_a_serial_port_is_waited_for():
    volts = [0.0]
    lock_in = Sr830Emulator(lambda: volts[0], on_serial=True)
    lock_in.time_constant, lock_in.slope = 6, 3
    with on_a_pty(lock_in, threading.Lock()) as port:
        driver = PowerReader(resource=f"ASRL{port}::INSTR", instrument="sr830")
        driver.configure(CENTRE_HZ)
        driver.measure()
        volts[0], started = 0.5, time.monotonic()
        assert driver.measure() == pytest.approx(0.5, rel=1.1e-3)
        assert time.monotonic() - started > 13 * 0.01
        driver.close()


def test_a_reader_says_what_is_wrong(tmp_path):
    with pytest.raises(thzcal.InputError, match="give the query"):
        PowerReader(resource="x")
    with pytest.raises(thzcal.InputError, match="read"):
        PowerReader(resource="x", read="READ?\n*RST")
    with bench_with("own protocol", tmp_path, offset=-1e3) as served:
        with pytest.raises(ValueError, match="1 to ERR"), opened(served, start=["WAEK"]):
            pass
        with pytest.raises(thzcal.BenchFault, match="let it read watts"), opened(served) as reader:
            reader.measure()
        with pytest.raises(ValueError, match="to GET #1"), opened(served, field=3) as reader:
            reader.measure()
