"""`[safety] shield = true` in whole episodes. Distances are measured by SciPy, on the true positions."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from swarm_benchmarks.studies.attacks import ATTACKS, make_attack
from swarm_env import BatchEnv, Scenario, encircle_v0, evaluate, labs, load_run, make_policy
from swarm_env.backends import Backend, Status, VehicleProfile
from swarm_env.errors import ScenarioError, ScenarioWarning

ON = {"shield": True}
pytestmark = pytest.mark.filterwarnings("ignore:.*ignores the wind")


class Swinging(Backend):
    """A user's own: a spring with a damping of 0.7, whose profile gives nothing but its lag."""

    @classmethod
    def profile(cls, vehicle):
        return VehicleProfile(kind="swinging", lag=0.3)

    def reset(self, positions, flying, seeds):
        self.position[:], self.velocity[:] = positions, 0.0
        self.status[:] = np.where(flying, Status.FLYING, Status.WAITING)

    def step(self, setpoints):
        assert (setpoints >= self.setup.arena.low).all() and (setpoints <= self.setup.arena.high).all()
        tick = self.setup.dt / 5 * (self.status == Status.FLYING)[..., None]
        for _ in range(5):
            self.velocity += tick * (16.0 * (setpoints - self.position) - 5.6 * self.velocity)
            self.position += tick * self.velocity


def fly(scenario, backend, attack, worlds=2):
    """The least distance between two drones, and from one to the arena's faces."""
    env = BatchEnv(scenario, backend, worlds)
    act, (observations, _) = make_attack(attack, scenario.moving_bounds, 0), env.reset(seed=0)
    apart = inside = np.inf
    for step in range(scenario.steps - 1):
        observations, *_, infos = env.step(act(observations, step * scenario.dt))
        for swarm in env.state().reshape(worlds, -1, 7):
            flying = swarm[swarm[:, 6] > 0.5, :3]
            apart = min(apart, pdist(flying).min(initial=np.inf))
            room = np.minimum(flying - scenario.bounds.low, scenario.bounds.high - flying)
            inside = min(inside, room.min(initial=np.inf), -1.0 if infos["crashed"].any() else np.inf)
    return apart, inside


@pytest.mark.parametrize("attack", ATTACKS)
@pytest.mark.parametrize(
    ("backend", "vehicle"),
    [
        ("quadrotor", {}),
        ("quadrotor", {"model": "nanobench", "latency": 0.1}),
        ("double-integrator", {}),
        ("double-integrator", {"max_acceleration": 5.0, "max_speed": 3.0}),
        (Swinging, {}),
    ],
)
def test_no_attack_brings_drones_together_or_out_of_the_arena(backend, vehicle, attack):
    faults = {"position_noise": 0.01, "wind": [0.6, -0.4, 0.0], "gust": 0.15}
    scenario = Scenario.load(
        "paper-flight",
        drones=8,
        duration=12.0,
        curve={"rate": 0.3},
        faults=faults,
        vehicle=vehicle,
        safety=ON,
    )
    apart, inside = fly(scenario, backend, attack)
    assert apart > 0.48 and inside > 0.05


def test_the_attacks_do_harm_without_it():
    scenario = Scenario.load("paper-flight", duration=12.0)
    assert fly(scenario, "quadrotor", "ram")[0] < 0.2 and fly(scenario, "quadrotor", "dive")[1] < 0.0


def test_it_holds_around_a_travelling_loop():
    scenario = Scenario.load("escort", duration=25.0, faults={"position_noise": 0.02}, safety=ON)
    apart, inside = fly(scenario, "quadrotor", "corner")
    assert apart > 0.48 and inside > 0.05


def test_a_crowded_fast_ring_no_longer_collides():
    crowd = {"duration": 8.0, "faults": {"delay": 0.2}, "start": {"arc": 3.14}}
    runs = [
        evaluate(policy, Scenario.load("scatter-50", **crowd, safety={"shield": shield}), seeds=range(2))
        for shield in (False, True)
        for policy in ("paper", "robust")
    ]
    collisions = [sum(each.collisions for each in run) for run in runs]
    assert collisions[0] > 0 and collisions[2:] == [0, 0]


@pytest.mark.parametrize(
    ("name", "backend"), [("paper-flight", "quadrotor"), ("paper-50", "double-integrator")]
)
def test_the_papers_experiments_are_left_alone_once_formed(name, backend):
    scenario = Scenario.load(name, duration=40.0, safety=ON)
    env, policy = BatchEnv(scenario, backend, 2), make_policy("robust", scenario, backend)
    observations, moved = env.reset(seed=0)[0], []
    for _ in range(scenario.steps):
        observations, *_, infos = env.step(policy.act(observations))
        moved.append(infos["correction_m"].max())
    assert max(moved[250:]) < 0.01


def test_a_world_flies_alike_in_any_batch_and_beside_unshielded_ones():
    on, off = (labs.lab(0, duration=4.0, safety={"shield": shield}) for shield in (True, False))
    ends = []
    for env in (BatchEnv(on, "quadrotor", 1), BatchEnv([on, off], "quadrotor", 6)):
        observations, infos = env.reset(seed=3)
        for _ in range(30):
            observations, *_, infos = env.step(np.zeros_like(observations[..., :3]))
        ends.append(observations[0])
    assert np.array_equal(*ends)
    assert infos["correction_m"][::2].any(axis=1).all() and not infos["correction_m"][1::2].any()


def joining_at(time, place):
    events = [{"time": time, "join": 1, "position": place}]
    return Scenario.load("paper-flight", drones=1, duration=10.0, events=events, safety=ON)


@pytest.mark.parametrize("backend", ["quadrotor", "double-integrator", Swinging])
@pytest.mark.parametrize("time", [0.1, 7.0])
def test_a_drone_joins_only_where_the_air_is_free(backend, time):
    place = [1.0, 0.0, 1.0]
    env = BatchEnv(joining_at(time, place), backend, 2)
    # The first world's drone sits on the very spot, and wants to stay there.
    starts = np.array([[place], [[-1.0, 0.0, 1.0]]])
    env.reset(seed=0, options={"positions": starts})
    active = []
    for _ in range(90):
        infos = env.step(np.concatenate([starts, [[place], [place]]], axis=1))[-1]
        assert not infos["collided"].any()
        active.append(infos["active"][:, 1])
    joined = 0.1 * (1 + np.argmax(active, axis=0))
    assert active[-1].all() and joined[1] == pytest.approx(time)
    assert joined[0] == pytest.approx(time) if time > 1.0 else joined[0] > time


def test_infos_metrics_and_the_stored_run_say_how_much_it_did(cli, tmp_path):
    (tmp_path / "mine.toml").write_text("duration = 3.0\n[safety]\nshield = true\n")
    done = cli(
        "swarm-env", "run", "mine.toml", "--policy", "random", "--backend", "quadrotor", "--out", "run"
    )
    assert done.returncode == 0 and "shield intervened" in done.stdout
    run = load_run("run")
    moved = run.telemetry["correction"][1:]
    assert run.scenario.safety.shield and run.metrics.intervention_share == np.mean(moved > 0.01) > 0.9
    assert run.metrics.correction_m == pytest.approx(moved.mean(), abs=1e-5)
    env = encircle_v0.parallel_env(run.scenario, "quadrotor")
    env.reset(seed=run.seed)
    infos = env.step(dict(zip(env.agents, run.setpoint[1], strict=True)))[-1]
    assert [infos[agent]["correction_m"] for agent in env.agents] == pytest.approx(moved[0], abs=1e-4)


def test_a_backend_with_its_own_shield_gets_no_second_one_and_cannot_lose_it():
    class Shielded(Swinging):
        shielded = True

        def step(self, setpoints):
            received.append(setpoints.copy())

        def telemetry(self):
            return {"correction": np.full(self.status.shape, 0.25)}

    received, together = [], np.ones((1, 5, 3))
    env = BatchEnv(Scenario.load("paper-flight", safety=ON), Shielded, 1)
    env.reset(seed=0)
    assert (env.step(together)[-1]["correction_m"] == 0.25).all() and np.array_equal(received[0], together)
    with pytest.warns(ScenarioWarning, match="the shield is always on"):
        BatchEnv(Scenario.load("paper-flight", safety={"shield": False}), Shielded, 1)


@pytest.mark.parametrize("table", [{"shield": "no"}, {"shield": 1}, {"sheild": True}])
def test_a_mistaken_table_is_refused(table):
    with pytest.raises(ScenarioError, match="shield"):
        Scenario.load("paper-flight", safety=table)


def test_the_benchmark_flies_a_lab_and_stores_what_it_found(cli, tmp_path):
    counts = ("--labs", 1, "--pybullet-labs", 0, "--late-labs", 1)
    done = cli("swarm-bench", "shield", *counts, "--no-crowds", "--no-timing", "--out", "shield.json")
    assert done.returncode == 0 and "0.25 s late" in done.stdout
    stored = json.loads((tmp_path / "shield.json").read_text())
    for found in (stored["quadrotor"][-1], stored["late"][-1]):
        assert (found["labs"], found["collided"]) == (1, 0) and found["least_separation_m"] > 0.48


def test_point_masses_at_full_speed_keep_enough_acceleration_for_each_other():
    apart, inside = fly(Scenario.load("scatter-50", duration=15.0, safety=ON), "double-integrator", "cross")
    assert apart > 0.48 and inside > 0.05
