"""The entry point of `swarm-bench`."""

from swarm_benchmarks import commands
from swarm_env.cli.program import run_program


def main() -> None:
    run_program(
        "swarm-bench", "Reproduce the paper, train policies, compare them and measure speed.", commands
    )
