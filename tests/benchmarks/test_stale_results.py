"""A sweep flies a job again when anything that it stands on has changed, and only then."""

import importlib
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from swarm_benchmarks.comparison import jobs, plan
from swarm_benchmarks.comparison.imports import code_behind
from swarm_benchmarks.comparison.sweep import Sweep

FILES = {
    "lab/__init__.py": "",
    "lab/policy.py": """
import importlib, pathlib
import swarm_env
from . import lead
from .tools import EXTRA

AT_IMPORT = float(pathlib.Path("at_import.txt").read_text())

class Chase(swarm_env.Policy):
    def compute(self, observations):
        import lab_late
        with open("log.txt", "a") as log:
            log.write("flown")
        ahead = lead.LEAD + EXTRA + AT_IMPORT + lab_late.LATE + importlib.import_module("lab_named").NAMED
        return self.context.curve.point(observations[:, 3] + ahead)
""",
    "lab/lead.py": "from lab_spaced.deep import LEAD",
    "lab/tools/__init__.py": "from ..extra import *",
    "lab/extra.py": "EXTRA = 0.01",
    "lab_spaced/deep.py": "LEAD = 0.01",
    "lab_late.py": "LATE = 0.01",
    "lab_named.py": "NAMED = 0.01",
    "at_import.txt": "0.01",
    "lab_unused.py": "UNUSED = 0.01",
    "lab_backend.py": """
from swarm_env.backends.double_integrator import DoubleIntegrator
from lab_drift import DRIFT

class Drifting(DoubleIntegrator):
    def step(self, setpoints):
        super().step(setpoints + DRIFT + 0.01)
""",
    "lab_onnx.py": """
import onnxruntime, swarm_env

class Own(swarm_env.ViewPolicy):
    def start(self, rows):
        self.session = onnxruntime.InferenceSession("net.onnx")

    def forward(self, features):
        return self.session.run(None, {"features": features})[0]
""",
    "lab_drift.py": "DRIFT = 0.01",
}


class Here:
    """Runs jobs in this process, as one new worker would."""

    def __init__(self, fresh=True):
        self.flown = []
        if fresh:
            forget_modules()

    def run(self, waiting):
        for key, job in waiting.items():
            self.flown.append(job.policy)
            yield key, jobs.run_job(job)


def forget_modules():
    for name in [name for name in sys.modules if name.partition("_")[0].partition(".")[0] == "lab"]:
        del sys.modules[name]
    jobs._imported.clear(), jobs._read_by.clear()
    importlib.invalidate_caches()


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    forget_modules()


def edit(name):
    Path(name).write_text(Path(name).read_text().replace("0.01", "0.125"))


def sweep(policies=("lab.policy:Chase", "paper"), backend="double-integrator", settings=(), fresh=True):
    """The policies of the jobs that were flown, and every entry's return or error."""
    cases = [plan.read_case(f"paper-flight+drones={n}", backend, ["duration=1", *settings]) for n in (2, 3)]
    planned = plan.make_plan(cases, [plan.read_contender(policy) for policy in policies], range(1))
    worker = Here(fresh)
    results = [entry.result for entry in Sweep(Path("sweep"), worker).run(planned)]
    return worker.flown, [result.error or result.episodes[0]["episode_return"] for result in results]


@pytest.mark.parametrize(
    "name", ["lab/extra.py", "lab_spaced/deep.py", "lab_late.py", "lab_named.py", "at_import.txt"]
)
def test_an_edit_to_what_a_policy_imports_or_reads_flies_that_policy_again(name):
    _, before = sweep()
    edit(name)
    flown, after = sweep()
    assert flown == ["lab.policy:Chase"] * 2
    assert [old == new for old, new in zip(before, after, strict=True)] == [False, True] * 2


@pytest.mark.parametrize("name", ["lab_backend.py", "lab_drift.py"])
def test_an_edit_to_a_backend_flies_every_policy_again(name):
    _, before = sweep(backend="lab_backend:Drifting")
    edit(name)
    _, after = sweep(backend="lab_backend:Drifting")
    assert all(old != new for old, new in zip(before, after, strict=True))


def test_nothing_is_flown_again_for_a_log_a_new_date_an_unused_module_or_a_move(tmp_path, monkeypatch):
    _, before = sweep()
    edit("lab_unused.py")
    os.utime("lab/policy.py", (time.time() + 5,) * 2)
    monkeypatch.chdir(tmp_path.rename(f"{tmp_path}-moved"))
    monkeypatch.syspath_prepend(Path.cwd())
    assert sweep() == ([], before)


def test_a_worker_that_imported_the_old_module_says_so_and_nothing_is_stored():
    _, before = sweep()
    edit("lab_late.py")
    assert "another version of the module lab_late" in sweep(fresh=False)[1][0]
    flown, after = sweep()
    assert len(flown) == 2 and after[0] != before[0]


def test_an_installed_library_counts_by_its_record_and_pythons_own_not_at_all():
    Path("lab_uses.py").write_text("import json, os.path, absent\nfrom scipy.linalg import expm\nimport yaml")
    code = code_behind(["lab_uses"])
    assert list(code.modules) == ["lab_uses"]
    assert {name: file.name for name, file in code.libraries.items()} == {"scipy": "RECORD", "yaml": "RECORD"}


@pytest.mark.parametrize("policy", ["net.onnx", "lab_onnx:Own"])
@pytest.mark.parametrize("beside", [False, True])
def test_an_onnx_file_that_is_exported_again_is_flown_again(beside, policy):
    onnx = pytest.importorskip("onnx")
    pytest.importorskip("onnxruntime")

    def export(gain):
        features, actions = (
            onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["rows", size])
            for name, size in (("features", 23), ("actions", 3))
        )
        weight = onnx.numpy_helper.from_array(gain * np.eye(23, 3, dtype=np.float32), "weight")
        product = onnx.helper.make_node("MatMul", ["features", "weight"], ["actions"])
        graph = onnx.helper.make_graph([product], "linear", [features], [actions], [weight])
        model = onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 17)])
        Path("net.data").unlink(missing_ok=True)
        onnx.save(model, "net.onnx", save_as_external_data=beside, location="net.data", size_threshold=0)

    export(0.1)
    _, before = sweep([policy])
    assert sweep([policy]) == ([], before)
    export(0.2)
    assert all(old != pytest.approx(new) for old, new in zip(before, sweep([policy])[1], strict=True))
