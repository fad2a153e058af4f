"""The process behind a `VirtualFleet`. It ends when its parent hangs up."""

import contextlib

from swarm_env.backends.crazyflie.piloting.channel import Channel
from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import RoomSetup


def main() -> None:
    channel = Channel.to_parent()
    request = channel.receive()
    with Room(RoomSetup.model_validate(request["setup"])) as room:
        channel.send({"id": request["id"], "answer": room.backend_options})
        while True:
            request = channel.receive()
            histories = [each.model_dump() for each in room.histories()]
            answer = {"histories": histories, "longest_stall": room.longest_stall}
            channel.send({"id": request["id"], "answer": answer})


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):
        main()
