"""Input is honoured, refused or warned of, and never dropped in silence."""

import copy
import pickle
import warnings

import cloudpickle
import gymnasium
import numpy as np
import pytest

from swarm_controllers.paper import PaperPolicy
from swarm_env import BatchEnv, Policy, Scenario, encircle_v0, evaluate, load_run, make_policy
from swarm_env.backends import Status
from swarm_env.backends.double_integrator import DoubleIntegrator
from swarm_env.envs.single import EncircleEnv
from swarm_env.errors import InputError, ScenarioError, ScenarioWarning
from swarm_env.testing import check_policy

SHORT = Scenario.load("paper-flight", duration=2.0)
CHURN = Scenario.load(
    "churn",
    duration=6.0,
    events=[{"time": 1.0, "join": 2}, {"time": 2.0, "leave": "drone_0"}, {"time": 2.0, "join": 1}],
)
FORMS = [encircle_v0.parallel_env, encircle_v0.env, encircle_v0.raw_env, EncircleEnv, BatchEnv]
every_copy = pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda env: pickle.loads(cloudpickle.dumps(env))]
)


@pytest.fixture(autouse=True)
def no_other_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.mark.parametrize(
    ("backend", "key", "value"),
    [
        *(("double-integrator", key, 0.02) for key in ("mass_spread", "thrust_spread", "latency", "mass")),
        *(("quadrotor", key, 0.5) for key in ("max_speed", "max_acceleration", "position_gain")),
    ],
)
def test_a_key_for_another_vehicle_warns(backend, key, value):
    scenario = Scenario.load(SHORT, vehicle={key: value}, curve={"rate": 0.2})
    with pytest.warns(ScenarioWarning, match=rf"ignores vehicle.{key}\b"):
        BatchEnv(scenario, backend)
    BatchEnv(scenario, "quadrotor" if backend == "double-integrator" else "double-integrator")


def test_a_far_centre_asks_for_a_local_frame():
    with pytest.warns(ScenarioWarning, match="local frame"):
        BatchEnv(Scenario.load(SHORT, arena=None, curve={"center": [500_000, 900_000, 1.5]}))
    BatchEnv(Scenario.load(SHORT, arena=None, curve={"center": [500, 900, 1.5]}))


@pytest.mark.parametrize("form", FORMS)
def test_an_unknown_option_warns(form):
    with pytest.warns(UserWarning, match="'position'. Did you mean 'positions'"):
        form(SHORT).reset(options={"position": 1})
    with pytest.raises(InputError, match="options must be a dict"):
        form(SHORT).reset(options=[1])


@every_copy
@pytest.mark.parametrize("base", [encircle_v0.parallel_env, EncircleEnv, BatchEnv])
def test_a_copy_of_a_subclass_keeps_its_arguments(base, duplicate):
    class Mine(base):
        def __init__(self, drones, *, bonus=0.0):
            super().__init__(Scenario.load(SHORT, drones=drones), reward=self.pay)
            self.bonus = bonus

        def pay(self, step):
            return self.bonus

    twin = duplicate(duplicate(Mine(1, bonus=2.0)))
    assert type(twin).__name__ == "Mine" and (twin.bonus, twin.scenario.drones) == (2.0, 1)
    twin.bonus = 3.0
    seen, _ = twin.reset(seed=0)
    rewards = twin.step({"drone_0": np.ones(3)} if isinstance(seen, dict) else seen[..., :3])[1]
    assert (rewards["drone_0"] if isinstance(seen, dict) else rewards) == 3.0


@every_copy
@pytest.mark.parametrize("form", FORMS)
def test_a_copy_keeps_a_new_time_limit_and_the_scenario_as_it_was_read(form, duplicate, tmp_path):
    (tmp_path / "mine.toml").write_text("drones = 1")
    env = form(scenario=tmp_path / "mine.toml")
    (tmp_path / "mine.toml").unlink()
    env.max_cycles = 2
    twin = duplicate(duplicate(env))
    twin = twin if form is BatchEnv else twin.unwrapped
    assert twin is not getattr(env, "unwrapped", env)
    twin.reset(seed=0)
    action = np.ones({BatchEnv: (1, 1, 3), EncircleEnv: (1, 3)}.get(form, 3))
    ended = [twin.step({"drone_0": action} if action.ndim == 1 else action)[3] for _ in range(2)]
    assert [bool(each["drone_0"] if action.ndim == 1 else each) for each in ended] == [False, True]


@pytest.mark.parametrize(
    ("changes", "backend", "cause"),
    [
        ({}, "quadrotor", "'double-integrator' but flies 'crazyflie'"),
        ({"dt": 0.05}, "double-integrator", "dt = 0.1 but flies 0.05"),
        ({"curve": {"rate": 0.3}}, "double-integrator", "another curve"),
        ({"vehicle": {"max_speed": 5}}, "double-integrator", "another lag, gain or limit"),
    ],
)
def test_a_policy_made_for_another_flight_warns(changes, backend, cause):
    policy = make_policy("paper", SHORT)
    evaluate(policy, Scenario.load(SHORT, drones=4, faults={"loss": 0.1}))
    for fly in (evaluate, check_policy):
        with pytest.warns(ScenarioWarning, match=cause):
            fly(policy, Scenario.load(SHORT, **changes), backend)


def test_a_function_is_no_policy():
    with pytest.raises(InputError, match=r"not a function.*compute"):
        evaluate(lambda observations: observations[..., :3], SHORT)


@pytest.mark.parametrize("name", ["paper", PaperPolicy, "swarm_controllers.paper:PaperPolicy"])
def test_a_policy_takes_its_table_however_it_is_named(name):
    assert make_policy(name, "paper-50").phase_gain == 0.02
    assert make_policy(name, "paper-50", phase_gain=0.5).phase_gain == 0.5


@pytest.mark.parametrize(
    ("line", "home"),
    [("dt = 0.05", "at the top"), ("loss = 0.1", r"in \[faults\]"), ("join = 1", r"\[\[events")],
)
def test_a_line_added_under_a_policys_table_is_refused(tmp_path, cli, line, home):
    (tmp_path / "mine.toml").write_text(f"drones = 4\n[policy.paper]\nphase_gain = 2.0\n\n{line}\n")
    with pytest.raises(ScenarioError, match=rf"{line.split()[0]} stands in \[policy.paper\].*{home}"):
        encircle_v0.parallel_env("mine.toml")
    assert cli("swarm-env", "run", "mine.toml", "--policy", "robust").returncode == 2


@pytest.mark.parametrize("table", ["mine", '"mine:Own"'])
def test_a_shield_under_ones_own_policys_table_is_refused(tmp_path, table):
    (tmp_path / "mine.toml").write_text(f"[policy.{table}]\nk = 1\nshield = true\n")
    with pytest.warns(ScenarioWarning, match=r"shield stands in .*belongs in \[safety\]"):
        scenario = Scenario.load(tmp_path / "mine.toml")
    with pytest.raises(ScenarioError, match=r"belongs in \[safety\]"):
        make_policy("robust", scenario)


@pytest.mark.parametrize("key", ["loss", "gust", "nearby", "slots", "latency", "safety_radius", "join"])
def test_other_keys_of_the_scenario_under_ones_own_policys_table_warn(key):
    with pytest.warns(ScenarioWarning, match=rf"{key} stands in \[policy.theirs\]"):
        make_policy("hover", Scenario.load(SHORT, policy={"theirs": {"k": 1, key: 1}}))


def test_a_misspelt_key_under_another_policys_table_is_refused():
    with pytest.raises(ScenarioError, match=r"\[policy.paper\]: unknown paper parameter 'durration'"):
        make_policy("hover", Scenario.load(SHORT, policy={"paper": {"durration": 5.0}}))


def test_ones_own_policy_may_take_a_key_that_the_scenario_has_too():
    class Mine(PaperPolicy):
        def __init__(self, context, dt=0.0):
            super().__init__(context, phase_gain=dt)

    with pytest.warns(ScenarioWarning, match=r"dt stands in \[policy.Mine\]"):
        scenario = Scenario.load(SHORT, policy={"Mine": {"dt": 0.3}, "Net": {"path": "net.pt", "rate": 2}})
    assert make_policy(Mine, scenario).phase_gain == 0.3
    make_policy("hover", scenario)


class Clocked(PaperPolicy):
    """It counts steps, active or not."""

    def start(self, rows):
        super().start(rows)
        self.steps = np.zeros((rows, 1))

    def compute(self, observations):
        self.steps += 1
        return super().compute(observations) + 0.001 * self.steps


def fly(env, policy, call):
    observations, infos = env.reset(seed=0)
    while env.agents:
        observations, _, _, _, infos = env.step(call(policy, observations, infos))
    return env.state()


def everyone(policy, observations, infos):
    return policy(observations)


def the_active(policy, observations, infos):
    return policy({agent: seen for agent, seen in reversed(observations.items()) if infos[agent]["active"]})


def in_turn(policy, observations, infos):
    return {
        agent: policy({agent: seen})[agent] for agent, seen in observations.items() if infos[agent]["active"]
    }


def changing(policy, observations, infos):
    return (the_active if observations["drone_1"][0] * 1e3 % 2 < 1 else in_turn)(policy, observations, infos)


@pytest.mark.parametrize("name", ["robust", "mappo", Clocked])
def test_an_agent_keeps_its_memory_whoever_else_is_given(name):
    env, policy = encircle_v0.parallel_env(CHURN), make_policy(name, CHURN)
    expected = fly(env, policy, everyone)
    # With no policy.reset(), as in a loop that is simply run again.
    assert np.array_equal(fly(env, policy, everyone), expected)
    for call in (the_active, in_turn, changing):
        policy.reset()
        np.testing.assert_allclose(fly(env, policy, call), expected, atol=1e-5)


@pytest.mark.parametrize("leak", ["mean", "count", "joiner"])
def test_check_policy_sees_a_policy_that_reads_other_rows(leak):
    class Peeking(Policy):
        def compute(self, observations):
            active = observations[:, 6] > 0.5
            self.was_waiting = getattr(self, "was_waiting", False) | ~active
            if leak == "count":
                return observations[:, :3] + 1e-3 * active.sum()
            pulled = active & self.was_waiting if leak == "joiner" else active
            return observations[:, :3] + 0.01 * pulled[:, None] * observations[:, :3].mean(axis=0)

        def start(self, rows):
            self.was_waiting = False

    with pytest.raises(AssertionError, match="other rows"):
        check_policy(Peeking, Scenario.load("churn", events=[{"time": 35.0, "join": 1}]))


@pytest.mark.parametrize("time", [2.0, 30.0])
def test_drones_that_never_get_to_fly_do_not_count(time, cli):
    late = Scenario.load(SHORT, drones=2, events=[{"time": time, "join": 2}])
    expected = evaluate("paper", Scenario.load(SHORT, drones=2))[0].episode_return
    assert evaluate("paper", late)[0].episode_return == pytest.approx(expected, abs=0.1)
    env, policy, earned = (
        gymnasium.make("swarm_env/Encircle-v0", scenario=late),
        make_policy("paper", late),
        0,
    )
    seen, _ = env.reset(seed=0)
    for _ in range(late.steps):
        seen, reward, *_ = env.step(policy.act(seen))
        earned += reward
    assert earned == pytest.approx(expected, abs=0.1)
    settings = ("drones=2", "duration=2", f"events=[{{time={time},join=2}}]")
    cli("swarm-env", "run", "paper-flight", "--out", "run", *(f"--set={each}" for each in settings))
    assert load_run("run").metrics.episode_return == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("status", [Status.CRASHED, Status.LOST])
@pytest.mark.parametrize(("down", "step"), [(3, 1), (4, 1), (4, 290), (5, 290)])
def test_the_last_drone_left_is_not_a_settled_ring(status, down, step):
    class Failing(DoubleIntegrator):
        steps = 0

        def step(self, setpoints):
            super().step(setpoints)
            self.steps += 1
            if self.steps == step:
                self.status[:, :down] = status

    (metrics,) = evaluate("robust", Scenario.load(SHORT, duration=30.0), Failing)
    assert (metrics.gap_error_deg is None) == (metrics.settling_time_s is None) == (down > 3)
