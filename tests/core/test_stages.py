"""A stage that is added reaches every part of the environment."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario, encircle_v0, evaluate, make_policy
from swarm_env.task.layout import Block, Columns
from swarm_env.task.stages.base import BatchStage
from swarm_env.task.stages.sensing import SENSING
from swarm_env.testing import check_policy

SHORT = Scenario.load("paper-flight", duration=3.0, sensing={"nearby": 1})


@pytest.fixture
def add():
    usual = list(SENSING)
    yield SENSING.append
    SENSING[:] = usual


def test_the_sensor_of_the_docs_is_seen_flown_with_and_restored(add, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    (tmp_path / "odometer.py").write_text(re.search(r"# odometer.py.*?(?=```)", page, re.DOTALL)[0])
    without = evaluate("paper", SHORT)
    add(runpy.run_path(str(tmp_path / "odometer.py"))["Odometer"])
    assert evaluate("paper", SHORT) == without
    check_policy("robust", SHORT)
    env, policy = BatchEnv(SHORT), make_policy("paper", SHORT)
    seen, metres = env.reset(seed=0)[0], 0.0
    for _ in range(20):
        saved, actions = env.snapshot(), policy.act(seen)
        seen = env.step(actions)[0]
        metres += 0.1 * np.linalg.norm(env.state().reshape(5, 7)[:, 3:6], axis=-1)
    assert seen[0, 0] in env.single_observation_space and seen[0, :, 11] == pytest.approx(metres, rel=1e-5)
    env.restore(saved)
    assert np.array_equal(env.step(actions)[0], seen)


def test_a_further_action_column_and_info_leave_the_setpoints_alone(add):
    class Lamp(BatchStage):
        @classmethod
        def columns(cls, told):
            return Columns(acted=[Block("lamp", [0.0], [1.0])], infos=["lit"])

        def run(self, state, memory):
            lamp = state.actions[..., self.plan.layout.action["lamp"].start] if state.steps else 0.0
            state.infos[self.plan.layout.infos.index("lit")] = lamp

    def fly(*more):
        env = encircle_v0.parallel_env(SHORT)
        seen, _ = env.reset(seed=0)
        return env.step({agent: np.array([*row[:3] + 0.1, *more]) for agent, row in seen.items()})

    plain = fly()
    add(Lamp)
    lit = fly(0.5)
    assert np.array_equal(list(lit[0].values()), list(plain[0].values()))
    assert lit[4]["drone_3"] == plain[4]["drone_3"] | {"lit": 0.5}


def test_what_a_stage_finds_reaches_the_infos_the_reward_and_the_metrics_alike(add):
    class Pillar(BatchStage):
        """As if a drone stood at the first one's start."""

        def begin(self, state):
            return state.backend.position[:, :1].copy()

        def run(self, state, memory):
            distance = np.linalg.norm(state.swarm.position - memory, axis=-1)
            np.minimum(state.contacts.nearest, distance, out=state.contacts.nearest)
            state.contacts.collisions[:] += (distance < 0.48).sum(axis=1)

    add(Pillar)
    env, policy, hits = BatchEnv(SHORT, autoreset=False), make_policy("robust", SHORT), 1
    seen = env.reset(seed=0)[0]
    for _ in range(SHORT.steps):
        seen, rewards, _, _, infos = env.step(policy.act(seen))
        hits += infos["collided"].sum()
        assert not rewards[infos["collided"] > 0].any()
    (metrics,) = evaluate("robust", SHORT)
    assert metrics.collisions == hits > 5 and metrics.least_separation_m == 0.0 and not metrics.success
