import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run, and no deadline, since the first example may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Test processes already run side by side, so the libraries' own threads would only be in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# ONNX Runtime reports to its maker unless told not to, and tests stay off the network.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `swarm-env` or `swarm-bench` in this process, in an empty folder, as `subprocess.run` would."""
    import warnings

    from swarm_benchmarks.main import main as bench
    from swarm_env.cli.main import main as env

    def run(program, *arguments):
        command = [program, *map(str, arguments)]
        monkeypatch.setattr(sys, "argv", command)
        monkeypatch.setattr(sys, "path", list(sys.path))
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as exit_info:
            {"swarm-env": env, "swarm-bench": bench}[program]()
        return subprocess.CompletedProcess(command, exit_info.value.code or 0, *capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    return run
