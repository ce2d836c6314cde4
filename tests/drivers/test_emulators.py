"""The emulators against other people's clients, and the traps that they set."""

import os
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from test_driver_contract import CLEAN, true_reading

from rig import ANALYZERS, BOARDS, emulated, on_a_pty, talk
from thzcal_drivers._boards.qdac2 import Qdac2
from truth import write_bench

needs_a_pty = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


@pytest.mark.parametrize("name", ["keysight-pna", "rohde-schwarz", "copper-mountain"])
def test_scikit_rf_reads_a_trace(name, tmp_path):
    from skrf.vi.vna import keysight, rohde_schwarz
    from skrf.vi.vna.cmt.cobalt import Cobalt

    client = {
        "keysight-pna": keysight.PNA,
        "rohde-schwarz": rohde_schwarz.ZNA,
        "copper-mountain": Cobalt,
    }[name]
    with emulated(tmp_path / "b.toml", name, **CLEAN) as served:
        served.analyzer.traces[served.analyzer.selected] = "S21"
        served.truth.enabled[:] = True
        served.analyzer.errors.clear()
        vna = client(served.sections["analyzer"]["resource"], backend="@py")
        vna.ch1.freq_start, vna.ch1.freq_stop, vna.ch1.npoints = 290e9, 310e9, 11
        if client is Cobalt:
            vna.write("TRIG:SOUR BUS")
        network = vna.ch1.get_sdata(2, 1) if client is Cobalt else vna.ch1.get_active_trace()
        assert network.f == pytest.approx(np.linspace(290e9, 310e9, 11))
        assert network.s[:, 0, 0] == pytest.approx(true_reading(served, network.f), rel=1e-5)
        assert not served.analyzer.errors


def test_pymeasure_sets_up_a_vectorstar(tmp_path):
    from pymeasure.instruments.anritsu import AnritsuMS4647B

    with emulated(tmp_path / "b.toml", "anritsu") as served:
        served.analyzer.errors.clear()
        resource = served.sections["analyzer"]["resource"]
        vna = AnritsuMS4647B(
            resource,
            active_channels=1,
            installed_ports=2,
            traces_per_channel=1,
            visa_library="@py",
            read_termination="\n",
        )
        assert "MS4647B" in vna.id
        vna.ch_1.frequency_start, vna.ch_1.number_of_points, vna.ch_1.hold_function = (
            40e9,
            21,
            "HOLD",
        )
        vna.ch_1.tr_1.measurement_parameter = "S21"
        vna.trigger_single()
        assert (vna.ch_1.frequency_start, vna.ch_1.number_of_points, vna.check_errors()) == (
            40e9,
            21,
            [],
        )
        assert served.analyzer.sweeps == 1
        vna.adapter.close()


@needs_a_pty
def test_the_qontrol_client(tmp_path):
    import qontrol

    with (
        emulated(tmp_path / "b.toml", "anritsu", "qontrol") as served,
        on_a_pty(served.board, served.lock) as port,
    ):
        served.board.unasked.clear()
        client = qontrol.QXOutput(serial_port_name=port, response_timeout=0.3)
        assert (client.n_chs, client.v_full) == (16, 12)
        client.v[9] = 4.5
        assert (client.v[9], served.truth.settings[9]) == (4.5, 4.5)
        client.close()


@needs_a_pty
def test_the_spidriver_client(tmp_path):
    from spidriver import SPIDriver

    with (
        emulated(tmp_path / "b.toml", "anritsu", "adar1000") as served,
        on_a_pty(served.board, served.lock) as port,
    ):
        client, replies = SPIDriver(port), []
        for frame in ("200018", "200a5c", "a00a00"):
            client.sel()
            replies.append(client.writeread(bytes.fromhex(frame)))
            client.unsel()
        assert (client.product, replies[-1][2]) == ("spidriver1", 0x5C)


def test_the_qcodes_client_drives_the_emulated_qdac(tmp_path):
    from qcodes_contrib_drivers.drivers.QDevil.QDAC2 import QDac2

    with emulated(tmp_path / "b.toml", "anritsu", "qdac2") as served:
        port = served.sections["board"]["port"].rpartition(":")[2]
        client = QDac2("dac", f"TCPIP0::127.0.0.1::{port}::SOCKET", visalib="@py")
        client.ch02.dc_constant_V(1.25)
        assert (client.ch02.dc_constant_V(), served.truth.settings[1]) == (1.25, 1.25)
        assert "No error" in client.errors()
        client.close()


def test_the_qdac_driver_against_the_qcodes_simulation():
    simulation = files("qcodes_contrib_drivers") / "sims" / "QDAC2.yaml"
    bench = {"bits": None, "volts": (-2, 2), "can_switch_off": False, "positions_m": range(3)}
    board = Qdac2(resource="GPIB::1::INSTR", visa=f"{simulation}@sim")
    board.prepare(bench)
    board.apply(np.array([0.5, -1.25, 2]), np.ones(3, bool))
    board.confirm()
    assert board.present_levels(np.zeros(3)).tolist() == [0.5, -1.25, 2]
    board.close()
    with pytest.raises(Exception, match="not a QDAC-II"):
        Qdac2(resource="GPIB::2::INSTR", visa=f"{simulation}@sim").prepare(bench)


def test_a_careless_client_gets_stale_or_wrong_data(tmp_path):
    with emulated(tmp_path / "b.toml", **CLEAN) as served:
        resource, truth = served.sections["analyzer"]["resource"], served.truth
        truth.enabled[:] = True

        def trace(*commands):
            reply = talk(resource, *commands, "CALC1:DATA? SDATA").splitlines()[-1]
            return np.array(reply.split(b","), float).view(complex)

        def changed():
            truth.settings[::2] += 1
            return true_reading(served, np.linspace(225e9, 375e9, 4))

        sweep = "SENS1:SWE:MODE SING;*OPC?"
        old = changed()
        assert not np.allclose(trace("SENS1:SWE:POIN 4", sweep), old), "the wrong trace is selected"
        assert np.allclose(trace("CALC1:PAR:SEL 'CH1_S11_2'"), old)
        new = changed()
        assert np.allclose(trace(sweep), (old + new) / 2), "averaging was left on"
        old, new = trace("SENS1:AVER OFF", sweep), changed()
        assert np.allclose(trace("SENS1:SWE:MODE SING"), old), "the sweep has not ended"
        old, new = new, changed()
        assert np.allclose(trace("TRIG:SOUR MAN", sweep), old), "the trigger was refused"
        assert np.allclose(trace("TRIG:SOUR IMM", "SENS1:SWE:MODE CONT"), np.r_[new[:2], old[2:]])
        block = talk(resource, "FORM REAL", "CALC1:X?")
        assert np.frombuffer(block[4:-1], ">f4")[0] == np.float32(225e9), "32 bits, big-endian"
        assert b"-113" in talk(
            resource, "*CLS", "SENS1:FREQ:STAR 3E11;SENS1:SWE:POIN 5", "SYST:ERR?"
        )


@pytest.mark.parametrize(
    ("analyzer", "board"), [*zip(ANALYZERS[1:3], list(BOARDS)[2:], strict=True), ("sim", "sim")]
)
def test_emulate_prints_a_bench_that_works(cli, analyzer, board):
    changes = {
        "array": {"shape": "2x4"},
        "analyzer": {"driver": analyzer},
        "board": {"driver": board},
    }
    write_bench("b.toml", changes, BOARDS.get(board, {}))
    with subprocess.Popen(
        [sys.executable, "-m", "thzcal", "emulate", "b.toml", "-o", "e.toml"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as server:
        try:
            assert b"Serving" in server.stderr.readline()
            assert "8 of 8 respond (SIMULATED)" in cli("check e.toml").out
        finally:
            server.terminate()
        assert server.stdout.read().strip() == Path("e.toml").read_bytes().strip()
