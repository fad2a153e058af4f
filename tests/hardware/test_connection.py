"""Questions, tables and the dating of log packets, against a drone that is called directly."""

import random
import struct

import pytest

from swarm_env.backends.crazyflie.links import telemetry, toc
from swarm_env.backends.crazyflie.links.requests import Request, Requests
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.emulator.services import LOG_CONTENTS


def wired(loss=0.0, timeout=5.0):
    """Requests to a software drone, and the list of what is sent to it."""
    drone, draw, sent = Firmware(RoomSetup(stands={})), random.Random(0), []

    def send(port, channel, data):
        sent.append(data)
        drone.receive(bytes([port << 4 | channel]) + data)
        if (answer := drone.transmit()) and draw.random() >= loss:
            requests.deliver(answer[0] >> 4, answer[0] & 3, answer[1:])

    requests = Requests(send, over_udp=True, timeout=timeout)
    return requests, sent


def test_lost_answers_are_asked_for_again_and_silence_ends_in_time():
    questions = [Request(15, 0, bytes([number, 7]), 1) for number in range(10)]
    assert wired(loss=0.4)[0].ask(questions) == [b"\x07"] * 10
    with pytest.raises(TimeoutError):
        wired(loss=1.0, timeout=0.1)[0].ask(questions)


@pytest.mark.parametrize("damage", [None, "", "[]", '{"format_version": 2, "entries": []}'])
def test_a_table_is_read_once_and_again_only_if_its_file_is_damaged(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    asked = []
    for _ in range(2):
        monkeypatch.setattr(toc, "_known", {})
        (requests, sent), shown = wired(), []
        table = toc.read_toc(requests, toc.LOG_PORT, lambda known, count, shown=shown: shown.append(known))
        assert sorted(table, key=table.get) == LOG_CONTENTS.names
        asked.append((len(sent), len(shown) > 10))
        (stored,) = tmp_path.rglob("*.json")
        if damage is not None:
            stored.write_text(damage)
    assert asked == [(601, True), (1, False) if damage is None else (601, True)]


def test_state_that_queued_on_board_is_known_to_be_old(monkeypatch):
    log = telemetry.Telemetry(queued=True)
    log.define({name: toc.Entry(0, 7) for name in telemetry.VARIABLES})
    block = log.restarts(0.0)[0][1]

    def age_of(stamp, arrival):
        monkeypatch.setattr(telemetry.time, "monotonic", lambda: arrival)
        log.take(bytes([block]) + struct.pack("<I", round(1e3 * stamp))[:3] + bytes(26))
        return arrival - log.state.time

    assert age_of(10.0, 500.0) == 0.0
    assert [age_of(10.05, 500.9), age_of(10.5, 501.0)] == pytest.approx([0.85, 0.5])
    log.note_empty_queue()  # so that was the newest, and the drone's clock has slipped
    assert age_of(10.55, 501.05) == pytest.approx(0.0)
    assert age_of(0.01, 501.1) == 0.0  # its clock has wrapped
