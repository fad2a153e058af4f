"""The emulator's timeouts and priorities, on a clock of the test's own, and against cflib's own calls."""

import math
import random
import struct
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_env.backends.crazyflie.links.transport import init_cflib
from swarm_env.emulator.faults import Fault, parse_fault
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.radio_chip import RadioChip
from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.errors import BackendError, InputError

HOVER = b"\x70" + struct.pack("<B4f", 7, 0, 0, 1, 0)
STOP = b"\x70\x00"
LET_GO = b"\x71\x00" + bytes(4)
TAKE_OFF = b"\x80" + struct.pack("<BBff?f", 7, 0, 1.0, 0, True, 1.0)
LAND = b"\x80" + struct.pack("<BBff?f", 8, 0, 0.0, 0, True, 1.0)
ARM, DISARM, EMERGENCY, WATCHDOG = b"\x91\x01\x01", b"\x91\x01\x00", b"\x91\x03", b"\x91\x04"
LEGACY_ARM, LEGACY_DISARM = b"\xd0\x01\x01", b"\xd0\x01\x00"


AT_REST = np.array([0, 0, 0, 0, 0, 9.81])


def ask(drone, packet):
    drone.receive(packet)
    return drone.transmit()


def run(drone, seconds, *stream):
    """Let time pass, sending `stream` ten times a second. Returns the drone's packets."""
    logged = []
    for tick in range(round(100 * seconds)):
        for packet in stream if tick % 10 == 0 else ():
            drone.receive(packet)
        drone.advance(drone.now + 0.01, (0.0, 0.0, 0.0), AT_REST)
        logged += iter(drone.transmit, None)
    return logged


def booted(auto_arming=True, firmware="2026.08", latency=0.0):
    drone = Firmware(RoomSetup(stands={}, auto_arming=auto_arming, firmware=firmware), latency)
    run(drone, 0.3)
    return drone


def test_silence_levels_after_half_a_second_and_locks_after_two():
    drone = booted()
    run(drone, 1.0, HOVER)
    for seconds, stream, stage in [
        (0.3, (), "flying"),
        (0.3, (), "levelling"),
        (0.1, (HOVER,), "flying"),
        (1.8, (), "levelling"),
        (0.2, (), "locked"),
        (1.0, (ARM, HOVER), "locked"),
    ]:
        run(drone, seconds, *stream)
        assert drone.supervisor.stage == stage
    assert not drone.thrusting


@pytest.mark.parametrize(
    ("auto_arming", "seconds", "stream", "locks"),
    [
        (True, 0.1, (STOP,), True),
        (True, 2.2, (STOP,), False),
        (False, 0.1, (STOP, DISARM), False),
        (True, 0.1, (STOP, DISARM), True),
    ],
)
def test_going_silent_soon_after_a_landing_locks(auto_arming, seconds, stream, locks):
    drone = booted(auto_arming)
    run(drone, 1.0, ARM, HOVER)
    run(drone, seconds, *stream)
    run(drone, 3.0)
    assert (drone.supervisor.stage == "locked") == locks


def test_a_brushless_drone_needs_arming_and_disarms_itself():
    drone = booted(auto_arming=False)
    run(drone, 0.5, HOVER)
    assert not drone.thrusting
    drone.receive(STOP)
    assert ask(drone, ARM) == b"\x91\x81\x01\x01"
    run(drone, 29.0)
    assert drone.supervisor.can_fly
    run(drone, 2.0)
    assert not drone.supervisor.armed


@pytest.mark.parametrize(("firmware", "stage"), [("2024.10", "locked"), ("2026.08", "disarmed")])
def test_the_old_supervisor_can_fly_while_disarmed_and_locks_if_it_does(firmware, stage):
    drone = booted(auto_arming=False, firmware=firmware)
    run(drone, 1.0, LEGACY_ARM, HOVER)
    run(drone, 2.3, STOP)
    run(drone, 0.2, STOP, LEGACY_DISARM)
    assert (drone.supervisor.can_fly, drone.supervisor.armed) == (firmware == "2024.10", False)
    run(drone, 0.5, HOVER)
    assert drone.supervisor.stage == stage


def test_a_stop_that_is_left_to_the_planner_never_locks():
    drone = booted()
    run(drone, 1.0, HOVER)
    run(drone, 0.1, STOP, LET_GO)
    run(drone, 4.0)
    assert (drone.supervisor.stage, drone.thrusting) == ("landed", False)


def test_setpoints_wait_for_the_vehicles_latency():
    drone = booted(latency=0.2)
    run(drone, 0.19, HOVER)
    assert not drone.thrusting
    run(drone, 0.01)
    assert drone.thrusting


def test_the_chip_passes_each_packet_once_and_in_order_whatever_is_lost():
    """Against cflib's own side of safelink."""
    driver = pytest.importorskip("cflib.crtp.radiodriver")
    heard, draw = [], random.Random(0)
    chip = RadioChip(lambda packet: heard.append(packet[1]) or b"\x50" + packet[1:])

    class Air:
        def send_packet(self, packet):
            data = chip.acknowledge(bytes(packet)) if draw.random() < 0.6 else None
            return SimpleNamespace(ack=data is not None and draw.random() < 0.6, data=data)

    assert chip.acknowledge(b"\xff\x05\x01") == b"\xff\x05\x01"
    client = driver._RadioDriverThread(None, None, None, None, None, None, None)
    client._curr_up = client._curr_down = 0
    echoes = []
    for number in range(100):
        while not (answer := client._send_packet_safe(Air(), bytearray([0x70, number]))).ack:
            pass
        echoes += answer.data[1:]
    assert (heard, echoes) == (list(range(100)), list(range(99)))


def test_a_chip_in_safelink_mode_acknowledges_and_drops_a_client_without_it():
    heard = []
    chip = RadioChip(heard.append)
    chip.acknowledge(b"\xff\x05\x01")
    assert all(chip.acknowledge(b"\x7c\x00") for _ in range(5))
    assert heard == []


def test_a_streamed_setpoint_outranks_the_planner_until_it_lets_go():
    drone = booted()
    run(drone, 0.1, STOP)
    run(drone, 3.0, TAKE_OFF)
    assert not drone.thrusting
    run(drone, 0.1, STOP, LET_GO, TAKE_OFF)
    run(drone, 5.0)
    assert (drone.supervisor.stage, drone.commander.setpoint.position[2]) == ("flying", pytest.approx(1.0))


@pytest.mark.parametrize(("stream", "keeps_flying"), [((LAND, LET_GO), True), ((LET_GO,), False)])
def test_letting_go_without_a_plan_cuts_the_motors(stream, keeps_flying):
    drone = booted()
    run(drone, 1.0, HOVER)
    run(drone, 0.1, *stream)
    assert drone.thrusting == keeps_flying
    run(drone, 4.0)
    assert (drone.thrusting, drone.supervisor.stage) == (False, "landed")


@pytest.mark.parametrize("packet", [EMERGENCY, WATCHDOG])
def test_emergency_stops_lock(packet):
    drone = booted()
    drone.receive(packet)
    run(drone, 1.1, HOVER)
    assert drone.supervisor.stage == "locked"


def test_log_blocks_go_after_a_silent_second():
    drone = booted()
    assert ask(drone, b"\x51\x06\x01\x07\x00\x00") == b"\x51\x06\x01\x00"
    drone.receive(b"\x51\x03\x01\x0a")
    assert len(run(drone, 2.05, STOP)) == 1 + 20  # the answer to the start, and then the data
    run(drone, 1.0)
    assert run(drone, 1.0, STOP) == []


def test_the_battery_sags_under_thrust_and_runs_low_in_minutes():
    drone = booted()
    full = drone.voltage
    run(drone, 10.0, HOVER)
    loaded = drone.voltage
    run(drone, 10.0, HOVER)
    assert loaded < full - 0.2
    assert 300 < 10.0 * (loaded - 3.2) / (loaded - drone.voltage) < 600


@given(st.lists(st.binary(max_size=31), max_size=30))
def test_no_packet_breaks_a_drone(packets):
    drone = booted()
    run(drone, 0.2, *packets)
    assert ask(drone, b"\xf1\x00") == b"\xf1Bitcraze Crazyflie"


def test_faults_are_read():
    assert parse_fault("loss=.3:drone_1@2-4.5", 2) == Fault("loss", 0.3, 1, 2.0, 4.5)
    assert parse_fault("body-yaw=-45:1", 2) == Fault("body-yaw", -45.0, 1, -math.inf, math.inf)
    assert parse_fault("battery", 2) == Fault("battery", 3.1, None, -math.inf, math.inf)


@pytest.mark.parametrize(
    "text",
    [
        "silnet",
        "loss=2",
        "silent=1",
        "silent:2",
        "mute@3-2",
        "loss=0,2",
        "loss=-1",
        "y-up=1",
        "",
        "swapped",
        "swapped=1",
        "swapped=1:1",
        "swapped=2:0",
        "swapped=0.5:1",
    ],
)
def test_a_bad_fault_is_refused(text):
    with pytest.raises(InputError, match="fault"):
        parse_fault(text, 2)


def test_a_taken_port_is_named():
    with Room(RoomSetup(stands={"a": (0, 0)})) as room:
        port = int(room.fleet["a"].rpartition(":")[2])
        with (
            pytest.raises(BackendError, match=f"127.0.0.1:{port}"),
            Room(RoomSetup(stands={"b": (0, 0)}, port=port)),
        ):
            pass


def test_an_ordinary_cflib_script_flies_a_software_drone():
    pytest.importorskip("cflib")
    from cflib.crazyflie.log import LogConfig
    from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
    from cflib.crazyflie.syncLogger import SyncLogger

    init_cflib()
    block = LogConfig("more than one packet holds", 50)
    for name in "x", "y", "z", "vx", "vy", "vz":
        block.add_variable(f"stateEstimate.{name}", "FP16")
    for name in "kalman.varX", "kalman.varY", "kalman.varZ", "kalman.varPX", "pm.vbat":
        block.add_variable(name, "FP16")
    with Room(RoomSetup(stands={"a": (0.5, -1.0)})) as room, SyncCrazyflie(room.fleet["a"]) as link:
        assert link.cf.param.get_value("stabilizer.estimator") == "2"
        while not link.cf.supervisor.can_fly:
            time.sleep(0.05)
        link.cf.high_level_commander.takeoff(0.6, 1.0)
        with SyncLogger(link, block) as logger:
            values = next(values for _, values, _ in logger if values["stateEstimate.z"] > 0.5)
        assert (values["stateEstimate.x"], values["stateEstimate.y"]) == pytest.approx((0.5, -1.0), abs=0.01)
        assert 3.6 < values["pm.vbat"] < 4.0
        assert room.histories()[0].airborne
