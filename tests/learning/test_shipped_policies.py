import pytest

from swarm_env import Scenario, evaluate, make_policy
from swarm_env.testing import check_policy

SEEDS = range(7000, 7003)

pytestmark = pytest.mark.parametrize("name", ["ippo", "mappo"])


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor"])
def test_it_records_its_training_and_is_decentralised(name, backend):
    weights = make_policy(name, "paper-flight", backend).weights
    assert f"--algo {name} --backend {backend}" in weights.metadata["command"]
    assert (weights.metadata["complete"], weights.metadata["residual"]) == (True, None)
    check_policy(name, "paper-join" if backend == "double-integrator" else "lossy", backend)


def test_it_beats_the_paper_on_the_double_integrator(name):
    ours, theirs = (evaluate(policy, "paper-flight", seeds=SEEDS) for policy in (name, "paper"))
    assert all(own.episode_return > other.episode_return for own, other in zip(ours, theirs, strict=True))


def test_it_flies_on_pybullet(name):
    pytest.importorskip("pybullet")
    for run in evaluate(name, Scenario.load("paper-flight", duration=30.0), "pybullet", SEEDS):
        assert (run.gap_error_deg < 5.0, run.path_error_m < 0.1, run.collisions) == (True, True, 0)
        assert run.rate == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("drones", [1, 2, 30])
def test_it_flies_other_swarm_sizes(name, drones):
    radius = max(1.0, drones / 5.0)
    curve = {"radius": radius, "rate": 0.8 / radius, "center": [0.0, 0.0, radius]}
    (run,) = evaluate(name, Scenario.from_data({"drones": drones, "curve": curve}), "quadrotor")
    assert (run.path_error_m < 0.1, run.crashes) == (True, 0)
    assert run.settling_time_s is not None
