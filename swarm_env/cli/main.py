"""The entry point of `swarm-env`."""

from swarm_env.cli import commands
from swarm_env.cli.program import run_program


def main() -> None:
    run_program("swarm-env", "Simulate and fly drone swarms on closed 3D curves.", commands)
