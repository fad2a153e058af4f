"""The product works from the wheel that pip builds from a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
import yaml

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
        "--no-compile",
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
    # Kernels are named by their code, so the checkout's serve. The backend's are left to be compiled.
    for compiled in ROOT.glob("swarm_env/**/*.nb[ic]"):
        copy = target / compiled.relative_to(ROOT)
        if "backends" not in compiled.relative_to(ROOT).parts:
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(compiled, copy)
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
    assert list(target.glob("swarm_env/backends/**/*.nbc")) or "NUMBA_CACHE_DIR" in os.environ


def test_the_citation_and_the_hosted_workflow_agree_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    citation, workflow = (
        yaml.safe_load((ROOT / name).read_bytes()) for name in ("CITATION.cff", ".github/workflows/ci.yml")
    )
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])
    claimed = [each.split(" :: ")[-1] for each in project["classifiers"] if "Python ::" in each]
    assert workflow["jobs"]["ci"]["strategy"]["matrix"]["python"] == claimed
    assert project["requires-python"] == f">={claimed[0]}"
