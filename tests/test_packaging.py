"""The product works from the wheel that pip builds from a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_an_install_from_git_holds_everything_and_runs(tmp_path):
    pytest.importorskip("hatchling")
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    target = tmp_path / "installed"
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run([*install, "--target", target, f"git+{ROOT.as_uri()}"], check=True)
    assert {path.name for path in target.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "swarm_benchmarks",
        "swarm_controllers",
        "swarm_env",
    }
    # Without `site`, the editable install of the checkout is out of sight, but the dependencies are not.
    paths = os.pathsep.join([str(target), sysconfig.get_path("purelib")])
    result = subprocess.run(
        [
            sys.executable,
            "-S",
            target / "bin" / "swarm-env",
            "run",
            "paper-flight",
            "--policy=ippo",
            "--json",
        ],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["metrics"]["rate"] > 0.8
