"""Software Crazyflies on 127.0.0.1, which cflib takes for real ones. docs/flying.md describes them."""

from swarm_env.emulator.virtual_fleet import VirtualFleet

__all__ = ["VirtualFleet"]
