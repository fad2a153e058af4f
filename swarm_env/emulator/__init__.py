"""Software Crazyflies on 127.0.0.1, which cflib takes for real ones. See docs/software-drones.md."""

from swarm_env.emulator.virtual_fleet import VirtualFleet

__all__ = ["VirtualFleet"]
