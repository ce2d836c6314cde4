"""What every motorised positioner must do, and what is peculiar to each."""

import io
import os
import struct
import time
from importlib.metadata import entry_points

import pytest

from rig import corrupt, cut, on_a_pty, overheard, stall, wait_until
from stage_rig import SECOND_AXIS, STAGES, driver_for, emulated_stage, once_past, opened
from thzcal import BenchFault, InputError
from thzcal._acquire.motion import apart_deg
from thzcal_drivers._positioners.apt import Id

each_stage = pytest.mark.parametrize("name", STAGES)


def notes_in(folder):
    return list(folder.glob("positioner-*.json"))


def test_every_built_in_positioner_is_under_this_contract():
    assert entry_points(group="thzcal.positioners").names == {"sim", "manual", *STAGES}


@each_stage
@pytest.mark.parametrize("second", ["elevation", "roll"])
def test_a_move_ends_where_it_was_sent(name, second, tmp_path, caplog):
    axes = {"azimuth": {"zero": "12deg", "sign": -1}, second: SECOND_AXIS[name]}
    with emulated_stage(tmp_path, name, **axes) as served, opened(served) as motion:
        for asked in [(30, 0), (20.123, 125), (40, 250), (0, 0)]:
            read_back = motion.move(asked)
            assert not any(motor.moving for motor in served.gimbal.motors)
            assert apart_deg(served.truth.direction_deg, asked) < 0.005
            assert apart_deg(served.truth.direction_deg, read_back) < 0.001
        assert served.motor.true_deg == pytest.approx(12, abs=0.005)
    assert not any(device.refusals for device in served.devices)
    assert ("polarisation" in caplog.text) == (second == "roll")
    assert not notes_in(tmp_path)


@each_stage
def test_it_settles_after_arriving(name, tmp_path):
    with emulated_stage(tmp_path, name, settle="120ms") as served, opened(served) as motion:
        arrivals, look = [], served.truth.look_from
        served.truth.look_from = lambda d: (arrivals.append(time.monotonic()), look(d))
        motion.move((30, 0))
        assert time.monotonic() - arrivals[-1] >= 0.12


@each_stage
def test_nothing_moves_beyond_the_limits(name, tmp_path):
    with emulated_stage(tmp_path, name, azimuth={"max": "45deg"}) as served:
        with opened(served) as motion:
            heard = overheard(served.device)
            with pytest.raises(InputError, match="cannot reach theta 46, phi 0 deg and 1 more"):
                motion.check_path([(10, 0), (46, 0), (10, 90)])
            with pytest.raises(InputError):
                motion.move((46, 0))
        assert not heard


@each_stage
def test_it_homes_or_unlocks_only_if_told(name, tmp_path, caplog):
    with emulated_stage(tmp_path, name, home=True) as served:
        served.motor.true_deg = 17.0
        with (
            pytest.raises(BenchFault, match=r"positioner\.home = true"),
            opened(served, home=False),
        ):
            pass
        with opened(served, home=False, unlock=True) as motion:
            motion.move((10, 0))
            assert served.motor.true_deg == pytest.approx(27, abs=0.01)
            assert "on trust" in caplog.text
        with opened(served) as motion:
            assert served.motor.true_deg == pytest.approx(17, abs=0.01)
            motion.move((10, 0))
            assert served.motor.true_deg == pytest.approx(10, abs=0.01)


@each_stage
def test_ctrl_c_stops_it_and_keeps_its_position(name, tmp_path, monkeypatch):
    with emulated_stage(tmp_path, name) as served:
        served.motor.speed_deg_s, sleep, pressed = 100, time.sleep, []

        def interrupted(seconds):
            if served.motor.true_deg > 3 and not pressed:
                pressed.append(True)
                raise KeyboardInterrupt
            sleep(seconds)

        monkeypatch.setattr(time, "sleep", interrupted)
        with pytest.raises(KeyboardInterrupt), opened(served) as motion:
            motion.move((80, 0))
        assert not served.motor.moving
        assert 3 < served.motor.true_deg < 60
        served.motor.speed_deg_s = 3000
        with opened(served) as motion:
            motion.move((20, 180))
            assert served.motor.true_deg == pytest.approx(-20, abs=0.01)


@each_stage
@pytest.mark.parametrize("spoil", [cut, stall, corrupt])
def test_a_dropped_link_is_taken_up_aloud(name, spoil, tmp_path, caplog):
    with emulated_stage(tmp_path, name) as served, opened(served) as motion:
        once_past(served, 3, spoil)
        assert apart_deg(motion.move((30, 0)), (30, 0)) < 0.01
        assert served.motor.true_deg == pytest.approx(30, abs=0.01)
        if spoil is cut:
            assert "connecting again" in caplog.text


def jam(served):
    served.motor.jammed = True


def reach_a_switch(served):
    served.motor.switch_deg = 10


def raise_an_alarm(served):
    if hasattr(served.device, "alarm"):
        served.device.alarm(1)
    else:
        served.device.fault("Motor over-current")


def restart(served):
    served.device.power_up()


def restart_unseen(served):
    served.device.power_up()
    raise ConnectionResetError


@each_stage
@pytest.mark.parametrize("mishap", [jam, reach_a_switch, raise_an_alarm, restart, restart_unseen])
def test_a_lost_position_is_a_fault_until_it_is_found_again(name, mishap, tmp_path):
    with emulated_stage(tmp_path, name) as served:
        once_past(served, 3, lambda reply: mishap(served) or reply())
        with pytest.raises(BenchFault, match="lost its position"), opened(served) as motion:
            motion.move((80, 0))
        assert not served.motor.moving
        served.motor.jammed, served.motor.switch_deg = False, 1000
        with pytest.raises(BenchFault, match="earlier run"), opened(served, unlock=True):
            pass
        if name == "grbl":
            served.device.settings[22] = 1
        with opened(served, home=True) as motion:
            motion.move((5, 0))
            assert served.motor.true_deg == pytest.approx(5, abs=0.01)
        assert not notes_in(tmp_path)


@each_stage
def test_an_alarm_between_moves_is_noticed_at_the_next_reading(name, tmp_path):
    with emulated_stage(tmp_path, name) as served, opened(served) as motion:
        motion.move((30, 0))
        motion.confirm()
        with served.lock:
            raise_an_alarm(served)
        time.sleep(0.1)
        with pytest.raises(BenchFault, match=r"ALARM:1|over-current"):
            motion.confirm()


@each_stage
@pytest.mark.parametrize("restarts", [False, True])
def test_after_a_kill(name, restarts, tmp_path):
    with emulated_stage(tmp_path, name) as served:
        killed = driver_for(served)
        killed.prepare(served.facts)
        killed.move(30, 0)
        served.motor.speed_deg_s = 20
        killed.start([80])
        killed.shut()
        if restarts:
            with served.lock:
                served.device.power_up()
            with pytest.raises(BenchFault, match=r"restarted since|not homed"), opened(served):
                pass
        else:
            with opened(served) as motion:
                assert not served.motor.moving
                served.motor.speed_deg_s = 3000
                motion.move((10, 0))
                assert served.motor.true_deg == pytest.approx(10, abs=0.01)


@each_stage
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_over_a_serial_port(name, tmp_path):
    with emulated_stage(tmp_path, name) as served, on_a_pty(served.device, served.lock) as port:
        keys = {"boot_wait": "10ms"} if name == "grbl" else {"azimuth": {}}
        with opened(served, port=port, **keys) as motion:
            motion.move((25, 180))
            assert served.motor.true_deg == pytest.approx(-25, abs=0.01)


def test_grbl_in_inches_and_work_coordinates_with_its_own_scale(tmp_path, caplog):
    axis = {"letter": "Z", "mm_per_degree": 0.25}
    with emulated_stage(tmp_path, "grbl", azimuth=axis) as served:
        served.device.settings |= {1: 25, 10: 0, 13: 1}
        served.device.work_offset_mm = [1.0, 2.0, 3.0]
        with opened(served) as motion:
            assert motion.move((30, 0)) == pytest.approx((30, 0), abs=0.02)
            assert served.motor.true_deg == pytest.approx(30, abs=0.01)
        assert "G21G90G94G53G1Z7.5000F150.000" in served.device.lines
        assert not any("=" in line for line in served.device.lines)
        assert "$1=255" in caplog.text


def test_an_arduino_that_restarts_at_each_connection(tmp_path):
    with emulated_stage(tmp_path, "grbl", azimuth={"zero": "5deg"}) as served:
        served.device.restarts_on_connection = True
        for _ in range(2):
            with opened(served) as motion:
                motion.move((30, 0))
                assert served.motor.true_deg == pytest.approx(35, abs=0.01)
        once_past(served, 3, cut)
        with pytest.raises(BenchFault, match="restarted"), opened(served) as motion:
            motion.move((30, 0))


def test_grbl_never_completes_half_a_line_or_releases_a_persons_hold(tmp_path):
    with emulated_stage(tmp_path, "grbl") as served:
        served.device.feed(b"G53 G1 F600 X8")
        with opened(served):
            assert served.motor.target_deg == 0
        served.device.feed(b"!")
        with pytest.raises(BenchFault, match="Hold"), opened(served):
            pass
        assert served.device.state == "Hold:0"


def test_a_thorlabs_rack_that_announces_no_move(tmp_path):
    axes = {"azimuth": {"bay": 2, "stage": "hdr50/m"}, "roll": {"bay": 1, "counts_per_degree": 900}}
    with emulated_stage(tmp_path, "thorlabs", **axes) as served, opened(served) as motion:
        served.device.announces_moves = False
        motion.move((30, 45))
        moves = [m for m in served.device.received if m.id == Id.MOVE_TO]
        sent = {m.destination: struct.unpack("<Hl", m.data)[1] for m in moves}
        assert sent == {0x22: pytest.approx(30 * 75_093, rel=1e-5), 0x21: 45 * 900}


def test_thorlabs_never_guesses_its_stage(tmp_path):
    with emulated_stage(tmp_path, "thorlabs", azimuth={"stage": "PRM1-Z8"}) as served:
        unnamed = {"port": served.section["azimuth"]["port"]}
        with pytest.raises(InputError, match="what the KDC101"), opened(served, azimuth=unnamed):
            pass


def test_thorlabs_against_a_public_client(tmp_path):
    client = pytest.importorskip("thorlabs_apt_protocol")
    to, channel = {"dest": 0x50, "source": 1}, {"dest": 0x50, "source": 1, "chan_ident": 1}
    ask_status_bits = bytes.fromhex("290401005001")  # the client decodes its reply, but lacks it
    theirs = {
        client.hw_no_flash_programming(**to),
        client.hw_stop_updatemsgs(**to),
        client.hw_req_info(**to),
        client.mot_ack_dcstatusupdate(**to),
        ask_status_bits,
        client.mot_req_poscounter(**channel),
        client.mod_set_chanenablestate(**channel, enable_state=1),
        client.mot_move_home(**channel),
        client.mot_move_absolute(**channel, position=-4_096_000),
        client.mot_move_stop(**channel, stop_mode=2),
    }
    with emulated_stage(tmp_path, "thorlabs", home=True) as served:
        with opened(served) as motion:
            motion.move((30, 180))
            motion.stop()
        assert {bytes(message) for message in served.device.received} == theirs

        def asked(request):
            with served.lock:
                reply = served.device.feed(request)
            return list(client.Unpacker(io.BytesIO(reply), on_error="raise"))[-1]

        info = asked(client.hw_req_info(**to))
        assert (info.model_number.strip(b"\0"), info.nchs) == (b"K10CR1", 1)
        assert asked(client.mot_req_poscounter(**channel)).position == -4_096_000
        served.motor.jammed = True
        move = client.mot_move_absolute(**channel, position=0)
        status = asked(move + ask_status_bits)
        assert status.homed and status.channel_enabled and status.moving_forward
        served.motor.jammed = False
        wait_until(lambda: asked(client.mot_req_dcstatusupdate(**channel)).position == 0)
        assert not served.device.refusals
