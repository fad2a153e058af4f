import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest

from swarm_env import BatchEnv


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threaded_stepping_survives_a_fork():
    env = BatchEnv("paper-flight", num_worlds=1024)
    expected = env.reset(seed=0)[0]
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(not np.array_equal(env.reset(seed=0)[0], expected)), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_threaded_stepping_leaves_torchs_threads_alone():
    pytest.importorskip("torch")
    code = (
        "import torch, swarm_env; torch.set_num_threads(1); torch.get_num_threads()\n"
        "env = swarm_env.BatchEnv('paper-flight', num_worlds=1024)\n"
        "env.step(env.reset(seed=0)[0][..., :3]); print(torch.get_num_threads())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "1"
